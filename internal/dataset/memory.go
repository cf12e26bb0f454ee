package dataset

import (
	"bytes"
	"io"
	"runtime"
	"slices"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/footprint"
	"github.com/bdfusion/bdf/internal/likelihood"
	"github.com/bdfusion/bdf/internal/model"
)

// What loading takes from the budget, beyond the readers' own, it keeps until the attempt ends.

// externalCopies of a source's rows are held: as read, as prepared, as sorted, and as masked, with room to grow.
const externalCopies = 6

// loadingBytes covers the batches that are read ahead, and the shards that are being stored.
const loadingBytes = 16 << 20

var (
	loading      = budget.Use{What: "loading the tables", Remedy: "fit it on your own machine"}
	externalRows = budget.Use{What: "the external table's distinct rows", Remedy: "use a sample of it, or a prior file"}
	tableWords   = budget.Use{What: "the tables' words and labels", Remedy: "shorten them"}
	modelFits    = budget.Use{What: "fitting the models", Remedy: "use fewer levels, interactions, clusters or unmeasured variables"}
	priorFile    = budget.Use{What: "its contents", Remedy: "keep only the models that the analysis uses"}
)

// take names the analysis in a refusal.
func (l *loader) take(bytes float64, use budget.Use) error {
	if err := l.Budget.Take(bytes, use); err != nil {
		return l.analysis.Place().Errorf("%w", err)
	}
	return nil
}

// takeFit comes before a system is fitted. Its quadrature rule is not yet chosen, so the finest is allowed for.
func (l *loader) takeFit(s *model.System, cores int) error {
	if l.Budget == nil {
		return nil
	}
	nodes := 0
	if counts, err := likelihood.AllNodeCounts(s); err == nil && len(counts) > 0 { // a fit reports the error
		nodes = 2 * slices.Max(counts)
	}
	return l.take(footprint.Matrices(s, 0)+footprint.Likelihood(s, nodes, cores)+footprint.Clusters(s.Design, len(s.Parameters)), modelFits)
}

// takeMaskedFit is takeFit for a source's system with some variables hidden.
func (l *loader) takeMaskedFit(whole *model.System, hidden []string) error {
	if l.Budget == nil {
		return nil
	}
	masked, _, err := whole.Hide(hidden)
	if err != nil {
		return err
	}
	const parametersForACore = 16 // a Hessian's differences are shared out in batches
	return l.takeFit(masked, min(runtime.GOMAXPROCS(0), 1+len(masked.Parameters)/parametersForACore))
}

// budgetedJSON takes what decoding will, as its text is read. Any item of a list may become a whole model.
type budgetedJSON struct {
	io.Reader
	budget *budget.Budget
	// refusal is set if that is why reading failed.
	refusal error
}

func (r *budgetedJSON) Read(to []byte) (int, error) {
	const textCopies, itemBytes = 8, 512
	n, err := r.Reader.Read(to)
	r.refusal = r.budget.Take(float64(textCopies*n+itemBytes*bytes.Count(to[:n], []byte{','})), priorFile)
	if r.refusal != nil {
		return 0, r.refusal
	}
	return n, err
}
