package result

// Comparison is an analysis's effects by several methods.
type Comparison struct {
	// Effect and Estimates repeat the first of Effects. That is the rNDE as a difference, if the analysis has one.
	Effect    string     `json:"effect"`
	Contrast  Contrast   `json:"contrast"`
	Estimates []Estimate `json:"estimates"`
	Effects   []Compared `json:"effects"`
	// Inference is that of bdf's own estimates.
	Inference string   `json:"inference"`
	Priors    []Prior  `json:"priors"`
	Samples   []Sample `json:"samples,omitempty"`
	Warnings  Warnings `json:"warnings"`
}

// Compared is one effect by each method that applies to it.
type Compared struct {
	Name      string     `json:"name"`
	Type      string     `json:"type"`
	Scale     string     `json:"scale"`
	Estimates []Estimate `json:"estimates"`
}

// Estimate is one method's answer, with its 95% interval.
type Estimate struct {
	Method   string `json:"method"`
	Estimate Number `json:"estimate"`
	Lower    Number `json:"lower"`
	Upper    Number `json:"upper"`
	// Rows of the main table and ExternalRows of the sources' tables went into it.
	Rows         int64 `json:"rows,omitempty"`
	ExternalRows int64 `json:"external_rows,omitempty"`
	// Undefined says why there are no figures, and Warnings why not to trust them.
	Undefined string   `json:"undefined,omitempty"`
	Warnings  []string `json:"warnings,omitempty"`
}
