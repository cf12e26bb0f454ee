// Package result defines what a run reports. Its JSON is what users' scripts
// read and what run files hold, so fields are added but never renamed or removed.
package result

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
)

// Result is the answer to an analysis.
type Result struct {
	Run     string `json:"run"`
	Version string `json:"version"`
	Seed    uint64 `json:"seed"`
	// Method is how the g-formula was evaluated: cf or sim.
	Method string `json:"method"`
	// Rows of the main table were used, and were held as Patterns in Shards.
	Rows     int64 `json:"rows"`
	Patterns int64 `json:"patterns"`
	Shards   int   `json:"shards"`

	Contrast    Contrast    `json:"contrast"`
	Tables      []Table     `json:"tables"`
	Priors      []Prior     `json:"priors"`
	Effects     []Effect    `json:"effects"`
	Parameters  []Parameter `json:"parameters"`
	Diagnostics Diagnostics `json:"diagnostics"`
	Checks      Checks      `json:"checks"`
	Timing      Timing      `json:"timing"`
	Warnings    []Warning   `json:"warnings"`
	Provenance  Provenance  `json:"provenance"`

	// EffectDraws is set only for new effects from stored draws, which their run does not keep.
	// It holds each effect's draws, chain after chain.
	EffectDraws [][]float64 `json:"-"`
}

// Provenance is, with the seed and the version, what is needed to repeat a run.
type Provenance struct {
	// File names the analysis, and Analysis is its text.
	File     string `json:"file"`
	Analysis string `json:"analysis"`
	// Warmup is absent if the sampler chose it.
	Warmup *int   `json:"warmup,omitempty"`
	Files  []File `json:"files"`
}

// File is a table or a prior file that was read.
type File struct {
	Name string `json:"name"`
	// Format is in words. SHA256 is in hexadecimal, and is absent for a pipe.
	Format string `json:"format"`
	SHA256 string `json:"sha256,omitempty"`
}

// Number is a figure that may be undefined, such as the R-hat of a constant.
// It is then NaN, and null in JSON.
type Number float64

// Undefined returns the Number that has no value.
func Undefined() Number { return Number(math.NaN()) }

// MarshalJSON implements json.Marshaler.
func (n Number) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

// UnmarshalJSON implements json.Unmarshaler.
func (n *Number) UnmarshalJSON(data []byte) error {
	x := math.NaN()
	err := json.Unmarshal(data, &x) // null leaves it alone
	*n = Number(x)
	return err
}

// Contrast says what is compared.
type Contrast struct {
	Exposure  string   `json:"exposure,omitempty"`
	Treated   string   `json:"treated,omitempty"`
	Control   string   `json:"control,omitempty"`
	Mediators []string `json:"mediators,omitempty"`
	Outcome   string   `json:"outcome"`
	// Event lists the outcome's levels whose probability is reported, if one set serves all effects.
	Event      []string `json:"event,omitempty"`
	Unmeasured []string `json:"unmeasured,omitempty"`
}

// Table says how much of a table was used.
type Table struct {
	// Role is main or external.
	Role    string `json:"role"`
	Name    string `json:"name"`
	Rows    int64  `json:"rows"`
	Dropped int64  `json:"dropped"`
	// Missing counts, by column, the rows that had no value in it.
	Missing map[string]int64 `json:"missing,omitempty"`
}

// Prior says where some of a model's prior came from.
type Prior struct {
	Model string `json:"model"`
	// Source is a file's name, or empty for the weak default.
	Source    string  `json:"source,omitempty"`
	Borrow    string  `json:"borrow,omitempty"`
	Inflation float64 `json:"inflation,omitempty"`
	Firth     bool    `json:"firth,omitempty"`
}

// Interval is a posterior's mean, standard deviation, and 2.5% and 97.5% quantiles.
type Interval struct {
	Mean  float64 `json:"mean"`
	SD    float64 `json:"sd"`
	Lower float64 `json:"lower"`
	Upper float64 `json:"upper"`
}

// Posterior is an Interval with the diagnostics of its draws.
type Posterior struct {
	Interval
	// MCSE is the Monte Carlo standard error of the mean.
	MCSE    Number `json:"mcse"`
	ESSBulk Number `json:"ess_bulk"`
	ESSTail Number `json:"ess_tail"`
	RHat    Number `json:"rhat"`
}

// Effect is the posterior of a causal effect.
type Effect struct {
	Name  string `json:"name"`
	Type  string `json:"type"`
	Scale string `json:"scale"`
	// Description gives the effect in words.
	Description string `json:"description"`
	Subgroup    string `json:"subgroup,omitempty"`
	Posterior
	// Naive is the maximum likelihood estimate that ignores the unmeasured variables, if there are any.
	Naive *float64 `json:"naive,omitempty"`
	// First and Second are the counterfactual means compared, if there are just two.
	First  *Mean `json:"first,omitempty"`
	Second *Mean `json:"second,omitempty"`
}

