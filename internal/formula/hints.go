package formula

import (
	"fmt"
	"regexp"
)

// habits has what to write in place of text that comes from another language, a
// word processor or the rest of R. Each pattern matches where the parser stopped.
var habits = []struct {
	pattern *regexp.Regexp
	hint    string
}{
	{regexp.MustCompile(`^(=>|=<|≥|≤|≠|<>|~=)`), "the comparisons are ==, !=, <, <=, > and >="},
	{regexp.MustCompile(`^=`), "compare with =="},
	{regexp.MustCompile(`^[<>]`), "give each comparison both of its sides, as in age > 50 & age < 60"},
	{regexp.MustCompile(`^(?i:and|or|not)\b`), "write & for and, | for or, and ! for not"},
	{regexp.MustCompile(`^(?i:in)\b`), `write %in%, as in stage %in% c("I", "II")`},
	{regexp.MustCompile(`^(?i:between\b|%between%)`), "write between(age, 40, 60), which includes both ends"},
	{regexp.MustCompile(`^%(notin|nin|!in)%`), "write !(x %in% c(1, 2))"},
	{regexp.MustCompile(`^(%>%|\|>)`), "there are no pipes, so write f(x)"},
	{regexp.MustCompile(`^%\s*($|\))`), "write a percentage as a fraction, such as 0.5"},
	{regexp.MustCompile(`^[$[]`), "name a column alone, with no table before it and no [index] after it; if the symbol is part of its name, put `backquotes` round that"},
	{regexp.MustCompile(`^[“”‘’]`), `type straight quotes, " or ', in place of curly ones`},
	{regexp.MustCompile(`^[²³]`), "write a power as in I(age^2)"},
	{regexp.MustCompile(`^[×−–]`), "type the keyboard's * or - in place of that symbol"},
	{regexp.MustCompile(`^#`), "write an interaction with * or :, and put a space before the # of a comment"},
	{regexp.MustCompile(`^,\s*\w+\s*=`), "give the formula alone, since `data`, `family` and `weights` are keys of the analysis file"},
	{regexp.MustCompile(`^,`), "join terms with +, and conditions with & or |"},
	{regexp.MustCompile(`^\)`), "remove the parenthesis, or the comma or operator before it"},
}

func hintFor(rest string) string {
	for _, habit := range habits {
		if habit.pattern.MatchString(rest) {
			return habit.hint
		}
	}
	return "put `backquotes` round a name that has spaces or symbols"
}

// ClusterAdvice says how to allow for rows that share a person, a hospital or the like.
func ClusterAdvice(column string) string {
	return fmt.Sprintf("add `design: {cluster: %s}` and `inference: robust` to the analysis, which widen the intervals for rows that share a value of %[1]s", column)
}

// WidenAdvice follows advice on clusters, where the rows may be one person's visits.
const WidenAdvice = "If the rows are visits, and the treatment changes between them, make one row for each person with `bdf widen`"

// randomEffectError takes terms | group. The outermost group is the cluster.
func randomEffectError(e *Expr) error {
	group := e.Args[1]
	for group.Kind == Operator && (group.Text == "/" || group.Text == "(") {
		group = group.Args[0]
	}
	if isCondition(group) || group.Names() == nil {
		return fmt.Errorf("| is not a formula operator: write I(%s) for a logical 'or'", e)
	}
	return fmt.Errorf("random effects such as (%s) are not supported: remove that term, and %s. %s", e, ClusterAdvice(group.Names()[0]), WidenAdvice)
}
