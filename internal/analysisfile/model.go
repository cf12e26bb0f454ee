package analysisfile

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

func (d *decoder) model(n *yaml.Node) analysis.Model {
	m := analysis.Model{Place: d.place(n)}
	var name analysis.Text
	var familyLink string
	d.fields(n, "a model", keys{
		"formula": func(n *yaml.Node) {
			text := d.text(n, "`formula`")
			var err error
			m.Formula, err = formula.Parse(text.Value)
			if err != nil {
				d.fail(text.Place, "cannot read the formula %q: %w%s", invalid.Clip(text.Value), err, commaHint(text.Value))
			} else {
				d.countTerms(text.Place, m.Formula)
			}
			m.Written, m.Place = text.Value, text.Place
		},
		"family":     func(n *yaml.Node) { m.Family, familyLink = d.family(n) },
		"name":       func(n *yaml.Node) { name = d.text(n, "`name`") },
		"breaks":     func(n *yaml.Node) { m.Breaks = d.breaks(n) },
		"varying":    func(n *yaml.Node) { m.Varying = d.texts(n, "`varying`") },
		"absorbing":  func(n *yaml.Node) { m.Absorbing = d.boolean(n, "`absorbing`") },
		"link":       func(n *yaml.Node) { m.Link = d.text(n, "`link`").Value },
		"unmeasured": func(n *yaml.Node) { m.Unmeasured = d.boolean(n, "`unmeasured`") },
	})
	m.Link = cmp.Or(m.Link, familyLink)
	switch {
	case familyLink != "" && familyLink != m.Link:
		d.fail(m.Place, "the model has two links, %s and %s; keep one", familyLink, m.Link)
	case m.Formula == nil || m.Family == "":
		d.fail(m.Place, "a model needs a `formula` and a `family`, as in {formula: y ~ a + z, family: binomial}")
	case !name.Given():
	case m.Formula.Surv != nil:
		m.Formula.Response = name.Value
	case name.Value != m.Formula.Response:
		d.fail(name.Place, "only a Surv() model takes a `name`, and this one goes by its response, %s; remove it", m.Formula.Response)
	}
	return m
}

// commaHint explains a value that YAML seems to have cut at a comma.
func commaHint(text string) string {
	if strings.Count(text, "(") > strings.Count(text, ")") {
		return "; if it has a comma, put quotes round all of it"
	}
	return ""
}

// familyCall matches R's binomial(), binomial("probit") and Gamma(link = log).
var familyCall = regexp.MustCompile(`^(\w+)\(\s*(?:(?:link\s*=\s*)?["']?(\w+)["']?)?\s*\)$`)

// family also returns any link that is written with it.
func (d *decoder) family(n *yaml.Node) (name, link string) {
	t := d.text(n, "`family`")
	name = t.Value
	if call := familyCall.FindStringSubmatch(name); call != nil {
		name, link = call[1], call[2]
	}
	switch {
	case name == "Gamma" && link == "":
		d.fail(t.Place, "R's Gamma has the inverse link, which is not supported; write `family: gamma`, which has the log link")
	case name == "Gamma":
		name = "gamma"
	case familyAdvice(name) != "":
		d.fail(t.Place, "there is no family %s; %s", name, familyAdvice(name))
	case !slices.Contains(family.Names(), name):
		d.fail(t.Place, "`family` cannot be %q; %s", invalid.Clip(t.Value), invalid.Choices(name, family.Names()))
	}
	return name, link
}

func (d *decoder) time(n *yaml.Node, what string) analysis.Time {
	t := d.text(n, what)
	x, _ := spelling.ParseNumber(t.Value)
	if !(x > 0 && x < 1e100) {
		d.fail(t.Place, "%s must be a number greater than 0, in the units of the times, and not %q", what, invalid.Clip(t.Value))
	}
	return analysis.Time{Value: x, Place: t.Place}
}

// breaks is never nil. R's users list both ends too, which are implied.
func (d *decoder) breaks(n *yaml.Node) []float64 {
	breaks := []float64{}
	if is(n, yaml.SequenceNode) && len(resolve(n).Content) == 0 {
		return breaks
	}
	d.each(n, "`breaks`", func(item *yaml.Node) {
		text := strings.ToLower(resolve(item).Value)
		isEnd := text == "0" && len(breaks) == 0 || text == "inf" || text == ".inf"
		if !isEnd {
			breaks = append(breaks, d.time(item, "each of the `breaks`").Value)
		}
	})
	if !family.ValidBreaks(breaks) {
		d.fail(d.place(n), "`breaks` must list up to %d times in ascending order, as in [6, 12, 24]", family.MaxBreaks)
	}
	return breaks
}
