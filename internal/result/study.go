package result

// Study is the outcome of the paper's simulation study.
type Study struct {
	Replicates int    `json:"replicates"`
	Seed       uint64 `json:"seed"`
	// Methods lists those compared. Cells has one for each, under each Condition in turn.
	Methods []string `json:"-"`
	Cells   []Cell   `json:"cells"`
	Alarms  []Alarms `json:"alarms"`
}

// Condition is one population and pair of sizes.
type Condition struct {
	// Transportable is false where U has no effects in the external population.
	Transportable   bool  `json:"transportable"`
	Interaction     bool  `json:"interaction"`
	ExposureInduced bool  `json:"exposure_induced"`
	N1              int64 `json:"n1"`
	N2              int64 `json:"n2"`
}

// Cell is one method's record under one Condition. Coverage is in percent.
type Cell struct {
	Condition
	Method   string  `json:"method"`
	Truth    float64 `json:"truth"`
	Coverage Number  `json:"coverage"`
	Width    Number  `json:"width"`
	Bias     Number  `json:"bias"`
	// Estimates has one for each replicate in which the method was defined.
	Estimates []float64 `json:"-"`
}

// Alarms counts, in percent of a Condition's replicates, two things that are not about any one method.
type Alarms struct {
	Condition
	// Transportability is how often that warning was given.
	Transportability float64 `json:"transportability"`
	// Separated is how often the external table was, and so was fitted with Firth's penalty.
	Separated float64 `json:"separated"`
}
