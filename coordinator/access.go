package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/bdfusion/bdf/internal/audit"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/transport"
)

// Who may do what to a run. Every call that names one goes through find.

var errNotOwner = errors.New("only the run's owner may do that; an administrator may describe, cancel and delete it")

// access is what a call needs of a run.
type access int

const (
	// toManage is to describe, cancel or delete it, as an administrator may too.
	toManage access = iota
	// toUse is anything else.
	toUse
)

// ownerIn returns the caller as the store names it. The shared caller has no name
// there, and so owns the runs of earlier releases and of the command line.
func ownerIn(ctx context.Context) string {
	if name := transport.CallerOf(ctx).Name; name != transport.SharedCaller {
		return name
	}
	return ""
}

func callerName(owner string) string { return cmp.Or(owner, transport.SharedCaller) }

// find returns the run that a call names, if its caller has the access.
func (s *service) find(ctx context.Context, id string, need access) (view, error) {
	audit.Run(ctx, invalid.Clip(id))
	v, err := s.view(id)
	if errors.Is(err, store.ErrNotFound) {
		return view{}, noRun(id)
	}
	if err == nil {
		err = authorize(ctx, id, v.Owner, need)
	}
	if err != nil {
		return view{}, err
	}
	return v, nil
}

// authorize answers for another's run exactly as for one that does not exist.
func authorize(ctx context.Context, id, owner string, need access) error {
	administrator := transport.CallerOf(ctx).Administrator
	if owner == ownerIn(ctx) || administrator && need == toManage {
		return nil
	}
	audit.Refused(ctx, "the run belongs to "+callerName(owner))
	if administrator {
		return errNotOwner
	}
	return noRun(id)
}

func noRun(id string) error {
	return fmt.Errorf("%w as %q; ListRuns, or `bdf runs --server`, lists yours", store.ErrNotFound, invalid.Clip(id))
}

// read opens a run of the caller's that the service is not working on.
func read[T any](ctx context.Context, s *service, v view, do func(*store.Run) (T, error)) (none T, _ error) {
	if v.attempt != nil {
		return none, v.attempt.run.Unfinished()
	}
	return store.With(s.store, v.ID, func(run *store.Run) (T, error) {
		// The index does not know whose a run is, if its file has always been busy.
		if err := authorize(ctx, v.ID, run.Request.Owner, toUse); err != nil {
			return none, err
		}
		return do(run)
	})
}
