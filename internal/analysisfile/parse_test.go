package analysisfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/bdfusion/bdf/internal/invalid"
)

func TestNoBreakSpacesAreSpaces(t *testing.T) {
	a, err := Parse("analysis", []byte("outcome:\u00a0y\nmodels:\n\u00a0\u00a0- {formula: y\u00a0~ a, family: binomial}"))
	if err != nil || a.Outcome.Value != "y" || a.Models[0].Written != "y ~ a" {
		t.Errorf("got %+v, %v", a, err)
	}
}

// cmd/bdf tests the messages, since most need the tables too.
func FuzzParse(f *testing.F) {
	examples, _ := filepath.Glob("../../examples/*/*.yaml")
	if len(examples) == 0 {
		f.Fatal("there are no examples")
	}
	for _, path := range examples {
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text)
	}
	f.Add([]byte("a: &a [*a]\nmodels: *a"))
	f.Add([]byte(`{models: [{formula: "cbind(y, n - y) ~ a + m", family: binomial(probit)}], exposure: a, mediator: m, outcome: y, effects: [{type: CDE, at: {m: [0, 1]}}]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		a, err := Parse("analysis", text)
		if err == nil {
			err = a.CheckEffects()
		}
		if err != nil && !invalid.Is(err) {
			t.Errorf("got %v", err)
		}
	})
}
