package inference

import "github.com/bdfusion/bdf/internal/nuts"

// Memory is a Journal that stores nothing on disk, for runs that are only summarised.
type Memory []struct {
	state *nuts.State
	draws []float64
}

// State implements Journal.
func (m Memory) State(chain int) (*nuts.State, error) { return m[chain].state, nil }

// Due implements Journal. Nothing is gained by committing early.
func (Memory) Due(int) bool { return false }

// Commit implements Journal. It is only ever a chain's last, so it may keep the state.
func (m Memory) Commit(chain int, state *nuts.State, draws []float64) error {
	m[chain].state, m[chain].draws = state, append(m[chain].draws, draws...)
	return nil
}

// Draws implements Journal.
func (m Memory) Draws(chain int) ([]float64, error) { return m[chain].draws, nil }
