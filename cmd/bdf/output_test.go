package main

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/spf13/cobra"
	"golang.org/x/net/html"

	"github.com/bdfusion/bdf/internal/cli"
)

func TestTheReportIsWholeAndKeepsTextAsText(t *testing.T) {
	t.Parallel()
	const name = `<script>alert("x")</script>&`
	analysis := edit(t, simulated(t, "registry", "--rows", "20000"), "named.yaml", "[TE, RD, DR]", fmt.Sprintf("[TE, PM, {name: '%s', type: RD, scale: odds_ratio}]", name))
	store := t.TempDir()
	path := filepath.Join(t.TempDir(), "report.html")
	r := bdf(t, "fit", analysis, "--json", "--store", store, "--report", path, "--draws", "200").result(t)
	page := read(t, path)
	if later := bdf(t, "report", r.Run, "--store", store).ok(t); later != page {
		t.Error("bdf report gives another page")
	}

	root, err := html.Parse(strings.NewReader(page))
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	figures := 0
	for n := range root.Descendants() {
		switch {
		case n.Type == html.TextNode:
			text.WriteString(n.Data)
		case n.Data == "svg":
			figures++
		case n.Data == "script" || slices.ContainsFunc(n.Attr, func(a html.Attribute) bool { return a.Key == "src" || a.Key == "href" }):
			t.Errorf("the page has <%s %v>", n.Data, n.Attr)
		}
	}
	// The graph, 3 forests, 3 densities, 11 bias parameters, and the traces of 3 effects and 4 of those.
	if figures != 1+3+3+11+7 || strings.Contains(page, "NaN") {
		t.Errorf("the page has %d figures, or NaN", figures)
	}
	for _, want := range []string{
		name, read(t, analysis), r.Provenance.Files[0].SHA256, r.Provenance.Files[1].SHA256,
		"--seed 1", "Ignoring poverty", "Transportability", "unmeasured",
	} {
		if want == "" || !strings.Contains(text.String(), want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	bdf(t, "fit", analysis, "--report", analysis, "--store", store).refused(t, "would overwrite")
	bdf(t, "fit", analysis, "--report", filepath.Join(store, "nowhere", "r.html"), "--store", store).refused(t, "no such folder")
}

func TestAServerGivesTheReportAndTheDraws(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	store := t.TempDir()
	path := filepath.Join(t.TempDir(), "report.html")
	folder := filepath.Dir(analysis)
	_, rows, _ := strings.Cut(read(t, filepath.Join(folder, "main.csv")), "\n")
	write(t, folder, "export.txt", strings.ReplaceAll(rows, ",", "\t"))
	write(t, folder, "export.dic", "[Variables]\nVar1Name=z1\nVar2Name=z2\nVar3Name=a\nVar4Name=m\nVar5Name=y\n")
	address := serve(t, nil, "coordinator", "--store", store).address
	seer := edit(t, analysis, "seer.yaml", "main.csv", "export.txt")
	r := bdf(t, "fit", seer, "--server", address, "--json", "--report", path, "--draws", "50").result(t)
	sameBits(t, "an export with its dictionary", r, fit(t, analysis, "--draws", "50"))
	if read(t, path) != bdf(t, "report", r.Run, "--store", store).ok(t) {
		t.Error("the server's report is not the store's")
	}
	if bdf(t, "draws", r.Run, "--server", address).ok(t) != bdf(t, "draws", r.Run, "--store", store).ok(t) {
		t.Error("the server's draws are not the store's")
	}
}

func TestDrawsAreTheSameInBothFormats(t *testing.T) {
	t.Parallel()
	store := t.TempDir()
	path := filepath.Join(t.TempDir(), "draws.parquet")
	analysis := edit(t, simulated(t, "paper"), "sum.yaml", "[rNDE, rNIE]", "[rNDE, {name: '=1+1', type: TE}]")
	r := bdf(t, "fit", analysis, "--json", "--store", store, "--draws", "30").result(t)
	rows, err := csv.NewReader(strings.NewReader(bdf(t, "draws", r.Run, "--store", store).ok(t))).ReadAll()
	if err != nil || len(rows) != 1+4*30 || !slices.Equal(rows[0][:4], []string{".chain", ".iteration", ".draw", "u[(Intercept)]"}) ||
		!slices.Equal(rows[31][:3], []string{"2", "1", "31"}) {
		t.Fatalf("got %.300v, %v", fmt.Sprint(rows), err)
	}
	last := len(rows[0]) - 1
	if rows[0][last] != "'=1+1" {
		t.Errorf("a spreadsheet would run the name %s", rows[0][last])
	}

	bdf(t, "draws", r.Run, "--store", store, "--out", path).ok(t)
	bdf(t, "draws", r.Run, "--store", store, "--out", path).refused(t, "already exists")
	reader := parquet.NewReader(strings.NewReader(read(t, path)))
	sum := 0.0
	if names := reader.Schema().Columns(); reader.NumRows() != 120 || names[0][0] != ".chain" || names[last][0] != "=1+1" {
		t.Fatalf("the Parquet file has %d rows of %v", reader.NumRows(), names)
	}
	for _, want := range rows[1:] {
		got := make([]parquet.Row, 1)
		if n, err := reader.ReadRows(got); n != 1 {
			t.Fatal(err)
		}
		for k, value := range got[0] {
			if x, _ := strconv.ParseFloat(want[k], 64); k < 3 && float64(value.Int32()) != x || k >= 3 && value.Double() != x {
				t.Fatalf("%s is %v in Parquet and %v in CSV", rows[0][k], value, x)
			}
		}
		sum += got[0][last].Double()
	}
	if !(math.Abs(sum/120-r.Effects[1].Mean) <= 1e-14) {
		t.Errorf("the draws average %v, and the result is %v", sum/120, r.Effects[1].Mean)
	}

	bdf(t, "runs", "delete", r.Run, "--store", store).ok(t)
	left, err := os.ReadDir(store)
	if err != nil || len(left) > 0 || strings.TrimSpace(bdf(t, "runs", "--json", "--store", store).ok(t)) != "[]" {
		t.Errorf("the store still has %v", left)
	}
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	var visit func(c *cobra.Command)
	visit = func(c *cobra.Command) {
		if c.Example == "" {
			t.Errorf("%s has no example", c.CommandPath())
		}
		for line := range strings.Lines(c.Example) {
			line, _, _ = strings.Cut(line, " > ")
			found, args, err := cli.NewCommand().Find(strings.Fields(line)[1:])
			if err != nil || found.ParseFlags(args) != nil || found.ValidateArgs(found.Flags().Args()) != nil {
				t.Errorf("the example %q does not parse", line)
			}
		}
		for _, child := range c.Commands() {
			visit(child)
		}
	}
	visit(cli.NewCommand())
	if script := bdf(t, "completion", "bash").ok(t); !strings.Contains(script, "__start_bdf") {
		t.Errorf("the completion script is %.100q", script)
	}
}
