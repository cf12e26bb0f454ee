package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/posterior"
	"github.com/bdfusion/bdf/internal/result"
)

// Run is an open run file. It is safe for concurrent use.
type Run struct {
	file
	ID      string
	Request Request
	status  atomic.Pointer[Status]
	// checkpoints counts the commits of work since the file was opened.
	checkpoints atomic.Int64
}

// Create begins a run, which is Queued. The file gets its name only once it is whole.
func (s Store) Create(id string, request Request) (*Run, error) {
	path, err := s.path(id)
	if err != nil {
		return nil, invalid.Errorf("a run's name must be up to 100 letters, digits, hyphens and underscores, not %q", invalid.Clip(id))
	}
	if err := s.Prepare(); err != nil {
		return nil, err
	}
	status := Status{State: Queued}
	encoded, err := json.Marshal(status)
	if err != nil {
		return nil, err
	}
	draft := file{path: path + "." + NewID()}
	draft.db, err = bolt.Open(draft.path, 0o600, &bolt.Options{Timeout: openingPatience})
	if err == nil {
		err = draft.putJSON(key(keyRequest), request, record{key(keyVersion), []byte(strconv.Itoa(Version))}, record{key(keyStatus), encoded})
		err = errors.Join(err, draft.db.Close())
	} else {
		err = writeError(draft.path, err)
	}
	if err == nil {
		// A link never replaces a run of the same name, but not every file system has links.
		if err = os.Link(draft.path, path); errors.Is(err, fs.ErrExist) {
			err = fmt.Errorf("%s: %w; choose another name", path, ErrBusy)
		} else if err != nil {
			err = writeError(path, os.Rename(draft.path, path))
		}
	}
	_ = os.Remove(draft.path) // it may have been renamed, or never made
	if err != nil {
		return nil, err
	}
	SyncFolder(string(s))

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
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, s.notFound(id)
	case err == nil && info.Size() == 0: // bbolt would make a new database of it
		return nil, r.damaged("it is empty")
	}
	if err := r.open(readOnly, patience); err != nil {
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
func optional[T any](f *file, k []byte) (*T, error) {
	value := new(T)
	if found, err := f.getJSON(k, value); err != nil || !found {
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

// Crashes returns how often in a row a process has died while computing the run.
func (r *Run) Crashes() (crashes int, err error) {
	_, err = r.getJSON(key(keyCrashes), &crashes)
	return crashes, err
}

// SetCrashes records that number.
func (r *Run) SetCrashes(crashes int) error { return r.putJSON(key(keyCrashes), crashes) }

// Checkpoints rises whenever work is saved that no later attempt will repeat.
func (r *Run) Checkpoints() int64 { return r.checkpoints.Load() }

func (r *Run) checkpoint(k []byte, value any, others ...record) error {
	if err := r.putJSON(k, value, others...); err != nil {
		return err
	}
	r.checkpoints.Add(1)
	return nil
}

// Loaded reports whether the run has its own copy of the tables.
func (r *Run) Loaded() bool {
	found, err := r.getJSON(key(keyManifest), &struct{}{})
	return found && err == nil
}

// Manifest returns nil until the tables have been loaded.
func (r *Run) Manifest() (*fit.Manifest, error) {
	return optional[fit.Manifest](&r.file, key(keyManifest))
}

// SetManifest completes the loading of the tables.
func (r *Run) SetManifest(m *fit.Manifest) error {
	SyncFolder(shardFolder(r.path))
	return r.checkpoint(key(keyManifest), m)
}

// Geometry returns nil until the mode has been found.
func (r *Run) Geometry() (*posterior.Geometry, error) {
	return optional[posterior.Geometry](&r.file, key(keyGeometry))
}

// SetGeometry fixes the coordinates in which the chains' states are written.
func (r *Run) SetGeometry(g *posterior.Geometry) error { return r.checkpoint(key(keyGeometry), g) }

// Finish records the result and each effect's draws, and marks the run Done.
func (r *Run) Finish(answer *result.Result, effects [][]float64) error {
	status := Status{State: Done}
	encoded, err := json.Marshal(status)
	if err != nil {
		return err
	}
	records := []record{{key(keyStatus), encoded}}
	for i, draws := range effects {
		records = append(records, record{key(keyEffect, i), frame.AppendFloats(nil, draws)})
	}
	if err := r.putJSON(key(keyResult), answer, records...); err != nil {
		return err
	}
	r.status.Store(&status)
	return nil
}

// Result returns the result of a run that is Done.
func (r *Run) Result() (*result.Result, error) {
	if r.Status().State != Done {
		return nil, r.Unfinished()
	}
	answer := &result.Result{}
	return answer, r.require(keyResult, answer)
}

// effectDraws returns the draws of one of the result's effects, chain after chain.
func (r *Run) effectDraws(index int) ([]float64, error) {
	var draws []float64
	err := r.scan(key(keyEffect, index), func(_, data []byte) error {
		draws = make([]float64, len(data)/8)
		frame.ReadFloats(draws, data)
		return nil
	})
	if err == nil && len(draws) != r.Request.Settings.Chains*r.Request.Settings.Draws {
		return nil, r.damaged("the draws of effect %d are missing", index+1)
	}
	return draws, err
}

// ErrUnfinished says that a run lacks what was asked of it, since it is not Done.
var ErrUnfinished = errors.New("has not finished")

// Unfinished returns the error for such a request.
func (r *Run) Unfinished() error {
	return invalid.Errorf("the run %s %w; finish it with `bdf resume %[1]s`", r.ID, ErrUnfinished)
}

// Draws returns the draws of the parameters and effects of a run that is Done.
func (r *Run) Draws() (*result.Draws, error) {
	answer, err := r.Result()
	if err != nil {
		return nil, err
	}
	settings, size := r.Request.Settings, len(answer.Parameters)
	d := &result.Draws{Chains: settings.Chains, Columns: make([][]float64, size)}
	for _, p := range answer.Parameters {
		d.Names = append(d.Names, p.Name())
	}
	parameters, err := r.parameters(size)
	if err != nil {
		return nil, err
	}
	journal := r.Journal(size)
	for chain := range settings.Chains {
		values, err := journal.Draws(chain)
		if err != nil {
			return nil, err
		}
		for draw := range slices.Chunk(values, size+inference.Statistics) {
			for i, x := range draw[:size] {
				d.Columns[i] = append(d.Columns[i], parameters[i].Reported(x))
			}
		}
	}
	for i, e := range answer.Effects {
		values, err := r.effectDraws(i)
		if err != nil {
			return nil, err
		}
		d.Names = append(d.Names, e.Name)
		d.Columns = append(d.Columns, values)
	}
	return d, nil
}

// parameters describes the elements of θ, of which the result has size.
func (r *Run) parameters(size int) ([]model.Parameter, error) {
	manifest, err := r.Manifest()
	if err != nil {
		return nil, err
	}
	if manifest != nil {
		if system, err := model.Compile(manifest.Model); err == nil && len(system.Parameters) == size {
			return system.Parameters, nil
		}
	}
	return nil, fmt.Errorf("the models of the run %s do not match its result, so %w", r.ID, ErrDamaged)
}

// With opens a run for reading, and gives it to read.
func With[T any](s Store, id string, read func(*Run) (T, error)) (value T, err error) {
	r, err := s.Read(id)
	if err != nil {
		return value, err
	}
	value, err = read(r)
	return value, errors.Join(err, r.Close())
}
