package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bdfusion/bdf/internal/invalid"
)

const indexName = "index.db"

// Index finds a store's runs without reading their files. It is a cache: the run
// files are the truth, other processes may change them, and it can always be made
// again from them. One process at a time may have it open.
//
// A run is indexed as unfinished before its file is written to, so that a crash
// at any point leaves it where Recover looks.
type Index struct {
	// OnRemove, if set, hears of each run that has left the store, whoever deleted it.
	OnRemove func(Summary)

	store Store
	file  file
	// refreshing makes calls of Refresh take turns.
	refreshing sync.Mutex
	// mutex orders the writes, and guards held: the runs that are open through Create or Open.
	mutex sync.Mutex
	held  map[string]bool
}

// Summary is what the index keeps of a run.
type Summary struct {
	ID        string    `json:"id"`
	Owner     string    `json:"owner,omitempty"`
	Created   time.Time `json:"created,omitzero"`
	File      string    `json:"file,omitempty"`
	RequestID string    `json:"request_id,omitempty"`
	Uploads   []string  `json:"uploads,omitempty"`
	Transient bool      `json:"transient,omitempty"`
	Loaded    bool      `json:"loaded,omitempty"`
	// Status lacks the error of bad input, which may quote a cell and so must not outlive the run's file.
	Status
	// Stamp is that of the file when it was read. It is zero if the file must be read again.
	Stamp Stamp `json:"stamp,omitzero"`
}

// Stamp tells whether a file or a folder has changed.
type Stamp struct {
	Size int64 `json:"size"`
	// Modified is in nanoseconds since 1970.
	Modified int64 `json:"modified"`
}

func stampOf(path string) (Stamp, error) {
	info, err := os.Stat(path)
	if err != nil {
		return Stamp{}, err
	}
	return Stamp{Size: info.Size(), Modified: info.ModTime().UnixNano()}, nil
}

// Age is the time since the last change.
func (s Stamp) Age() time.Duration { return time.Since(time.Unix(0, s.Modified)) }

func summarize(e Entry) Summary {
	if e.State == Failed && !e.GivenUp {
		e.Error = ""
	}
	return Summary{
		ID: e.ID, Owner: e.Owner, Created: e.Created, File: e.File, RequestID: e.RequestID,
		Uploads: slices.Sorted(maps.Values(e.Uploads)), Transient: e.Transient, Loaded: e.Loaded, Status: e.Status,
	}
}

// OpenIndex opens the store's index, or begins one. Recover should be called next.
func (s Store) OpenIndex() (*Index, error) {
	x := &Index{
		store: s, held: map[string]bool{},
		file: file{path: filepath.Join(string(s), indexName), remedy: "stop the coordinator and delete this file, which is made again from the runs"},
	}
	err := x.open()
	if errors.Is(err, ErrDamaged) {
		err = x.reset()
	}
	if errors.Is(err, ErrBusy) {
		return nil, invalid.Errorf("another coordinator is using the store %s; stop that one, or give --store another folder", s)
	}
	if err != nil {
		return nil, err
	}
	return x, nil
}

func (x *Index) open() error {
	created, err := os.OpenFile(x.file.path, os.O_CREATE|os.O_RDWR, 0o600)
	if err == nil {
		err = created.Close()
	}
	if err != nil {
		return writeError(x.file.path, err)
	}
	if err := x.checkLength(); err != nil {
		return err
	}
	if err := x.file.openDB(false, openingPatience); err != nil {
		return err
	}
	if err := x.checkVersion(); err != nil {
		return errors.Join(err, x.Close())
	}
	return nil
}

// checkLength finds an index that was cut short. To open that for writing would make bbolt
// panic with the file still mapped, and Windows could then not remove it.
func (x *Index) checkLength() error {
	info, err := os.Stat(x.file.path)
	if err != nil || info.Size() == 0 {
		return err
	}
	if err := x.file.openDB(true, openingPatience); err != nil {
		return err
	}
	err = x.file.db.View(func(tx *bolt.Tx) error {
		if tx.Size() > info.Size() {
			return x.file.damaged("it is cut short")
		}
		return nil
	})
	return errors.Join(err, x.Close())
}

// reset replaces a closed index with an empty one.
func (x *Index) reset() error {
	if err := os.Remove(x.file.path); err != nil {
		return fmt.Errorf("cannot replace the damaged index: %w", err)
	}
	return x.open()
}

// Close releases the index.
func (x *Index) Close() error { return x.file.db.Close() }

// Create is Store.Create with a new id. The run must be given to Release or Discard.
func (x *Index) Create(request Request) (*Run, error) {
	id := NewID()
	return x.hold(summarize(Entry{ID: id, Request: request}), func() (*Run, error) { return x.store.Create(id, request) })
}

// Open is Store.Open. The run must be given to Release or Discard.
func (x *Index) Open(id string) (*Run, error) {
	summary, err := x.Lookup(id)
	if err != nil {
		return nil, err
	}
	return x.hold(summary, func() (*Run, error) { return x.store.Open(id) })
}

// hold indexes a run as Queued, and then opens it.
func (x *Index) hold(summary Summary, open func() (*Run, error)) (*Run, error) {
	summary.Status = Status{State: Queued}
	summary.Stamp = Stamp{}
	if err := x.markHeld(summary); err != nil {
		return nil, err
	}
	run, err := open()
	if err != nil {
		x.letGo(summary.ID)
		return nil, err
	}
	return run, nil
}

func (x *Index) markHeld(summary Summary) error {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	if x.held[summary.ID] {
		return fmt.Errorf("the run %s: %w; try again", summary.ID, ErrBusy)
	}
	if err := x.write(change{id: summary.ID, summary: &summary}); err != nil {
		return err
	}
	x.held[summary.ID] = true
	return nil
}

// letGo makes a run's file the source of its summary again.
func (x *Index) letGo(id string) {
	x.mutex.Lock()
	delete(x.held, id)
	x.mutex.Unlock()
	_, _ = x.Lookup(id) // if this fails, the next lookup catches up
}

// Release closes a run, and indexes it as it was left.
func (x *Index) Release(run *Run) error {
	defer x.letGo(run.ID)
	return run.Close()
}

// Discard closes a run and deletes it.
func (x *Index) Discard(run *Run) error {
	defer x.letGo(run.ID)
	return run.Discard()
}

// Delete is Store.Delete.
func (x *Index) Delete(id string) error {
	err := x.store.Delete(id)
	_, _ = x.Lookup(id) // which finds it gone
	return err
}
