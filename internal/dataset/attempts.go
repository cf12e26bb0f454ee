package dataset

import (
	"context"
	"errors"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// attempts is what one attempt to read an analysis's tables leaves for the next.
type attempts struct {
	pipes *table.Pipes
	// verbatim lists the variables whose codes turned out not to be all distinct numbers.
	verbatim []string
}

// Load reads everything that the analysis names.
func Load(ctx context.Context, a *analysis.Analysis, options Options) (d *Dataset, err error) {
	err = attempt(ctx, options, func(options Options) (err error) {
		d, err = load(ctx, a, options)
		return err
	})
	return d, err
}

// Priors fits the analysis's sources, and reads no main table.
func Priors(ctx context.Context, a *analysis.Analysis, options Options) (file *prior.File, warnings result.Warnings, err error) {
	err = attempt(ctx, options, func(options Options) (err error) {
		file, warnings, err = fitPriors(ctx, a, options)
		return err
	})
	return file, warnings, err
}

// attempt begins again whenever a table shows that a factor's codes must be read
// as text, since any row of any table may be the first to show it.
func attempt(ctx context.Context, options Options, read func(Options) error) error {
	options.pipes = table.NewPipes(ctx)
	defer options.pipes.Close()
	whole := options.Budget
	for {
		options.Budget = whole.Share()
		err := read(options)
		options.Budget.Release()
		codes, mayMend := errors.AsType[*table.CodesError](err)
		switch {
		case err != nil && ctx.Err() != nil: // no file is at fault
			return ctx.Err()
		case !mayMend || slices.Contains(options.verbatim, codes.Name):
			return err
		}
		options.verbatim = append(options.verbatim, codes.Name)
	}
}
