package inference

import (
	"testing"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/oracle"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

func TestTheSamplersWarningsAreGraded(t *testing.T) {
	mixed := func(rHat, ess result.Number) result.Posterior {
		return result.Posterior{RHat: rHat, ESSBulk: ess, ESSTail: ess}
	}
	good := mixed(1.001, 3000)
	for _, c := range []struct {
		parameter, effect   result.Posterior
		divergences, cutOff int
		code, severity      string
	}{
		{good, good, 0, 0, "", ""},
		{good, good, 1, 0, "divergences", result.Note},
		{good, good, 20, 0, "divergences", result.Caution},
		{good, good, 545, 0, "divergences", result.Critical},
		{good, good, 0, 3, "tree_depth", result.Note},
		{good, good, 0, 4000, "tree_depth", result.Caution},
		{mixed(1.012, 3000), good, 0, 0, "rhat", result.Note},
		{good, mixed(1.03, 3000), 0, 0, "rhat", result.Caution},
		{mixed(1.6, 3000), good, 0, 0, "rhat", result.Critical},
		{mixed(result.Undefined(), 3000), good, 0, 0, "rhat", result.Critical},
		{mixed(1, 350), good, 0, 0, "ess", result.Note},
		{good, mixed(1, 350), 0, 0, "ess", result.Caution},
		{good, mixed(1, 4), 0, 0, "ess", result.Critical},
	} {
		for _, short := range []bool{false, true} {
			r := &result.Result{
				Parameters:  []result.Parameter{{Posterior: c.parameter}},
				Effects:     []result.Effect{{Posterior: c.effect}},
				Diagnostics: result.Diagnostics{Chains: 4, Draws: 1000, Divergences: c.divergences, TreeDepthHits: c.cutOff, EBFMI: []result.Number{1}},
			}
			var warnings result.Warnings
			err := (&Problem{System: &model.System{}}).judgeChains(r, &posterior.Geometry{ShortOfMode: short}, nil, &warnings)
			if refused := short && c.severity == result.Critical; invalid.Is(err) != refused {
				t.Errorf("%+v, short of the mode %v: the error is %v", c, short, err)
			}
			if got := append(warnings, result.Warning{})[0]; len(warnings) > 1 || got.Code != c.code || got.Severity != c.severity {
				t.Errorf("%+v gives %v", c, warnings)
			}
		}
	}
}

func TestManyNodesAreForeseenOnlyForALargeTable(t *testing.T) {
	system := oracle.Build("u ~ 1 | gaussian", "y ~ a + I(u^2) | gaussian")
	for patterns, want := range map[int64]bool{40: false, 1_000_000: true} {
		var warnings result.Warnings
		(&Problem{System: system, Patterns: patterns}).Foresee(&posterior.Geometry{Nodes: 1024}, &warnings)
		if warnings.Has("many_nodes") != want {
			t.Errorf("%d patterns give the warnings %v", patterns, warnings)
		}
	}
}
