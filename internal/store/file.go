package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/bdfusion/bdf/internal/invalid"
)

// How long to wait for another process's lock.
const (
	openingPatience = 2 * time.Second
	listingPatience = 100 * time.Millisecond
)

var (
	bucketName = []byte("bdf")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// file is a bbolt file of checksummed records. bbolt itself checksums only its
// first two pages, and meets other damage with a panic or a fault.
type file struct {
	path string
	db   *bolt.DB
	// remedy, if set, replaces the advice for a damaged run.
	remedy string
}

// record is a key with its value.
type record struct{ key, value []byte }

// stored returns the value after its checksum. The version alone has none.
func (r record) stored() []byte {
	if string(r.key) == keyVersion {
		return r.value
	}
	data := make([]byte, 0, 4+len(r.value))
	data = binary.BigEndian.AppendUint32(data, checksum(r.key, r.value))
	return append(data, r.value...)
}

func key(name string, indexes ...int) []byte {
	k := []byte(name)
	for _, i := range indexes {
		k = binary.BigEndian.AppendUint32(k, uint32(i))
	}
	return k
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func (f *file) damaged(format string, args ...any) error {
	remedy := cmp.Or(f.remedy, "restore it from a backup, or fit the analysis again")
	return invalid.Errorf("%s: %w (%s); %s", f.path, ErrDamaged, fmt.Sprintf(format, args...), remedy)
}

// guard turns bbolt's panics and faults into errors.
func (f *file) guard(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = f.damaged("%v", r)
		}
	}()
	return do()
}

func (f *file) openDB(readOnly bool, patience time.Duration) error {
	// Without O_CREATE, a run that has just been deleted is not made again as an empty one.
	existing := func(name string, flag int, mode os.FileMode) (*os.File, error) {
		return os.OpenFile(name, flag&^os.O_CREATE, mode)
	}
	mapped := 0
	if !readOnly && runtime.GOOS != "windows" { // which would grow the file to match
		mapped = 16 << 20 // a usual run never has to be mapped again
	}
	err := f.guard(func() (err error) {
		f.db, err = bolt.Open(f.path, 0o600, &bolt.Options{ReadOnly: readOnly, Timeout: patience, OpenFile: existing, InitialMmapSize: mapped})
		return err
	})
	switch {
	case err == nil || errors.Is(err, ErrDamaged):
		return err
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s: %w; wait for that to finish, or stop it", f.path, ErrBusy)
	case errors.As(err, new(*fs.PathError)):
		return fmt.Errorf("cannot open the run: %w", err)
	}
	return f.damaged("%v", err)
}

// open checks the whole file before anything may write to it.
func (f *file) open(readOnly bool, patience time.Duration) error {
	if err := f.openDB(true, patience); err != nil {
		return err
	}
	err := f.verify()
	if err == nil && readOnly {
		return nil
	}
	if err = errors.Join(err, f.db.Close()); err != nil {
		return err
	}
	return f.openDB(false, patience)
}

func (f *file) verify() error {
	if err := verifyPages(f.path, f.db.Info().PageSize); err != nil {
		return f.damaged("%v", err)
	}
	// The version is a bare decimal, so that it can be read whatever else changes.
	var written string
	err := f.view(func(b *bolt.Bucket) error {
		written = string(b.Get(key(keyVersion)))
		return nil
	})
	version, notNumber := strconv.Atoi(written)
	switch {
	case err != nil:
		return err
	case notNumber != nil || version < 1:
		return f.damaged("it has no format version")
	case version > Version:
		return invalid.Errorf("%s: %w, in format %d, and this one reads up to %d; upgrade bdf", f.path, ErrNewer, version, Version)
	}
	return f.scan(nil, func(_, _ []byte) error { return nil })
}

func (f *file) view(read func(*bolt.Bucket) error) error {
	return f.guard(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			if b := tx.Bucket(bucketName); b != nil {
				return read(b)
			}
			return f.damaged("it is not a run file")
		})
	})
}

// scan visits the records with a prefix in order. Their bytes last only for the visit.
func (f *file) scan(prefix []byte, visit func(key, value []byte) error) error {
	return f.view(func(b *bolt.Bucket) error {
		c := b.Cursor()
		previous := []byte{}
		for k, v := c.Seek(prefix); k != nil && bytes.HasPrefix(k, prefix); k, v = c.Next() {
			if bytes.Compare(previous, k) >= 0 {
				return f.damaged("its records are out of order")
			}
			previous = k
			if string(k) == keyVersion {
				continue
			}
			value, err := f.checked(k, v)
			if err != nil {
				return err
			}
			if err := visit(k, value); err != nil {
				return err
			}
		}
		return nil
	})
}

// checked returns a record's value without its checksum.
func (f *file) checked(k, stored []byte) ([]byte, error) {
	if len(stored) < 4 || binary.BigEndian.Uint32(stored) != checksum(k, stored[4:]) {
		return nil, f.damaged("the record %q fails its checksum", invalid.Clip(string(k)))
	}
	return stored[4:], nil
}

// decode reads a record's JSON within a transaction, and reports whether the record exists.
func (f *file) decode(b *bolt.Bucket, k []byte, value any) (found bool, err error) {
	stored := b.Get(k)
	if stored == nil {
		return false, nil
	}
	data, err := f.checked(k, stored)
	if err == nil && json.Unmarshal(data, value) != nil {
		err = f.damaged("the record %q is malformed", k)
	}
	return true, err
}

// getJSON reports whether the record exists.
func (f *file) getJSON(k []byte, value any) (found bool, err error) {
	err = f.view(func(b *bolt.Bucket) (err error) {
		found, err = f.decode(b, k, value)
		return err
	})
	return found, err
}

// update commits all that write does, or none of it.
func (f *file) update(write func(*bolt.Bucket) error) error {
	err := f.guard(func() error {
		return f.db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists(bucketName)
			if err != nil {
				return err
			}
			return write(b)
		})
	})
	return writeError(f.path, err)
}

// put commits the records together, or none of them.
func (f *file) put(records ...record) error {
	return f.update(func(b *bolt.Bucket) error {
		for _, r := range records {
			if err := b.Put(r.key, r.stored()); err != nil {
				return err
			}
		}
		return nil
	})
}

func (f *file) putJSON(k []byte, value any, others ...record) error {
	data, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("cannot encode the record %q: %w", k, err)
	}
	return f.put(append(others, record{k, data})...)
}

// ErrWrite says that the disk refused a write.
var ErrWrite = errors.New("cannot write")

func writeError(path string, err error) error {
	if err == nil || errors.Is(err, ErrDamaged) {
		return err
	}
	return fmt.Errorf("%w to %s: %w; if the disk is full, free some space, since all that was committed is intact", ErrWrite, path, err)
}
