package result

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
	// LikelihoodEvaluations counts those of the value alone.
	LikelihoodEvaluations int64 `json:"likelihood_evaluations"`
	// Rounds counts the whole fit's round trips to its workers, as a run that was never interrupted makes them.
	Rounds int64 `json:"rounds"`
	// Acceptance and ParetoK are the batch sampler's.
	Acceptance   *float64 `json:"acceptance,omitempty"`
	ParetoK      *float64 `json:"pareto_k,omitempty"`
	MaxTreeDepth int      `json:"max_tree_depth"`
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
	// Unsolved counts the robust draws whose search for a maximum was given up.
	Unsolved int `json:"unsolved,omitempty"`
	// QuadratureNodes is the number for each continuous unmeasured variable.
	QuadratureNodes int `json:"quadrature_nodes,omitempty"`
}

// Checks holds the evidence on whether the models and priors suit the main table.
type Checks struct {
	// Transportability is absent if no source gave a whole model with its covariance.
	Transportability *Transportability `json:"transportability,omitempty"`
	// TwoStage is set under robust inference, if a source has a masked fit.
	TwoStage *TwoStage     `json:"two_stage,omitempty"`
	Overlap  []Gap         `json:"overlap"`
	Fit      []Calibration `json:"fit"`
	// Incidence has each cause of a time to an event. ProportionalHazards tests, in each
	// cause's model, for a trend over time in the exposure's hazard ratio.
	Incidence           []Incidence `json:"incidence,omitempty"`
	ProportionalHazards []Agreement `json:"proportional_hazards,omitempty"`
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

// TwoStage tests whether hiding the confounder changes an effect in the external
// table, as it would not if the models were right. It gives the strongest case.
type TwoStage struct {
	Effect       string  `json:"effect"`
	Uncalibrated float64 `json:"uncalibrated"`
	Calibrated   float64 `json:"calibrated"`
	// P allows for the number of effects.
	P float64 `json:"p"`
	// Needed says that the change is beyond chance and large enough to matter, and Applied that the draws are calibrated.
	Needed  bool `json:"needed"`
	Applied bool `json:"applied"`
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
	// By is set if the mean is a risk by that time.
	By float64 `json:"by,omitempty"`
	// Among is a level of the exposure, or empty for everybody.
	Among     string  `json:"among,omitempty"`
	Rows      int64   `json:"rows"`
	Observed  float64 `json:"observed"`
	Predicted Number  `json:"predicted"`
	// SE is the standard error of Observed.
	SE float64 `json:"se"`
}
