//go:build external && unix

package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	grpccodes "google.golang.org/grpc/codes"

	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The test stands in for the kernel, which kills a process that takes too much memory.
func TestServiceARunThatKeepsKillingTheCoordinatorIsGivenUp(t *testing.T) {
	t.Parallel()
	endless := endlessRequest(t, smallAnalysis(t))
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

func TestServiceARunThatGetsOnOutlivesAnyNumberOfCrashes(t *testing.T) {
	s := newSharedService(t).start()
	c := s.as("cardiology")
	analysis := smallAnalysis(t)
	innocent := c.start(endlessRequest(t, analysis))
	for range 2 {
		for range 3 {
			c.awaitRounds(innocent)
			s.restart(syscall.SIGKILL)
		}
		c.awaitRounds(innocent)
		c.estimate(smallRequest(t, analysis)) // which has its turn only once the suspicion has ended
	}
	c.await(innocent, stateRunning)
}

func TestServiceAnEstimateCutShortIsToldWhatBecameOfIt(t *testing.T) {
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

// Only a loss of power would otherwise show it.
func TestServiceAnUploadsFolderIsSynced(t *testing.T) {
	s := newSharedService(t).start()
	trace := filepath.Join(t.TempDir(), "trace")
	tracer := exec.CommandContext(t.Context(), "strace", "-f", "-y", "-o", trace, "-e", "trace=fsync,/^rename", "-p", strconv.Itoa(s.Process.Pid))
	said, err := tracer.StderrPipe()
	if err = errors.Join(err, tracer.Start()); err != nil {
		t.Fatal(err)
	}
	if line, _ := bufio.NewReader(said).ReadString('\n'); !strings.Contains(line, "attached") {
		t.Fatalf("strace said %q", line)
	}
	s.as("cardiology").upload(smallAnalysis(t))
	s.stop(syscall.SIGTERM)
	_ = tracer.Wait() // the trace shows any failure
	if calls := read(t, trace); !regexp.MustCompile(`(?s)fsync\(\d+<[^>]*\.part>.*rename.*fsync\(\d+<[^>]*/uploads>`).MatchString(calls) {
		t.Errorf("the calls were:\n%s", calls)
	}
}

func TestServiceALargeStoreIsReadOnceAndOtherProcessesRunsStillAppear(t *testing.T) {
	const runs = 10_000
	s := newSharedService(t)
	earlier := t.TempDir()
	err := os.CopyFS(earlier, os.DirFS("testdata/formats/v1"))
	for i := range runs {
		err = errors.Join(err, os.Link(filepath.Join(earlier, "done.bdf"), filepath.Join(s.store, fmt.Sprintf("done-%05d.bdf", i))))
	}
	c := s.start().as(transport.SharedCaller)
	c.check(err)
	s.stop(syscall.SIGKILL)

	// The files are spoilt without a change to their size or time, so that any reading of them would show.
	done := filepath.Join(earlier, "done.bdf")
	info, err := os.Stat(done)
	c.check(err)
	c.check(errors.Join(os.WriteFile(done, make([]byte, info.Size()), 0o600), os.Chtimes(done, info.ModTime(), info.ModTime())))
	for _, name := range []string{"interrupted.bdf", "interrupted.shards"} {
		c.check(os.Rename(filepath.Join(earlier, name), filepath.Join(s.store, name)))
	}
	s.startAgain()
	c.await("interrupted", stateDone)
	fit(t, smallAnalysis(t), append(smallFlags, "--store", s.store)...)
	eventually(t, "the command line's run is listed", func() bool { return len(c.listed()) == runs+2 })
	if counted := s.metric(t, `bdf_runs{state="done"}`); counted != runs+2 {
		t.Errorf("%v runs are done", counted)
	}
}
