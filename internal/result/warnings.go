package result

import (
	"cmp"
	"fmt"
	"slices"
)

// Warning is something that a reader of the result should know. Codes are stable.
type Warning struct {
	Code string `json:"code"`
	// Severity is absent from the warnings of older runs.
	Severity string `json:"severity,omitempty"`
	Message  string `json:"message"`
}

// The severities, from the gravest.
const (
	// Critical overturns the answer, and is read before any figure.
	Critical = "critical"
	// Caution may change the answer or its interval.
	Caution = "caution"
	// Note says what was done, and asks for nothing.
	Note = "note"
)

// Warnings collects warnings.
type Warnings []Warning

// Add appends a Caution.
func (w *Warnings) Add(code, format string, args ...any) { w.AddAs(Caution, code, format, args...) }

// AddAs appends a warning, unless it is already there.
func (w *Warnings) AddAs(severity, code, format string, args ...any) {
	warning := Warning{Code: code, Severity: severity, Message: fmt.Sprintf(format, args...)}
	if !slices.Contains(*w, warning) {
		*w = append(*w, warning)
	}
}

// Has reports whether there is a warning with any of the codes.
func (w Warnings) Has(codes ...string) bool {
	return slices.ContainsFunc(w, func(one Warning) bool { return slices.Contains(codes, one.Code) })
}

// Ranked returns the warnings from the gravest. It is never nil, so never null in JSON.
func (w Warnings) Ranked() Warnings {
	rank := func(one Warning) int { return slices.Index([]string{Critical, Caution, Note}, one.Grade()) }
	ranked := append(Warnings{}, w...)
	slices.SortStableFunc(ranked, func(a, b Warning) int { return cmp.Compare(rank(a), rank(b)) })
	return ranked
}

// Codes that more than one package needs.
const (
	NotAdjusted    = "not_adjusted"
	JointDisagrees = "joint_disagrees"
	// ValidationSelected takes the place of the warning of transportability, under internal validation.
	ValidationSelected = "validation_selected"
)

// Grade is the Severity, or what an older run's warning would have had.
func (w Warning) Grade() string {
	if w.Severity == "" && (w.Code == NotAdjusted || w.Code == JointDisagrees) {
		return Critical
	}
	return cmp.Or(w.Severity, Caution)
}

// Overturns reports whether the warning must be read before any figure.
func (w Warning) Overturns() bool { return w.Grade() == Critical }
