// Package formula parses R's model formulas and the R-like expressions inside
// them, and expands a formula into terms as R does. It knows nothing of data.
package formula

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/bdfusion/bdf/internal/spelling"
)

// Kind is the kind of an expression's node.
type Kind uint8

// The kinds of node. Parentheses are kept, as the Operator "(", because they
// are part of a coefficient's name.
const (
	Number   Kind = iota
	Text          // a quoted string
	Name          // a variable
	Operator      // with one or two Args
	Call          // a function
	Date          // as written in Text, with its days since 1970-01-01 in Number
)

// Expr is a node of a parsed expression.
type Expr struct {
	Kind   Kind
	Text   string // the string, name, operator or function
	Number float64
	Args   []*Expr
	// Label is set in a named argument: it is df in ns(age, df = 4).
	Label string

	// written is how it is spelt, if it has been put in a plainer form: 1:3 for c(1, 2, 3).
	written string
}

// IsCall reports whether e calls the named function.
func (e *Expr) IsCall(function string) bool { return e.Kind == Call && e.Text == function }

// IsLogical reports whether e is the constant TRUE or FALSE.
func (e *Expr) IsLogical() bool { return e.Kind == Number && e.Text != "" }

// Rewritten returns plain, an expression with e's meaning, spelt as e is.
func (e *Expr) Rewritten(plain Expr) *Expr {
	plain.Label = e.Label
	plain.written = e.String()
	return &plain
}

// Walk calls visit on e and then on each node below it.
func (e *Expr) Walk(visit func(*Expr)) {
	visit(e)
	for _, a := range e.Args {
		a.Walk(visit)
	}
}

// Names lists the variables that e reads, in order of appearance.
func (e *Expr) Names() []string {
	var names []string
	seen := map[string]bool{}
	e.Walk(func(n *Expr) {
		if n.Kind == Name && !seen[n.Text] {
			names = append(names, n.Text)
			seen[n.Text] = true
		}
	})
	return names
}

// String spells e as R's deparse does, which is how R names coefficients.
func (e *Expr) String() string {
	switch {
	case e.written != "":
		return e.written
	case e.IsLogical():
		return e.Text
	case e.Kind == Date:
		return e.Text
	case e.Kind == Number:
		return spelling.FormatNumber(e.Number)
	case e.Kind == Text:
		return strconv.Quote(e.Text)
	case e.Kind == Name:
		return Quote(e.Text)
	case e.Kind == Call:
		args := make([]string, len(e.Args))
		for i, a := range e.Args {
			args[i] = a.String()
			if a.Label != "" {
				args[i] = a.Label + " = " + args[i]
			}
		}
		return e.Text + "(" + strings.Join(args, ", ") + ")"
	case e.Text == "(":
		return "(" + e.Args[0].String() + ")"
	case len(e.Args) == 1:
		return e.Text + e.Args[0].String()
	case e.Text == "^" || e.Text == ":" || e.Text == "/" || e.Text == "%%" || e.Text == "%/%":
		return e.Args[0].String() + e.Text + e.Args[1].String()
	}
	return e.Args[0].String() + " " + e.Text + " " + e.Args[1].String()
}

// Quote puts backquotes round a name that a formula could not otherwise hold.
func Quote(name string) string {
	plain := name != "" && name != "TRUE" && name != "FALSE"
	for i, r := range name {
		plain = plain && (startsName(r) || i > 0 && continuesName(r))
	}
	if plain && !startsNumber(name) {
		return name
	}
	return "`" + name + "`"
}

func startsName(r rune) bool { return unicode.IsLetter(r) || r == '.' || r == '_' }

func continuesName(r rune) bool { return startsName(r) || unicode.IsDigit(r) || unicode.IsMark(r) }

func startsNumber(s string) bool {
	s = strings.TrimPrefix(s, ".")
	return s != "" && '0' <= s[0] && s[0] <= '9'
}
