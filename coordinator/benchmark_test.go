package coordinator

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/worker"
)

// BenchmarkFit is for profiling a whole run. scripts/benchmark has the figures in the docs.
func BenchmarkFit(b *testing.B) {
	for _, design := range simulate.Designs() {
		b.Run(design.Name, func(b *testing.B) {
			folder := b.TempDir()
			request := simulate.Request{Design: design, Rows: design.Rows, ExternalRows: design.ExternalRows, Seed: 1, Counted: design.Name == "registry"}
			if err := simulate.Write(b.Context(), request, folder); err != nil {
				b.Fatal(err)
			}
			for b.Loop() {
				if _, err := Fit(b.Context(), filepath.Join(folder, "analysis.yaml"), Settings{}, Options{Store: folder}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkRound times four chains' gradients on shards so small that only the
// messages count. The workers are in this process, and share its cores.
func BenchmarkRound(b *testing.B) {
	folder := b.TempDir()
	if err := simulate.Write(b.Context(), simulate.Request{Design: simulate.Wide(), Rows: 16, ExternalRows: 1000, Seed: 1}, folder); err != nil {
		b.Fatal(err)
	}
	a := must(analysisfile.Read(filepath.Join(folder, "analysis.yaml")))
	for _, delay := range []time.Duration{0, time.Millisecond} {
		for _, workers := range []int{2, 8, 32, 128} {
			b.Run(fmt.Sprintf("delay=%v/workers=%d", delay, workers), func(b *testing.B) {
				options := Options{Store: b.TempDir()}
				for range workers {
					address, _ := startWorker(b, worker.Options{})
					options.Workers = append(options.Workers, delayed(b, address, delay))
				}
				request := must(newRequest(a, Settings{}))
				j := &job{coordinator: must(newCoordinator(options)), run: must(store.Store(options.Store).Create("round", request)), files: dataset.In(folder)}
				defer j.run.Close()
				if err := j.load(b.Context(), a); err != nil {
					b.Fatal(err)
				}
				j.manifest.Shards = slices.Repeat(j.manifest.Shards, max(64, workers)) // as many as a real table has
				defer must(j.prepare(b.Context(), a, request.Settings))()
				size := len(j.problem.System.Parameters)
				task, out := &compute.Task{Thetas: make([]float64, 4*size)}, make([]float64, j.problem.Shards*4*(size+1))
				for b.Loop() {
					if err := j.problem.Workers.Run(b.Context(), task, out); err != nil {
						b.Fatal(err)
					}
				}
				if used := len(j.problem.Workers.(*pool).sessions); used != workers {
					b.Fatalf("only %d workers took part", used)
				}
			})
		}
	}
}

// delayed returns the address of a relay that holds back each reply.
func delayed(b *testing.B, address string, delay time.Duration) string {
	if delay == 0 {
		return address
	}
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	b.Cleanup(func() { _ = listener.Close() })
	relay := func(to, from net.Conn, delay time.Duration) {
		type packet struct {
			data []byte
			due  time.Time
		}
		inFlight := make(chan packet, 1024)
		go func() {
			defer to.Close()
			for p := range inFlight {
				time.Sleep(time.Until(p.due))
				_, _ = to.Write(p.data) // the reader sees any failure
			}
		}()
		defer close(inFlight)
		for buffer := make([]byte, 1<<16); ; {
			n, err := from.Read(buffer)
			if inFlight <- (packet{slices.Clone(buffer[:n]), time.Now().Add(delay)}); err != nil {
				return
			}
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far := must(net.Dial("tcp", address))
			go relay(far, near, 0)
			go relay(near, far, delay)
		}
	}()
	return listener.Addr().String()
}
