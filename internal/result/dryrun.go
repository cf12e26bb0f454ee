package result

// DryRun is all that can be said of an analysis without sampling.
type DryRun struct {
	Contrast  Contrast     `json:"contrast"`
	Files     []File       `json:"files"`
	Tables    []ReadTable  `json:"tables"`
	Models    []ModelTerms `json:"models"`
	Priors    []Prior      `json:"priors"`
	Effects   []string     `json:"effects"`
	Inference string       `json:"inference"`
	Size
	// Memory is an upper estimate, in bytes, for `bdf fit` with no workers.
	Memory int64 `json:"memory"`
	// The rest, but for Warnings, is empty for a table too large to hold.
	Sampler       string `json:"sampler,omitempty"`
	SamplerReason string `json:"sampler_reason,omitempty"`
	// Seconds is a rough time for `bdf fit` on this machine. BatchSaves is how much of it the batch sampler would save, if it suits.
	Seconds    float64  `json:"seconds,omitempty"`
	BatchSaves float64  `json:"batch_saves,omitempty"`
	Method     string   `json:"method,omitempty"`
	Checks     Checks   `json:"checks,omitzero"`
	Warnings   Warnings `json:"warnings"`
}

// Size is that of the main table as it is held.
type Size struct {
	Patterns int64 `json:"patterns"`
	Shards   int   `json:"shards"`
	Bytes    int64 `json:"bytes"`
}

// ReadTable says how a table was read.
type ReadTable struct {
	Table
	Columns []Column `json:"columns"`
	Guesses []Guess  `json:"guesses,omitempty"`
}

// Guess is something that was inferred of a table. One that could matter is a warning instead.
type Guess struct {
	Text string `json:"text"`
	// Files is absent if it holds of all the table's files.
	Files []string `json:"files,omitempty"`
}

// Column says how one column of a table was read.
type Column struct {
	// Name is the analysis's, and Header the file's.
	Name   string `json:"name"`
	Header string `json:"header"`
	// As gives its type and values in words.
	As string `json:"as"`
	// Missing counts the rows that had no value in it.
	Missing int64 `json:"missing"`
}

// ModelTerms is a model with its parameters.
type ModelTerms struct {
	Model
	Terms []Term `json:"terms"`
}

// Term is a parameter's prior. Where a source gave it, the mean is the external
// estimate, and SE its standard error. SD is after inflation.
type Term struct {
	Name string  `json:"name"`
	Bias bool    `json:"bias"`
	Mean float64 `json:"prior_mean"`
	SE   Number  `json:"external_se"`
	SD   float64 `json:"prior_sd"`
}
