package coordinator

import (
	"context"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// view is how a run stands at one moment.
type view struct {
	store.Summary
	// attempt is set if the run is queued or running here.
	attempt *attempt
	waiting string
}

func (s *service) view(id string) (view, error) {
	if a := s.attemptAt(id); a != nil {
		if state := a.run.Status().State; state == store.Queued || state == store.Running {
			return a.view(), nil
		}
		<-a.ended // it is only closing its file
	}
	summary, err := s.index.Lookup(id)
	v := view{Summary: summary}
	if s.isStranded(id) {
		v.waiting = "the workers cannot take it, and it continues by itself once they can"
	}
	return v, err
}

func (a *attempt) view() view {
	request := a.run.Request
	summary := store.Summary{ID: a.run.ID, Owner: request.Owner, Created: request.Created, File: request.File, Transient: request.Transient}
	v := view{Summary: summary, attempt: a}
	var begun bool
	begun, v.waiting = a.ticket.standing()
	v.State = store.Queued
	if begun {
		v.State = store.Running
	}
	return v
}

// describe gives a run's message without its result. Only the owner gets the error, which may quote a cell.
func (s *service) describe(ctx context.Context, v view) *bdfv1.Run {
	run := &bdfv1.Run{
		Id: v.ID, Owner: callerName(v.Owner), Analysis: v.File, Waiting: v.waiting, GivenUp: v.GivenUp,
		State: bdfv1.RunState(bdfv1.RunState_value["RUN_STATE_"+strings.ToUpper(string(v.State))]),
	}
	if !v.Created.IsZero() {
		run.CreateTime = timestamppb.New(v.Created)
	}
	if v.attempt != nil {
		run.Progress = v.attempt.progress.Load()
	}
	if v.Owner == ownerIn(ctx) {
		run.Error = strings.ToValidUTF8(s.errorOf(v), "�")
	}
	return run
}

// errorOf goes to the run's file for what the index does not keep.
func (s *service) errorOf(v view) string {
	if v.State != store.Failed || v.Error != "" {
		return v.Error
	}
	e, _ := s.store.Describe(v.ID) // one that has just been deleted has no error
	return e.Error
}

// describeWhole adds the result, for the owner of a run that is done.
func (s *service) describeWhole(ctx context.Context, v view) (*bdfv1.Run, error) {
	run := s.describe(ctx, v)
	if v.State != store.Done || v.Owner != ownerIn(ctx) {
		return run, nil
	}
	answer, err := read(ctx, s, v, (*store.Run).Result)
	if err != nil {
		return nil, err
	}
	run.Result, err = resultMessage(answer)
	return run, err
}

// get is find and describeWhole, with an error that has its gRPC code.
func (s *service) get(ctx context.Context, id string) (*bdfv1.Run, error) {
	v, err := s.find(ctx, id, toManage)
	if err != nil {
		return nil, s.status(err)
	}
	run, err := s.describeWhole(ctx, v)
	return run, s.status(err)
}
