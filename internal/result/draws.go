package result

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
