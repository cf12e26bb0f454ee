package result

// The measures of a time to an event, at a horizon.
const (
	// Risk is the cumulative incidence of one cause, while any others follow their models.
	Risk = "risk"
	// Survival is the chance of no event of any cause.
	Survival = "survival"
	// RMST is the mean time free of every event.
	RMST = "rmst"
)

// Hazard is the posterior of the exposure's hazard ratio for one cause, given the other terms of its model.
type Hazard struct {
	Model string `json:"model"`
	// During names an interval of time, if the ratio varies by interval.
	During string `json:"during,omitempty"`
	Interval
	// Naive is the estimate that ignores the unmeasured variables, if there are any.
	Naive *float64 `json:"naive,omitempty"`
}

// Curve is the outcome's risk over time in one world, with its pointwise 95% interval.
type Curve struct {
	World    string    `json:"world"`
	Subgroup string    `json:"subgroup,omitempty"`
	Times    []float64 `json:"times"`
	Mean     []float64 `json:"mean"`
	Lower    []float64 `json:"lower"`
	Upper    []float64 `json:"upper"`
}

// Incidence sets one cause's observed cumulative incidence beside the models' natural course.
type Incidence struct {
	Model string `json:"model"`
	// Among is a level of the exposure, or empty for everybody.
	Among string `json:"among,omitempty"`
	// Times run to the horizon, or to the end of follow-up if that is sooner.
	Times []float64 `json:"times"`
	// Observed is the Aalen–Johansen estimate, which for a single cause is 1 less the Kaplan–Meier.
	Observed  []float64 `json:"observed"`
	SE        []float64 `json:"se"`
	Predicted []float64 `json:"predicted"`
	// Events counts those by the horizon, and Expected is the model's count over the same time at risk. Both are weighted.
	Events   float64 `json:"events"`
	Expected float64 `json:"expected"`
}
