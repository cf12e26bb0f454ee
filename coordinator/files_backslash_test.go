package coordinator

import (
	"slices"
	"testing"
)

func TestAWindowsPathFindsTheFilesThatWereSent(t *testing.T) {
	files := requestFiles{sent: map[string]string{"raw/a.csv": "", "raw/b.csv": "", "C:/x [1]/c.csv": ""}}
	for pattern, want := range map[string][]string{`.\raw\*.csv`: {"raw/a.csv", "raw/b.csv"}, `C:\x [1]\c.csv`: {"C:/x [1]/c.csv"}} {
		if got, err := files.Match(pattern); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %v, %v", pattern, got, err)
		}
	}
}
