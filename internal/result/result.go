// Package result defines what a run reports. Its JSON is what users' scripts
// read and what run files hold, so fields are added but never renamed or removed.
package result

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
)

// Result is the answer to an analysis.
type Result struct {
	Run     string `json:"run"`
	Version string `json:"version"`
	Seed    uint64 `json:"seed"`
	// Method is how the g-formula was evaluated: cf or sim.
	Method string `json:"method"`
	// Inference is JointInference or RobustInference, and Sampler is the one that ran.
	Inference string `json:"inference,omitempty"`
	Sampler   string `json:"sampler,omitempty"`
	// SamplerReason says why, unless NUTS was asked for.
	SamplerReason string   `json:"sampler_reason,omitempty"`
	Samples       []Sample `json:"samples,omitempty"`
	// Rows of the main table were used, and were held as Patterns in Shards.
	Rows     int64 `json:"rows"`
	Patterns int64 `json:"patterns"`
	Shards   int   `json:"shards"`

	Contrast Contrast `json:"contrast"`
	Tables   []Table  `json:"tables"`
	Priors   []Prior  `json:"priors"`
	Effects  []Effect `json:"effects"`
	// Hazards and Curves are set if the outcome is a time to an event.
	Hazards     []Hazard    `json:"hazard_ratios,omitempty"`
	Curves      []Curve     `json:"curves,omitempty"`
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

// The kinds of inference.
const (
	JointInference  = "joint"
	RobustInference = "robust"
)

// The samplers. Robust inference has independent draws.
const (
	NUTSSampler        = "nuts"
	BatchSampler       = "batch"
	IndependentSampler = "independent"
)

// Sample is a fixed sample of one in Thinning of the main table's patterns, which stood in for all of them.
type Sample struct {
	Use      string `json:"use"`
	Thinning int    `json:"thinning"`
	// The errors were measured against the whole table. They are root mean
	// squares in posterior standard deviations, of one draw and of a posterior mean.
	DrawError float64 `json:"draw_error"`
	MeanError float64 `json:"mean_error"`
}

// The uses of a Sample.
const (
	SampleForDraws   = "draws"
	SampleForEffects = "effects"
)

// Provenance is, with the seed and the version, what is needed to repeat a run.
type Provenance struct {
	// File names the analysis, and Analysis is its text.
	File     string `json:"file"`
	Analysis string `json:"analysis"`
	// Warmup is absent if the sampler chose it.
	Warmup *int   `json:"warmup,omitempty"`
	Files  []File `json:"files"`
	// Sampler is the one that was asked for, unless that was NUTS.
	Sampler string `json:"sampler,omitempty"`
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
	Event []string `json:"event,omitempty"`
	// Time is set if the outcome is a time to an event, and spells that time. Competing names the other causes.
	Time      string   `json:"time,omitempty"`
	Competing []string `json:"competing,omitempty"`
	// Absorbing lists the earlier events that count as the outcome's too.
	Absorbing  []string `json:"absorbing,omitempty"`
	Unmeasured []string `json:"unmeasured,omitempty"`
	// Adjustments has an entry for each effect that was asked for, if any variable is unmeasured.
	Adjustments []Adjustment `json:"adjustments,omitempty"`
	// Subgroups has an entry for each that an effect is averaged over.
	Subgroups []Subgroup `json:"subgroups,omitempty"`
}

// Subgroup counts the main table's rows that meet a condition.
type Subgroup struct {
	Name string `json:"name"`
	Rows int64  `json:"rows"`
	// Expected says that some rows lack what the condition reads, so the count is the models'.
	Expected bool `json:"expected,omitempty"`
}

// Adjustment lists the unmeasured variables that the stated graph corrects an effect for.
type Adjustment struct {
	Effect string   `json:"effect"`
	For    []string `json:"for"`
}

// Adjusts reports whether the stated graph corrects an effect for any unmeasured variable.
// A comparison of subgroups has no entry of its own, and goes by theirs.
func (c Contrast) Adjusts(effect string) bool {
	return slices.ContainsFunc(c.Adjustments, func(a Adjustment) bool {
		return len(a.For) > 0 && (effect == a.Effect || strings.HasPrefix(effect, a.Effect+"["))
	})
}

// Table says how much of a table was used.
type Table struct {
	// Role is MainTable, ExternalTable or ValidationRows.
	Role    string `json:"role"`
	Name    string `json:"name"`
	Rows    int64  `json:"rows"`
	Dropped int64  `json:"dropped"`
	// Missing counts, by column, the rows that had no value in it.
	Missing map[string]int64 `json:"missing,omitempty"`
	// Incomplete counts those of the Rows that were kept with a variable summed out.
	Incomplete int64 `json:"incomplete,omitempty"`
	// Gaps has the commonest patterns of missing values.
	Gaps   []Pattern `json:"gaps,omitempty"`
	Design *Design   `json:"design,omitempty"`
}

// The roles of a table.
const (
	MainTable     = "main"
	ExternalTable = "external"
	// ValidationRows are those of the main table that record the confounders.
	ValidationRows = "validation"
)

// Pattern counts the rows that lack just some columns.
type Pattern struct {
	Columns []string `json:"columns"`
	Rows    int64    `json:"rows"`
	Kept    bool     `json:"kept"`
}

// Design says how a table's rows were sampled.
type Design struct {
	// The columns, each empty if it was not given.
	Weights string `json:"weights,omitempty"`
	Strata  string `json:"strata,omitempty"`
	Cluster string `json:"cluster,omitempty"`
	// Units are the clusters, or else the rows, that were sampled in NumberOfStrata.
	Units          int64 `json:"units"`
	NumberOfStrata int64 `json:"number_of_strata"`
	// DF is the degrees of freedom of a variance.
	DF int64 `json:"df"`
}

// Prior says where some of a model's prior came from.
type Prior struct {
	Model string `json:"model"`
	// Source is a file's name, or empty for the weak default.
	Source    string  `json:"source,omitempty"`
	Borrow    string  `json:"borrow,omitempty"`
	Inflation float64 `json:"inflation,omitempty"`
	Firth     bool    `json:"firth,omitempty"`
	// DesignDF is set if the covariance is a survey design's, and is its degrees of freedom.
	DesignDF float64 `json:"design_df,omitempty"`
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
	// Measure and Horizon are set if the outcome is a time to an event.
	Measure string  `json:"measure,omitempty"`
	Horizon float64 `json:"horizon,omitempty"`
	// Description gives the effect in words.
	Description string `json:"description"`
	Subgroup    string `json:"subgroup,omitempty"`
	Posterior
	// Median is absent from older runs.
	Median *float64 `json:"median,omitempty"`
	// Naive is the maximum likelihood estimate that ignores the unmeasured variables, if there are any.
	Naive *float64 `json:"naive,omitempty"`
	// First and Second are the counterfactual means compared, if there are just two.
	First  *Mean `json:"first,omitempty"`
	Second *Mean `json:"second,omitempty"`
	// Robust is set in a joint fit with an unmeasured variable.
	Robust *Robust `json:"robust,omitempty"`
	// EValue is set on any scale but the difference.
	EValue *EValue `json:"e_value,omitempty"`
}

// Robust is an effect's estimate and 95% interval under robust inference, to first order.
type Robust struct {
	Estimate float64 `json:"estimate"`
	Lower    float64 `json:"lower"`
	Upper    float64 `json:"upper"`
	// Disagrees says that the joint estimate differs from it by more than chance.
	Disagrees bool `json:"disagrees"`
}

// EValue is the least risk ratio that a further confounder would need with both the
// exposure and the outcome, to move to 1 the Estimate, or the nearer Limit of its interval.
type EValue struct {
	Estimate float64 `json:"estimate"`
	Limit    float64 `json:"limit"`
}

// The scales on which two means are compared.
const (
	Difference = "difference"
	Ratio      = "ratio"
	OddsRatio  = "odds_ratio"
	// HazardRatio is log(1 - first) / log(1 - second), of two risks.
	HazardRatio = "hazard_ratio"
)

// Null returns the value that means no effect.
func (e Effect) Null() float64 {
	if e.Scale == Difference {
		return 0
	}
	return 1
}

// LongTailed reports whether the mean is no summary of the effect, as when a ratio's denominator nears zero.
func (e Effect) LongTailed() bool {
	return e.Median != nil && (math.Abs(e.Mean-*e.Median) > (e.Upper-e.Lower)/8 || e.SD > e.Upper-e.Lower) && e.Lower < e.Upper
}

// Shown is the interval with the centre and spread that people should be shown: the median if the effect is LongTailed.
func (e Effect) Shown() Interval {
	if e.LongTailed() {
		return Interval{Mean: *e.Median, SD: (e.Upper - e.Lower) / 4, Lower: e.Lower, Upper: e.Upper}
	}
	return e.Interval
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

// Timing is in wall seconds.
type Timing struct {
	Load     float64 `json:"load"`
	Sampling float64 `json:"sampling"`
	Effects  float64 `json:"effects"`
	Checks   float64 `json:"checks"`
	Total    float64 `json:"total"`
}
