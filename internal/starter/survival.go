package starter

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/family"
)

var (
	timeName     = regexp.MustCompile(`(?i)time|month|days|years|^surv|follow|^fu`)
	eventName    = regexp.MustCompile(`(?i)stat(us)?$|event|dead|death|died|cause`)
	censoredName = regexp.MustCompile(`(?i)^(0|no|false|alive|censored)$`)
)

// takeSurvival looks for a time and an event side by side, and returns the other columns.
// Taken for a mediator and an outcome, they would give a meaningless analysis.
func (d *draft) takeSurvival(shared []column) []column {
	const mostCodes = 5
	isTime := func(c column) bool {
		return timeName.MatchString(c.Name) && c.Words == 0 && (c.Values == nil || len(c.Values) > mostCodes)
	}
	isEvent := func(c column) bool {
		return eventName.MatchString(c.Name) && len(c.Values) >= 2 && len(c.Values) <= mostCodes
	}
	for i := len(shared) - 2; i >= 0 && len(shared) > 2; i-- {
		time, event := shared[i], shared[i+1]
		if isEvent(time) {
			time, event = event, time
		}
		if isTime(time) && isEvent(event) {
			d.time, d.outcome = time, event
			return slices.Delete(shared, i, i+2)
		}
	}
	return shared
}

func (d *draft) isInSurv(c column) bool {
	return d.time.short != "" && (c.short == d.time.short || c.short == d.outcome.short)
}

// cause is a model's name, and the condition for its event.
type cause struct{ name, event string }

// causes takes the first of the event's codes for censoring, unless another says so.
func (d *draft) causes() (causes []cause) {
	codes := d.outcome.levels(true)
	if codes == nil {
		return []cause{{d.outcome.short, d.outcome.short}}
	}
	censored := max(0, slices.IndexFunc(codes, censoredName.MatchString))
	for _, code := range slices.Delete(codes, censored, censored+1) {
		c := cause{name: shortName(d.outcome.short+" "+code, nil), event: d.outcome.short + " == " + code}
		if d.outcome.Words > 0 {
			c.event = d.outcome.short + " == " + strconv.Quote(code)
		}
		causes = append(causes, c)
	}
	return causes
}

func (d *draft) writeCauses(p *page, terms []string) {
	p.line("  # CHECK: %s is the time to an event. Each code of %s but that for censoring is a cause.", d.time.short, d.outcome.short)
	for _, c := range d.causes() {
		formula := fmt.Sprintf("Surv(%s, %s) ~ %s", d.time.short, c.event, strings.Join(terms, " + "))
		p.line("  - {name: %s, formula: '%s', family: %s}", c.name, strings.ReplaceAll(formula, "'", "''"), family.Piecewise)
	}
}
