package coordinator

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
)

const (
	uploadLife = 24 * time.Hour
	// Each upload counts for at least this much, so that empty ones are bounded too.
	leastUploadBytes = 4096
	partialSuffix    = ".part"
	// inlinePrefix marks a file that came inside a request, and goes with its run.
	inlinePrefix = "inline-"
)

var (
	errNoUpload    = errors.New("there is no such upload")
	errUploadLimit = errors.New("there is no room for the upload")
	uploadID       = regexp.MustCompile(`^(inline-)?[A-Z2-7]{26}$`)
)

// uploads is the folder of files that clients have sent.
type uploads struct {
	folder string
	limit  int64
	used   atomic.Int64
}

// open clears away uploads that a crash cut short, and counts the rest.
func (u *uploads) open() error {
	err := os.MkdirAll(u.folder, 0o700)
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

func (u *uploads) expireUntil(ctx context.Context) {
	for {
		entries, _ := os.ReadDir(u.folder) // what fails now is tried again
		for _, e := range entries {
			if info, err := e.Info(); err == nil && time.Since(info.ModTime()) > uploadLife {
				_ = u.remove(e.Name())
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Hour):
		}
	}
}

func (u *uploads) find(id string) (string, fs.FileInfo, error) {
	file := filepath.Join(u.folder, id)
	if uploadID.MatchString(id) {
		if info, err := os.Stat(file); err == nil {
			return file, info, nil
		}
	}
	return "", nil, fmt.Errorf("%w as %q; uploads last 24 hours, so send it again", errNoUpload, invalid.Clip(id))
}

func (u *uploads) remove(id string) error {
	file, info, err := u.find(id)
	if err != nil {
		return err
	}
	if err := os.Remove(file); err != nil {
		return err
	}
	u.used.Add(-info.Size() - leastUploadBytes)
	return nil
}

// removeInline removes the files that came inside a run's request.
func (u *uploads) removeInline(request store.Request) {
	for _, id := range request.Uploads {
		if strings.HasPrefix(id, inlinePrefix) {
			_ = u.remove(id) // it may be gone already, and otherwise will expire
		}
	}
}

func (u *uploads) refusal(bytes int64) error {
	return fmt.Errorf("%w of %d bytes, since all together may have %d; delete some, or raise --max-uploads", errUploadLimit, bytes, u.limit)
}

// save stores what next gives until it gives io.EOF, and keeps nothing if it fails.
func (u *uploads) save(prefix string, next func() ([]byte, error)) (id string, err error) {
	id = prefix + rand.Text()
	partial := filepath.Join(u.folder, id+partialSuffix)
	f, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return "", fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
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
			return "", err
		}
		size += int64(len(data))
		if u.used.Add(int64(len(data))) > u.limit {
			return "", u.refusal(size - leastUploadBytes)
		}
		if _, err := f.Write(data); err != nil {
			return "", fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
		}
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return "", fmt.Errorf("%w the upload: %w", store.ErrWrite, err)
	}
	return id, os.Rename(partial, filepath.Join(u.folder, id))
}

// requestFiles are the files that one request may read: those that it sent, and
// those under the data folder.
type requestFiles struct {
	uploads *uploads
	sent    map[string]string // upload ids, by clean path
	dataDir *os.Root          // or nil
}

var _ dataset.Files = requestFiles{}

func (f requestFiles) Match(pattern string) ([]string, error) {
	pattern = path.Clean(pattern)
	if _, ok := f.sent[pattern]; ok {
		return []string{pattern}, nil
	}
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(f.sent)), func(name string) bool {
		return !matchesOrLiesIn(pattern, name)
	})
	switch {
	case len(names) > 0:
		return names, nil
	case f.dataDir == nil:
		return nil, errors.New("it was not sent with the request, and the coordinator has no --data-dir; send it")
	case !fs.ValidPath(pattern):
		return nil, errors.New("it was not sent with the request, and is outside the coordinator's --data-dir; send it, or give a path inside")
	}
	if _, err := f.dataDir.Stat(pattern); err == nil || !dataset.IsPattern(pattern) {
		return dataset.ExpandFolders(f.dataDir.FS(), []string{pattern})
	}
	names, err := fs.Glob(f.dataDir.FS(), pattern)
	if err != nil {
		return nil, err
	}
	return dataset.ExpandFolders(f.dataDir.FS(), names)
}

// matchesOrLiesIn also finds the files that were sent for a folder.
func matchesOrLiesIn(pattern, name string) bool {
	matches, _ := path.Match(pattern, name) // a malformed pattern matches nothing
	folder := path.Dir(name)
	return matches || folder != "." && folder != name && matchesOrLiesIn(pattern, folder)
}

func (f requestFiles) Open(name string) (*os.File, error) {
	if id, ok := f.sent[name]; ok {
		file, _, err := f.uploads.find(id)
		if err != nil {
			return nil, err
		}
		return os.Open(file)
	}
	if f.dataDir == nil {
		return nil, fs.ErrNotExist
	}
	// Opening a pipe would wait for ever.
	if info, err := f.dataDir.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	return f.dataDir.Open(name)
}
