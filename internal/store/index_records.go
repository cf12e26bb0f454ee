package store

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// An index of any other version is made again.
const indexVersion = "1"

// The keys of the index. Each prefix is followed by a run's id, and only the first has a value.
const (
	keyCounts        = "counts"
	keyFolder        = "folder"
	prefixRun        = "run/"
	prefixUnfinished = "unfinished/"
)

func prefixOwner(owner string) string   { return "owner/" + owner + "/" }
func prefixUpload(upload string) string { return "upload/" + upload + "/" }

func prefixRequest(owner, requestID string) string {
	return "request/" + owner + "/" + hex.EncodeToString([]byte(requestID)) + "/"
}

// prefixes lists the ways in which a run can be found, other than by its id.
func (s Summary) prefixes() []string {
	prefixes := []string{prefixOwner(s.Owner)}
	if s.RequestID != "" {
		prefixes = append(prefixes, prefixRequest(s.Owner, s.RequestID))
	}
	if s.Transient || slices.Contains([]State{Queued, Running, Interrupted}, s.State) {
		prefixes = append(prefixes, prefixUnfinished)
	}
	for _, upload := range s.Uploads {
		prefixes = append(prefixes, prefixUpload(upload))
	}
	return prefixes
}

// checkVersion gives a new index its version.
func (x *Index) checkVersion() error {
	version := record{key(keyVersion), []byte(indexVersion)}
	isNew := false
	err := x.file.guard(func() error {
		return x.file.db.View(func(tx *bolt.Tx) error {
			b := tx.Bucket(bucketName)
			isNew = b == nil
			if !isNew && !bytes.Equal(b.Get(version.key), version.value) {
				return x.file.damaged("it has another version")
			}
			return nil
		})
	})
	if err == nil && isNew {
		return x.file.put(version)
	}
	return err
}

// change replaces a run's summary, or removes the run if summary is nil.
type change struct {
	id      string
	summary *Summary
}

// write commits the changes together. The caller holds the mutex.
func (x *Index) write(changes ...change) error {
	if len(changes) == 0 {
		return nil
	}
	return x.file.update(func(b *bolt.Bucket) error {
		counts := map[State]int{}
		if _, err := x.file.decode(b, key(keyCounts), &counts); err != nil {
			return err
		}
		for _, c := range changes {
			if err := x.unlist(b, c.id, counts); err != nil {
				return err
			}
			if c.summary == nil {
				continue
			}
			if err := list(b, *c.summary, counts); err != nil {
				return err
			}
		}
		return encode(b, key(keyCounts), counts)
	})
}

func list(b *bolt.Bucket, summary Summary, counts map[State]int) error {
	counts[summary.State]++
	err := encode(b, key(prefixRun+summary.ID), summary)
	for _, prefix := range summary.prefixes() {
		empty := record{key: key(prefix + summary.ID)}
		err = errors.Join(err, b.Put(empty.key, empty.stored()))
	}
	return err
}

func (x *Index) unlist(b *bolt.Bucket, id string, counts map[State]int) error {
	var old Summary
	found, err := x.file.decode(b, key(prefixRun+id), &old)
	if err != nil || !found {
		return err
	}
	counts[old.State]--
	for _, prefix := range append(old.prefixes(), prefixRun) {
		err = errors.Join(err, b.Delete(key(prefix+id)))
	}
	return err
}

func encode(b *bolt.Bucket, k []byte, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return b.Put(k, record{k, data}.stored())
}

// indexed returns a run's summary as it was last written, or nil.
func (x *Index) indexed(id string) (*Summary, error) {
	return optional[Summary](&x.file, key(prefixRun+id))
}

// ids returns the runs under a prefix, in ascending order.
func (x *Index) ids(prefix string) (ids []string, err error) {
	err = x.file.scan(key(prefix), func(k, _ []byte) error {
		ids = append(ids, string(k[len(prefix):]))
		return nil
	})
	return ids, err
}

// IDs lists every run, in ascending order.
func (x *Index) IDs() ([]string, error) { return x.ids(prefixRun) }

// Requested returns the run that an owner began with a request id, or nil.
func (x *Index) Requested(owner, requestID string) (*Summary, error) {
	ids, err := x.ids(prefixRequest(owner, requestID))
	if err != nil || len(ids) == 0 {
		return nil, err
	}
	run, err := x.Lookup(ids[0])
	if errors.Is(err, ErrNotFound) { // another process has deleted it
		return nil, nil
	}
	return &run, err
}

// Users returns the runs that were given an upload, as they were last indexed.
func (x *Index) Users(upload string) ([]Summary, error) { return x.summaries(prefixUpload(upload)) }

func (x *Index) summaries(prefix string) (runs []Summary, _ error) {
	ids, err := x.ids(prefix)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		run, err := x.indexed(id)
		if err != nil {
			return nil, err
		}
		if run != nil { // else it has just been deleted
			runs = append(runs, *run)
		}
	}
	return runs, nil
}

// Counts returns the number of runs in each state. Those that are open through the index are Queued.
func (x *Index) Counts() (map[State]int, error) {
	counts := map[State]int{}
	_, err := x.file.getJSON(key(keyCounts), &counts)
	return counts, err
}

// Page selects runs in descending order of id.
type Page struct {
	// Owner is ignored if All is set.
	Owner string
	All   bool
	// Before, if set, is above every id on the page.
	Before string
	Size   int
}

// List returns the ids on a page.
func (x *Index) List(page Page) (ids []string, err error) {
	prefix := prefixOwner(page.Owner)
	if page.All {
		prefix = prefixRun
	}
	end := prefix + page.Before
	if page.Before == "" {
		end += "\xff"
	}
	err = x.file.view(func(b *bolt.Bucket) error {
		c := b.Cursor()
		c.Seek(key(end)) // it finds a key, since the version's is the greatest
		for k, v := c.Prev(); bytes.HasPrefix(k, key(prefix)) && len(ids) < page.Size; k, v = c.Prev() {
			if _, err := x.file.checked(k, v); err != nil {
				return err
			}
			ids = append(ids, string(k[len(prefix):]))
		}
		return nil
	})
	return ids, err
}
