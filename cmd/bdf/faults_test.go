//go:build unix

package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/store"
)

var faultFlags = []string{"--chains", "2", "--warmup", "40", "--draws", "260"}

// undisturbed is an analysis of four shards, with the embedded worker's answer.
func undisturbed(t *testing.T) (string, result.Result) {
	t.Helper()
	analysis := simulated(t, "wide", "--rows", "25000")
	return analysis, fit(t, analysis, faultFlags...)
}

func (p *process) signal(t *testing.T, s syscall.Signal) {
	t.Helper()
	if err := p.Process.Signal(s); err != nil {
		t.Error(err)
	}
}

// metric returns a series' value. A missing series fails the test, since it would otherwise pass for 0.
func (s server) metric(t *testing.T, series string) float64 {
	t.Helper()
	response, err := http.Get("http://" + s.monitor + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	_, rest, _ := strings.Cut(string(text), "\n"+series+" ")
	value, _, _ := strings.Cut(rest, "\n")
	x, err := strconv.ParseFloat(value, 64)
	if err != nil {
		t.Fatalf("the server has no series %s: %v", series, err)
	}
	return x
}

const gradientTasks = `bdf_worker_tasks_total{kind="gradient"}`

// disturbed runs the analysis on workers, and calls fault once, part way through a phase.
func disturbed(t *testing.T, analysis, workers, phase string, fault func()) result.Result {
	t.Helper()
	var once sync.Once
	settings := coordinator.Settings{Chains: new(2), Warmup: new(40), Draws: new(260)}
	answer, err := coordinator.Fit(t.Context(), analysis, settings, coordinator.Options{
		Store: t.TempDir(), Workers: strings.Split(workers, ","), WorkerTimeout: 3 * time.Second,
		Progress: func(now string, done, _ int64) {
			if now == phase && done >= 20 {
				once.Do(fault)
			}
		},
	})
	once.Do(func() { t.Errorf("the run had no %s phase", phase) })
	if err != nil {
		t.Fatal(err)
	}
	return *answer
}

func TestLosingAndGainingWorkersChangesNoBit(t *testing.T) {
	t.Parallel()
	analysis, want := undisturbed(t)
	steady := serve(t, nil, "worker")
	for _, c := range []struct {
		phase  string
		signal syscall.Signal
	}{
		{"warmup", syscall.SIGKILL}, {"sampling", syscall.SIGKILL}, {"effects", syscall.SIGKILL},
		{"sampling", syscall.SIGSTOP}, {"sampling", syscall.SIGTERM},
	} {
		victim := serve(t, nil, "worker")
		got := disturbed(t, analysis, addresses(steady, victim), c.phase, func() {
			if victim.metric(t, "bdf_worker_shards") != 2 {
				t.Error("the victim does not hold half of the shards")
			}
			victim.signal(t, c.signal)
		})
		sameBits(t, c.signal.String()+" in "+c.phase, got, want)
		if c.signal == syscall.SIGTERM {
			victim.wait().ok(t)
		}
	}

	// The newcomer is frozen until sampling is under way, so it can only join then.
	newcomer := serve(t, nil, "worker")
	newcomer.signal(t, syscall.SIGSTOP)
	got := disturbed(t, analysis, addresses(steady, newcomer), "sampling", func() {
		newcomer.signal(t, syscall.SIGCONT)
		eventually(t, "the newcomer has a session", func() bool { return newcomer.metric(t, "bdf_worker_sessions") > 0 })
	})
	sameBits(t, "a worker joining", got, want)
	if newcomer.metric(t, gradientTasks) == 0 {
		t.Error("the newcomer took no share")
	}
	eventually(t, "the shards are freed", func() bool {
		return steady.metric(t, "bdf_worker_shard_bytes")+newcomer.metric(t, "bdf_worker_shard_bytes") == 0
	})
}

// holdAt freezes the only worker part way through a run, at a moment when the
// chains have just had to commit. It returns the rounds that were surely saved.
func holdAt(t *testing.T, worker server, rounds float64) float64 {
	t.Helper()
	await := func(rounds float64) (now float64) {
		eventually(t, "the run gets on", func() bool {
			now = worker.metric(t, gradientTasks)
			return now >= rounds
		})
		worker.signal(t, syscall.SIGSTOP)
		return now
	}
	saved := await(rounds)
	time.Sleep(store.CommitInterval)
	worker.signal(t, syscall.SIGCONT)
	await(worker.metric(t, gradientTasks) + 70) // past the end of any tree
	return saved
}

func onlyRun(t *testing.T, folder, state string) string {
	t.Helper()
	runs := decode[[]struct{ Run, State string }](t, bdf(t, "runs", "--json", "--store", folder).ok(t))
	if len(runs) != 1 || runs[0].State != state {
		t.Fatalf("the runs are %v, want one that is %s", runs, state)
	}
	return runs[0].Run
}

func TestAStoppedRunResumesToTheSameBits(t *testing.T) {
	t.Parallel()
	analysis, want := undisturbed(t)
	fresh := serve(t, nil, "worker")
	fit(t, analysis, append(faultFlags, "--workers", fresh.address)...)
	whole := fresh.metric(t, gradientTasks)

	for signal, at := range map[syscall.Signal]float64{syscall.SIGKILL: 800, syscall.SIGINT: 150} {
		worker := serve(t, nil, "worker")
		folder := t.TempDir()
		p := start(t, nil, append([]string{"fit", analysis, "--store", folder, "--workers", worker.address}, faultFlags...)...)
		saved := holdAt(t, worker, at)
		onlyRun(t, folder, "running")
		p.signal(t, signal)
		if o := p.wait(); signal == syscall.SIGINT && (o.status != 1 || !strings.Contains(o.stderr, "bdf resume")) {
			t.Errorf("Ctrl-C gave status %d and %q", o.status, o.stderr)
		}

		run := onlyRun(t, folder, "interrupted")
		before := fresh.metric(t, gradientTasks)
		bdf(t, "draws", run, "--store", folder).refused(t, "bdf resume")
		sameBits(t, signal.String(), bdf(t, "resume", run, "--json", "--store", folder, "--workers", fresh.address).result(t), want)
		if resumed := fresh.metric(t, gradientTasks) - before; resumed > whole-saved+2 { // two refresh each chain's gradient
			t.Errorf("after %s the resume took %v rounds of %v, though %v were saved", signal, resumed, whole, saved)
		}
		onlyRun(t, folder, "done")
	}
}

func TestARestartedCoordinatorContinuesByItself(t *testing.T) {
	t.Parallel()
	analysis, want := undisturbed(t)
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		worker := serve(t, nil, "worker")
		folder := t.TempDir()
		flags := []string{"--store", folder, "--workers", worker.address}
		first := serve(t, nil, "coordinator", flags...)
		caller := start(t, nil, append([]string{"fit", analysis, "--json", "--server", first.address}, faultFlags...)...)
		holdAt(t, worker, 500)
		if first.metric(t, `bdf_runs{state="running"}`) != 1 || first.metric(t, `bdf_shards{worker="`+worker.address+`"}`) != 4 ||
			first.metric(t, `bdf_round_seconds_count{kind="gradient"}`) < 500 {
			t.Error("the metrics do not show the run")
		}
		first.signal(t, signal)
		o := first.wait()
		if signal == syscall.SIGTERM {
			o.ok(t)
		}
		worker.signal(t, syscall.SIGCONT)

		serve(t, nil, "coordinator", append(flags, "--listen", first.address)...)
		sameBits(t, signal.String(), caller.wait().result(t), want)
		if left, err := os.ReadDir(filepath.Join(folder, "uploads")); err != nil || len(left) > 0 {
			t.Errorf("the caller left its uploads: %v, %v", left, err)
		}
	}
}

