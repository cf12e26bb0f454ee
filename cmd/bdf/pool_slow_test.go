//go:build unix && external

package main

import (
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// lateWriter holds back each write while late is set.
type lateWriter struct {
	io.Writer
	late *atomic.Bool
}

func (w lateWriter) Write(data []byte) (int, error) {
	if w.late.Load() {
		time.Sleep(100 * time.Millisecond)
	}
	return w.Writer.Write(data)
}

// behindSlowLink returns the address of a relay, which delays a worker's replies while slow is set.
func behindSlowLink(t *testing.T, worker server, slow *atomic.Bool) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	relay := func(to net.Conn, through io.Writer, from net.Conn) {
		defer to.Close()
		_, _ = io.Copy(through, from) // each end sees any failure
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", worker.address)
			if err != nil {
				_ = near.Close()
				continue
			}
			go relay(far, far, near)
			go relay(near, lateWriter{near, slow}, far)
		}
	}()
	return listener.Addr().String()
}

// throttled lets a worker compute for a fiftieth of the time while slow is set, as a quota would.
func throttled(t *testing.T, worker server, slow *atomic.Bool) string {
	var throttling sync.WaitGroup
	throttling.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(2 * time.Millisecond) {
			if slow.Load() {
				_ = worker.Process.Signal(syscall.SIGSTOP) // it fails only as the test ends
				time.Sleep(100 * time.Millisecond)
				_ = worker.Process.Signal(syscall.SIGCONT)
			}
		}
	})
	t.Cleanup(throttling.Wait)
	return worker.address
}

func TestASlowWorkerIsReportedAndLeftUntilItRecovers(t *testing.T) {
	analysis, want := undisturbed(t)
	for name, impair := range map[string]func(*testing.T, server, *atomic.Bool) string{"network": behindSlowLink, "processor": throttled} {
		t.Run(name, func(t *testing.T) {
			var slow atomic.Bool
			steady, victim := serve(t, nil, "worker"), serve(t, nil, "worker")
			address := impair(t, victim, &slow)
			service := serve(t, nil, "coordinator", "--store", t.TempDir(), "--workers", steady.address+","+address)
			// estimate makes some runs at once, and returns the victim's part of their rounds.
			estimate := func(runs int) float64 {
				steadyBefore, victimBefore := steady.metric(t, gradientTasks), victim.metric(t, gradientTasks)
				var callers []*process
				for range runs {
					callers = append(callers, start(t, nil, append([]string{"fit", analysis, "--json", "--server", service.address}, faultFlags...)...))
				}
				for _, caller := range callers {
					sameBits(t, "a run", caller.wait().result(t), want)
				}
				return (victim.metric(t, gradientTasks) - victimBefore) / (steady.metric(t, gradientTasks) - steadyBefore)
			}
			expect := func(slowdowns, recoveries int) {
				t.Helper()
				log := service.logged()
				if service.metric(t, "bdf_slowdowns_total") != float64(slowdowns) ||
					strings.Count(log, "worker is slow") != slowdowns || strings.Count(log, "worker has recovered") != recoveries {
					t.Fatalf("want %d slowdowns and %d recoveries in\n%s", slowdowns, recoveries, log)
				}
			}

			estimate(4)
			expect(0, 0)

			slow.Store(true)
			estimate(1)
			for until := time.Now().Add(12 * time.Second); time.Now().Before(until); { // long enough for two probes
				if part := estimate(1); part > 0.1 {
					t.Errorf("the slow worker had %.2f of a later run's rounds", part)
				}
			}
			expect(1, 0)
			if service.metric(t, `bdf_slow_workers{worker="`+address+`"}`) != 1 {
				t.Error("the metric does not name the worker")
			}

			slow.Store(false)
			eventually(t, "the worker has recovered", func() bool {
				estimate(1)
				return strings.Contains(service.logged(), "worker has recovered")
			})
			if part := estimate(1); part < 0.5 {
				t.Errorf("the recovered worker had %.2f of the rounds", part)
			}
			expect(1, 1)
		})
	}
}
