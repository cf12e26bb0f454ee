package analysisfile

import (
	"strings"
	"testing"
)

func TestAWindowsPathInDoubleQuotesIsExplained(t *testing.T) {
	parse := func(path string) error {
		_, err := Parse("a.yaml", []byte("data: "+path+"\nmodels: [{formula: y ~ a, family: gaussian}]\nexposure: a\noutcome: y\neffects: [TE]\n"))
		return err
	}
	for _, path := range []string{`C:\Users\main.csv`, `C:\data\main.csv`, `C:\new\table.csv`} {
		if err := parse(`"` + path + `"`); err == nil || !strings.Contains(err.Error(), "single quotes") {
			t.Errorf("%s in double quotes gives %v", path, err)
		}
		if err := parse("'" + path + "'"); err != nil {
			t.Error(err)
		}
	}
}
