package fit

import (
	"errors"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
)

// Record keeps the outcome of each stage. A run file is one.
type Record interface {
	Tables
	Draws
}

// ErrDamaged says that a Record is not as it was written.
var ErrDamaged = errors.New("it is damaged")

// Tables keeps what loading gave.
type Tables interface {
	// Manifest returns nil until SetManifest has completed the loading.
	Manifest() (*Manifest, error)
	SetManifest(*Manifest) error
	// ResetShards forgets any shards, and must come before the first PutShard.
	ResetShards() error
	// PutShard is safe for concurrent use.
	PutShard(*frame.Frame) (Shard, error)
	// Shard returns the bytes that frame.Decode reads. It may put them in the buffer, which may be nil.
	Shard(shard Shard, buffer []byte) ([]byte, error)
}

// Draws keeps what depends on the prior.
type Draws interface {
	// Geometry returns nil until it has been set.
	Geometry() (*posterior.Geometry, error)
	SetGeometry(*posterior.Geometry) error
	Journal(parameters int) inference.Journal
}

// Manifest is what loading the analysis's files gave. Its JSON is part of the run file's format.
type Manifest struct {
	Model  model.Spec    `json:"model"`
	Prior  *prior.Prior  `json:"prior"`
	Ranges []model.Range `json:"ranges"`
	Spans  []prior.Span  `json:"spans"`
	Shards []Shard       `json:"shards"`

	Files    []result.File   `json:"files"`
	Tables   []result.Table  `json:"tables"`
	Sources  []result.Prior  `json:"sources"`
	Warnings result.Warnings `json:"warnings"`
}

// Shard describes one part of the main table.
type Shard struct {
	// Hash names it within its Record. In a run file it is the SHA-256 of its bytes.
	Hash     string  `json:"hash"`
	Patterns int     `json:"patterns"`
	Rows     float64 `json:"rows"`
}
