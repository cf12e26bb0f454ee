package store

import (
	"bytes"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
)

// CommitInterval is the most work that a crash can undo, but for an iteration in progress.
const CommitInterval = time.Second

// Journal is a run's inference.Journal.
type Journal struct {
	run *Run
	// width is the number of values in a draw.
	width int
	// due is when each chain should next commit, as time since opened.
	opened time.Time
	due    []time.Duration
}

// Journal returns the journal of a run with the given number of parameters.
func (r *Run) Journal(parameters int) inference.Journal {
	due := slices.Repeat([]time.Duration{CommitInterval}, r.Request.Settings.Chains)
	return &Journal{run: r, width: parameters + inference.Statistics, opened: time.Now(), due: due}
}

// State implements inference.Journal.
func (j *Journal) State(chain int) (*nuts.State, error) {
	return optional[nuts.State](&j.run.file, key(keyState, chain))
}

// Due implements inference.Journal.
func (j *Journal) Due(chain int) bool { return time.Since(j.opened) >= j.due[chain] }

// Commit implements inference.Journal. One transaction holds the draws and the
// state, so no draw is ever lost or repeated.
func (j *Journal) Commit(chain int, state *nuts.State, draws []float64) error {
	var records []record
	if len(draws) > 0 {
		records = append(records, record{key(keyDraws, chain, state.Kept()-len(draws)/j.width), frame.AppendFloats(nil, draws)})
	}
	err := j.run.checkpoint(key(keyState, chain), state, records...)
	j.due[chain] = time.Since(j.opened) + CommitInterval
	return err
}

// Draws implements inference.Journal.
func (j *Journal) Draws(chain int) ([]float64, error) {
	state, err := j.State(chain)
	if err != nil {
		return nil, err
	}
	if state == nil {
		return nil, j.run.damaged("chain %d is missing", chain+1)
	}
	draws, next := make([]float64, state.Kept()*j.width), 0
	err = j.run.scan(key(keyDraws, chain), func(k, data []byte) error {
		if !bytes.Equal(k, key(keyDraws, chain, next/j.width)) || len(data)%(8*j.width) != 0 || next+len(data)/8 > len(draws) {
			return j.run.damaged("the draws of chain %d do not follow on", chain+1)
		}
		frame.ReadFloats(draws[next:next+len(data)/8], data)
		next += len(data) / 8
		return nil
	})
	if err == nil && next != len(draws) {
		return nil, j.run.damaged("some draws of chain %d are missing", chain+1)
	}
	return draws, err
}
