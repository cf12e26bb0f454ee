package formula

import (
	"strings"
	"testing"
)

// The expansions are the term labels that R's terms() gives.
var expansions = map[string]string{
	"cbind(y, 1 - y) ~ a":                  "y ~ a",
	"cbind(y, n - y) ~ a":                  "y ~ a",
	"factor(y) ~ I(x %% 2 + x %/% 2)":      "y ~ I(x%%2 + x%/%2)",
	"y ~ between(x, 1, 2) + pmax(a, b, c)": "y ~ between(x, 1, 2) + pmax(a, b, c)",
	"y ~ case_when(x < 1 ~ 0, TRUE ~ x)":   "y ~ case_when(x < 1 ~ 0, TRUE ~ x)",
	"y ~ 1":                                "y ~ 1",
	"y~a*m+z":                              "y ~ a + m + z + a:m",
	"y ~ a*b*c":                            "y ~ a + b + c + a:b + a:c + b:c + a:b:c",
	"y ~ (a+b+c)^2":                        "y ~ a + b + c + a:b + a:c + b:c",
	"y ~ (a+b+c)^3 - b:a":                  "y ~ a + b + c + a:c + b:c + a:b:c",
	"y ~ b + a:b + a + a":                  "y ~ b + a + b:a",
	"y ~ (a+b):(c+d)":                      "y ~ a:c + a:d + b:c + b:d",
	"y ~ a/b":                              "y ~ a + a:b",
	"y ~ 0 + a":                            "y ~ 0 + a",
	"y ~ a - 1":                            "y ~ 0 + a",
	"y ~ -1 + a":                           "y ~ 0 + a",
	"y ~ 0 + a + 1":                        "y ~ a",
	"y ~ I(age^2)+log(x+1)+I(a/b)":         "y ~ I(age^2) + log(x + 1) + I(a/b)",
	"y ~ I(-x^2*1e5)+I(x>=0.50&!z)":        "y ~ I(-x^2 * 1e+05) + I(x >= 0.5 & !z)",
	"y ~ offset(log(t)) + a":               "y ~ a + offset(log(t))",
	"`5y` ~ `Race (W, B)` + `a` + é":       "`5y` ~ `Race (W, B)` + a + é",
	"y ~ I(s %in% c('I','II'))":            `y ~ I(s %in% c("I", "II"))`,
}

func TestExpansionFollowsR(t *testing.T) {
	for text, want := range expansions {
		f, err := Parse(text)
		if err != nil || f.String() != want {
			t.Errorf("%s: got %v, %v; want %s", text, f, err, want)
		}
	}
}

func TestPrecedenceFollowsR(t *testing.T) {
	var bracket func(e *Expr) string
	bracket = func(e *Expr) string {
		if e.Kind != Operator {
			return e.String()
		}
		if len(e.Args) == 1 {
			return "[" + e.Text + bracket(e.Args[0]) + "]"
		}
		return "[" + bracket(e.Args[0]) + e.Text + bracket(e.Args[1]) + "]"
	}
	for text, want := range map[string]string{
		"-a^2": "[-[a^2]]", "a^b^c": "[a^[b^c]]", "a^-b*c": "[[a^[-b]]*c]", "a-b-c": "[[a-b]-c]", "a/b*c": "[[a/b]*c]",
		"!a==b&c|d": "[[[![a==b]]&c]|d]", "a+b<c*d": "[[a+b]<[c*d]]",
	} {
		if e, err := ParseExpr(text); err != nil || bracket(e) != want {
			t.Errorf("%s: got %v, %v; want %s", text, bracket(e), err, want)
		}
	}
}

func TestBadFormulasSayWhy(t *testing.T) {
	for text, want := range map[string]string{
		"a + b":                                 "needs a response",
		"log(y) ~ a":                            "response must be one column",
		"y ~ a + sex == 1 + z":                  "I(sex == 1)",
		"y ~ (time | school/id)":                "design: {cluster: school}",
		"y ~ a > 1 | b > 1":                     "logical 'or'",
		"y ~ d$a":                               "name a column alone",
		"y ~ I(a => 1)":                         "the comparisons are",
		"y ~ I(a > 1 and b)":                    "write & for and",
		"y ~ case_when(a ~ 1)":                  "all other rows",
		"y ~ between(between(a, 1, 2), 0, 1)":   "not with a condition",
		"cbind(y, 10 - y) ~ a":                  "must be one column",
		"cbind(1 - y, y) ~ a":                   "events and then the others",
		"y/n ~ a":                               "cbind(y, n - y)",
		"glm(y ~ a)":                            "formula alone",
		"y ~ a +":                               "it ends where",
		"y ~ a b":                               "backquotes",
		"y ~ (a":                                "closing )",
		"y ~ `a":                                "never closed",
		"y ~ .":                                 "name each column",
		"y ~ a + 2":                             "cannot be a term",
		"y ~ age + age^2":                       "I(age^2)",
		"y ~ a*1":                               "I(a * 1)",
		"y ~ a + (1 | g)":                       "random effects",
		"y ~ age > 50":                          "I(age > 50)",
		"y ~ a:offset(t)":                       "on its own",
		"y ~ I(1 < a < 2)":                      "chained",
		"y ~ log(a, base=2":                     "closing )",
		"y ~ " + strings.Repeat("(", 500) + "a": "nested",
		"y ~ a*b*c*d*e*f*g*h*i*j*k*l*m*n*o*p*q*r*s*t": "terms",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %q", text, err, want)
		}
	}
}

func TestWithoutAndCanonical(t *testing.T) {
	f, _ := Parse("y ~ z + a*u + I(u^2) + m:a")
	g, _ := Parse("y ~ m:a + a + z")
	if got := f.Without([]string{"u"}); got.Canonical() != g.Canonical() || strings.Join(got.Predictors(), " ") != "z a m" {
		t.Errorf("got %s with %v", got, got.Predictors())
	}
}

func TestPowersAreCentredOnlyIfTheFitStays(t *testing.T) {
	for text, want := range map[string]string{
		"y ~ x + I(x^2) + I(x^3) + I(z^2)": "y ~ x + I((x - 9)^2) + I((x - 9)^3) + I(z^2)",
		"y ~ a * (x + I(x^2))":             "y ~ a + x + I((x - 9)^2) + a:x + a:I((x - 9)^2)",
		"y ~ poly(x, 3, raw = TRUE)":       "y ~ poly(x - 9, 3, raw = TRUE)",
		"y ~ x + I(x^3)":                   "",
		"y ~ 0 + x + I(x^2)":               "",
		"y ~ x + a * I(x^2)":               "",
		"y ~ x + poly(z, 2)":               "",
	} {
		f, _ := Parse(text)
		got := ""
		if centred := f.CentrePowers("x", 9); centred != nil {
			got = centred.String()
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range expansions {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		first, err := Parse(text)
		if err != nil || strings.ContainsAny(text, `"'`) { // R's escapes in strings are not read back
			return
		}
		second, err := Parse(first.String())
		if err != nil && len(first.String()) <= maxLength || err == nil && first.Canonical() != second.Canonical() {
			t.Errorf("%q is spelled %q, which reads back as %v, %v", text, first, second, err)
		}
	})
}
