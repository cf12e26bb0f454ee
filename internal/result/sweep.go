package result

// Sweep is the effects with one or two bias parameters fixed over a grid.
type Sweep struct {
	Contrast Contrast `json:"contrast"`
	Axes     []Axis   `json:"parameters"`
	// Points has the first axis varying fastest.
	Points  []Point   `json:"points"`
	Tipping []Tipping `json:"tipping_points"`
	// Checks are those that need no draws, made under the analysis's own prior.
	Checks   Checks   `json:"checks"`
	Warnings Warnings `json:"warnings"`
}

// Axis is a parameter with its grid.
type Axis struct {
	Name      string    `json:"name"`
	Values    []float64 `json:"values"`
	PriorMean float64   `json:"prior_mean"`
	PriorSD   float64   `json:"prior_sd"`
}

// Point is the fit at one value of each axis.
type Point struct {
	Values  []float64 `json:"values"`
	Effects []Effect  `json:"effects"`
	Sampler string    `json:"sampler,omitempty"`
	Samples []Sample  `json:"samples,omitempty"`
}

// Tipping is where along the first axis an end of an effect's interval reaches
// the null, by linear interpolation. Values also has the second axis's value, if there is one.
type Tipping struct {
	Effect string    `json:"effect"`
	End    string    `json:"end"`
	Values []float64 `json:"values"`
}
