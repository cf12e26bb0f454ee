package store

import (
	"time"

	"github.com/bdfusion/bdf/internal/inference"
)

// Version is the format of the run files that this release writes. The JSON of
// the types below, of fit.Manifest, and of those that they hold, is part of it.
const Version = 2

// The keys of the records. Those of a chain go on with big-endian uint32s.
const (
	keyVersion  = "version"
	keyRequest  = "request"
	keyStatus   = "status"
	keyCrashes  = "crashes"
	keyManifest = "manifest"
	keyGeometry = "geometry"
	keyResult   = "result"
	keyEffect   = "effect/" // the effect's index
	keyState    = "state/"  // the chain
	keyDraws    = "draws/"  // the chain, and the index of the first draw
)

// Request is what was asked for.
type Request struct {
	Created time.Time `json:"created"`
	// Release is the version of bdf that began the run.
	Release string `json:"release"`
	// Owner is the caller that began it. It is empty for the shared caller and for the command line.
	Owner string `json:"owner,omitempty"`
	// File names the analysis, and Analysis is its text.
	File     string             `json:"file"`
	Analysis string             `json:"analysis"`
	Settings inference.Settings `json:"settings"`
	// Folder is where the analysis's paths start, for a run begun from the command line.
	Folder string `json:"folder,omitempty"`
	// Uploads maps the analysis's paths to uploaded files, for one begun through the API.
	Uploads   map[string]string `json:"uploads,omitempty"`
	RequestID string            `json:"request_id,omitempty"`
	// Digests identifies the files of each of the analysis's paths, for a run that
	// may be asked for again by its name or its RequestID.
	Digests [][]string `json:"digests,omitempty"`
	// Transient is set for a run that is deleted once its caller has the answer.
	Transient bool `json:"transient,omitempty"`
}

// State is where a run stands.
type State string

// The states. An Interrupted or Cancelled run can be resumed; a Failed one had bad
// input, or was given up for crashing its coordinator.
const (
	Queued      State = "queued"
	Running     State = "running"
	Done        State = "done"
	Interrupted State = "interrupted"
	Cancelled   State = "cancelled"
	Failed      State = "failed"
	// Unreadable is never stored.
	Unreadable State = "unreadable"
)

// Status is a State with its cause.
type Status struct {
	State State  `json:"state"`
	Error string `json:"error,omitempty"`
	// GivenUp marks a Failed run whose input may be sound, so that it can be resumed on request.
	GivenUp bool `json:"given_up,omitempty"`
}

// Final reports whether resuming the run would change nothing.
func (s Status) Final() bool { return s.State == Done || s.State == Failed && !s.GivenUp }
