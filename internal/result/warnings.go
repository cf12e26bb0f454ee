package result

import (
	"fmt"
	"slices"
)

// Warning is something that a reader of the result should know. Codes are stable.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Warnings collects warnings.
type Warnings []Warning

// Add appends a warning, unless it is already there.
func (w *Warnings) Add(code, format string, args ...any) {
	if warning := (Warning{Code: code, Message: fmt.Sprintf(format, args...)}); !slices.Contains(*w, warning) {
		*w = append(*w, warning)
	}
}

// Has reports whether there is a warning with any of the codes.
func (w Warnings) Has(codes ...string) bool {
	return slices.ContainsFunc(w, func(one Warning) bool { return slices.Contains(codes, one.Code) })
}

// The codes of the warnings that overturn an answer.
const (
	NotAdjusted    = "not_adjusted"
	JointDisagrees = "joint_disagrees"
	// ValidationSelected takes the place of the warning of transportability, under internal validation.
	ValidationSelected = "validation_selected"
)

// Overturns reports whether the warning must be read before any figure.
func (w Warning) Overturns() bool {
	return w.Code == NotAdjusted || w.Code == JointDisagrees || w.Code == ValidationSelected
}
