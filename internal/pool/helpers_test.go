package pool

import (
	"context"
	"net"
	"path/filepath"
	"sync"
	"testing"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/vec"
	"github.com/bdfusion/bdf/worker"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// startWorker serves until the test ends or stop is called.
func startWorker(t testing.TB, listen string) (address string, stop func()) {
	t.Helper()
	return startBoundedWorker(t, listen, 0)
}

func startBoundedWorker(t testing.TB, listen string, memory int64) (address string, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	opened, ended := make(chan net.Addr, 1), make(chan error, 1)
	go func() {
		ended <- worker.Serve(ctx, worker.Options{Listen: listen, Memory: memory, Ready: func(a net.Addr) { opened <- a }})
	}()
	select {
	case a := <-opened:
		address = a.String()
	case err := <-ended:
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return address, stop
}

// simulated returns a short fit of a design, in this process.
func simulated(t testing.TB, design simulate.Design, rows int64) fit.Request {
	t.Helper()
	folder := t.TempDir()
	if err := simulate.Write(t.Context(), simulate.Request{Design: design, Rows: rows, ExternalRows: 1000, Seed: 1}, folder); err != nil {
		t.Fatal(err)
	}
	return fit.Request{
		Analysis: must(analysisfile.Read(filepath.Join(folder, "analysis.yaml"))), Files: dataset.In(folder), Kernels: vec.Available()[0],
		Settings: inference.Settings{Seed: 1, Chains: 2, Warmup: 10, Draws: 20, Method: "auto"},
	}
}
