package analysisfile

import (
	"strings"
	"unicode"

	"github.com/bdfusion/bdf/internal/analysis"
)

// backslashAdvice is for a Windows path in double quotes.
const backslashAdvice = `between double quotes a backslash begins an escape such as \n, so put single quotes round the value, or write a path with /`

// checkPaths refuses what YAML makes of "C:\new\table.csv".
func checkPaths(a *analysis.Analysis) error {
	for _, path := range a.Paths() {
		if strings.ContainsFunc(path.Value, unicode.IsControl) {
			return path.Errorf("the path %q has a control character; %s", path.Value, backslashAdvice)
		}
	}
	return nil
}
