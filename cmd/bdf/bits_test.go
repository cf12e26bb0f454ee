package main

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/vec"
)

func TestOneSeedGivesOneAnswerEverywhere(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "wide", "--rows", "17000")
	kernels := vec.Available()
	// A mixed pool has each kernel that this machine can run.
	var workers []server
	for i := range 3 {
		workers = append(workers, serve(t, []string{"BDF_KERNEL=" + kernels[i%len(kernels)].Name, fmt.Sprint("GOMAXPROCS=", i+1)}, "worker"))
	}
	for _, method := range []string{"cf", "sim"} {
		flags := []string{"--method", method, "--chains", "2", "--warmup", "10", "--draws", "10"}
		want := fit(t, analysis, flags...)
		if want.Shards != 3 {
			t.Fatalf("%d shards, want 3", want.Shards)
		}
		sameBits(t, "one worker", fit(t, analysis, append(flags, "--workers", workers[0].address)...), want)
		sameBits(t, "three workers", fit(t, analysis, append(flags, "--workers", addresses(workers...))...), want)
		settings := []string{"GOMAXPROCS=1", "GOMAXPROCS=7"}
		for _, k := range kernels[1:] {
			settings = append(settings, "BDF_KERNEL="+k.Name)
		}
		for _, setting := range settings {
			p := start(t, []string{setting}, append([]string{"fit", analysis, "--json", "--store", t.TempDir()}, flags...)...)
			sameBits(t, setting, p.wait().result(t), want)
		}
		if other := fit(t, analysis, append(flags, "--seed", "2")...); other.Effects[0].Mean == want.Effects[0].Mean {
			t.Error("another seed gives the same answer")
		}
	}
	for _, w := range workers {
		if !strings.Contains(w.logged(), "session opened") {
			t.Errorf("the worker at %s was never used", w.address)
		}
	}
}

// Without FMA, math.Exp gives other bits. Nothing that a result depends on may call it.
func TestAnOlderProcessorGivesTheSameBits(t *testing.T) {
	t.Parallel()
	analysis := everyFamily(t)
	for _, method := range []string{"auto", "sim"} {
		flags := []string{"--method", method, "--chains", "1", "--warmup", "10", "--draws", "10"}
		p := start(t, []string{"GODEBUG=cpu.fma=off,cpu.avx2=off,cpu.avx512f=off"}, append([]string{"fit", analysis, "--json", "--store", t.TempDir()}, flags...)...)
		sameBits(t, "a processor without FMA", p.wait().result(t), fit(t, analysis, flags...))
	}
}

func TestEveryFamilyRunsOnWorkers(t *testing.T) {
	t.Parallel()
	analysis := everyFamily(t)
	flags := []string{"--chains", "2", "--warmup", "30", "--draws", "30"}
	worker := serve(t, nil, "worker")
	want := fit(t, analysis, append(flags, "--workers", worker.address)...)
	if strings.Contains(worker.logged(), "session opened") {
		t.Error("a small table went to the workers unasked")
	}
	sameBits(t, "a worker", fit(t, analysis, append(flags, "--workers", worker.address, "--placement", "workers")...), want)
	if !strings.Contains(worker.logged(), "session opened") {
		t.Error("--placement workers did not use them")
	}
}

// everyFamily writes an analysis that has each family and link, and a continuous confounder.
func everyFamily(t *testing.T) string {
	t.Helper()
	r := rand.New(rand.NewPCG(1, 1))
	folder := t.TempDir()
	for name, rows := range map[string]int{"external.csv": 300, "main.csv": 24} {
		text := "a,u,p,c,o,k,n,g,y\n"
		for range rows {
			a := r.IntN(2)
			u := r.NormFloat64()
			text += fmt.Sprintf("%d,%.2f,%d,%d,%d,%d,%d,%.3f,%.2f\n", a, u, r.IntN(2), r.IntN(2), r.IntN(3), r.IntN(4),
				int(4*r.ExpFloat64()), 0.01+r.ExpFloat64(), u+r.NormFloat64())
		}
		write(t, folder, name, text)
	}
	return write(t, folder, "analysis.yaml", `data: main.csv
models:
  - {formula: u ~ a, family: gaussian, unmeasured: true}
  - {formula: p ~ a, family: binomial, link: probit}
  - {formula: c ~ p, family: binomial, link: cloglog}
  - {formula: o ~ c, family: ordinal, link: probit}
  - {formula: k ~ o, family: poisson}
  - {formula: n ~ k, family: negative_binomial}
  - {formula: g ~ n, family: gamma}
  - {formula: y ~ a + I(g^0.5) + u, family: gaussian}
priors: [{external: external.csv}]
exposure: a
mediator: g
outcome: y
effects: [TE, NIE]
`)
}

