package main

import (
	"encoding/binary"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/bdfusion/bdf/internal/result"
)

func TestAWrapperGetsTheTextAndTheDrawsOfNewEffects(t *testing.T) {
	const analysis = "../../examples/prior-file/published.yaml"
	store, folder := t.TempDir(), t.TempDir()
	run := bdf(t, "fit", analysis, "--json", "--draws", "20", "--store", store).result(t).Run
	r := bdf(t, "effects", run, analysis, "--json", "--seed", "2", "--store", store, "--wrapper-dir", folder).result(t)

	if text := read(t, filepath.Join(folder, "text")); !strings.Contains(text, run+", seed 2") {
		t.Errorf("the text is not that of the new effects:\n%s", text)
	}
	content := []byte(read(t, filepath.Join(folder, "draws")))
	draws := make([]float64, r.Diagnostics.Chains*r.Diagnostics.Draws)
	size := 8 * len(draws) * (len(r.Parameters) + 1)
	if len(content) != size {
		t.Fatalf("the draws have %d bytes, want %d", len(content), size)
	}
	lastColumn := content[len(content)-8*len(draws):]
	if _, err := binary.Decode(lastColumn, binary.LittleEndian, draws); err != nil {
		t.Fatal(err)
	}
	got, want := stat.Mean(draws, nil), r.Effects[0].Mean
	if math.Abs(got-want) > 1e-12 {
		t.Errorf("the last column has the mean %v, and the new effect %v", got, want)
	}
}

func TestAWrapperGetsTheCodesOfAPriorsWarnings(t *testing.T) {
	folder := t.TempDir()
	write(t, folder, "cohort.csv", "x,y\n1,2\n2,1\n3,5\n4,3\n5,\n")
	analysis := write(t, folder, "analysis.yaml", "{models: {formula: y ~ x, family: gaussian}, priors: {external: cohort.csv}}")
	bdf(t, "prior", analysis, "--wrapper-dir", folder).ok(t)
	if warnings := decode[result.Warnings](t, read(t, filepath.Join(folder, "warnings"))); !warnings.Has("rows_dropped") {
		t.Errorf("got %v", warnings)
	}
	bdf(t, "prior", analysis, "--wrapper-dir", filepath.Join(folder, "absent")).refused(t, "--wrapper-dir", "no such folder")
}
