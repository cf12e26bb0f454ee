package analysisfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/invalid"
)

func TestNoBreakSpacesAreSpaces(t *testing.T) {
	a, err := Parse("analysis", []byte("outcome:\u00a0y\nmodels:\n\u00a0\u00a0- {formula: y\u00a0~ a, family: binomial}"))
	if err != nil || a.Outcome.Value != "y" || a.Models[0].Written != "y ~ a" {
		t.Errorf("got %+v, %v", a, err)
	}
}

func TestASmallFileCannotStandForALargeOne(t *testing.T) {
	long := strings.Repeat("c + ", 10_000) + "c"
	values := "[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]"
	for name, text := range map[string]string{
		"aliases":      "effects: [&e {type: TE, where: " + long + "}" + strings.Repeat(", *e", 100) + "]",
		"sequences":    `effects: [&e {type: TE, where: "` + strings.Repeat("x %in% 1:1000 | ", 50) + `x"}` + strings.Repeat(", *e", 100) + "]",
		"lists in at":  "effects: [&e {type: CDE, at: {m: " + values + ", n: " + values + "}}" + strings.Repeat(", *e", 2000) + "]",
		"interactions": `models: [{family: binomial, formula: "y ~ I(` + long + `) * a * b * d * e * f * g"}]`,
	} {
		if _, err := Parse("analysis", []byte(text)); !invalid.Is(err) || !strings.Contains(err.Error(), "written out, the file is larger than the limit") {
			t.Errorf("%s: got %.200v", name, err)
		}
	}
}

func TestASmallFileDoesNotWaitForALargeOne(t *testing.T) {
	const text = "models: [{formula: y ~ a, family: binomial}]\n#"
	parsingLarge.Lock()
	large := make(chan error, 1)
	go func() {
		_, err := Parse("large", []byte(text+strings.Repeat(" ", smallFile)))
		large <- err
	}()
	_, err := Parse("small", []byte(text))
	select {
	case err := <-large:
		t.Fatalf("a large file did not wait its turn, and gave %v", err)
	case <-time.After(50 * time.Millisecond):
	}
	parsingLarge.Unlock()
	if err = errors.Join(err, <-large); err != nil {
		t.Error(err)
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