// The scales on which two means are compared.
const (
	Difference = "difference"
	Ratio      = "ratio"
	OddsRatio  = "odds_ratio"
)

// Null returns the value that means no effect.
func (e Effect) Null() float64 {
	if e.Scale == Difference {
		return 0
	}
	return 1
}

// Mean is the posterior of the outcome's mean in one world.
type Mean struct {
	World string `json:"world"`
	Interval
}

// Parameter is the posterior of a model's parameter.
type Parameter struct {
	Model string `json:"model"`
	Level string `json:"level,omitempty"`
	Term  string `json:"term"`
	// Bias is set for a parameter that the main table cannot identify.
	Bias bool `json:"bias"`
	Posterior
	PriorMean float64 `json:"prior_mean"`
	PriorSD   float64 `json:"prior_sd"`
}

// Name is what the draws and messages call the parameter.
func (p Parameter) Name() string {
	if p.Level != "" {
		return fmt.Sprintf("%s[%s,%s]", p.Model, p.Level, p.Term)
	}
	return fmt.Sprintf("%s[%s]", p.Model, p.Term)
}

// Diagnostics describes the sampler's work.
type Diagnostics struct {
	// OK is set if no check of the sampler failed.
	OK     bool `json:"ok"`
	Chains int  `json:"chains"`
	// Draws counts those kept from each chain.
	Draws       int `json:"draws"`
	Divergences int `json:"divergences"`
	// GradientEvaluations counts full-data gradients, with mode finding and warm-up.
	GradientEvaluations int64 `json:"gradient_evaluations"`
	MaxTreeDepth        int   `json:"max_tree_depth"`
	// TreeDepthHits counts the draws whose trajectory was cut off at the limit.
	TreeDepthHits int `json:"tree_depth_hits"`
	// The extremes over parameters and effects.
	MaxRHat    Number `json:"max_rhat"`
	MinESSBulk Number `json:"min_ess_bulk"`
	MinESSTail Number `json:"min_ess_tail"`
	// One entry for each chain.
	EBFMI    []Number  `json:"ebfmi"`
	StepSize []float64 `json:"step_size"`
	Warmup   []int     `json:"warmup"`
	// QuadratureNodes is the number for each continuous unmeasured variable.
	QuadratureNodes int `json:"quadrature_nodes,omitempty"`
}

// Checks holds the evidence on whether the models and priors suit the main table.
type Checks struct {
	// Transportability is absent if no source gave a whole model with its covariance.
	Transportability *Transportability `json:"transportability,omitempty"`
	Overlap          []Gap             `json:"overlap"`
	Fit              []Calibration     `json:"fit"`
}

// Transportability tests whether the two tables agree on the law of the measured variables.
type Transportability struct {
	Agreement
	Models []Agreement `json:"models"`
}

// Agreement is a chi-squared test, of one model or of all.
type Agreement struct {
	Model     string  `json:"model,omitempty"`
	Statistic float64 `json:"statistic"`
	DF        int     `json:"df"`
	P         float64 `json:"p"`
}

// Gap says that Count of the Rows in a Stratum have a Variable at a Level, which is too few.
type Gap struct {
	Variable string `json:"variable"`
	Level    string `json:"level"`
	Stratum  string `json:"stratum"`
	Rows     int64  `json:"rows"`
	Count    int64  `json:"count"`
}

// Calibration compares the mean of a response, or the share of one of its levels, with the models' prediction.
type Calibration struct {
	Response string `json:"response"`
	Level    string `json:"level,omitempty"`
	// Among is a level of the exposure, or empty for everybody.
	Among     string  `json:"among,omitempty"`
	Rows      int64   `json:"rows"`
	Observed  float64 `json:"observed"`
	Predicted Number  `json:"predicted"`
	// SE is the standard error of Observed.
	SE float64 `json:"se"`
}

// Timing is in wall seconds.
type Timing struct {
	Load     float64 `json:"load"`
	Sampling float64 `json:"sampling"`
	Effects  float64 `json:"effects"`
	Checks   float64 `json:"checks"`
	Total    float64 `json:"total"`
}

// Warning is something that a reader of the result should know. Codes are stable.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Warnings collects warnings.
type Warnings []Warning

// Add appends a warning, unless it is already there.
func (w *Warnings) Add(code, format string, args ...any) {
	if warning := (Warning{Code: code, Message: fmt.Sprintf(format, args...)}); !slices.Contains(*w, warning) {
		*w = append(*w, warning)
	}
}

// Has reports whether there is a warning with any of the codes.
func (w Warnings) Has(codes ...string) bool {
	return slices.ContainsFunc(w, func(one Warning) bool { return slices.Contains(codes, one.Code) })
}
