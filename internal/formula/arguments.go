package formula

import (
	"fmt"
	"slices"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Arguments matches a call's arguments to a function's parameters as R does: those
// with names first, and then the others in order. One that is not given is absent.
func (e *Expr) Arguments(parameters ...string) (map[string]*Expr, error) {
	given := map[string]*Expr{}
	for _, a := range e.Args {
		switch {
		case a.Label == "":
			continue
		case len(parameters) == 0:
			return nil, fmt.Errorf("in %s, %s takes no named arguments; remove `%s =`", e, e.Text, a.Label)
		case !slices.Contains(parameters, a.Label):
			return nil, fmt.Errorf("in %s, the argument `%s` is not supported; %s", e, a.Label, invalid.Choices(a.Label, parameters))
		case given[a.Label] != nil:
			return nil, fmt.Errorf("%s has `%s` twice; remove one", e, a.Label)
		}
		given[a.Label] = a
	}
	for _, a := range e.Args {
		if a.Label != "" {
			continue
		}
		next := slices.IndexFunc(parameters, func(name string) bool { return given[name] == nil })
		if next < 0 {
			return nil, fmt.Errorf("%s has too many arguments; %s takes %s", e, e.Text, invalid.List(parameters))
		}
		given[parameters[next]] = a
	}
	return given, nil
}
