package dataset

import (
	"fmt"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// With fewer degrees of freedom than these, a normal 95% interval covers in under 93%
// of samples. The main table needs more, since an exposure often varies only between clusters.
const (
	leastSourceFreedom = 15
	leastMainFreedom   = 30
)

func (l *loader) designRequest(t analysis.Table) *table.Design {
	if t.Design == nil {
		return nil
	}
	column := func(name analysis.Text) *table.Column {
		if !name.Given() {
			return nil
		}
		return new(l.column(t, name.Value))
	}
	return &table.Design{Weights: column(t.Design.Weights), Strata: column(t.Design.Strata), Cluster: column(t.Design.Cluster)}
}

// designNames lists the columns of every table's design.
func designNames(a *analysis.Analysis) []string {
	names := a.Data.Design.Names()
	for _, s := range a.Priors {
		names = append(names, s.External.Design.Names()...)
	}
	return names
}

func describeDesign(d *frame.Design) *result.Design {
	if d == nil {
		return nil
	}
	described := &result.Design{Weights: d.Weights, Strata: d.Strata, Cluster: d.Cluster, NumberOfStrata: int64(len(d.Sizes)), DF: int64(d.Freedom())}
	for _, s := range d.Sizes {
		described.Units += int64(s.Units)
	}
	return described
}

func (t *readTable) designColumns() (columns []result.Column) {
	d := describeDesign(t.Design)
	if d == nil {
		return nil
	}
	add := func(name, as string) {
		if name != "" {
			c := t.DesignColumns[len(columns)]
			columns = append(columns, result.Column{Name: name, Header: c.Found, As: as, Missing: c.MissingRows})
		}
	}
	add(d.Weights, fmt.Sprintf("sampling weights, with a mean of %.4g", t.Design.MeanWeight))
	add(d.Strata, fmt.Sprintf("%d strata", d.NumberOfStrata))
	add(d.Cluster, fmt.Sprintf("%d clusters", d.Units))
	return columns
}

// fewClusters says how far a normal interval falls short of Student's.
func fewClusters(name string, freedom float64) string {
	coverage := 1 - 2*distuv.StudentsT{Sigma: 1, Nu: freedom}.CDF(-1.96)
	return fmt.Sprintf("The design of %s has only %.0f degrees of freedom (clusters less strata), so its sandwich is noisy: a 95%% interval that rests on it covers at most about %.0f%%.", name, freedom, 100*coverage)
}

func (l *loader) warnOfFewMainClusters(main *readTable) {
	if freedom := main.Design.Freedom(); freedom < leastMainFreedom {
		l.warnings.Add("few_clusters", "%s Cluster by a finer unit if those are independent, or say so when you report it. If the exposure varies within clusters, you can instead put the cluster in the formulas as a factor.", fewClusters(main.Name(), freedom))
	}
}

func (l *loader) warnOfFewSourceClusters(s *source) {
	const remedy = "Pool more survey cycles, or use fewer terms."
	for _, fit := range s.fits {
		switch {
		case fit.Freedom == 0:
		case fit.Freedom < float64(len(fit.Coefficients)):
			l.warnings.Add("few_clusters", "The design of %s has %.0f degrees of freedom (clusters less strata), and the model of %s has %d parameters. What its sandwich cannot estimate has the model's variance, as if the rows were independent. %s",
				s.name, fit.Freedom, fit.Name, len(fit.Coefficients), remedy)
		case fit.Freedom < leastSourceFreedom:
			l.warnings.Add("few_clusters", "%s %s", fewClusters(s.name, fit.Freedom), remedy)
		}
	}
}
