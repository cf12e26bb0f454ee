package model

// Learned is what one call in a formula took from data, such as a spline's knots.
type Learned struct {
	// Call is spelt as in a coefficient's name.
	Call string `json:"call"`
}
