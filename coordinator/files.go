package coordinator

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/store"
)

// requestFiles are the files that one request may read: those that it sent, and
// those under the data folder.
type requestFiles struct {
	uploads *uploads
	sent    map[string]string // uploads' names, by clean path
	dataDir *os.Root          // or nil
}

var _ dataset.Files = requestFiles{}

func (f requestFiles) Match(pattern string) ([]string, error) {
	pattern = path.Clean(pattern)
	names := f.matchSent(pattern)
	if len(names) == 0 { // a client on Windows sends its files' names with slashes, and its analysis as it is
		names = f.matchSent(path.Clean(strings.ReplaceAll(pattern, `\`, "/")))
	}
	switch {
	case len(names) > 0:
		return names, nil
	case f.dataDir == nil:
		return nil, errors.New("it was not sent with the request, and the coordinator has no --data-dir; send it")
	case !fs.ValidPath(pattern) || !filepath.IsLocal(pattern): // the second knows of drives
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

func (f requestFiles) matchSent(pattern string) []string {
	if _, ok := f.sent[pattern]; ok {
		return []string{pattern}
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.sent)), func(name string) bool {
		return !matchesOrLiesIn(pattern, name)
	})
}

// matchesOrLiesIn also finds the files that were sent for a folder.
func matchesOrLiesIn(pattern, name string) bool {
	matches, _ := path.Match(pattern, name) // a malformed pattern matches nothing
	folder := path.Dir(name)
	return matches || folder != "." && folder != name && matchesOrLiesIn(pattern, folder)
}

func (f requestFiles) Open(name string) (*os.File, error) {
	if upload, ok := f.sent[name]; ok {
		file, _, err := f.uploads.find(upload)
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

// openDataDir opens the folder that every caller may read. It refuses one that
// would show them what is private: the store's files, the coordinator's key or the audit log.
func openDataDir(o ServerOptions) (*os.Root, error) {
	root, err := os.OpenRoot(o.DataDir)
	if err != nil {
		return nil, invalid.Errorf("cannot use --data-dir: %w; give a folder", err)
	}
	if err := checkApart(o); err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return root, nil
}

func checkApart(o ServerOptions) error {
	uploads := filepath.Join(o.Store, uploadsFolder)
	for _, private := range []struct{ flag, path string }{{"--store", o.Store}, {"--store", uploads}, {"--tls", o.TLS}, {"--audit-log", o.AuditLog}} {
		if private.path != "" && liesIn(private.path, o.DataDir) {
			return invalid.Errorf("%s is inside --data-dir %s, where any caller could read it; move it out and give %s the new place, or give --data-dir a folder of tables alone",
				private.path, o.DataDir, private.flag)
		}
	}
	for _, folder := range lineage(o.DataDir) {
		isShards := store.IsShardFolder(folder) && isSame(filepath.Dir(folder), o.Store)
		if isShards || isSame(folder, uploads) {
			return invalid.Errorf("--data-dir %s is part of the store %s, which holds callers' data; give a folder of tables alone", o.DataDir, o.Store)
		}
	}
	return nil
}

// liesIn reports whether a path is a folder or is under it, by whatever links either is named.
func liesIn(path, folder string) bool {
	return slices.ContainsFunc(lineage(path), func(above string) bool { return isSame(above, folder) })
}

// lineage lists the real place of a path, and every folder above that.
func lineage(path string) (paths []string) {
	for path = realPath(path); !slices.Contains(paths, path); path = filepath.Dir(path) {
		paths = append(paths, path)
	}
	return paths
}

// realPath returns an absolute path without links. Its last part need not exist.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil && runtime.GOOS == "windows" {
		path = absolute
	}
	if working, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		path = working + "/" + path // Abs would apply ".." before the links, as only Windows does
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	folder, name := filepath.Split(path)
	if resolved, err := filepath.EvalSymlinks(folder); err == nil {
		return filepath.Join(resolved, name)
	}
	return path
}

func isSame(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
