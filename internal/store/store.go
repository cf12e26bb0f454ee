// Package store keeps runs on disk: one bbolt file for each, with its shards in
// a folder beside it. Runs never block each other, and deleting one frees its
// space. A coordinator also keeps an Index of them. docs/formats.md describes the format.
//
// The folder holds patient-level data, so only its owner can read it.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/invalid"
)

const (
	runSuffix    = ".bdf"
	shardsSuffix = ".shards"
)

var (
	// ErrNotFound says that there is no such run.
	ErrNotFound = errors.New("there is no such run")
	// ErrBusy says that another process has the run open.
	ErrBusy = errors.New("another process is using it")
	// ErrDamaged says that a run's files are not as they were written.
	ErrDamaged = fit.ErrDamaged
	// ErrClosed says that a run was used after it was closed.
	ErrClosed = bolterrors.ErrDatabaseNotOpen
	// ErrNewer says that a later release wrote the run.
	ErrNewer = errors.New("a newer bdf wrote it")
)

// Store is a folder of runs.
type Store string

var idPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]*$`)

func validID(id string) bool { return len(id) <= 100 && idPattern.MatchString(id) }

// NewID returns an id that sorts by time. Its last part is the fraction of the
// second, and then 16 random bits.
func NewID() string {
	now := time.Now().UTC()
	return fmt.Sprintf("%s-%04x%04x", now.Format("20060102-150405"), now.Nanosecond()>>14, rand.Uint32()>>16)
}

// Locate takes what a user calls a run, an id in s or the path of a run file,
// and returns its store and id.
func (s Store) Locate(run string) (Store, string) {
	id, isFile := strings.CutSuffix(filepath.Base(run), runSuffix)
	if _, err := os.Stat(run); isFile && err == nil || filepath.Base(run) != run {
		return Store(filepath.Dir(run)), id
	}
	return s, id
}

func (s Store) path(id string) (string, error) {
	if !validID(id) {
		return "", s.notFound(id)
	}
	return filepath.Join(string(s), id+runSuffix), nil
}

func (s Store) notFound(id string) error {
	return invalid.Errorf("%w as %q in %s; `bdf runs` lists them, and --store names another folder", ErrNotFound, invalid.Clip(id), s)
}

// Prepare makes the folder, if it is new.
func (s Store) Prepare() error {
	if info, err := os.Stat(string(s)); err == nil && info.IsDir() {
		return nil
	}
	err := os.MkdirAll(string(s), 0o700)
	if err == nil { // patient data must not be committed by accident
		err = os.WriteFile(filepath.Join(string(s), ".gitignore"), []byte("*\n"), 0o600)
	}
	if err != nil {
		return invalid.Errorf("cannot make the store: %w; choose another folder with --store", err)
	}
	return nil
}

// IDs lists the runs in ascending order.
func (s Store) IDs() ([]string, error) {
	entries, err := os.ReadDir(string(s))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, invalid.Errorf("cannot list the store: %w; check --store", err)
	}
	var ids []string
	for _, e := range entries {
		if id, ok := strings.CutSuffix(e.Name(), runSuffix); ok && validID(id) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids, nil
}

// Entry is what a listing shows of a run.
type Entry struct {
	ID string
	Request
	Status
	// Loaded is set once the run has its own copy of the tables.
	Loaded bool
}

// Describe never fails for a run that exists: one that cannot be read is Unreadable.
func (s Store) Describe(id string) (Entry, error) {
	r, err := s.open(id, true, listingPatience)
	switch {
	case errors.Is(err, ErrNotFound):
		return Entry{}, err
	case errors.Is(err, ErrBusy):
		return Entry{ID: id, Status: Status{State: Running}}, nil
	case err != nil:
		return Entry{ID: id, Status: Status{State: Unreadable, Error: err.Error()}}, nil
	}
	e := Entry{ID: id, Request: r.Request, Status: r.Status(), Loaded: r.Loaded()}
	if e.State == Running || e.State == Queued { // and yet nobody holds it
		e.State = Interrupted
	}
	return e, r.Close()
}

// Delete removes a run, even a damaged one, unless it is in use.
func (s Store) Delete(id string) error {
	path, err := s.path(id)
	if err != nil {
		return err
	}
	r, err := s.Open(id)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrBusy) {
		return err
	}
	if err == nil {
		if err := r.Close(); err != nil {
			return err
		}
	}
	return remove(path)
}

// remove takes the shards first, so that no patient data outlives its listing.
func remove(path string) error {
	err := removeShards(shardFolder(path))
	if err == nil {
		err = os.Remove(path)
	}
	if err != nil {
		return fmt.Errorf("cannot delete the run: %w", err)
	}
	return nil
}

// IsShardFolder reports whether a name in a store is one that a run's shards might have.
func IsShardFolder(name string) bool { return strings.HasSuffix(name, shardsSuffix) }

func shardFolder(path string) string { return strings.TrimSuffix(path, runSuffix) + shardsSuffix }

// SyncFolder makes the names in a folder durable, where the system can.
func SyncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = folder.Sync() // Windows cannot, and has no need to
		_ = folder.Close()
	}
}
