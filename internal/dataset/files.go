package dataset

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
)

// Files finds the files that an analysis names.
type Files interface {
	// Match returns the names that a path or pattern stands for, in order. A
	// folder stands for its Parquet files, and any other path that is no pattern
	// for itself, whether or not it exists.
	Match(pattern string) ([]string, error)
	Open(name string) (*os.File, error)
}

// In returns the files of this machine, with paths relative to a folder.
func In(path string) Files { return folder(path) }

type folder string

// IsPattern reports whether a path has wildcards.
func IsPattern(path string) bool { return strings.ContainsAny(path, "*?[") }

func (f folder) Match(pattern string) ([]string, error) {
	within := string(f)
	if filepath.IsAbs(pattern) {
		within = ""
	} else if filepath.VolumeName(pattern) != "" || strings.HasPrefix(filepath.ToSlash(pattern), "/") { // only on Windows
		return nil, errors.New(`it depends on the current drive or folder; give it whole, as in C:\data\main.csv`)
	}
	path := filepath.Join(within, pattern)
	if _, err := os.Stat(path); err == nil || !IsPattern(pattern) {
		return machine.expand([]string{path})
	}
	// The analysis's own folder is never a pattern.
	paths, err := filepath.Glob(filepath.Join(strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]").Replace(within), pattern))
	if err != nil {
		return nil, err
	}
	return machine.expand(paths)
}

func (folder) Open(name string) (*os.File, error) { return os.Open(name) }

func (l *loader) match(paths []analysis.Text) ([]string, error) {
	var names []string
	listed := map[string]bool{}
	for _, path := range paths {
		found, err := l.Files.Match(path.Value)
		if err != nil {
			return nil, path.Errorf("cannot use the path %q: %w", path.Value, err)
		}
		if len(found) == 0 {
			return nil, path.Errorf("no file matches %q; check the pattern, which is relative to the analysis file", path.Value)
		}
		for _, name := range found {
			if listed[name] {
				return nil, path.Errorf("%s would be read twice; list it once", name)
			}
			listed[name] = true
			names = append(names, name)
		}
	}
	return names, nil
}
