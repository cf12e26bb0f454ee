package coordinator

import (
	"cmp"
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// The Estimator's calls that read a finished run's draws.

const valuesInBatch = 1 << 16

func (s *service) EvaluateEffects(ctx context.Context, r *bdfv1.EvaluateEffectsRequest) (*bdfv1.EvaluateEffectsResponse, error) {
	settings := settingsFrom(r.GetAnalysis().GetSettings())
	if len(r.GetAnalysis().GetFiles()) > 0 || cmp.Or(settings.Chains, settings.Warmup, settings.Draws) != nil {
		return nil, status.Error(codes.InvalidArgument, "the draws and rows are the run's, so files, chains, warmup and draws cannot be given")
	}
	a, err := parseAnalysis(r.GetAnalysis())
	if err != nil {
		return nil, s.status(err)
	}
	v, err := s.find(ctx, r.GetId(), toUse)
	if err != nil {
		return nil, s.status(err)
	}
	answer, err := read(ctx, s, v, func(run *store.Run) (*Result, error) { return s.evaluate(ctx, run, a, settings) })
	if err != nil {
		return nil, s.status(err)
	}
	message, err := resultMessage(answer)
	response := &bdfv1.EvaluateEffectsResponse{Result: message}
	if r.GetIncludeDraws() {
		response.EffectDraws = slices.Concat(answer.EffectDraws...)
	}
	return response, s.status(err)
}

// evaluate takes a turn in the queue, as a run does.
func (s *service) evaluate(ctx context.Context, run *store.Run, a *analysis.Analysis, settings Settings) (answer *Result, err error) {
	t, err := s.queue.join(claim{owner: run.Request.Owner, attended: true})
	if err != nil {
		return nil, err
	}
	defer t.leave()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()
	j := &job{coordinator: s.coordinator, run: run, pace: t.giveWay}
	err = t.do(ctx, func(turn context.Context) (err error) {
		answer, err = j.newEffects(t.standingAside(turn, func(bool) {}), a, settings)
		return err
	})
	return answer, err
}

func (s *service) StreamDraws(r *bdfv1.StreamDrawsRequest, stream bdfv1.Estimator_StreamDrawsServer) error {
	ctx := stream.Context()
	v, err := s.find(ctx, r.GetId(), toUse)
	if err != nil {
		return s.status(err)
	}
	// The file is closed again before a slow client can hold it open.
	draws, err := read(ctx, s, v, (*store.Run).Draws)
	if err != nil {
		return s.status(err)
	}
	batch := &bdfv1.StreamDrawsResponse{Names: draws.Names}
	total := len(draws.Columns[0])
	for i := range total {
		draw := &bdfv1.Draw{Chain: int32(i/draws.PerChain() + 1), Iteration: int32(i%draws.PerChain() + 1)}
		for _, column := range draws.Columns {
			draw.Values = append(draw.Values, column[i])
		}
		batch.Draws = append(batch.Draws, draw)
		if len(batch.Draws)*len(draws.Names) >= valuesInBatch || i == total-1 {
			if err := stream.Send(batch); err != nil {
				return err
			}
			batch = &bdfv1.StreamDrawsResponse{}
		}
	}
	return nil
}
