package fit

import (
	"strconv"
	"sync"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/nuts"
	"github.com/bdfusion/bdf/internal/posterior"
)

// memory is a Record that stores nothing on disk.
type memory struct {
	manifest *Manifest
	// putting guards shards and bytes while they are loaded.
	putting sync.Mutex
	shards  map[string][]byte
	// Once the shards' bytes pass the limit, they are only counted.
	bytes, limit int64

	geometry *posterior.Geometry
	journal  memoryJournal
}

func newMemory(chains int, limit int64) *memory {
	return &memory{limit: limit, journal: make(memoryJournal, chains)}
}

func (m *memory) holdsShards() bool { return m.bytes <= m.limit }

func (m *memory) Manifest() (*Manifest, error) { return m.manifest, nil }

func (m *memory) SetManifest(manifest *Manifest) error {
	m.manifest = manifest
	return nil
}

func (m *memory) ResetShards() error {
	m.shards = map[string][]byte{}
	m.bytes = 0
	return nil
}

func (m *memory) PutShard(rows *frame.Frame) (Shard, error) {
	data := rows.Encode(nil)
	m.putting.Lock()
	defer m.putting.Unlock()
	shard := Shard{Hash: strconv.Itoa(len(m.shards)), Patterns: rows.Len(), Rows: rows.Total()}
	m.bytes += int64(len(data))
	if m.holdsShards() {
		m.shards[shard.Hash] = data
	} else {
		clear(m.shards)
	}
	return shard, nil
}

func (m *memory) Shard(shard Shard, _ []byte) ([]byte, error) { return m.shards[shard.Hash], nil }

func (m *memory) Geometry() (*posterior.Geometry, error) { return m.geometry, nil }

func (m *memory) SetGeometry(g *posterior.Geometry) error {
	m.geometry = g
	return nil
}

func (m *memory) Journal(int) inference.Journal { return m.journal }

// memoryJournal has an entry for each chain.
type memoryJournal []struct {
	state *nuts.State
	draws []float64
}

func (j memoryJournal) State(chain int) (*nuts.State, error) { return j[chain].state, nil }

// Due is never true, since nothing is gained by committing early.
func (memoryJournal) Due(int) bool { return false }

// Commit is therefore only called when a chain stops, and may keep its state.
func (j memoryJournal) Commit(chain int, state *nuts.State, draws []float64) error {
	j[chain].state = state
	j[chain].draws = append(j[chain].draws, draws...)
	return nil
}

func (j memoryJournal) Draws(chain int) ([]float64, error) { return j[chain].draws, nil }