func TestWithoutRoomOnWorkersARunStopsResumable(t *testing.T) {
	t.Parallel()
	analysis, want := undisturbed(t)
	// Each shard has 600,008 bytes.
	small := serve(t, nil, "worker", "--memory", "700kB")
	large := serve(t, nil, "worker", "--memory", "1900kB")
	sameBits(t, "unequal budgets", fit(t, analysis, append(faultFlags, "--workers", addresses(small, large))...), want)

	folder := t.TempDir()
	command := append([]string{"fit", analysis, "--json", "--store", folder, "--run", "named", "--worker-wait", "200ms"}, faultFlags...)
	o := bdf(t, append(command, "--workers", large.address)...)
	if o.status != 1 || !strings.Contains(o.stderr, "need 2.4 MB") || !strings.Contains(o.stderr, "--memory is 1.9 MB in all") {
		t.Errorf("status %d with %q", o.status, o.stderr)
	}
	large.signal(t, syscall.SIGKILL)
	large.wait()
	if o := bdf(t, append(command, "--workers", large.address)...); o.status != 1 || !strings.Contains(o.stderr, "bdf resume named") {
		t.Errorf("status %d with %q", o.status, o.stderr)
	}
	bdf(t, append(command, "--seed", "2")...).refused(t, "other settings")
	sameBits(t, "the named run", bdf(t, command...).result(t), want)
}

// A limit on the size of files fails writes as a full disk does.
func TestAFullDiskLosesNothing(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "paper")
	folder := t.TempDir()
	want := bdf(t, "fit", analysis, "--json", "--store", folder, "--run", "earlier").result(t)
	self, _ := os.Executable()
	limited := exec.CommandContext(t.Context(), "sh", "-c", `ulimit -f 600 && exec "$@"`, "sh",
		self, "fit", analysis, "--store", folder, "--run", "later")
	limited.Env = append(os.Environ(), asBDF+"=1")
	if said, _ := limited.CombinedOutput(); limited.ProcessState.ExitCode() != 1 || !strings.Contains(string(said), "if the disk is full") {
		t.Fatalf("status %d with %s", limited.ProcessState.ExitCode(), said)
	}
	for _, run := range []string{"earlier", "later"} {
		sameBits(t, "the "+run+" run", bdf(t, "resume", run, "--json", "--store", folder).result(t), want)
	}
}
