package formula

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// maxTerms bounds the expansion of a formula, and maxWork the terms handled on the way.
const (
	maxTerms = 1000
	maxWork  = 600_000
)

// Formula is a model formula, expanded into terms.
type Formula struct {
	// Response names the model. It is a column, unless there is a Surv.
	Response string
	// Surv is set if the response is a time to an event.
	Surv *Surv
	// Trials is set if each row counts events among several people.
	Trials    *Trials
	Intercept bool
	// Variables are the names and calls that terms are products of, in order of
	// first appearance.
	Variables []*Expr
	// Terms are in R's order: main effects, then interactions by degree.
	Terms []Term
	// Offsets are the arguments of offset().
	Offsets []*Expr

	work int
}

// Term is a product of Variables, as ascending indexes.
type Term []int

// Contains reports whether every variable of other is in t.
func (t Term) Contains(other Term) bool {
	return !slices.ContainsFunc(other, func(v int) bool { return !slices.Contains(t, v) })
}

var errNoResponse = errors.New("it needs a response and a ~, as in y ~ a + z")

// Parse parses a formula such as y ~ age + black * stage.
func Parse(text string) (*Formula, error) {
	if before, _, found := strings.Cut(text, "~"); !found || strings.TrimSpace(before) == "" {
		return nil, errNoResponse
	}
	e, err := ParseExpr(text)
	switch {
	case err != nil:
		return nil, err
	case e.Kind == Call && e.Args[0].Text == "~":
		return nil, fmt.Errorf("give the formula alone, as in %s, without %s()", e.Args[0], e.Text)
	case e.Kind != Operator || e.Text != "~":
		return nil, errNoResponse
	}
	f := &Formula{Intercept: true}
	if err := f.setResponse(e.Args[0]); err != nil {
		return nil, err
	}
	terms, err := f.expand(e.Args[1], true)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(terms, func(a, b Term) int { return cmp.Compare(len(a), len(b)) })
	for _, t := range terms {
		at := slices.IndexFunc(t, func(v int) bool { return f.Variables[v].IsCall("offset") })
		if at < 0 {
			f.Terms = append(f.Terms, t)
			continue
		}
		offset := f.Variables[t[at]]
		if len(t) > 1 || len(offset.Args) != 1 {
			return nil, fmt.Errorf("%s must be added on its own, with one argument, as in + offset(log(time))", offset)
		}
		f.Offsets = append(f.Offsets, offset.Args[0])
	}
	return f, nil
}

// expand returns the terms of e. adding is false under a minus sign.
func (f *Formula) expand(e *Expr, adding bool) ([]Term, error) {
	switch {
	case e.Kind == Number && (e.Number == 0 || e.Number == 1):
		f.Intercept = (e.Number == 1) == adding
		return nil, nil
	case e.Kind == Name && e.Text == ".":
		return nil, errors.New("the dot is not supported: name each column")
	case e.Kind == Name || e.Kind == Call:
		return []Term{{f.variable(e)}}, nil
	case e.Kind != Operator:
		return nil, fmt.Errorf("%s cannot be a term: put arithmetic inside I(), and `backquotes` round an awkward name", e)
	case e.Text == "(" && isCondition(e.Args[0]):
		return []Term{{f.variable(&Expr{Kind: Call, Text: "I", Args: e.Args})}}, nil
	case len(e.Args) == 1 && (e.Text == "(" || e.Text == "+"):
		return f.expand(e.Args[0], adding)
	case len(e.Args) == 1 && e.Text == "-":
		_, err := f.expand(e.Args[0], !adding)
		return nil, err
	case e.Text == "|":
		return nil, randomEffectError(e)
	case e.Text == "%in%" && e.Args[1].isOneName():
		return nil, fmt.Errorf("nesting with %%in%% is not supported: write %s:%s", e.Args[0], e.Args[1])
	case !slices.Contains([]string{"+", "-", ":", "*", "/", "^"}, e.Text):
		return nil, fmt.Errorf("%s is not a formula operator: write I(%s) to use its value", e.Text, nearestOperands(e))
	}

	left, err := f.expand(e.Args[0], adding)
	if err != nil {
		return nil, err
	}
	if e.Text == "^" {
		f.work += 50 * maxTerms
	}
	f.work += len(left)
	if f.work > maxWork {
		return nil, errors.New("it is too long to expand: simplify it")
	}
	if e.Text == "^" {
		return power(left, e)
	}
	if e.Text == "-" {
		adding = !adding
	}
	right, err := f.expand(e.Args[1], adding)
	if err != nil {
		return nil, err
	}
	f.work += len(left) * len(right) / 8
	return combine(left, right, e)
}

// isCondition reports whether e compares values, or joins comparisons.
func isCondition(e *Expr) bool {
	if e.Kind != Operator {
		return false
	}
	switch e.Text {
	case "(", "|":
		return isCondition(e.Args[len(e.Args)-1])
	case "%in%":
		return !e.Args[1].isOneName()
	}
	return e.Text == "&" || e.Text == "!" || precedence[e.Text] == precedence["=="]
}

