package main

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/result"
)

func TestInitDraftsAnAnalysisThatChecks(t *testing.T) {
	t.Parallel()
	folder := filepath.Dir(simulated(t, "registry", "--rows", "5000"))
	awkward := strings.NewReplacer("female", "2nd sex", "region", `"Race recode (W, B): #1"`, "black", "TRUE")
	main := write(t, folder, "main.csv", awkward.Replace(read(t, filepath.Join(folder, "main.csv"))))
	external := write(t, folder, "external.csv", awkward.Replace(read(t, filepath.Join(folder, "external.csv"))))
	pairs := [][2]string{{main, external}}
	for _, name := range []string{"registry", "mediation", "longitudinal"} {
		pairs = append(pairs, [2]string{"../../examples/" + name + "/main.csv", "../../examples/" + name + "/external.csv"})
	}
	for _, pair := range pairs {
		out := filepath.Join(t.TempDir(), "analysis.yaml")
		bdf(t, "init", pair[0], pair[1], "--out", out).ok(t)
		r := decode[result.DryRun](t, bdf(t, "check", out, "--json").ok(t))
		if len(r.Contrast.Unmeasured) != 1 || len(r.Effects) != 3 || r.Tables[0].Rows < 3000 {
			t.Errorf("%s gives %+v", read(t, out), r)
		}
		bdf(t, "init", pair[0], pair[1], "--out", out).refused(t, "already exists")
	}
	bdf(t, "init", external, main).refused(t, "name the large table first")
	bdf(t, "init", main, "nonesuch.csv").refused(t, "nonesuch.csv: it cannot be read")
}

func TestCheckShowsWhatWasUnderstood(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "registry", "--rows", "5000")
	main := filepath.Join(filepath.Dir(analysis), "main.csv")
	write(t, filepath.Dir(main), "main.csv", strings.Replace(read(t, main), "female", "FEMALE", 1)+"1,NA,West,0,I,1\n")
	text := strings.Join(strings.Fields(bdf(t, "check", analysis).ok(t)), " ")
	for _, want := range []string{
		"text separated by commas", "5,000 complete rows; 1 were left out", "female (FEMALE) 0 numbers: 0, 1",
		"age 1 factor: 60-65 (reference), <60, >65",
		"alive[black:stageIV]", "bias parameter", "No conflict", "closed form", "MiB",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("the check lacks %q: %s", want, text)
		}
	}
	if text := bdf(t, "check", "../../examples/prior-file/published.yaml").ok(t); !strings.Contains(text, "weak prior") {
		t.Errorf("the check shows no weak prior: %s", text)
	}
	bdf(t, "check", edit(t, analysis, "bad.yaml", "[TE,", "[NDE,")).refused(t, "NDE is not identified")
	bdf(t, "check", edit(t, analysis, "bad.yaml", "[TE,", "[{type: TE, where: female > 1},")).refused(t, "no row of the main table")
}

func TestTheSchemaAgreesWithTheParser(t *testing.T) {
	t.Parallel()
	document := decode[map[string]any](t, bdf(t, "schema").ok(t))
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("analysis.schema.json", document); err != nil {
		t.Fatal(err)
	}
	schema := compiler.MustCompile("analysis.schema.json")
	validate := func(path string) error {
		var value any
		if err := yaml.Unmarshal([]byte(read(t, path)), &value); err != nil {
			t.Fatal(err)
		}
		return schema.Validate(value)
	}
	examples := glob(t, "../../examples/*/*.yaml")
	cases := glob(t, "testdata/cases/*/analysis.yaml")
	for _, path := range slices.Concat(examples, cases) {
		if err := validate(path); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}

	// The parser lists the keys that it knows when it meets one that it does not.
	analysis := simulated(t, "paper", "--rows", "10")
	definitions := document["definitions"].(map[string]any)
	for _, c := range []struct {
		old, with string
		part      any
	}{
		{"outcome:", "bogus: 1\noutcome:", document},
		{"unmeasured:", "bogus:", definitions["model"]},
		{"- external:", "- bogus: 1\n    external:", definitions["prior"]},
		{"[rNDE,", "[{type: TE, bogus: 1},", definitions["effect"].(map[string]any)["anyOf"].([]any)[1]},
	} {
		bad := edit(t, analysis, "bad.yaml", c.old, c.with)
		keys := slices.Sorted(maps.Keys(c.part.(map[string]any)["properties"].(map[string]any)))
		bdf(t, "check", bad).refused(t, "all are: "+strings.Join(keys, ", ")+"\n")
		if validate(bad) == nil {
			t.Errorf("the schema allows %q", c.with)
		}
	}
}
