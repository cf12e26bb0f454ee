//go:build unix

package main

import (
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	grpccodes "google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

var poolFlags = []string{"--chains", "1", "--warmup", "10", "--draws", "10", "--method", "cf"}

// poolFit starts a coordinator of its own, which would soon give up on missing workers.
func poolFit(t *testing.T, analysis, workers string, flags ...string) *process {
	t.Helper()
	args := append([]string{"fit", analysis, "--json", "--store", t.TempDir(), "--workers", workers, "--worker-wait", "1ms"}, poolFlags...)
	return start(t, nil, append(args, flags...)...)
}

func TestCoordinatorsTakeTurnsForTheWorkersMemory(t *testing.T) {
	t.Parallel()
	analysis := simulated(t, "wide", "--rows", "8200") // two shards of 394 kB
	want := fit(t, analysis, poolFlags...)
	steady := serve(t, []string{"GOMAXPROCS=1"}, "worker", "--memory", "1MB")
	victim := serve(t, nil, "worker", "--memory", "500kB")
	both := addresses(steady, victim)

	holder := poolFit(t, analysis, both, "--warmup", "100000")
	eventually(t, "the first run has its shards", func() bool { return victim.metric(t, gradientTasks) > 0 })
	holder.signal(t, syscall.SIGSTOP)
	// What is left would hold one shard of either.
	waiting := []*process{poolFit(t, analysis, both), poolFit(t, analysis, both)}
	eventually(t, "both wait in line", func() bool { return victim.metric(t, "bdf_worker_wanted_bytes") > 700e3 })
	if held := steady.metric(t, "bdf_worker_shards"); held != 1 {
		t.Errorf("the worker has %v shards, though only one run may have any", held)
	}
	if threads := steady.metric(t, "go_sched_gomaxprocs_threads"); threads != 4 {
		t.Errorf("the worker has %v threads for three runs and the network", threads)
	}

	victim.signal(t, syscall.SIGKILL)
	holder.signal(t, syscall.SIGKILL)
	for _, p := range waiting {
		o := p.wait()
		sameBits(t, "a run that waited", o.result(t), want)
		if !strings.Contains(o.stderr, "waiting for its turn") {
			t.Errorf("it did not say that it waited: %s", o.stderr)
		}
	}
	eventually(t, "the worker is as it began", func() bool {
		return steady.metric(t, "bdf_worker_shard_bytes") == 0 && steady.metric(t, "go_sched_gomaxprocs_threads") == 1
	})
}

// rejectingWorker takes everything but tasks, as a worker does whose model is beyond its limits.
type rejectingWorker struct {
	bdfv1.UnimplementedWorkerServer
	tasks atomic.Int64
}

func (w *rejectingWorker) Session(stream bdfv1.Worker_SessionServer) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		if request.GetTask() != nil {
			w.tasks.Add(1)
			return status.Error(grpccodes.InvalidArgument, "the likelihood takes too many operations")
		}
		if err := stream.Send(&bdfv1.SessionResponse{Done: true}); err != nil {
			return err
		}
	}
}

func TestAWorkersInputErrorEndsTheRunAtOnce(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	worker, server := &rejectingWorker{}, grpc.NewServer()
	bdfv1.RegisterWorkerServer(server, worker)
	go func() { _ = server.Serve(listener) }() // the fit sees any failure
	defer server.Stop()

	run := poolFit(t, simulated(t, "paper"), listener.Addr().String(), "--placement", "workers", "--worker-wait", "1m")
	run.wait().refused(t, "the likelihood takes too many operations")
	if tasks := worker.tasks.Load(); tasks != 1 {
		t.Errorf("the worker was asked %d times", tasks)
	}
}
