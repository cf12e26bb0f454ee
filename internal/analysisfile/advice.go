package analysisfile

import (
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/formula"
)

// familyAdvice says what to write for a family that is had under another name, or is empty.
func familyAdvice(name string) string {
	switch strings.ToLower(name) {
	case "cox", "coxph":
		return "use `family: piecewise`, which has the same proportional hazards, and a baseline that gives risks too"
	case "exponential":
		return "use `family: piecewise` with `breaks: []`"
	case "logistic", "logit", "bernoulli", "binary":
		return "use `family: binomial`"
	case "probit":
		return "use `family: binomial` with `link: probit`"
	case "normal", "linear", "continuous":
		return "use `family: gaussian`"
	case "multinomial", "multinom":
		return "use `family: categorical`"
	case "cumulative", "polr":
		return "use `family: ordinal`"
	case "nb", "negbin", "negbinomial", "nbinom2":
		return "use `family: negative_binomial`"
	case "quasipoisson", "quasibinomial":
		return fmt.Sprintf("use `family: %s` with `inference: robust`, whose intervals allow for any dispersion", name[len("quasi"):])
	case "lognormal":
		return "use `family: gamma`, which is also positive and skewed, with a log link"
	}
	return ""
}

// typeAdvice says what to write for an effect that is had under another name, or is empty.
func typeAdvice(name string) string {
	switch strings.ToUpper(name) {
	case "ATE":
		return "write TE, the total effect"
	case "ATT":
		return "write {type: TE, among: treated}"
	case "ATC", "ATU":
		return "write {type: TE, among: control}"
	case "CATE":
		return "write {type: TE, by: sex}, with the covariate that makes the subgroups"
	case "RR":
		return "write {type: TE, scale: ratio}"
	case "OR":
		return "write {type: TE, scale: odds_ratio}"
	case "HR":
		return "write {type: TE, scale: hazard_ratio}"
	case "ACME":
		return "write NIE, the natural indirect effect"
	case "ADE":
		return "write NDE, the natural direct effect"
	}
	if strings.Contains(name, ",") {
		return fmt.Sprintf("put square brackets round a list, as in [%s]", name)
	}
	return ""
}

// keyAdvice says what to write for an argument of R's that is no key in some place, or is empty.
func keyAdvice(key string, value *yaml.Node) string {
	column := "id"
	if is(value, yaml.ScalarNode) && resolve(value).Value != "" {
		column = strings.TrimPrefix(resolve(value).Value, "~")
	}
	switch key {
	case "subset", "filter":
		return "For an effect in a subgroup, give that effect a `where`; the models are fitted to every row of the table"
	case "cluster", "clusters", "id", "ids", "random":
		return "For clustered rows, " + formula.ClusterAdvice(column)
	case "offset":
		return fmt.Sprintf("Put it in the formula, as + offset(%s)", column)
	case "weights", "weight":
		return "Counts of identical rows go under `weights`, and sampling weights under `design: {weights: …}`, both outside `models`"
	case "covariates", "confounders", "adjust":
		return "Add the covariates to the formulas"
	case "formula", "family", "link":
		return "That belongs to an entry of `models`"
	case "treatment":
		return "Write `exposure`"
	case "iter", "iterations", "sims":
		return "Write `draws`, the number that each chain keeps"
	case "na.action":
		return "`incomplete` says what is done with a row that has a missing value"
	}
	return ""
}

// listAdvice says what to write in place of a list, for the keys that take one value.
var listAdvice = map[string]string{
	"`exposure`": "direct and indirect effects are of one exposure. For treatments at several times, remove `exposure` and `mediator`, and ask for {type: ACE, regime: {a1: 1, a2: 1}, versus: {a1: 0, a2: 0}}. For separate exposures, write an analysis for each",
	"`outcome`":  "write an analysis for each, and to use one fit for all, give the others to `bdf effects`",
	"`treated`":  "ask for an effect for each, as in effects: [{name: low, type: TE, treated: low}, {name: high, type: TE, treated: high}]",
	"`control`":  "ask for an effect against each, as in effects: [{name: never, type: TE, control: never}, {name: former, type: TE, control: former}], or to pool levels, merge them in the table",
	"`by`":       "ask for an effect by each, or cross two with `where` and `by`",
	"`where`":    "join the conditions with & or |",
	"`scale`":    "ask for an effect on each scale, each with its own `name`",
	"`horizon`":  "ask for an effect at each, with its own `name` and `horizon`",
}

// examples shows the shape of what must be a mapping.
var examples = map[string]string{
	"a model":   "{formula: y ~ a + z, family: binomial}",
	"a prior":   "{external: cohort.csv}",
	"`factors`": "{stage: [I, II, III]}",
	"`missing`": "{age: [999]}",
	"`columns`": "{age: Age at diagnosis}",
	"`design`":  "{cluster: hospital}",
	"`regime`":  "{a1: 1, a2: 1}",
	"`versus`":  "{a1: 0, a2: 0}",
}