func TestTheFormOfATableChangesNoBit(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "registry", "--rows", "20000")
	flags := []string{"--draws", "50"}
	folder := filepath.Dir(analysis)
	want := fit(t, analysis, flags...)
	sameBits(t, "counted rows", fit(t, simulated(t, "registry", "--rows", "20000", "--counted"), flags...), want)

	lines := slices.Collect(strings.Lines(read(t, filepath.Join(folder, "main.csv"))))
	slices.Reverse(lines[1:])
	header := strings.Replace(strings.ToUpper(lines[0]), "BLACK", "Race recode (B)", 1)
	write(t, folder, "part1.csv", header+strings.Join(lines[1:5000], ""))
	write(t, folder, "part2.csv", header+strings.Join(lines[5000:], "")+"1,Unknown,West,0,I,1\n9,<60,West,0,,1\n")
	parts := edit(t, analysis, "parts.yaml",
		"data: main.csv", "data: part*.csv\ncolumns: {black: Race recode (B)}\nmissing: {age: Unknown, female: 9}")
	got := fit(t, parts, flags...)
	sameBits(t, "reversed rows in two files", got, want)
	main := got.Tables[0]
	if main.Dropped != 2 || main.Missing["age"] != 1 || main.Missing["female"] != 1 ||
		main.Missing["stage"] != 1 || !warned(got, "rows_dropped") {
		t.Errorf("the rows left out are reported as %+v", main)
	}
}

func TestStoredDrawsGiveTheSameEffects(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	store := t.TempDir()
	more := edit(t, analysis, "more.yaml", "[rNDE, rNIE]", "[TE, {type: CDE, at: 1, by: z1}, rNIE]")
	first := bdf(t, "fit", analysis, "--json", "--store", store, "--seed", "5", "--draws", "200").result(t)
	sameBits(t, "the same file", bdf(t, "effects", first.Run, analysis, "--json", "--store", store).result(t), first)
	byPath := bdf(t, "effects", filepath.Join(store, first.Run+".bdf"), more, "--json").result(t)
	sameBits(t, "new effects", byPath, fit(t, more, "--seed", "5", "--draws", "200"))
	sameBits(t, "a finished run resumed", bdf(t, "resume", first.Run, "--json", "--store", store).result(t), first)

	for _, c := range [][3]string{
		{"a * m + u", "a + m + u", "the models differ"},
		{"+ a + u, family: binomial", "+ a + u, family: binomial, link: probit", "the models differ"},
		{"external.csv", "external.csv\n    borrow: confounder", "the priors differ"},
		{"models:", "factors: {z1: [1, 0]}\nmodels:", "the levels of z1 differ"},
	} {
		bdf(t, "effects", first.Run, edit(t, analysis, "other.yaml", c[0], c[1]), "--store", store).refused(t, "other.yaml, line", c[2])
	}
	bdf(t, "effects", "nonesuch", analysis, "--store", store).refused(t, "no such run")
}

// The table is too long for one window, so its shards are cut before its last level is seen.
func TestALevelThatFirstAppearsLateIsNotLost(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(4, 4))
	folder := t.TempDir()
	var text strings.Builder
	text.WriteString("x,site,a,y\n")
	for i := range 70_000 {
		site := []string{"north", "south"}[i%2]
		if i >= 69_000 {
			site = "east"
		}
		fmt.Fprintf(&text, "%.9f,%s,%d,%d\n", r.Float64(), site, r.IntN(2), r.IntN(2))
	}
	write(t, folder, "main.csv", text.String())
	analysis := write(t, folder, "analysis.yaml", "data: main.csv\nmodels: [{formula: y ~ x + site + a, family: binomial}]\nexposure: a\noutcome: y\neffects: [TE]\n")
	declared := edit(t, analysis, "declared.yaml", "models", "factors: {site: [east, north, south]}\nmodels")
	flags := []string{"--warmup", "0", "--draws", "10"}
	sameBits(t, "undeclared levels", fit(t, analysis, flags...), fit(t, declared, flags...))

	write(t, folder, "main.csv", text.String()+"0.5,east,1,7\n")
	bdf(t, "fit", analysis, "--store", t.TempDir()).refused(t, "main.csv, line 70002: y is 7")
}
