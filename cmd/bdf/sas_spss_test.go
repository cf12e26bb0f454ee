package main

import (
	"archive/zip"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSASAndSPSSFilesGiveTheBitsOfText(t *testing.T) {
	t.Parallel()
	text := edit(t, datedAnalysis(t, "trend.yaml"), "text.yaml", "main.dta", "main.csv", "external.dta", "external.csv")
	folder := filepath.Dir(text)
	if err := os.CopyFS(folder, os.DirFS("testdata/sas-spss")); err != nil {
		t.Fatal(err)
	}
	want := fitBriefly(t, text)
	binary := edit(t, text, "binary.yaml", "main.csv", "[part1.sas7bdat, part2.zsav]", "external.csv", "external.sav")
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir())
	sameBits(t, "uploads of SAS and SPSS files", fit(t, binary, "--chains", "2", "--draws", "100", "--server", coordinator.address), want)

	checked := bdf(t, "check", binary).ok(t)
	for _, told := range []string{"SAS sas7bdat", "SPSS zsav", "user-missing codes (9)"} {
		if !strings.Contains(checked, told) {
			t.Errorf("check does not say %q:\n%s", told, checked)
		}
	}
	draft := bdf(t, "init", filepath.Join(folder, "part1.sas7bdat"), filepath.Join(folder, "external.sav")).ok(t)
	if !strings.Contains(draft, "Yes") || strings.Contains(draft, "Refused") {
		t.Errorf("the draft should have the labels, but not that of the missing code:\n%s", draft)
	}

	whole := read(t, filepath.Join(folder, "part1.sas7bdat"))
	write(t, folder, "part1.sas7bdat", whole[:len(whole)-4096])
	bdf(t, "check", binary).refused(t, "part1.sas7bdat", "cut short", "copy it again")
}

func TestOneZipArchiveMayHoldBothTables(t *testing.T) {
	t.Parallel()
	analysis := edit(t, datedAnalysis(t, "trend.yaml"), "zip.yaml", "main.dta", "both.zip", "external.dta", "both.zip, sheet: external.csv")
	var content bytes.Buffer
	archive := zip.NewWriter(&content)
	for _, name := range []string{"main.csv", "external.csv"} {
		w, _ := archive.Create(name) // a buffer cannot fail
		_, _ = w.Write([]byte(read(t, fileBeside(analysis, name))))
	}
	_ = archive.Close()
	write(t, filepath.Dir(analysis), "both.zip", content.String())

	bdf(t, "check", analysis).refused(t, "both.zip", "`sheet: main.csv`")
	chosen := edit(t, analysis, "chosen.yaml", "models:", "sheet: main.csv\nmodels:")
	if out := bdf(t, "check", chosen).ok(t); !strings.Contains(out, "the table is external.csv") {
		t.Errorf("check says:\n%s", out)
	}
}
