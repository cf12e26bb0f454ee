package store

import (
	"errors"
	"io/fs"
	"reflect"
	"slices"
	"time"
)

// How the index keeps up with the run files.

const (
	// Some file systems keep times no finer than this, so a younger stamp may hide a further change.
	stampPrecision = 2 * time.Second
	runsInCommit   = 500
	// Listing the folder of a store of this many runs takes about a millisecond.
	smallStore = 1000
)

// Lookup returns a run's summary. It reads the run's file only if that has changed.
func (x *Index) Lookup(id string) (Summary, error) {
	r, err := x.read(id)
	if err != nil {
		return Summary{}, err
	}
	if r.changed() {
		_ = x.apply(r) // a full disk must not hide the run, and the next lookup tries again
	}
	if r.now == nil {
		return Summary{}, x.store.notFound(id)
	}
	return *r.now, nil
}

// reading compares a run's indexed summary with its present one. Either is nil if there is none.
type reading struct {
	id           string
	indexed, now *Summary
}

func (r reading) changed() bool { return !reflect.DeepEqual(r.indexed, r.now) }

// read holds no lock while it reads the run's file, which may be large.
func (x *Index) read(id string) (reading, error) {
	for {
		before, held, err := x.standing(id)
		if err != nil || held {
			return reading{id: id, indexed: before, now: before}, err
		}
		now, err := x.present(id, before)
		if err != nil {
			return reading{}, err
		}
		// If this process opened the run meanwhile, its file looked busy.
		after, held, err := x.standing(id)
		if err != nil || !held && reflect.DeepEqual(before, after) {
			return reading{id: id, indexed: before, now: now}, err
		}
	}
}

// standing returns a run's indexed summary, and whether the run is held.
func (x *Index) standing(id string) (*Summary, bool, error) {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	indexed, err := x.indexed(id)
	return indexed, x.held[id], err
}

// present returns the summary that a run's file has now, or nil if there is no file.
func (x *Index) present(id string, indexed *Summary) (*Summary, error) {
	path, err := x.store.path(id)
	if err != nil {
		return nil, err
	}
	stamp, err := stampOf(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil && indexed != nil && indexed.Stamp == stamp {
		return indexed, nil
	}
	e, err := x.store.Describe(id)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	summary := summarize(e)
	switch {
	case e.State != Running && e.State != Unreadable:
		summary.Stamp = stamp
	case indexed != nil: // the file cannot say whose it is
		summary = *indexed
		summary.Status = e.Status
		summary.Stamp = Stamp{}
	}
	return &summary, nil
}

// apply indexes what was read.
func (x *Index) apply(readings ...reading) error {
	removed, err := x.writeUnlessOvertaken(readings)
	if err != nil || x.OnRemove == nil {
		return err
	}
	for _, summary := range removed {
		x.OnRemove(summary)
	}
	return nil
}

// writeUnlessOvertaken skips the runs that have been indexed again since they were read.
func (x *Index) writeUnlessOvertaken(readings []reading) (removed []Summary, err error) {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	var changes []change
	for _, r := range readings {
		indexed, err := x.indexed(r.id)
		if err != nil {
			return nil, err
		}
		if !r.changed() || x.held[r.id] || !reflect.DeepEqual(indexed, r.indexed) {
			continue
		}
		changes = append(changes, change{id: r.id, summary: r.now})
		if r.now == nil {
			removed = append(removed, *indexed)
		}
	}
	return removed, x.write(changes...)
}

// Refresh indexes the runs that other processes have added or deleted. It lists
// the folder only if that has changed, and reads only the files that are new.
func (x *Index) Refresh() error {
	x.refreshing.Lock()
	defer x.refreshing.Unlock()
	var listed Stamp
	if _, err := x.file.getJSON(key(keyFolder), &listed); err != nil {
		return err
	}
	stamp, err := stampOf(string(x.store))
	if err != nil || stamp == listed {
		return err
	}
	settled := stamp.Age() > stampPrecision
	if err := x.catchUp(); err != nil || !settled {
		return err
	}
	return x.file.putJSON(key(keyFolder), stamp)
}

// RefreshIfSmall is Refresh for a caller that must not slow as the store grows.
func (x *Index) RefreshIfSmall() error {
	counts, err := x.Counts()
	total := 0
	for _, count := range counts {
		total += count
	}
	if err != nil || total > smallStore {
		return err
	}
	return x.Refresh()
}

func (x *Index) catchUp() error {
	stored, err := x.store.IDs()
	if err != nil {
		return err
	}
	indexed, err := x.IDs()
	if err != nil {
		return err
	}
	for ids := range slices.Chunk(inOnlyOne(stored, indexed), runsInCommit) {
		readings := make([]reading, len(ids))
		for i, id := range ids {
			readings[i], err = x.read(id)
			if err != nil {
				return err
			}
		}
		if err := x.apply(readings...); err != nil {
			return err
		}
	}
	return nil
}

// inOnlyOne returns the symmetric difference of two sorted lists.
func inOnlyOne(a, b []string) (only []string) {
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			only = append(only, a[0])
			a = a[1:]
		case a[0] > b[0]:
			only = append(only, b[0])
			b = b[1:]
		default:
			a, b = a[1:], b[1:]
		}
	}
	return slices.Concat(only, a, b)
}

// Recover is RefreshIfSmall and then Unfinished, for an index that has just been
// opened. If that proves to be damaged, it is made again.
func (x *Index) Recover() ([]string, error) {
	ids, err := x.refreshedUnfinished()
	if !errors.Is(err, ErrDamaged) {
		return ids, err
	}
	if err := errors.Join(x.Close(), x.reset()); err != nil {
		return nil, err
	}
	return x.refreshedUnfinished()
}

func (x *Index) refreshedUnfinished() ([]string, error) {
	if err := x.RefreshIfSmall(); err != nil {
		return nil, err
	}
	return x.Unfinished()
}

// Unfinished lists the runs that are transient, or were queued, running or interrupted when last indexed.
func (x *Index) Unfinished() ([]string, error) {
	runs, err := x.summaries(prefixUnfinished) // which checks their records
	ids := make([]string, len(runs))
	for i, run := range runs {
		ids[i] = run.ID
	}
	return ids, err
}
