//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	grpccodes "google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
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

func TestAWorkerLogsNoLevelOfAJobThatItRefuses(t *testing.T) {
	t.Parallel()
	worker := serve(t, nil, "worker")
	job, err := json.Marshal(compute.Spec{Model: model.Spec{
		Variables: []model.Variable{{Name: "site", Levels: []string{"north", privateCell}, Factor: true}, {Name: "y", Levels: []string{"0", "1"}}},
		Models:    []model.Regression{{Formula: `y ~ I(site == "east")`, Family: "binomial", Link: "logit"}},
	}})
	connection, dialErr := transport.Security{}.Dial(worker.address, transport.Worker)
	if err := errors.Join(err, dialErr); err != nil {
		t.Fatal(err)
	}
	defer connection.Close()
	session, err := bdfv1.NewWorkerClient(connection).Session(t.Context())
	if err == nil {
		err = session.Send(&bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Open{Open: &bdfv1.Open{Arithmetic: compute.Arithmetic, Job: job}}})
	}
	if err != nil {
		t.Fatal(err)
	}
	_, err = session.Recv()
	wantRefusal(t, err, grpccodes.InvalidArgument, privateCell)
	worker.awaitLog(t, "request refused")
	wantNoPrivateCell(t, "the worker's log", worker.logged())
}

// refusingWorker stands for one of another release, which cannot compile the job.
type refusingWorker struct {
	bdfv1.UnimplementedWorkerServer
}

func (refusingWorker) Session(bdfv1.Worker_SessionServer) error {
	return status.Error(grpccodes.InvalidArgument, "there is no level "+privateCell)
}

func TestAWorkersMessageReachesOnlyTheOwner(t *testing.T) {
	t.Parallel()
	listener, err := transport.Security{}.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	worker := grpc.NewServer()
	bdfv1.RegisterWorkerServer(worker, refusingWorker{})
	go func() { _ = worker.Serve(listener) }()
	defer worker.Stop()
	flags := []string{"--workers", listener.Addr().String(), "--placement", "workers"}

	coordinator := serve(t, nil, "coordinator", append(flags, "--store", t.TempDir())...)
	bdf(t, "fit", paperCase, "--server", coordinator.address).failedWith(t, privateCell)
	coordinator.awaitLog(t, "run ended")
	wantNoPrivateCell(t, "the coordinator's log", coordinator.logged())

	private := t.TempDir()
	job := bdf(t, append([]string{"fit", paperCase, "--private-dir", private, "--store", t.TempDir()}, flags...)...)
	wantNoPrivateCell(t, "the job's log", job.stderr)
	if !strings.Contains(read(t, filepath.Join(private, "messages")), privateCell) {
		t.Errorf("the owner cannot read the message: %+v", job)
	}
}
