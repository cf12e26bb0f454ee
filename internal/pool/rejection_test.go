package pool

import (
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

func TestARejectedRequestEndsTheRunAtOnceWithItsCause(t *testing.T) {
	first, _ := startWorker(t, "127.0.0.1:0")
	second, _ := startWorker(t, "127.0.0.1:0")
	p := must(New(Options{Workers: []string{first, second}, Wait: time.Hour}))
	shards := repeat(shardOf(50), 4)
	expect := func(err error, cause string, isInput bool) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), cause) || invalid.Is(err) != isInput || errors.Is(err, ErrNoWorkers) {
			t.Errorf("got %v, want %q, with bad input %v", err, cause, isInput)
		}
	}

	for cause, task := range map[string]*compute.Task{
		"must follow a model":  {Thetas: gradients(1).Thetas, Keys: []uint64{1}, Query: `{"groups":[""],"means":[{}]}`},
		"workers take at most": gradients(1 << 17),
	} {
		r := begin(t, p, shards)
		expect(r.round(task), cause, true)
		expect(r.round(gradients(1)), cause, true)
	}

	foreign := shards
	foreign.Spec.ShardRows = slices.Repeat([]float64{1}, 4)
	expect(begin(t, p, foreign).round(nil), "does not belong", true)

	unknown := shards
	unknown.Spec.Model = model.Spec{}
	expect(begin(t, p, unknown).round(nil), "no parameters", false)
}

// scripted is a worker of the release before Reserve and Describe. It takes one-part
// shards while it has room, and ends a session at its first task with an error.
type scripted struct {
	bdfv1.UnimplementedWorkerServer
	room    atomic.Int64
	taskErr error
}

func (w *scripted) Session(stream bdfv1.Worker_SessionServer) error {
	var held int64
	defer func() { w.room.Add(held) }()
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		response := &bdfv1.SessionResponse{Done: true}
		switch step := request.GetStep().(type) {
		case *bdfv1.SessionRequest_Open:
		case *bdfv1.SessionRequest_ShardPart:
			if w.room.Add(-1) >= 0 {
				held++
			} else {
				w.room.Add(1)
				response.Refusal = "its --memory is full"
			}
		case *bdfv1.SessionRequest_Drop:
			held -= int64(len(step.Drop.GetShards()))
			w.room.Add(int64(len(step.Drop.GetShards())))
		case *bdfv1.SessionRequest_Task:
			return w.taskErr
		default:
			return status.Error(codes.InvalidArgument, "the request has no step")
		}
		if err := stream.Send(response); err != nil {
			return err
		}
	}
}

func startScripted(t *testing.T, room int64, taskErr error) string {
	w := &scripted{taskErr: taskErr}
	w.room.Store(room)
	listener, server := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer()
	bdfv1.RegisterWorkerServer(server, w)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // the test sees any failure
	t.Cleanup(func() { server.Stop(); serving.Wait() })
	return listener.Addr().String()
}

func TestAFaultThatWouldRecurIsNotRetriedOrBlamedOnTheInput(t *testing.T) {
	address := startScripted(t, 1, status.Error(codes.FailedPrecondition, "internal error"))
	err := begin(t, must(New(Options{Workers: []string{address}})), shardOf(50)).round(gradients(1))
	if !isRejection(err) || invalid.Is(err) {
		t.Errorf("got %v", err)
	}
}

func TestAWorkerOfTheLastReleaseIsSharedByItsRefusals(t *testing.T) {
	address, one := startScripted(t, 5, nil), shardOf(50)
	p := must(New(Options{Workers: []string{address}, Wait: patience}))
	first := begin(t, p, repeat(one, 3))
	must(first.placed())
	second := begin(t, p, repeat(one, 3))
	second.expectReason(t, "of an earlier release")
	small := begin(t, p, repeat(one, 2)) // in the room that the second has given back
	must(small.placed())
	first.end()
	must(second.placed())

	_, err := begin(t, impatient(address), repeat(one, 6)).placed()
	if !errors.Is(err, ErrNoWorkers) || !strings.Contains(err.Error(), "its --memory is full") {
		t.Errorf("got %v", err)
	}
	if err := p.AwaitWorkers(bounded(t), err); err != nil {
		t.Errorf("awaiting it gave %v", err)
	}
}
