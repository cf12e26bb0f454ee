package client

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/bdfusion/bdf/internal/store"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const runsInPage = 500

// Listed is a run in `bdf runs --json`.
type Listed struct {
	Run      string      `json:"run"`
	State    store.State `json:"state"`
	Created  time.Time   `json:"created,omitzero"`
	Analysis string      `json:"analysis,omitempty"`
	Error    string      `json:"error,omitempty"`
	Owner    string      `json:"owner,omitempty"`
	Waiting  string      `json:"waiting,omitempty"`
}

// Runs lists the runs that the caller may see, in ascending order of id.
func (c *Client) Runs(ctx context.Context) ([]Listed, error) {
	runs := []Listed{}
	request := &bdfv1.ListRunsRequest{PageSize: runsInPage}
	for {
		page, err := c.api.ListRuns(ctx, request)
		if err != nil {
			return nil, c.explain(err)
		}
		for _, run := range page.GetRuns() {
			runs = append(runs, listed(run))
		}
		if page.GetNextPageToken() == "" {
			slices.Reverse(runs)
			return runs, nil
		}
		request.PageToken = page.GetNextPageToken()
	}
}

func listed(run *bdfv1.Run) Listed {
	state := strings.ToLower(strings.TrimPrefix(run.GetState().String(), "RUN_STATE_"))
	l := Listed{Run: run.GetId(), State: store.State(state), Analysis: run.GetAnalysis(), Error: run.GetError(), Owner: run.GetOwner(), Waiting: run.GetWaiting()}
	if run.GetCreateTime() != nil {
		l.Created = run.GetCreateTime().AsTime()
	}
	return l
}

// Cancel stops a run, which can be resumed.
func (c *Client) Cancel(ctx context.Context, id string) error {
	_, err := c.api.CancelRun(ctx, &bdfv1.CancelRunRequest{Id: id})
	return c.explain(err)
}

// Delete stops a run and removes it.
func (c *Client) Delete(ctx context.Context, id string) error {
	_, err := c.api.DeleteRun(ctx, &bdfv1.DeleteRunRequest{Id: id})
	return c.explain(err)
}
