package main

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

func TestCompareAndSweepGiveTheSameBitsOnWorkers(t *testing.T) {
	t.Parallel()
	for _, command := range [][]string{{"compare"}, {"sweep", "--parameter", "y[u]=0,1"}} {
		worker := serve(t, nil, "worker")
		args := slices.Concat(command, []string{paperCase, "--json", "--draws", "50"})
		want := bdf(t, args...).ok(t)
		got := bdf(t, append(args, "--workers", worker.address, "--placement", "workers")...).ok(t)
		if got != want || strings.Count(worker.logged(), "session opened") != 1 {
			t.Errorf("%s gives other bits on a worker, or did not place its shards there once:\n%s", command[0], worker.logged())
		}
	}
}

func TestEveryCommandMakesTheSameChecks(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"fit", "check", "compare", "sweep"} {
		bdf(t, command, paperCase, "--chains", "64", "--draws", "1000000", "--store", t.TempDir()).refused(t, "use fewer draws")
	}

	analysis := simulated(t, "paper")
	folder := filepath.Dir(analysis)
	write(t, folder, "external.csv", strings.NewReplacer(",0\n", ",1\n", ",1\n", ",0\n").Replace(read(t, filepath.Join(folder, "external.csv"))))
	for _, args := range [][]string{{"fit"}, {"check"}, {"compare"}, {"sweep", "--parameter", "y[u]=0,1"}} {
		text := bdf(t, append(args, analysis, "--json", "--draws", "50", "--store", t.TempDir())...).ok(t)
		if !decode[struct{ Warnings result.Warnings }](t, text).Warnings.Has("transportability") {
			t.Errorf("%s does not notice that the outcome is coded the other way round", args[0])
		}
	}
}

func TestNewEffectsHaveAReport(t *testing.T) {
	t.Parallel()
	analysis, store := simulated(t, "paper"), t.TempDir()
	more := edit(t, analysis, "more.yaml", "[rNDE, rNIE]", "[{name: at_one, type: CDE, at: 1}, TE, RD]")
	run := bdf(t, "fit", analysis, "--json", "--store", store, "--draws", "100").result(t).Run
	page := func(args ...string) string {
		path := filepath.Join(t.TempDir(), "report.html")
		bdf(t, append(args, "--report", path)...).ok(t)
		return read(t, path)
	}
	body := func(page string) string {
		before, _, _ := strings.Cut(page, "To repeat this run")
		return before
	}
	here := page("effects", run, more, "--store", store)
	if body(here) != body(page("fit", more, "--store", t.TempDir(), "--draws", "100")) || !strings.Contains(here, "bdf effects "+run) {
		t.Error("the report of new effects is not that of a fit that asks for them")
	}
	if there := page("effects", run, more, "--server", serve(t, nil, "coordinator", "--store", store).address); there != here {
		t.Error("a coordinator gives another report")
	}
}
