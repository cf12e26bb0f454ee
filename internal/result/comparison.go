package result

// Comparison is the rNDE, as a difference, by several methods.
type Comparison struct {
	Effect    string     `json:"effect"`
	Contrast  Contrast   `json:"contrast"`
	Estimates []Estimate `json:"estimates"`
	Priors    []Prior    `json:"priors"`
	Warnings  Warnings   `json:"warnings"`
}

// Estimate is one method's answer, with its 95% interval.
type Estimate struct {
	Method   string `json:"method"`
	Estimate Number `json:"estimate"`
	Lower    Number `json:"lower"`
	Upper    Number `json:"upper"`
	// Undefined says why there are no figures, and Warnings why not to trust them.
	Undefined string   `json:"undefined,omitempty"`
	Warnings  []string `json:"warnings,omitempty"`
}
