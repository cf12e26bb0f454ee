//go:build unix

package main

import (
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	grpccodes "google.golang.org/grpc/codes"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// shardedAnalysis has two shards, and so goes to the workers while a small one does not.
func shardedAnalysis(t *testing.T) string {
	t.Helper()
	return simulated(t, "wide", "--rows", "9000", "--external-rows", "1000")
}

// stalledService has one slot, which a run of cardiology's holds without using a core, since its worker is frozen.
func stalledService(t *testing.T, flags ...string) (s *sharedService, long string) {
	t.Helper()
	s = newSharedService(t)
	worker := s.worker()
	s.start(append(flags, "--max-runs", "1", "--workers", worker.address, "--worker-timeout", "1h")...)
	cardiology := s.as("cardiology")
	long = cardiology.start(requestFor(t, shardedAnalysis(t), endlessDraws))
	cardiology.awaitRounds(long)
	worker.signal(t, syscall.SIGSTOP)
	return s, long
}

func TestALongRunStarvesNoSmallOne(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	want := fit(t, analysis, smallFlags...)
	s, long := stalledService(t, "--queue", "2")
	cardiology, pharmacy := s.as("cardiology"), s.as("pharmacy")
	sameBits(t, "the same caller's estimate", cardiology.estimate(smallRequest(t, analysis)), want)

	// Nor does a full queue keep another caller out.
	backlog := requestFor(t, shardedAnalysis(t), endlessDraws)
	cardiology.start(backlog)
	last := cardiology.start(backlog)
	wantStatus(t, "a fourth run", errorOfCall(cardiology.startAs("", backlog)), grpccodes.ResourceExhausted, "try again later")
	if run := cardiology.get(last); run.GetState() != stateQueued || !strings.Contains(run.GetWaiting(), "your other runs hold every slot") {
		t.Errorf("the last run is %v", run)
	}
	if table := cardiology.bdf("runs").ok(t); !strings.Contains(table, last+" waits: your other runs") {
		t.Errorf("the list gives no reason:\n%s", table)
	}
	sameBits(t, "another caller's fit", pharmacy.bdf(append([]string{"fit", analysis, "--json"}, smallFlags...)...).result(t), want)
	if state := cardiology.get(long).GetState(); state != stateRunning {
		t.Errorf("the long run is %v", state)
	}
}

// absentWorker returns the address of a worker that has stopped.
func absentWorker(s *sharedService) string {
	s.t.Helper()
	worker := s.worker()
	worker.signal(s.t, syscall.SIGTERM)
	worker.wait().ok(s.t)
	return worker.address
}

func TestARunThatWaitsForWorkersSaysSoAndHoldsNoSlot(t *testing.T) {
	t.Parallel()
	s := newSharedService(t)
	s.start("--max-runs", "1", "--workers", absentWorker(s), "--worker-wait", "1h")
	c := s.as("cardiology")
	sharded := shardedAnalysis(t)
	waitsForWorkers := func(run *bdfv1.Run) bool { return strings.Contains(run.GetWaiting(), "worker") }
	// With a slot and an express place taken, the third could never begin.
	for range 2 {
		c.until(c.start(smallRequest(t, sharded)), "waits for workers", waitsForWorkers)
	}
	command := start(t, nil, append([]string{"fit", sharded}, c.flags...)...)
	eventually(t, "the command says why it waits", func() bool {
		return slices.ContainsFunc(strings.Split(command.logged(), "\n"), func(line string) bool {
			return strings.Contains(line, "the run is waiting") && strings.Contains(line, "worker")
		})
	})
	if strings.Contains(s.logged(), "run displaced") {
		t.Errorf("a waiting run held a place:\n%s", s.logged())
	}
	c.await(c.start(smallRequest(t, smallAnalysis(t))), stateDone)
}

func TestARunContinuesWhenItsWorkersReturn(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s := newSharedService(t)
	address := absentWorker(s)
	s.start("--workers", address, "--placement", "workers", "--worker-wait", "200ms")
	c := s.as("cardiology")
	cancelled, wanted := c.start(smallRequest(t, analysis)), c.start(smallRequest(t, analysis))
	for _, id := range []string{cancelled, wanted} {
		if run := c.await(id, stateInterrupted); !strings.Contains(run.GetWaiting(), "continues by itself") {
			t.Errorf("the stopped run is %v", run)
		}
	}
	c.bdf("runs", "cancel", cancelled).ok(t)
	s.worker("--listen", address)
	sameBits(t, "the continued run", c.result(wanted), fit(t, analysis, smallFlags...))
	if run := c.get(cancelled); run.GetState() != stateCancelled || run.GetWaiting() != "" {
		t.Errorf("the cancelled run is %v", run)
	}
}

// The test stands in for the kernel, which kills a process that takes too much memory.
func TestARunThatKeepsKillingTheCoordinatorIsGivenUp(t *testing.T) {
	t.Parallel()
	endless := requestFor(t, smallAnalysis(t), endlessDraws)
	s := newSharedService(t).start()
	c := s.as("cardiology")
	guilty, innocent := c.start(endless), c.start(endless)
	for range 2 {
		c.awaitRounds(guilty)
		s.restart(syscall.SIGTERM)
	}
	for crash := 1; crash <= 5; crash++ {
		c.awaitRounds(guilty)
		if crash <= 3 {
			c.awaitRounds(innocent)
		} else if run := c.get(innocent); !strings.Contains(run.GetWaiting(), "one at a time") {
			t.Fatalf("before crash %d, the other run is %v", crash, run)
		}
		s.restart(syscall.SIGKILL)
	}
	c.awaitRounds(innocent)
	c.bdf("runs", "delete", innocent).ok(t)
	s.restart(syscall.SIGKILL)
	if run := c.get(guilty); run.GetState() != stateFailed || !run.GetGivenUp() || !strings.Contains(run.GetError(), "5 attempts") {
		t.Fatalf("the run is %v", run)
	}

	// Its owner may ask for one more attempt.
	c.check(errorOfCall(c.ResumeRun(t.Context(), &bdfv1.ResumeRunRequest{Id: guilty})))
	c.awaitRounds(guilty)
	s.restart(syscall.SIGKILL)
	c.await(guilty, stateFailed)
}

func TestAnEstimateCutShortIsToldWhatBecameOfIt(t *testing.T) {
	t.Parallel()
	s := newSharedService(t)
	s.start("--workers", absentWorker(s), "--placement", "workers", "--worker-wait", "1h")
	c := s.as("cardiology")
	m := smallRequest(t, smallAnalysis(t))
	call := func(keep bool) chan error {
		answered := make(chan error, 1)
		go func() {
			answered <- errorOfCall(c.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: m, KeepRun: keep}))
		}()
		return answered
	}
	awaitQueued := func(runs int) {
		eventually(t, "the calls are under way", func() bool { return strings.Count(s.logged(), "run queued") == runs })
	}
	cancelled := call(false)
	awaitQueued(1)
	s.as(theAdministrator).bdf("runs", "cancel", c.listed()[0]).ok(t)
	wantStatus(t, "cancelled", <-cancelled, grpccodes.Canceled, "was cancelled")

	discarded, kept := call(false), call(true)
	awaitQueued(3)
	s.restart(syscall.SIGTERM)
	left := c.listed()
	if len(left) != 1 {
		t.Fatalf("the store has %v", left)
	}
	wantStatus(t, "without keep_run", <-discarded, grpccodes.Unavailable, "has discarded this estimate")
	wantStatus(t, "with keep_run", <-kept, grpccodes.Unavailable, "the run "+left[0]+" continues")
	c.await(left[0], stateRunning)
}

