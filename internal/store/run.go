package store

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/table"
)

// Run is an open run file. It is safe for concurrent use.
type Run struct {
	file
	ID      string
	Request Request
	status  atomic.Pointer[Status]
}

// Create begins a run, which is Queued. The file gets its name only once it is whole.
func (s Store) Create(id string, request Request) (*Run, error) {
	path, err := s.path(id)
	if err != nil {
		return nil, err
	}
	if err := s.Prepare(); err != nil {
		return nil, err
	}
	status := Status{State: Queued}
	encoded, err := json.Marshal(status)
	if err != nil {
		return nil, err
	}
	draft := file{path: path + ".new"}
	if draft.db, err = bolt.Open(draft.path, 0o600, &bolt.Options{Timeout: openingPatience}); err == nil {
		err = draft.putJSON(key(keyRequest), request, record{key(keyVersion), []byte(strconv.Itoa(Version))}, record{key(keyStatus), encoded})
		err = errors.Join(err, draft.db.Close())
	} else {
		err = writeError(draft.path, err)
	}
	if err == nil {
		err = writeError(path, os.Rename(draft.path, path))
	}
	if err != nil {
		_ = os.Remove(draft.path) // it may never have been made
		return nil, err
	}
	syncFolder(string(s))

	r := &Run{file: file{path: path}, ID: id, Request: request}
	r.status.Store(&status)
	return r, r.openDB(false, openingPatience)
}

// Open opens a run for writing, which excludes every other process.
func (s Store) Open(id string) (*Run, error) { return s.open(id, false, openingPatience) }

// Read opens a run for reading, which excludes writers.
func (s Store) Read(id string) (*Run, error) { return s.open(id, true, openingPatience) }

func (s Store) open(id string, readOnly bool, patience time.Duration) (*Run, error) {
	path, err := s.path(id)
	if err != nil {
		return nil, err
	}
	r := &Run{file: file{path: path}, ID: id}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, s.notFound(id)
	case err == nil && info.Size() == 0: // bbolt would make a new database of it
		return nil, r.damaged("it is empty")
	}
	if err := r.file.open(readOnly, patience); err != nil {
		return nil, err
	}
	status := &Status{}
	r.status.Store(status)
	if err := errors.Join(r.require(keyRequest, &r.Request), r.require(keyStatus, status)); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Run) require(name string, value any) error {
	found, err := r.getJSON(key(name), value)
	if err == nil && !found {
		return r.damaged("its %s is missing", name)
	}
	return err
}

// optional returns nil if the record has not been written yet.
func optional[T any](r *Run, k []byte) (*T, error) {
	value := new(T)
	if found, err := r.getJSON(k, value); err != nil || !found {
		return nil, err
	}
	return value, nil
}

// Close releases the file.
func (r *Run) Close() error { return r.db.Close() }

// Discard closes the run and deletes it.
func (r *Run) Discard() error { return errors.Join(r.Close(), remove(r.path)) }

// Status returns the last status set.
func (r *Run) Status() Status { return *r.status.Load() }

// SetStatus records where the run stands. Status returns it even if the disk refuses it.
func (r *Run) SetStatus(status Status) error {
	r.status.Store(&status)
	return r.putJSON(key(keyStatus), status)
}

// Manifest returns nil until the tables have been loaded.
func (r *Run) Manifest() (*Manifest, error) { return optional[Manifest](r, key(keyManifest)) }

// SetManifest completes the loading of the tables.
func (r *Run) SetManifest(m *Manifest) error {
	syncFolder(shardFolder(r.path))
	return r.putJSON(key(keyManifest), m)
}

// Geometry returns nil until the mode has been found.
func (r *Run) Geometry() (*posterior.Geometry, error) {
	return optional[posterior.Geometry](r, key(keyGeometry))
}

// SetGeometry fixes the coordinates in which the chains' states are written.
func (r *Run) SetGeometry(g *posterior.Geometry) error { return r.putJSON(key(keyGeometry), g) }

// Finish records the result and each effect's draws, and marks the run Done.
func (r *Run) Finish(answer *result.Result, effects [][]float64) error {
	status := Status{State: Done}
	encoded, err := json.Marshal(status)
	if err != nil {
		return err
	}
	records := []record{{key(keyStatus), encoded}}
	for i, draws := range effects {
		records = append(records, record{key(keyEffect, i), table.AppendFloats(nil, draws)})
	}
	if err := r.putJSON(key(keyResult), answer, records...); err != nil {
		return err
	}
	r.status.Store(&status)
	return nil
}

// Result returns the result of a run that is Done.
func (r *Run) Result() (*result.Result, error) {
	answer := &result.Result{}
	return answer, r.require(keyResult, answer)
}

// EffectDraws returns the draws of one of the result's effects, chain after chain.
func (r *Run) EffectDraws(index int) ([]float64, error) {
	var draws []float64
	err := r.scan(key(keyEffect, index), func(_, data []byte) error {
		draws = make([]float64, len(data)/8)
		table.ReadFloats(draws, data)
		return nil
	})
	if err == nil && len(draws) != r.Request.Settings.Chains*r.Request.Settings.Draws {
		return nil, r.damaged("the draws of effect %d are missing", index+1)
	}
	return draws, err
}
