package frame

import "math"

// Design says how a table's rows were sampled. Each column that it names follows
// the variables in a frame, in the order weights, strata, cluster. A nil Design
// means independent rows of equal weight.
type Design struct {
	Weights string `json:"weights,omitempty"`
	Strata  string `json:"strata,omitempty"`
	Cluster string `json:"cluster,omitempty"`

	// MeanWeight divides the weights, so that they add up to the number of rows.
	MeanWeight float64 `json:"mean_weight,omitempty"`
	// Sizes is in ascending order of stratum. Without strata it has one entry, for stratum 0.
	Sizes []Stratum `json:"sizes,omitempty"`
}

// Stratum counts sampling units: clusters, or else rows.
type Stratum struct {
	ID float64 `json:"id"`
	// Units were sampled, and Used is how many of them have a row that was kept.
	Units float64 `json:"units"`
	Used  float64 `json:"used"`
}

// Names lists the design's columns.
func (d *Design) Names() (names []string) {
	if d == nil {
		return nil
	}
	for _, name := range []string{d.Weights, d.Strata, d.Cluster} {
		if name != "" {
			names = append(names, name)
		}
	}
	return names
}

// Weighted reports whether the rows have sampling weights.
func (d *Design) Weighted() bool { return d != nil && d.Weights != "" }

// Clustered reports whether the rows were sampled in clusters.
func (d *Design) Clustered() bool { return d != nil && d.Cluster != "" }

// Freedom is the degrees of freedom of a variance: the units used, less the strata.
func (d *Design) Freedom() float64 {
	if d == nil {
		return math.Inf(1)
	}
	var freedom float64
	for _, s := range d.Sizes {
		freedom += max(0, s.Used-1)
	}
	return freedom
}

// Unit is where a pattern stands in a design.
type Unit struct {
	// Weight is 1 on average. Stratum and Cluster are 0 if the design has none.
	Weight, Stratum, Cluster float64
}

// Unit reads one pattern's design columns.
func (d *Design) Unit(f *Frame, pattern int) Unit {
	u := Unit{Weight: 1}
	if d == nil {
		return u
	}
	column := len(f.Columns)
	if d.Cluster != "" {
		column--
		u.Cluster = f.Columns[column][pattern]
	}
	if d.Strata != "" {
		column--
		u.Stratum = f.Columns[column][pattern]
	}
	if d.Weights != "" {
		u.Weight = f.Columns[column-1][pattern] / d.MeanWeight
	}
	return u
}