func TestAQueuedRunsUploadsDoNotExpire(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s, long := stalledService(t)
	c := s.as("cardiology")
	// One place ahead of it in the queue takes any loan of an express place.
	ahead := c.start(requestFor(t, shardedAnalysis(t), endlessDraws))
	m := smallRequest(t, analysis)
	m.Files["main.csv"] = c.upload(besideAnalysis(analysis, "main.csv"))
	queued := c.start(m)
	s.stop(syscall.SIGKILL)

	// It is the last that expiry looks at, so once it has gone the others have been spared.
	unused := write(t, filepath.Join(s.store, "uploads"), "inline-ZZZZZZZZZZZZZZZZZZZZZZZZZZ", "")
	backdate(t, 25*time.Hour, s.uploadFiles()...)
	s.startAgain()
	eventually(t, "the unused upload expires", func() bool { return !slices.Contains(s.uploadFiles(), unused) })
	c.get(queued)
	c.bdf("runs", "delete", long, ahead).ok(t)
	sameBits(t, "the queued run", c.result(queued), fit(t, analysis, smallFlags...))
}

func TestUploadsGoWithTheirLastRunAndOldRunsOnlyIfAsked(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s := newSharedService(t).start()
	c := s.as("cardiology")
	m := smallRequest(t, analysis)
	m.Files["main.csv"] = c.upload(besideAnalysis(analysis, "main.csv"))
	c.estimate(m) // which leaves the upload for the next call
	deleted, old, recent := c.start(m), c.start(m), c.start(smallRequest(t, analysis))
	for _, id := range []string{deleted, old, recent} {
		c.await(id, stateDone)
	}
	c.bdf("runs", "delete", deleted).ok(t)
	backdate(t, 31*24*time.Hour, filepath.Join(s.store, old+".bdf"))
	backdate(t, 29*24*time.Hour, filepath.Join(s.store, recent+".bdf"))
	s.restart(syscall.SIGTERM)
	s.stop(syscall.SIGTERM)
	if files := glob(t, filepath.Join(s.store, "*.bdf")); len(files) != 2 || len(s.uploadFiles()) != 1 {
		t.Fatalf("without retention the store has %v and %v", files, s.uploadFiles())
	}

	s.startAgain("--retention", "30d")
	eventually(t, "the old run is deleted", func() bool { return strings.Contains(s.logged(), "older than --retention") })
	left, _ := filepath.Glob(filepath.Join(s.store, old+"*"))
	if got := c.listed(); !slices.Equal(got, []string{recent}) || left != nil || s.uploadFiles() != nil {
		t.Errorf("the store has the runs %v, and the files %v and %v", got, left, s.uploadFiles())
	}
	for _, bad := range []string{"30", "-1h", "1.5d", "month"} {
		bdf(t, "coordinator", "--retention", bad).refused(t, "such as 30d")
	}
}
