package model

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/spelling"
)

// settings reads the constant arguments of a call such as ns(x, df = 4). It keeps
// the first fault in err, after which what it returns is harmless and meaningless.
type settings struct {
	call, x *formula.Expr
	given   map[string][]*formula.Expr
	err     error
}

func newSettings(call *formula.Expr) *settings {
	x, given := call.Settings()
	return &settings{call: call, x: x, given: given}
}

func (s *settings) fail(format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf("in %s, %w", s.call, fmt.Errorf(format, args...))
	}
}

func (s *settings) has(name string) bool { return s.given[name] != nil }

func (s *settings) isLogical(name string) bool {
	return len(s.given[name]) == 1 && s.given[name][0].IsLogical()
}

func (s *settings) logical(name string, usual bool) bool {
	if s.isLogical(name) {
		return s.given[name][0].Number != 0
	}
	if s.has(name) {
		s.fail("`%s` must be TRUE or FALSE", name)
	}
	return usual
}

// numbers may be infinite. It is nil if the setting is absent.
func (s *settings) numbers(name string) []float64 {
	var numbers []float64
	for _, e := range s.given[name] {
		numbers = append(numbers, s.evaluate(name, e))
	}
	return numbers
}

func (s *settings) evaluate(name string, e *formula.Expr) float64 {
	if e.Kind == formula.Text || e.IsLogical() {
		s.fail("`%s` takes numbers, and %s is not one", name, e)
		return 0
	}
	bound, err := new(System).Bind(e)
	if err != nil {
		s.fail("`%s` must be typed as numbers: %w", name, err)
		return 0
	}
	x, _ := bound.constant()
	if math.IsNaN(x) {
		s.fail("`%s` takes numbers, and %s is not one", name, e)
		return 0
	}
	return x
}

// ascending returns finite numbers, sorted.
func (s *settings) ascending(name string) []float64 {
	numbers := s.numbers(name)
	if !allFinite(numbers) {
		s.fail("`%s` must be finite", name)
	}
	slices.Sort(numbers)
	return numbers
}

// whole returns one whole number, or usual if the setting is absent.
func (s *settings) whole(name string, usual, least, greatest int) int {
	numbers := s.numbers(name)
	if numbers == nil {
		return usual
	}
	x := numbers[0]
	if len(numbers) > 1 || x != math.Trunc(x) || x < float64(least) || x > float64(greatest) {
		s.fail("`%s` must be one whole number from %d to %d", name, least, greatest)
		return least
	}
	return int(x)
}

// texts spells each element as R's as.character does.
func (s *settings) texts(name string) []string {
	var texts []string
	for _, e := range s.given[name] {
		switch {
		case e.Kind == formula.Text || e.IsLogical():
			texts = append(texts, e.Text)
		default:
			x, _ := strconv.ParseFloat(strconv.FormatFloat(s.evaluate(name, e), 'g', 15, 64), 64)
			texts = append(texts, spelling.FormatNumber(x))
		}
	}
	return texts
}

// labels returns the names of n levels, or nil if the setting is absent.
func (s *settings) labels(n int) []string {
	labels := s.texts("labels")
	switch {
	case labels == nil:
	case len(labels) != n || n > frame.MaxLevels:
		s.fail("there are %d levels and %d `labels`; give one for each", n, len(labels))
	case hasRepeats(labels):
		s.fail("two `labels` are the same; give each level its own")
	}
	return labels
}

func hasRepeats[T string | float64 | int](values []T) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(values)))) < len(values)
}
