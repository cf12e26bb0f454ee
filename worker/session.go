package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/compute"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	// heartbeat is how often a busy worker shows that it is not frozen.
	heartbeat = 250 * time.Millisecond

	maxSessions     = 256
	maxShardBytes   = 256 << 20
	maxAnswerValues = 1 << 27
	valuesInMessage = 1 << 17
)

// session is one run's stream.
type session struct {
	*worker
	stream bdfv1.Worker_SessionServer
	job    *compute.Job
	held   map[int]int64 // bytes, by shard
	claim  *claim
	out    []float64

	// arriving is the shard being received. Its bytes are not kept if it was refused.
	arriving struct {
		first    *bdfv1.ShardPart
		data     []byte
		received uint64
		taken    int64
	}

	busy    atomic.Bool
	sending sync.Mutex
}

// Session implements bdf.v1.Worker.
func (w *worker) Session(stream bdfv1.Worker_SessionServer) error {
	defer w.sessions.Add(-1)
	if w.sessions.Add(1) > maxSessions {
		return status.Errorf(codes.ResourceExhausted, "the worker already serves its limit of %d runs", maxSessions)
	}
	w.threads.addRuns(1)
	defer w.threads.addRuns(-1)
	ctx, cancel := context.WithCancel(stream.Context())
	defer context.AfterFunc(w.stopping, cancel)()
	s := &session{worker: w, stream: stream, held: map[int]int64{}}
	var beating sync.WaitGroup
	beating.Go(func() { s.beat(ctx) })
	defer s.release()
	defer beating.Wait()
	defer cancel()

	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		s.busy.Store(true)
		err = s.handle(ctx, request)
		s.busy.Store(false)
		_, isStatus := status.FromError(err)
		switch {
		case w.stopping.Err() != nil:
			return status.Error(codes.Unavailable, "the worker is stopping")
		case err != nil && (isStatus || ctx.Err() != nil):
			return err
		case err != nil:
			w.logger.Warn("request refused; the reason may quote a table, so only the run's owner is told")
			return status.Error(codes.InvalidArgument, err.Error())
		}
	}
}

func (s *session) beat(ctx context.Context) {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if s.busy.Load() && s.send(&bdfv1.SessionResponse{}) != nil {
				return
			}
		}
	}
}

func (s *session) send(response *bdfv1.SessionResponse) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	if response.GetDone() {
		response.Runs = uint32(s.holders.Load())
	}
	return s.stream.Send(response)
}

func (s *session) handle(ctx context.Context, request *bdfv1.SessionRequest) error {
	isOpen, isFirst := request.GetOpen() != nil, s.job == nil
	if isOpen != isFirst {
		return status.Error(codes.FailedPrecondition, "a session has one Open, which comes first")
	}
	switch step := request.GetStep().(type) {
	case *bdfv1.SessionRequest_Open:
		if err := s.open(step.Open); err != nil {
			return err
		}
		return s.sendMemory()
	case *bdfv1.SessionRequest_Reserve:
		if err := s.reserve(step.Reserve); err != nil {
			return err
		}
		return s.sendMemory()
	case *bdfv1.SessionRequest_ShardPart:
		return s.receive(step.ShardPart)
	case *bdfv1.SessionRequest_Drop:
		for _, index := range step.Drop.GetShards() {
			s.drop(int(index))
		}
		return s.send(&bdfv1.SessionResponse{Done: true})
	case *bdfv1.SessionRequest_Task:
		return s.run(ctx, step.Task)
	default:
		return errors.New("the request has no step")
	}
}

func (s *session) open(open *bdfv1.Open) (err error) {
	if open.GetArithmetic() != compute.Arithmetic {
		return status.Errorf(codes.FailedPrecondition, "the coordinator's arithmetic is version %d and the worker's is %d; run the same release of bdf on both",
			open.GetArithmetic(), compute.Arithmetic)
	}
	var spec compute.Spec
	if err := json.Unmarshal(open.GetJob(), &spec); err != nil {
		return fmt.Errorf("the job is malformed: %w", err)
	}
	s.job, err = compute.NewJob(spec, s.kernels)
	if err != nil {
		return err
	}
	s.job.Cores = s.threads.cores
	s.claim = s.memory.join(cmp.Or(open.GetArrival(), time.Now().UnixNano()))
	s.logger.Info("session opened", "run", invalid.Clip(open.GetRun()))
	return nil
}

