//go:build external && unix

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
	long = cardiology.start(endlessRequest(t, shardedAnalysis(t)))
	cardiology.awaitRounds(long)
	worker.signal(t, syscall.SIGSTOP)
	return s, long
}

// absentWorker returns the address of a worker that has stopped.
func absentWorker(s *sharedService) string {
	s.t.Helper()
	worker := s.worker()
	worker.signal(s.t, syscall.SIGTERM)
	worker.wait().ok(s.t)
	return worker.address
}

func TestServiceALongRunStarvesNoSmallOne(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	want := fit(t, analysis, smallFlags...)
	s, long := stalledService(t, "--queue", "2")
	cardiology, pharmacy := s.as("cardiology"), s.as("pharmacy")
	sameBits(t, "the same caller's estimate", cardiology.estimate(smallRequest(t, analysis)), want)

	// Nor does a full queue keep another caller out.
	backlog := endlessRequest(t, shardedAnalysis(t))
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

func TestServiceALongRunGivesBackAnExpressPlaceAndKeepsItsBits(t *testing.T) {
	s := newSharedService(t)
	worker := s.worker()
	s.start("--max-runs", "1", "--workers", worker.address, "--worker-timeout", "1h")
	cardiology, pharmacy := s.as("cardiology"), s.as("pharmacy")
	holder := cardiology.start(endlessRequest(t, smallAnalysis(t)))
	sharded := shardedAnalysis(t)
	borrower := pharmacy.start(requestFor(t, sharded, 1000))
	pharmacy.until(borrower, "samples, or on a slow machine has outstayed its loan", func(run *bdfv1.Run) bool {
		return run.GetProgress().GetPhase() == "sampling" || strings.Contains(s.logged(), "run displaced")
	})
	worker.signal(t, syscall.SIGSTOP)
	if run := pharmacy.await(borrower, stateQueued); !strings.Contains(run.GetWaiting(), "every slot is taken") {
		t.Errorf("the displaced run is %v", run)
	}
	worker.signal(t, syscall.SIGCONT)
	cardiology.bdf("runs", "delete", holder).ok(t)
	sameBits(t, "the displaced run", pharmacy.result(borrower), fit(t, sharded, "--chains", "2", "--warmup", "10", "--draws", "1000"))
}

func TestServiceARunThatWaitsForWorkersSaysSoAndHoldsNoSlot(t *testing.T) {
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

func TestServiceARunContinuesWhenItsWorkersReturn(t *testing.T) {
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

func TestServiceAQueuedRunsUploadsDoNotExpire(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s, long := stalledService(t)
	c := s.as("cardiology")
	// One place ahead of it in the queue takes any loan of an express place.
	ahead := c.start(endlessRequest(t, shardedAnalysis(t)))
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
