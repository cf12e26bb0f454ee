package starter

import (
	"regexp"
	"strings"

	"github.com/bdfusion/bdf/internal/table"
)

// designNames recognises a survey's columns, by the keys of `design`. A bare
// "weight" is left alone, since it is as likely to be a person's.
var designNames = []struct {
	key     string
	pattern *regexp.Regexp
}{
	{"weights", regexp.MustCompile(`(?i)^(wt(mec|int|saf)(\dyr|prp)|(p|sampl(e|ing)|survey|svy)[ _.]?(w|wt|wgt|weights?))$`)},
	{"strata", regexp.MustCompile(`(?i)^(sdmvstra|strata|stratum)$`)},
	{"cluster", regexp.MustCompile(`(?i)^(sdmvpsu|psu|cluster)$`)},
}

// design lists, for each key of `design`, the columns whose names suggest it.
type design map[string][]string

// takeDesign parts a table's design from its variables.
func takeDesign(columns []table.ColumnPreview) (d design, variables []table.ColumnPreview) {
	d = design{}
	for _, c := range columns {
		key := designKey(c.Name)
		if key == "" {
			variables = append(variables, c)
		} else {
			d[key] = append(d[key], c.Name)
		}
	}
	return d, variables
}

func designKey(column string) string {
	for _, name := range designNames {
		if name.pattern.MatchString(column) {
			return name.key
		}
	}
	return ""
}

func (d design) write(p *page, indent string) {
	if len(d) == 0 {
		return
	}
	p.line("%sdesign:   # CHECK: the table is a survey, with these columns", indent)
	for _, name := range designNames {
		columns := d[name.key]
		switch len(columns) {
		case 0:
		case 1:
			p.line("%s  %s: %s", indent, name.key, quote(columns[0]))
		default:
			p.line("%s  %s: %s   # CHECK; or %s", indent, name.key, quote(columns[0]), strings.Join(columns[1:], " or "))
		}
	}
}