func (s *session) reserve(request *bdfv1.Reserve) error {
	if request.GetBytes() < 0 || request.GetBytes() > s.memory.budget {
		return fmt.Errorf("a claim must be for 0 to %d bytes", s.memory.budget)
	}
	if request.GetWaiting() {
		s.memory.wait(s.claim, request.GetBytes())
	} else {
		s.memory.reserve(s.claim, request.GetBytes())
	}
	return nil
}

func (s *session) sendMemory() error {
	response := &bdfv1.SessionResponse{Done: true}
	if s.memory.budget > 0 {
		response.Memory = &bdfv1.Memory{Budget: s.memory.budget, Room: s.memory.room(s.claim)}
	}
	return s.send(response)
}

func (s *session) receive(part *bdfv1.ShardPart) error {
	a := &s.arriving
	index := int(part.GetIndex())
	if a.first == nil {
		if part.GetTotalBytes() == 0 || part.GetTotalBytes() > maxShardBytes {
			return fmt.Errorf("a shard must have from 1 to %d bytes", maxShardBytes)
		}
		s.drop(index)
		a.first = part
		if s.memory.take(s.claim, int64(part.GetTotalBytes())) {
			a.taken = int64(part.GetTotalBytes())
			a.data = make([]byte, 0, part.GetTotalBytes())
		}
	}
	a.received += uint64(len(part.GetData()))
	if part.GetIndex() != a.first.GetIndex() || a.received > a.first.GetTotalBytes() {
		return errors.New("the parts of a shard do not fit together")
	}
	if a.taken > 0 {
		a.data = append(a.data, part.GetData()...)
	}
	if a.received < a.first.GetTotalBytes() {
		return nil
	}

	response := &bdfv1.SessionResponse{Done: true}
	if a.taken == 0 {
		response.Refusal = fmt.Sprintf("its --memory of %d bytes is full", s.memory.budget)
	} else {
		shard, err := frame.Decode(a.data)
		if err != nil {
			return err
		}
		if err := s.job.Put(index, shard); err != nil {
			return err
		}
		s.held[index] = a.taken
		s.shards.Add(1)
		if len(s.held) == 1 {
			s.holders.Add(1)
		}
	}
	a.first, a.data, a.received, a.taken = nil, nil, 0, 0
	return s.send(response)
}

func (s *session) drop(index int) {
	bytes, ok := s.held[index]
	if !ok {
		return
	}
	s.job.Drop(index)
	s.memory.free(s.claim, bytes)
	delete(s.held, index)
	s.shards.Add(-1)
	if len(s.held) == 0 {
		s.holders.Add(-1)
	}
}

func (s *session) release() {
	if s.claim == nil {
		return
	}
	s.logger.Info("session closed", "shards", len(s.held))
	for index := range s.held {
		s.drop(index)
	}
	s.memory.leave(s.claim)
}

func (s *session) run(ctx context.Context, message *bdfv1.Task) error {
	task := &compute.Task{
		Thetas: message.GetThetas(), Nodes: int(message.GetNodes()), Meat: message.GetMeat(), ValueOnly: message.GetValueOnly(),
		Thinning: int(message.GetThinning()), Tally: message.GetTally(), Query: message.GetQuery(), Keys: message.GetKeys(),
	}
	size, err := s.job.Size(task)
	if err != nil {
		return err
	}
	shards := make([]int, len(message.GetShards()))
	for i, index := range message.GetShards() {
		shards[i] = int(index)
	}
	if size*len(shards) > maxAnswerValues {
		return fmt.Errorf("the answer would have more than the limit of %d values", maxAnswerValues)
	}
	if task.Query == "" {
		s.gradientTasks.Add(1)
	} else {
		s.queryTasks.Add(1)
	}
	s.out = slices.Grow(s.out[:0], size*len(shards))[:size*len(shards)]
	err = s.job.Run(ctx, task, shards, s.out)
	switch {
	case err == nil:
		return s.sendValues(s.out)
	case invalid.Is(err) || ctx.Err() != nil:
		return err
	}
	return status.Error(codes.FailedPrecondition, err.Error()) // no fault of the input's, but it would recur
}

// sendValues splits an answer into messages, and marks the last as Done.
func (s *session) sendValues(rest []float64) error {
	for {
		n := min(len(rest), valuesInMessage)
		response := &bdfv1.SessionResponse{Values: frame.AppendFloats(nil, rest[:n]), Done: n == len(rest)}
		if err := s.send(response); err != nil || n == len(rest) {
			return err
		}
		rest = rest[n:]
	}
}
