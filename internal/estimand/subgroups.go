package estimand

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/gformula"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

const maxSubgroups = 50

// subgroup is one of the query's groups. short names it among its siblings, and label in full.
type subgroup struct {
	index        int
	short, label string
	// modelled is its condition, if that reads a variable that follows its model.
	modelled string
}

// among returns the exposure of the people that an effect is averaged over, or nil for everybody.
func (p planner) among(e analysis.Effect) (*gformula.Rule, error) {
	if e.Among == nil {
		return nil, nil
	}
	arms, err := p.contrast(e)
	return &arms[*e.Among], err
}

// groupIndex finds a group in the query, or adds it.
func (p planner) groupIndex(condition string, among *gformula.Rule) int {
	q := &p.Query
	for k := range q.Groups {
		if q.Groups[k] == condition && reflect.DeepEqual(q.Among[k], among) {
			return k
		}
	}
	q.Groups = append(q.Groups, condition)
	q.Among = append(q.Among, among)
	return len(q.Groups) - 1
}

// checkCondition refuses a subgroup that is not defined by baseline variables.
func (p planner) checkCondition(text string, baseline []string) (modelled bool, _ error) {
	condition, err := gformula.BindGroup(p.system, text)
	if err != nil {
		return false, err
	}
	for _, v := range condition.Reads {
		name, m := p.system.Variables[v].Name, p.system.ModelOf(v)
		switch {
		case m != nil && !slices.Contains(baseline, name):
			return false, fmt.Errorf("%s is set, or follows from what is set, and a subgroup is defined by baseline covariates; use another column, or `among` for the treated", name)
		case m != nil && m.MayEndEarly():
			return false, fmt.Errorf("%s does not exist after an absorbing event, and a subgroup is defined by baseline covariates; use another column", name)
		}
	}
	return gformula.IsModelled(p.system, condition), nil
}

func modelledConditions(groups []subgroup) (conditions []string) {
	for _, g := range groups {
		if g.modelled != "" {
			conditions = append(conditions, g.modelled)
		}
	}
	return conditions
}

func (p planner) groups(e analysis.Effect, among *gformula.Rule, baseline []string) ([]subgroup, error) {
	if _, err := p.checkCondition(e.Where.Value, baseline); err != nil {
		return nil, e.Where.Errorf("%w", err)
	}
	conditions, shorts := []string{""}, []string{""}
	if e.By.Given() {
		var err error
		if conditions, shorts, err = p.split(e.By.Value); err != nil {
			return nil, e.By.Errorf("%w", err)
		}
	}
	var groups []subgroup
	for k, condition := range conditions {
		label := shorts[k]
		switch {
		case e.Where.Given() && e.By.Given():
			condition = fmt.Sprintf("(%s) & (%s)", e.Where.Value, condition)
			label = e.Where.Value + ", " + label
		case e.Where.Given():
			condition = e.Where.Value
			label = e.Where.Value
		}
		if among != nil {
			label = strings.TrimSuffix(among.Variable+" = "+among.Value+" in fact, "+label, ", ")
		}
		modelled, err := p.checkCondition(condition, baseline)
		if err != nil {
			return nil, e.By.Errorf("%w", err)
		}
		g := subgroup{index: p.groupIndex(condition, among), short: shorts[k], label: label}
		if modelled {
			g.modelled = condition
		}
		groups = append(groups, g)
	}
	return groups, nil
}

// split returns a condition and a name for each value of a column, or for the
// two sides of a comparison.
func (p planner) split(by string) (conditions, names []string, err error) {
	v := p.system.Variable(strings.Trim(by, "`"))
	if v < 0 {
		if _, err := gformula.BindGroup(p.system, by); err != nil {
			return nil, nil, err
		}
		return []string{"!(" + by + ")", by}, []string{"not " + by, by}, nil
	}

	variable := p.system.Variables[v]
	name := formula.Quote(variable.Name)
	if _, err := gformula.BindGroup(p.system, name+" == "+name); err != nil {
		return nil, nil, err
	}
	values := p.ranges[v].Values
	if len(values) < 2 || len(values) > maxSubgroups {
		return nil, nil, fmt.Errorf("`by` needs a column with from 2 to %d values in the main table, and %s is not one; use a comparison, as in by: %[2]s > %s", maxSubgroups, name, p.exampleThreshold(v))
	}
	if variable.Factor {
		values = slices.DeleteFunc(slices.Clone(p.system.LevelValues(v)), func(x float64) bool { return !slices.Contains(values, x) })
	}
	for _, x := range values {
		conditions = append(conditions, name+" == "+p.literal(v, x))
		names = append(names, variable.Name+"="+p.system.Spell(v, x))
	}
	return conditions, names, nil
}

// literal writes a variable's stored value as an expression.
func (p planner) literal(v int, x float64) string {
	variable := p.system.Variables[v]
	level := p.system.Spell(v, x)
	switch {
	case variable.Date:
		return `"` + spelling.FormatDate(x) + `"`
	case !variable.Factor:
		return spelling.FormatNumber(x)
	case strings.Contains(level, `"`):
		return "'" + level + "'"
	}
	return `"` + level + `"`
}

// exampleThreshold gives something that a message can compare a variable with.
func (p planner) exampleThreshold(v int) string {
	if !p.system.Variables[v].Date {
		return "0"
	}
	r := p.ranges[v]
	return spelling.FormatDate(math.Floor((r.Min + r.Max) / 2))
}

// addForGroups adds the effect in each subgroup, and compares each with the first.
func (p planner) addForGroups(base Effect, groups []subgroup, split bool) {
	names := make([]string, len(groups))
	for k, g := range groups {
		e := base
		e.Group = g.index
		e.Subgroup = g.label
		if split {
			e.Name += "[" + g.short + "]"
		}
		names[k] = e.Name
		p.Effects = append(p.Effects, e)
	}
	sign, word := " / ", "ratio"
	if base.Scale == result.Difference {
		sign, word = " - ", "difference"
	}
	for k := 1; k < len(groups); k++ {
		e := base
		e.Name = names[k] + sign + names[0]
		e.Group = groups[k].index
		e.Against = &groups[0].index
		e.Description = word + " between subgroups in the " + base.Description
		e.Subgroup = groups[k].label + " versus " + groups[0].label
		p.Effects = append(p.Effects, e)
	}
}