// isOneName takes a vector that has been written out.
func (e *Expr) isOneName() bool { return len(e.Args) == 1 && e.Args[0].Kind == Name }

// nearestOperands takes a + age > 50 + z, which R reads as one comparison, to the age > 50 that was meant.
func nearestOperands(e *Expr) *Expr {
	isSum := func(e *Expr) bool { return e.Kind == Operator && e.Text == "+" && len(e.Args) == 2 }
	if len(e.Args) != 2 {
		return e
	}
	left, right := e.Args[0], e.Args[1]
	if isSum(left) {
		left = left.Args[1]
	}
	for isSum(right) {
		right = right.Args[0]
	}
	return &Expr{Kind: Operator, Text: e.Text, Args: []*Expr{left, right}}
}

func combine(left, right []Term, e *Expr) ([]Term, error) {
	switch e.Text {
	case "+":
		return distinct(left, right)
	case "-":
		return slices.DeleteFunc(left, func(t Term) bool { return holds(right, t) }), nil
	}
	if len(left) == 0 || len(right) == 0 {
		return nil, fmt.Errorf("%s crosses a term with a number: write I(%s) for arithmetic", e, e)
	}
	if e.Text == "/" { // nesting
		nested, err := cross([]Term{union(left...)}, right)
		if err != nil {
			return nil, err
		}
		return distinct(left, nested)
	}
	crossed, err := cross(left, right)
	if err != nil || e.Text == ":" {
		return crossed, err
	}
	return distinct(left, right, crossed)
}

func power(base []Term, e *Expr) ([]Term, error) {
	n := e.Args[1].Number
	if e.Args[1].Kind != Number || n < 1 || n > maxTerms || n != float64(int(n)) {
		return nil, fmt.Errorf("in %s the power must be a whole number from 1; write I(%s) for arithmetic", e, e)
	}
	if len(base) == 1 && n > 1 {
		// R reads age^2 as age, which is never what was meant.
		return nil, fmt.Errorf("in a formula %s means just %s: write I(%s) for the power", e, e.Args[0], e)
	}
	terms := base
	for range int(n) - 1 {
		next, err := cross(base, terms)
		if err != nil || len(next) == len(terms) {
			return next, err
		}
		terms = next
	}
	return terms, nil
}

var errTooManyTerms = fmt.Errorf("it expands to more than %d terms: use fewer interactions", maxTerms)

func cross(left, right []Term) ([]Term, error) {
	if len(left)*len(right) > 50*maxTerms {
		return nil, errTooManyTerms
	}
	var terms []Term
	for _, l := range left {
		for _, r := range right {
			terms = append(terms, union(l, r))
		}
	}
	return distinct(terms)
}

func union(terms ...Term) Term {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(terms...))))
}

func distinct(lists ...[]Term) ([]Term, error) {
	var terms []Term
	seen := map[string]bool{}
	for _, t := range slices.Concat(lists...) {
		key := make([]rune, len(t))
		for i, v := range t {
			key[i] = rune(v)
		}
		if !seen[string(key)] {
			terms = append(terms, t)
			seen[string(key)] = true
		}
	}
	if len(terms) > maxTerms {
		return nil, errTooManyTerms
	}
	return terms, nil
}

func holds(terms []Term, t Term) bool {
	return slices.ContainsFunc(terms, func(other Term) bool { return slices.Equal(other, t) })
}

func (f *Formula) variable(e *Expr) int {
	label := e.String()
	at := slices.IndexFunc(f.Variables, func(v *Expr) bool { return v.Text == e.Text && v.String() == label })
	if at < 0 {
		at = len(f.Variables)
		f.Variables = append(f.Variables, e)
	}
	return at
}

// Exprs lists the expressions that the terms and offsets use, with repeats.
func (f *Formula) Exprs() []*Expr {
	var exprs []*Expr
	for _, t := range f.Terms {
		for _, v := range t {
			exprs = append(exprs, f.Variables[v])
		}
	}
	return append(exprs, f.Offsets...)
}

// Predictors lists the columns that the right-hand side reads.
func (f *Formula) Predictors() []string {
	return (&Expr{Kind: Call, Args: f.Exprs()}).Names()
}

// Without returns f less every term and offset that reads one of the names.
func (f *Formula) Without(names []string) *Formula {
	g := *f
	g.Offsets = slices.DeleteFunc(slices.Clone(f.Offsets), func(e *Expr) bool { return e.readsAny(names) })
	g.Terms = slices.DeleteFunc(slices.Clone(f.Terms), func(t Term) bool { return f.termReadsAny(t, names) })
	return &g
}

// TermsWith lists the terms that Without leaves out.
func (f *Formula) TermsWith(names []string) []Term {
	return slices.DeleteFunc(slices.Clone(f.Terms), func(t Term) bool { return !f.termReadsAny(t, names) })
}

func (f *Formula) termReadsAny(t Term, names []string) bool {
	return slices.ContainsFunc(t, func(v int) bool { return f.Variables[v].readsAny(names) })
}

func (e *Expr) readsAny(names []string) bool {
	return slices.ContainsFunc(e.Names(), func(name string) bool { return slices.Contains(names, name) })
}
