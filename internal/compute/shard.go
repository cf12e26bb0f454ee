package compute

import (
	"sync/atomic"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/random"
)

// MaxThinning bounds a Task's Thinning.
const MaxThinning = 1 << 20

// view is a shard, or a sample of one, as the likelihood and the g-formula take it.
type view struct {
	rows    *frame.Frame
	divided likelihood.Rows
}

func newView(s *model.System, rows *frame.Frame) (view, error) {
	divided, err := likelihood.Divide(s, rows)
	return view{rows: rows, divided: divided}, err
}

// views has a whole shard, and the last sample that was asked of it.
type views struct {
	whole  view
	sample atomic.Pointer[compiled[int, view]]
}

func (j *Job) view(shard, thinning int) (view, error) {
	v := j.shards[shard]
	if thinning <= 1 {
		return v.whole, nil
	}
	return latest(&v.sample, thinning, func() (view, error) {
		return newView(j.system, thin(v.whole.rows, thinning, random.Seed(0).For("thinning").At(shard)))
	})
}
