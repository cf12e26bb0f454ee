package inference

import (
	"cmp"
	"errors"
	"sync"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
)

// firstStall keeps the stall of the chain that spent the fewest gradients. The other
// chains go on until they have spent more, so the message does not depend on scheduling.
type firstStall struct {
	mutex     sync.Mutex
	err       error
	gradients int64
	chain     int
}

func (f *firstStall) record(chain int, gradients int64, err error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.err == nil || gradients < f.gradients || gradients == f.gradients && chain < f.chain {
		f.err, f.gradients, f.chain = err, gradients, chain
	}
}

// precedes reports whether some chain stalled on fewer gradients.
func (f *firstStall) precedes(gradients int64) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.err != nil && f.gradients < gradients
}

func isStall(err error) bool {
	return errors.Is(err, nuts.ErrStalled) || errors.Is(err, nuts.ErrEscaped)
}

// explainStall gives the cause and the remedy for a chain that stalled in a state.
func explainStall(stall error, state *nuts.State, density *posterior.Density) error {
	fault := "a chain's steps became too short to cross the posterior, whose shape is far from normal"
	if errors.Is(stall, nuts.ErrEscaped) {
		fault = "a chain left the mode that the search had found for a far higher region, where its steps became too short to move"
	}
	theta := density.Theta(state.Position)
	remedy := cmp.Or(density.ExplainLostResidual(theta), density.ExplainPull(theta), "Add `inference: robust`, whose draws need no chain, or simplify the models")
	return invalid.Errorf("the joint posterior cannot be sampled, so warm-up was stopped at iteration %d: %s. %s", state.Iteration, fault, remedy)
}

// lostResidual explains the first draw that is a Heywood case, where chains diverge however long they run. It is empty if none is.
func (p *Problem) lostResidual(g *posterior.Geometry, draws [][]float64) (string, error) {
	coordinates, err := p.coordinates(g)
	if err != nil {
		return "", err
	}
	for _, draw := range draws {
		if explanation := coordinates.ExplainLostResidual(draw); explanation != "" {
			return "The chains reached a part of the posterior that they cannot explore. " + explanation + ".", nil
		}
	}
	return "", nil
}
