package formula

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Limits on an expression, far above real use.
const (
	maxLength  = 64 << 10
	maxNesting = 100
)

// precedence gives R's binding powers for binary operators.
var precedence = map[string]int{
	"~": 1, "|": 2, "&": 3,
	"==": 5, "!=": 5, "<": 5, ">": 5, "<=": 5, ">=": 5,
	"+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11,
}

const (
	notPrecedence  = 4
	signPrecedence = 10
)

var (
	numberPattern   = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?L?`)
	operatorPattern = regexp.MustCompile(`^(==|!=|<=|>=|&&|\|\||%in%|%%|%/%|\*\*|[-~|&<>+*/:^])`)
	datePattern     = regexp.MustCompile(`^\d{4}-\d{2}-\d{2}\b`)
	labelPattern    = regexp.MustCompile(`^([A-Za-z][\w.]*)\s*=([^=<>]|$)`)
	packagePattern  = regexp.MustCompile(`^(base|stats|splines|survival|rms|Hmisc|dplyr|lubridate|mgcv)::`)
	strayPattern    = regexp.MustCompile(`^(<>|~=|\|>)`) // these only begin as operators do
	synonyms        = map[string]string{"&&": "&", "||": "|", "**": "^"}
)

// ParseExpr parses an expression. Its error says where in the text it stopped.
func ParseExpr(text string) (*Expr, error) {
	if len(text) > maxLength {
		return nil, fmt.Errorf("it is %d bytes long, and the limit is %d: shorten it", len(text), maxLength)
	}
	p := parser{rest: text}
	e, err := p.expression(0)
	if err == nil && p.skipSpace() != "" {
		err = p.unexpected("an operator such as +")
	}
	return e, err
}

type parser struct {
	rest  string
	depth int
	// expanded counts the nodes that have been made by writing vectors out.
	expanded int
}

func (p *parser) skipSpace() string {
	p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace)
	return p.rest
}

func (p *parser) accept(token string) (found bool) {
	p.rest, found = strings.CutPrefix(p.skipSpace(), token)
	return found
}

func (p *parser) unexpected(wanted string) error {
	if p.rest == "" {
		return fmt.Errorf("it ends where %s should follow", wanted)
	}
	return fmt.Errorf("expected %s at %q; %s", wanted, invalid.Clip(p.rest), hintFor(p.rest))
}

// expression parses operands joined by operators that bind tighter than floor.
func (p *parser) expression(floor int) (*Expr, error) {
	p.depth++
	if p.depth > maxNesting {
		return nil, fmt.Errorf("it is nested more than %d deep: simplify it", maxNesting)
	}
	defer func() { p.depth-- }()
	left, err := p.operand()
	for err == nil {
		written := operatorPattern.FindString(p.skipSpace())
		op := written
		if same, ok := synonyms[op]; ok {
			op = same
		}
		power := precedence[op]
		if power <= floor || strayPattern.MatchString(p.rest) {
			break
		}
		if power == precedence["=="] && left.Kind == Operator && precedence[left.Text] == power {
			return nil, errors.New("comparisons cannot be chained: write a < b & b < c")
		}
		p.rest = p.rest[len(written):]
		if op == "^" {
			power-- // it groups to the right
		}
		var right *Expr
		right, err = p.expression(power)
		if err == nil && op == "%in%" {
			right, err = p.writeOut(right)
		}
		left = &Expr{Kind: Operator, Text: op, Args: []*Expr{left, right}}
	}
	return left, err
}

func (p *parser) operand() (*Expr, error) {
	rest := p.skipSpace()
	first, _ := utf8.DecodeRuneInString(rest)
	switch {
	case first == '(':
		e, err := p.prefixed("(", 0)
		if err == nil && !p.accept(")") {
			err = p.unexpected("a closing )")
		}
		return e, err
	case first == '-' || first == '+':
		return p.prefixed(string(first), signPrecedence)
	case first == '!':
		return p.prefixed("!", notPrecedence)
	case first == '`':
		return p.quoted(Name)
	case first == '"' || first == '\'':
		return p.quoted(Text)
	case datePattern.MatchString(rest):
		return p.date()
	case startsNumber(rest):
		digits := numberPattern.FindString(rest)
		p.rest = rest[len(digits):]
		x, err := strconv.ParseFloat(strings.TrimSuffix(digits, "L"), 64)
		if err != nil {
			return nil, fmt.Errorf("the number %s is too large", invalid.Clip(digits))
		}
		return &Expr{Kind: Number, Number: x}, nil
	case startsName(first):
		return p.nameOrCall()
	}
	return nil, p.unexpected("a name or a number")
}

func (p *parser) prefixed(op string, floor int) (*Expr, error) {
	p.accept(op)
	inner, err := p.expression(floor)
	return &Expr{Kind: Operator, Text: op, Args: []*Expr{inner}}, err
}

func (p *parser) quoted(kind Kind) (*Expr, error) {
	quote := p.rest[:1]
	text, rest, closed := strings.Cut(p.rest[1:], quote)
	if !closed {
		return nil, fmt.Errorf("the quote at %q is never closed: add the closing %s", invalid.Clip(p.rest), quote)
	}
	if kind == Name && text == "" {
		return nil, errors.New("there is no name between the backquotes")
	}
	p.rest = rest
	return &Expr{Kind: kind, Text: text}, nil
}

func (p *parser) date() (*Expr, error) {
	text := datePattern.FindString(p.rest)
	days, ok := spelling.ParseDate(text)
	if !ok {
		return nil, fmt.Errorf("%s is not a date: write year-month-day, or put spaces round each minus sign to subtract", text)
	}
	p.rest = p.rest[len(text):]
	return &Expr{Kind: Date, Text: text, Number: days}, nil
}

// argument parses one argument of a call, with its name if it has one.
func (p *parser) argument() (*Expr, error) {
	label := ""
	if match := labelPattern.FindStringSubmatch(p.skipSpace()); match != nil {
		label = match[1]
		_, p.rest, _ = strings.Cut(p.rest, "=")
	}
	e, err := p.expression(0)
	if err != nil {
		return nil, err
	}
	e.Label = label
	return e, nil
}

func (p *parser) nameOrCall() (*Expr, error) {
	p.rest = p.rest[len(packagePattern.FindString(p.rest)):]
	rest := strings.TrimLeftFunc(p.rest, continuesName)
	name := p.rest[:len(p.rest)-len(rest)]
	p.rest = rest
	switch {
	case name == "TRUE":
		return &Expr{Kind: Number, Text: name, Number: 1}, nil
	case name == "FALSE":
		return &Expr{Kind: Number, Text: name}, nil
	case strings.HasPrefix(rest, "::"):
		return nil, fmt.Errorf("the functions of R's package %s are not supported; remove %[1]s:: to see which are", name)
	case !p.accept("("):
		return &Expr{Kind: Name, Text: name}, nil
	case name == "if":
		return nil, errors.New("in place of if and else, write ifelse(condition, yes, no)")
	case p.accept(")"):
		return nil, fmt.Errorf("%s() has no arguments; give it a column, or remove it", name)
	}
	call := &Expr{Kind: Call, Text: name}
	for {
		arg, err := p.argument()
		if err != nil {
			return nil, err
		}
		call.Args = append(call.Args, arg)
		if p.accept(")") {
			if err := p.settleArguments(call); err != nil {
				return nil, err
			}
			return writeOutShorthand(call)
		}
		if !p.accept(",") {
			return nil, p.unexpected("a comma or a closing )")
		}
	}
}
