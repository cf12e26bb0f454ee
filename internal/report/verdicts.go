package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/result"
)

// verdict chooses a sentence by whether there is a warning with any of the codes.
func verdict(warnings result.Warnings, passed, failed string, codes ...string) string {
	if warnings.Has(codes...) {
		return failed
	}
	return passed
}

// agreementVerdicts sums up, in a sentence each, the checks that need no draws.
func agreementVerdicts(contrast result.Contrast, checks result.Checks, tables []result.Table, warnings []result.Warning) (verdicts []string) {
	verdicts = checkedRows(tables)
	if t := checks.Transportability; t != nil {
		verdicts = append(verdicts, verdict(warnings, "No conflict between the tables was found", "The tables DISAGREE", "transportability", result.ValidationSelected)+" (p "+pValue(t.P)+"; the threshold is 0.01).")
	} else if len(contrast.Unmeasured) > 0 {
		verdicts = append(verdicts, "Transportability could not be tested: that needs a whole model's covariance, more clusters than its parameters, and a main table that can estimate every other term.")
	}
	t := checks.TwoStage
	switch {
	case t == nil:
	case t.Applied:
		verdicts = append(verdicts, "The estimates are CALIBRATED for the error that hiding the confounder makes in the external table (p "+pValue(t.P)+").")
	case t.Needed:
		verdicts = append(verdicts, "Hiding the confounder in the external table CHANGES the effects there (p "+pValue(t.P)+").")
	default:
		verdicts = append(verdicts, "Hiding the confounder in the external table makes no material change to the effects there (p "+pValue(t.P)+").")
	}
	return append(verdicts, verdict(warnings, "No gap in overlap was found.", "Overlap is POOR.", "overlap", "external_overlap"))
}

func checkVerdicts(r *result.Result) []string {
	verdicts := agreementVerdicts(r.Contrast, r.Checks, r.Tables, r.Warnings)
	verdicts = append(verdicts, proportionalityVerdict(r)...)
	if len(r.Checks.Fit) == 0 {
		return append(verdicts, "The fit could not be checked.")
	}
	return append(verdicts, verdict(r.Warnings, "The models reproduce the observed means.", "The models MISS some observed means.", "fit"))
}

func pValue(p float64) string {
	if p < 1e-4 {
		return "< 0.0001"
	}
	return "= " + significant(p, 2)
}

// samplerCodes are those of the warnings that clear Diagnostics.OK.
var samplerCodes = []string{"rhat", "ess", "divergences", "tree_depth", "ebfmi", "pareto_k", "empty_cell", "unsolved", "quadrature"}

func samplerVerdict(r *result.Result) string {
	d := r.Diagnostics
	verdict := "All checks passed."
	failed := func(w result.Warning) bool { return slices.Contains(samplerCodes, w.Code) && w.Grade() != result.Note }
	if slices.ContainsFunc(r.Warnings, failed) {
		verdict = "SOME CHECKS FAILED: read the warnings before using these figures."
	} else if !d.OK {
		verdict = "A check was narrowly missed, as a note says."
	}
	sentences := []string{verdict, describeDraws(r), r.SamplerReason}
	for _, s := range r.Samples {
		sentences = append(sentences, fmt.Sprintf("The %s come from 1 in %d rows, corrected by the whole table, which moves a mean by about %.1g of its SD.", s.Use, s.Thinning, s.MeanError))
	}
	return strings.Join(slices.DeleteFunc(sentences, func(s string) bool { return s == "" }), " ")
}

func describeDraws(r *result.Result) string {
	d := r.Diagnostics
	if r.Inference == result.RobustInference {
		return fmt.Sprintf("Robust inference, with %s independent draws.", Count(d.Chains*d.Draws))
	}
	mixing := fmt.Sprintf("The worst R-hat is %s, the fewest effective draws %s", fixed(float64(d.MaxRHat), 3), Count(float64(min(d.MinESSBulk, d.MinESSTail))))
	if d.ParetoK != nil {
		return fmt.Sprintf("The batch sampler made %d × %s draws. %s, and Pareto k %s.", d.Chains, Count(d.Draws), mixing, fixed(*d.ParetoK, 2))
	}
	divergences := "none"
	if d.Divergences > 0 {
		divergences = Count(d.Divergences)
	}
	return fmt.Sprintf("Of %d × %s draws %s diverged. %s, the deepest tree %d and the lowest E-BFMI %s.",
		d.Chains, Count(d.Draws), divergences, mixing, d.MaxTreeDepth, fixed(float64(slices.Min(d.EBFMI)), 2))
}
