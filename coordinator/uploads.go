package coordinator

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
)

const (
	uploadsFolder = "uploads"
	uploadLife    = 24 * time.Hour
	// Each upload counts for at least this much, so that empty ones are bounded too.
	leastUploadBytes = 4096
	partialSuffix    = ".part"
	// inlinePrefix marks a file that came inside a request, and goes with its run.
	inlinePrefix = "inline-"
)

var (
	errNoUpload    = errors.New("there is no such upload")
	errUploadLimit = errors.New("there is no room for the upload")
	uploadID       = regexp.MustCompile(`^[A-Z2-7]{26}$`)
	uploadName     = regexp.MustCompile(`^(inline-)?[A-Z2-7]{26}(@[a-z0-9_-]+)?$`)
)

// uploads is the folder of files that clients have sent.
type uploads struct {
	folder string
	limit  int64
	used   atomic.Int64

	// mutex guards pins, which counts for each upload the requests that name it and have no run yet.
	mutex sync.Mutex
	pins  map[string]int
}

// nameUpload returns the name of an upload's file. It holds the owner, so that no caller can name another's.
func nameUpload(id, owner string) string {
	if owner == "" {
		return id
	}
	return id + "@" + owner
}

func isInline(name string) bool { return strings.HasPrefix(name, inlinePrefix) }

func noUpload(name string) error {
	id, _, _ := strings.Cut(name, "@")
	return fmt.Errorf("%w as %q; an upload lasts 24 hours, or until its last run is deleted, so send it again", errNoUpload, invalid.Clip(id))
}

// open clears away uploads that a crash cut short, and counts the rest.
func (u *uploads) open() error {
	err := os.MkdirAll(u.folder, 0o700)
	store.SyncFolder(filepath.Dir(u.folder))
	entries, listErr := os.ReadDir(u.folder)
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), partialSuffix) {
			err = errors.Join(err, os.Remove(filepath.Join(u.folder, e.Name())))
		} else if info, err := e.Info(); err == nil {
			u.used.Add(info.Size() + leastUploadBytes)
		}
	}
	return errors.Join(err, listErr)
}

func (u *uploads) olderThan(age time.Duration) (names []string, err error) {
	entries, err := os.ReadDir(u.folder)
	for _, e := range entries {
		if info, err := e.Info(); err == nil && time.Since(info.ModTime()) > age {
			names = append(names, e.Name())
		}
	}
	return names, err
}

func (u *uploads) find(name string) (string, fs.FileInfo, error) {
	file := filepath.Join(u.folder, name)
	if uploadName.MatchString(name) {
		if info, err := os.Stat(file); err == nil {
			return file, info, nil
		}
	}
	return "", nil, noUpload(name)
}

// ownerOf finds an upload by its id alone, which takes a listing of them all.
func (u *uploads) ownerOf(id string) (owner string, found bool) {
	entries, _ := os.ReadDir(u.folder) // what cannot be listed is not found
	for _, e := range entries {
		if other, owner, _ := strings.Cut(e.Name(), "@"); other == id && uploadName.MatchString(e.Name()) {
			return owner, true
		}
	}
	return "", false
}

func (u *uploads) remove(name string) error {
	file, info, err := u.find(name)
	if err != nil {
		return err
	}
	err = os.Remove(file)
	if errors.Is(err, fs.ErrNotExist) {
		return noUpload(name)
	}
	if err == nil {
		u.used.Add(-info.Size() - leastUploadBytes)
	}
	return err
}

// pin keeps removeUnless from an upload, until unpin is called.
func (u *uploads) pin(name string) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.pins[name]++
}

func (u *uploads) unpin(name string) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.pins[name]--
	if u.pins[name] == 0 {
		delete(u.pins, name)
	}
}

// removeUnless removes an upload that is neither pinned nor needed. It may be gone already.
func (u *uploads) removeUnless(name string, needed func() (bool, error)) error {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	isNeeded, err := needed()
	if err != nil || isNeeded || u.pins[name] > 0 {
		return err
	}
	if err := u.remove(name); !errors.Is(err, errNoUpload) {
		return err
	}
	return nil
}

// removeInline removes the files that came inside a request.
func (u *uploads) removeInline(sent map[string]string) {
	for _, name := range sent {
		if isInline(name) {
			_ = u.remove(name) // it may be gone already, and otherwise will expire
		}
	}
}

func (u *uploads) refusal(bytes int64) error {
	return fmt.Errorf("%w of %d bytes, since all together may have %d; delete some, or raise --max-uploads", errUploadLimit, bytes, u.limit)
}

// save stores what next gives until it gives io.EOF, and keeps nothing if it fails.
func (u *uploads) save(name string, next func() ([]byte, error)) (err error) {
	partial := filepath.Join(u.folder, name+partialSuffix)
	f, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
	}
	size := int64(leastUploadBytes)
	u.used.Add(size)
	defer func() {
		_ = f.Close() // on success it has already been closed, and the error checked
		if err != nil {
			u.used.Add(-size)
			_ = os.Remove(partial)
		}
	}()
	for last := false; !last; {
		data, err := next()
		last = errors.Is(err, io.EOF)
		if err != nil && !last {
			return err
		}
		size += int64(len(data))
		if u.used.Add(int64(len(data))) > u.limit {
			return u.refusal(size - leastUploadBytes)
		}
		if _, err := f.Write(data); err != nil {
			return fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
		}
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
	}
	if err := os.Rename(partial, filepath.Join(u.folder, name)); err != nil {
		return fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
	}
	store.SyncFolder(u.folder) // or a loss of power could undo the rename
	return nil
}
