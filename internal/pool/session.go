package pool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const shardPartBytes = 1 << 20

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

	// shards lists those that the worker holds, and capacity is the bytes that it is known to have room for.
	shards   []int
	capacity int64
	answer   []float64
}

// openSession connects afresh, so that no earlier failure's back-off delays it.
func (p *Pool) openSession(ctx context.Context, address string, open *bdfv1.Open) (*session, error) {
	connection, err := p.Security.Dial(address, transport.Worker)
	if err != nil {
		return nil, err
	}
	s := &session{address: address, connection: connection, timeout: p.Timeout, capacity: math.MaxInt64}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	s.watchdog = time.AfterFunc(s.timeout, func() { s.cancel(fmt.Errorf("it was silent for %v", s.timeout)) })
	s.stream, err = bdfv1.NewWorkerClient(connection).Session(s.ctx)
	if err == nil {
		_, err = s.call(ctx, nil, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Open{Open: open}})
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

func (s *session) explain(err error) error {
	if cause := context.Cause(s.ctx); cause != nil {
		err = cause
	}
	return fmt.Errorf("worker %s: %s", s.address, status.Convert(err).Message())
}

// call sends requests, of which only the last is answered, and fills out from the answer.
func (s *session) call(ctx context.Context, out []float64, requests ...*bdfv1.SessionRequest) (refusal string, err error) {
	defer context.AfterFunc(ctx, func() { s.cancel(nil) })()
	defer s.watchdog.Stop()
	for _, request := range requests {
		s.watchdog.Reset(s.timeout)
		if err := s.stream.Send(request); errors.Is(err, io.EOF) {
			break // Recv has the reason
		} else if err != nil {
			return "", s.explain(err)
		}
	}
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
			return response.GetRefusal(), nil
		}
	}
}

func (s *session) put(ctx context.Context, index int, data []byte) (refusal string, err error) {
	var parts []*bdfv1.SessionRequest
	for part := range slices.Chunk(data, shardPartBytes) {
		parts = append(parts, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_ShardPart{
			ShardPart: &bdfv1.ShardPart{Index: uint32(index), TotalBytes: uint64(len(data)), Data: part},
		}})
	}
	return s.call(ctx, nil, parts...)
}

func (s *session) drop(ctx context.Context, shards []int) error {
	_, err := s.call(ctx, nil, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Drop{Drop: &bdfv1.Drop{Shards: wireIndexes(shards)}}})
	return err
}

// run evaluates a task on some of the worker's shards, and puts each answer of
// the given size in its shard's place in out.
func (s *session) run(ctx context.Context, task *compute.Task, shards []int, size int, out []float64) error {
	s.answer = slices.Grow(s.answer[:0], size*len(shards))[:size*len(shards)]
	message := &bdfv1.Task{
		Shards: wireIndexes(shards), Thetas: task.Thetas, Nodes: uint32(task.Nodes), Meat: task.Meat, ValueOnly: task.ValueOnly,
		Thinning: uint32(task.Thinning), Tally: task.Tally, Query: task.Query, Keys: task.Keys,
	}
	if _, err := s.call(ctx, s.answer, &bdfv1.SessionRequest{Step: &bdfv1.SessionRequest_Task{Task: message}}); err != nil {
		return err
	}
	for i, shard := range shards {
		copy(out[shard*size:], s.answer[i*size:(i+1)*size])
	}
	return nil
}

func wireIndexes(shards []int) []uint32 {
	indexes := make([]uint32, len(shards))
	for i, shard := range shards {
		indexes[i] = uint32(shard)
	}
	return indexes
}
