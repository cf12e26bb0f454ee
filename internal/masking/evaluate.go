package masking

import (
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/bdfusion/bdf/internal/likelihood"
)

// evaluateTogether is t.Evaluate on every core. No θ's bits depend on the others in its batch.
func evaluateTogether(t *likelihood.Table, nodes int, thetas, out []float64) error {
	const batch = 32 // their sums stay in cache
	size := len(t.System.Parameters)
	count := len(thetas) / size
	evaluate := func(from int) error {
		to := min(from+batch, count)
		return t.Evaluate(nodes, thetas[from*size:to*size], out[from*(size+1):to*(size+1)])
	}
	if err := evaluate(0); err != nil { // it compiles the rule, which the rest then only read
		return err
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for from := batch; from < count; from += batch {
		group.Go(func() error { return evaluate(from) })
	}
	return group.Wait()
}
