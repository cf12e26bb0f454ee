package likelihood

import (
	"fmt"
	"math"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/special"
	"github.com/bdfusion/bdf/internal/tape"
)

const (
	// MaxJointValues bounds one row's sum over u, counting quadrature nodes.
	MaxJointValues = 4096
	// MaxGaps bounds the ways in which a table's rows are incomplete, and maxAllJointValues
	// their sums together. Each has a program, which takes memory.
	MaxGaps           = 1000
	maxAllJointValues = 8 * MaxJointValues
	// leastNodes is the coarsest quadrature rule, doubled to check it.
	leastNodes = 8
	// costlyTerms counts the patterns times their joint values.
	costlyTerms = 1 << 21
)

// JointValues counts the terms of a gap's sum over u, with the given number of
// nodes for each continuous variable. It is a float so that it cannot overflow.
func JointValues(s *model.System, gap model.Gap, nodes int) float64 {
	count := 1.0
	sum := s.Summation(gap)
	for _, m := range sum.Models {
		if sum.Hides(m) && m.Levels() != nil {
			count *= float64(len(m.Levels()))
		} else if sum.Hides(m) {
			count *= float64(nodes)
		}
	}
	return count
}

// hasQuadrature reports whether any variable that is summed out is continuous.
func hasQuadrature(s *model.System) bool {
	return slices.ContainsFunc(gapsOf(s), func(gap model.Gap) bool { return JointValues(s, gap, 0) == 0 })
}

// withinLimits reports whether every gap can be summed with that many nodes.
func withinLimits(s *model.System, nodes int) bool {
	var most, all float64
	for _, gap := range gapsOf(s) {
		most = max(most, JointValues(s, gap, nodes))
		all += JointValues(s, gap, nodes)
	}
	return most <= MaxJointValues && all <= maxAllJointValues && len(s.Spec.Gaps) <= MaxGaps
}

// checkNodes guards against a request that has come over a network.
func checkNodes(s *model.System, nodes int) error {
	if hasQuadrature(s) && (nodes < 1 || nodes > MaxJointValues) || !withinLimits(s, nodes) {
		return fmt.Errorf("the unmeasured variables cannot be summed over with %d nodes: the limit is %d joint values", nodes, MaxJointValues)
	}
	for _, gap := range s.Spec.Gaps {
		if obstacle := Obstacle(s, gap); obstacle != "" {
			return fmt.Errorf("a gap cannot be summed over: %s", obstacle)
		}
	}
	return nil
}

// NodeCounts lists the quadrature rules to try for a system, each of which can be doubled.
func NodeCounts(s *model.System) ([]int, error) {
	if least := JointValues(s, model.Gap{}, leastNodes); least > MaxJointValues {
		return nil, invalid.Errorf("the unmeasured variables have %.0f joint values, counting %d for each continuous one, and the limit is %d; use fewer of them, or fewer levels",
			least, leastNodes, MaxJointValues)
	}
	if !withinLimits(s, leastNodes) {
		return nil, invalid.Errorf("the rows are incomplete in at least %d different ways, and the limits are %d ways and %d joint values of what is missing in all, counting %d for each gaussian variable; remove the models of the covariates that are least often missing, which leaves their rows out",
			len(s.Spec.Gaps), MaxGaps, maxAllJointValues, leastNodes)
	}
	if !hasQuadrature(s) {
		return []int{0}, nil
	}
	return slices.DeleteFunc([]int{leastNodes / 2, 6, 8, 12, 16, 24, 32, 48, 64}, func(n int) bool { return !withinLimits(s, 2*n) }), nil
}

// AllNodeCounts is NodeCounts, and then the rules that spread their nodes, for the curves that Gauss–Hermite quadrature cannot follow.
func AllNodeCounts(s *model.System) ([]int, error) {
	counts, err := NodeCounts(s)
	if err != nil || !HasCurves(s) || hasHiddenBreak(s) {
		return counts, err
	}
	for nodes := 2 * special.MaxNodes; withinLimits(s, 2*nodes) && spreadValues(s, nodes) <= MaxJointValues; nodes *= 2 {
		counts = append(counts, nodes)
	}
	return counts, nil
}

// spreadValues is JointValues for a complete row, under a rule that spreads its nodes.
func spreadValues(s *model.System, nodes int) float64 {
	c := newCompiler(s, model.Gap{})
	points, _ := c.stretchRule(nodes)
	return JointValues(s, model.Gap{}, len(points)*(len(c.breaks.at)+1))
}

// Costly reports whether a rule would make a fit of so many patterns take minutes.
func Costly(s *model.System, nodes int, patterns int64) bool {
	return nodes > special.MaxNodes && float64(patterns)*spreadValues(s, nodes) > costlyTerms
}

// Obstacle says why a gap cannot be summed over and what to do about it, or is empty.
func Obstacle(s *model.System, gap model.Gap) string {
	sum := s.Summation(gap)
	for _, m := range sum.Models {
		if !sum.Hides(m) || m.Unmeasured() || m.Levels() != nil {
			continue
		}
		if !m.Traits.CanBeUnmeasured() {
			return fmt.Sprintf("%s variable has no finite sum or quadrature; model %s as gaussian (as a column of its logarithm, if it is skewed), or group it in a column and model that as ordinal",
				m.Traits.WithArticle(), m.Name)
		}
		for _, reader := range sum.Models {
			if obstacle := roughTerm(s, reader, m.Response); obstacle != "" {
				return obstacle
			}
		}
	}
	if values := JointValues(s, gap, leastNodes); values > MaxJointValues {
		return fmt.Sprintf("that makes %.0f joint values with any unmeasured variables, counting %d for each gaussian one, and the limit is %d; give some of them fewer levels, or remove the model of the one that is least often missing, which leaves its rows out",
			values, leastNodes, MaxJointValues)
	}
	return ""
}

// roughTerm describes a term of a model that quadrature over a gaussian variable could not follow.
func roughTerm(s *model.System, m *model.Model, variable int) string {
	const far = 1e6
	name := s.Variables[variable].Name
	undefined := func(e *model.Expr) bool {
		b := tape.NewBuilder()
		values := s.Observed(b)
		return slices.ContainsFunc([]float64{-far, 0, far}, func(x float64) bool {
			values[variable] = b.Const(x)
			y, isConstant := b.Constant(e.Emit(b, values))
			return isConstant && math.IsNaN(y)
		})
	}
	for _, c := range m.ColumnsAndOffsets() {
		for _, part := range c.Parts {
			switch {
			case !slices.Contains(part.Reads, variable):
			case slices.Contains(part.Jumps, variable):
				return fmt.Sprintf("quadrature cannot follow the step that %s makes in the model of %s; use a spline of %s, or group it in a column and model that as ordinal", c.Name, m.Name, name)
			case undefined(part):
				return fmt.Sprintf("%s in the model of %s is undefined for some values of the gaussian %s; put the transformed values in a column, and give that the model", c.Name, m.Name, name)
			}
		}
	}
	return ""
}
