package pool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	shardPartBytes = 1 << 20
	// So many shards are sent before the first is acknowledged, so that a long link stays full.
	shardsUnanswered = 16
)

// session is a run's stream to one worker. Any error ends it.
type session struct {
	address    string
	connection *grpc.ClientConn
	stream     bdfv1.Worker_SessionClient
	ctx        context.Context
	cancel     context.CancelCauseFunc
	// watchdog cancels the stream if a call goes for timeout with no sign of life.
	// gRPC's own keepalive is far slower, and misses a process that is stuck.
	watchdog *time.Timer
	timeout  time.Duration
	// opened is set once the worker has taken the run.
	opened bool

	// shards lists those that the worker holds.
	shards []int
	memory memory
	// runs counts those with shards on the worker, at its last answer. An earlier release says 0.
	runs int
	// elapsed is how long the last task took.
	elapsed time.Duration
	answer  []float64
}

// openSession connects afresh, so that no earlier failure's back-off delays it.
func (p *Pool) openSession(ctx context.Context, address string, open *bdfv1.Open) (*session, error) {
	connection, err := p.Security.Dial(address, transport.Worker)
	if err != nil {
		return nil, err
	}
	s := &session{address: address, connection: connection, timeout: p.Timeout, memory: unknownMemory}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	s.watchdog = time.AfterFunc(s.timeout, func() { s.cancel(fmt.Errorf("it was silent for %v", s.timeout)) })
	s.stream, err = bdfv1.NewWorkerClient(connection).Session(s.ctx)
	if err == nil {
		err = s.call(ctx, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Open{Open: open}}, nil)
	} else {
		err = s.explain(err)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// close frees the worker's shards.
func (s *session) close() {
	s.watchdog.Stop()
	s.cancel(nil)
	_ = s.connection.Close() // it fails only if it is closed already
}

// rejection is an error that the request caused, and that any worker would give again.
type rejection struct{ error }

func (r rejection) Unwrap() error { return r.error }

func isRejection(err error) bool { return errors.As(err, new(rejection)) }

func (s *session) explain(err error) error {
	if cause := context.Cause(s.ctx); cause != nil {
		err = cause
	}
	code, message := status.Code(err), status.Convert(err).Message()
	switch {
	case !s.opened && code == codes.InvalidArgument: // the coordinator has checked the job, so the input is sound
		return rejection{fmt.Errorf("worker %s: %s; run the same release of bdf on the workers", s.address, message)}
	case s.opened && code == codes.InvalidArgument:
		return rejection{invalid.Errorf("worker %s: %s", s.address, message)}
	case s.opened && code == codes.FailedPrecondition:
		return rejection{fmt.Errorf("worker %s: %s", s.address, message)}
	}
	return fmt.Errorf("worker %s: %s", s.address, message)
}

// call sends a request, and fills out from the answer.
func (s *session) call(ctx context.Context, request *bdfv1.SessionRequest, out []float64) error {
	defer context.AfterFunc(ctx, func() { s.cancel(nil) })()
	if err := s.send(request); err != nil {
		return err
	}
	_, err := s.receive(out)
	return err
}

func (s *session) send(request *bdfv1.SessionRequest) error {
	if size := proto.Size(request); size > transport.MaxMessageBytes {
		return rejection{invalid.Errorf("the analysis needs a message of %s, and workers take at most %s; use fewer terms or levels, or drop --workers",
			sizeText(int64(size)), sizeText(transport.MaxMessageBytes))}
	}
	s.watchdog.Reset(s.timeout)
	defer s.watchdog.Stop()
	err := s.stream.Send(request)
	if err == nil || errors.Is(err, io.EOF) { // after which receive has the reason
		return nil
	}
	return s.explain(err)
}

// receive fills out from the next answer.
func (s *session) receive(out []float64) (refusal string, err error) {
	defer s.watchdog.Stop()
	for {
		s.watchdog.Reset(s.timeout)
		response, err := s.stream.Recv()
		if err != nil {
			return "", s.explain(err)
		}
		n := len(response.GetValues()) / 8
		if n > len(out) || len(response.GetValues())%8 != 0 || response.GetDone() && n < len(out) {
			return "", s.explain(errors.New("its answer has the wrong length"))
		}
		frame.ReadFloats(out[:n], response.GetValues())
		out = out[n:]
		if response.GetDone() {
			s.opened, s.runs = true, int(response.GetRuns())
			s.memory.update(response.GetMemory())
			return response.GetRefusal(), nil
		}
	}
}

// lender calls use with a shard's bytes, and reports whether it could read them.
type lender func(shard int, use func(data []byte)) bool

// put sends shards until one is refused or cannot be read, and returns those that were taken.
func (s *session) put(ctx context.Context, shards []int, lend lender) (taken []int, refusal string, err error) {
	defer context.AfterFunc(ctx, func() { s.cancel(nil) })()
	var unanswered []int
	for err == nil && len(shards)+len(unanswered) > 0 {
		if len(shards) > 0 && len(unanswered) < shardsUnanswered {
			if lend(shards[0], func(data []byte) { err = s.sendShard(shards[0], data) }) {
				unanswered, shards = append(unanswered, shards[0]), shards[1:]
			} else {
				shards = nil
			}
			continue
		}
		var reason string
		reason, err = s.receive(nil)
		if reason != "" {
			refusal, shards = reason, nil
		} else if err == nil {
			taken = append(taken, unanswered[0])
		}
		unanswered = unanswered[1:]
	}
	return taken, refusal, err
}

func (s *session) sendShard(index int, data []byte) error {
	for chunk := range slices.Chunk(data, shardPartBytes) {
		part := &bdfv1.ShardPart{Index: uint32(index), TotalBytes: uint64(len(data)), Data: chunk}
		if err := s.send(&bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_ShardPart{ShardPart: part}}); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) drop(ctx context.Context, shards []int) error {
	return s.call(ctx, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Drop{Drop: &bdfv1.Drop{Shards: wireIndexes(shards)}}}, nil)
}

// run evaluates a task on some of the worker's shards, and leaves size values for each in answer.
func (s *session) run(ctx context.Context, task *compute.Task, shards []int, size int) error {
	defer func(start time.Time) { s.elapsed = time.Since(start) }(time.Now())
	s.answer = slices.Grow(s.answer[:0], size*len(shards))[:size*len(shards)]
	message := &bdfv1.Task{
		Shards: wireIndexes(shards), Thetas: task.Thetas, Nodes: uint32(task.Nodes), Meat: task.Meat, ValueOnly: task.ValueOnly,
		Thinning: uint32(task.Thinning), Tally: task.Tally, Query: task.Query, Keys: task.Keys,
	}
	return s.call(ctx, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Task{Task: message}}, s.answer)
}

func wireIndexes(shards []int) []uint32 {
	indexes := make([]uint32, len(shards))
	for i, shard := range shards {
		indexes[i] = uint32(shard)
	}
	return indexes
}
