package result

import "slices"

// Draws is a run's posterior sample.
type Draws struct {
	Chains int
	// Names lists the parameters and then the effects, in the order of the Result.
	Names []string
	// Columns holds the draws of each, chain after chain.
	Columns [][]float64
}

// PerChain returns the number of draws in each chain.
func (d *Draws) PerChain() int { return len(d.Columns[0]) / d.Chains }

// WithEffects returns the parameters' draws with the new effects of r, in place of the run's own.
func (d *Draws) WithEffects(r *Result) *Draws {
	parameters := min(len(r.Parameters), len(d.Names))
	replaced := &Draws{Chains: d.Chains, Names: slices.Clone(d.Names[:parameters])}
	replaced.Columns = slices.Concat(d.Columns[:parameters], r.EffectDraws)
	for _, e := range r.Effects {
		replaced.Names = append(replaced.Names, e.Name)
	}
	return replaced
}
