//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/bdfusion/bdf/internal/result"
)

const privateCell = "Record4711"

// analysesWithPrivateCell returns an analysis that fails and one that succeeds, each of which prints privateCell.
func analysesWithPrivateCell(t *testing.T) (bad, good string) {
	t.Helper()
	folder := t.TempDir()
	rows := strings.Repeat("0,0,north\n0,1,north\n1,0,north\n1,1,north\n1,1,south\n0,0,south\n0,1,south\n", 20)
	write(t, folder, "good.csv", "a,y,site\n"+rows+"1,1,"+privateCell+"\n")
	write(t, folder, "bad.csv", "a,y,site\n"+rows+"1,"+privateCell+",north\n")
	const rest = "models: [{formula: y ~ a + site, family: binomial}], exposure: a, outcome: y, effects: [TE]}"
	return write(t, folder, "bad.yaml", "{data: bad.csv, "+rest), write(t, folder, "good.yaml", "{data: good.csv, "+rest)
}

func wantNoPrivateCell(t *testing.T, what, text string) {
	t.Helper()
	if strings.Contains(text, privateCell) {
		t.Errorf("%s quotes the table:\n%s", what, text)
	}
}

func TestAPrivateDirKeepsCellsOutOfAJobsLog(t *testing.T) {
	t.Parallel()
	bad, good := analysesWithPrivateCell(t)
	private := filepath.Join(t.TempDir(), "output")
	job := func(analysis string) outcome {
		said := start(t, nil, "fit", analysis, "--json", "--draws", "20", "--store", t.TempDir(), "--private-dir", private).wait()
		wantNoPrivateCell(t, "the log", said.stdout+said.stderr)
		return said
	}

	job(good).ok(t)
	text := read(t, filepath.Join(private, "result"))
	sameBits(t, "the private result", decode[result.Result](t, text), fit(t, good, "--draws", "20"))
	if !strings.Contains(text, privateCell) {
		t.Error("the result has no cell to hide")
	}

	job(bad).refused(t, "bad input", filepath.Join(private, "messages"))
	onLaptop := bdf(t, "fit", bad, "--store", t.TempDir())
	onLaptop.refused(t, privateCell)
	if got := read(t, filepath.Join(private, "messages")); got != onLaptop.stderr {
		t.Errorf("the private message is %q, want %q", got, onLaptop.stderr)
	}
	if read(t, filepath.Join(private, "result")) != "" {
		t.Error("an earlier result is left beside the error")
	}
	for _, path := range append(glob(t, filepath.Join(private, "*")), private) {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is not private: %v", path, err)
		}
	}

	for _, command := range []string{"check", "compare"} {
		said := bdf(t, command, bad, "--private-dir", private)
		said.refused(t, "bad input")
		wantNoPrivateCell(t, command, said.stderr)
	}
}

func TestAPrivateDirTakesAPriorsWarnings(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	rows := "0,0,north\n0,1,north\n1,0,north\n1,1,north\n"
	write(t, folder, "external.csv", "y,u,site\n"+strings.Repeat(rows+strings.ReplaceAll(rows, "north", privateCell), 20))
	analysis := write(t, folder, "analysis.yaml", `
priors: [{external: external.csv}]
models:
  - {formula: u ~ site, family: binomial, unmeasured: true}
  - {formula: absent ~ 1, family: binomial, unmeasured: true}
  - {formula: y ~ u + absent, family: binomial}
`)
	onLaptop, private := bdf(t, "prior", analysis), t.TempDir()
	said := bdf(t, "prior", analysis, "--private-dir", private)
	wantNoPrivateCell(t, "prior", said.ok(t)+said.stderr)
	if onLaptop.stderr == "" || read(t, filepath.Join(private, "messages")) != onLaptop.stderr || read(t, filepath.Join(private, "result")) != onLaptop.stdout {
		t.Errorf("the files are not what a terminal shows, which is %+v", onLaptop)
	}
}

func TestAStoppedJobSaysSoInItsLog(t *testing.T) {
	t.Parallel()
	worker := serve(t, nil, "worker")
	job := start(t, nil, "fit", paperCase, "--store", t.TempDir(), "--private-dir", t.TempDir(),
		"--draws", "100000", "--workers", worker.address, "--placement", "workers")
	worker.awaitLog(t, "session opened")
	job.signal(t, syscall.SIGTERM)
	job.wait().failedWith(t, "bdf: interrupted")
}

func TestNoServersLogQuotesACell(t *testing.T) {
	t.Parallel()
	bad, good := analysesWithPrivateCell(t)
	// The message for an unknown level lists the known ones.
	noLevel := edit(t, good, "level.yaml", "[TE]", `[{name: e, type: TE, where: 'site == "east"'}]`)
	worker := serve(t, nil, "worker", "--log-level", "debug")
	flags := []string{"--log-level", "debug", "--store", t.TempDir(), "--workers", worker.address, "--placement", "workers"}
	coordinator := serve(t, nil, "coordinator", flags...)

	run := fit(t, good, "--draws", "20", "--server", coordinator.address).Run
	bdf(t, "fit", bad, "--server", coordinator.address).refused(t, privateCell)
	bdf(t, "fit", noLevel, "--server", coordinator.address).refused(t, privateCell)
	bdf(t, "effects", run, noLevel, "--server", coordinator.address).refused(t, privateCell)

	coordinator.signal(t, syscall.SIGTERM)
	wantNoPrivateCell(t, "the coordinator's log", coordinator.wait().stderr)
	restarted := serve(t, nil, "coordinator", flags...)
	for _, s := range []server{restarted, worker} {
		s.signal(t, syscall.SIGTERM)
		wantNoPrivateCell(t, "a server's log", s.wait().stderr)
	}
}
