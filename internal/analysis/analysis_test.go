package analysis

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/bdfusion/bdf/internal/invalid"
)

// cmd/bdf tests the messages, since most need the tables too.
func FuzzParse(f *testing.F) {
	examples, _ := filepath.Glob("../../examples/*/*.yaml")
	for _, path := range examples {
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text)
	}
	f.Add([]byte("a: &a [*a]\nmodels: *a"))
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
