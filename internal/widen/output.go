package widen

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
)

// checkOutputs finds before a long read that a wide table could not be written, or must not be.
func checkOutputs(request Request) error {
	taken := map[string]bool{}
	for _, t := range request.Tables {
		if !strings.EqualFold(filepath.Ext(t.Out), ".csv") {
			return invalid.Errorf("--out cannot be %q, since the wide table is CSV; give a name that ends in .csv", t.Out)
		}
		if info, err := os.Stat(filepath.Dir(t.Out)); err != nil || !info.IsDir() {
			return invalid.Errorf("--out cannot write %s, since there is no such folder; make it first", t.Out)
		}
		path, err := filepath.Abs(t.Out)
		if err != nil {
			return err
		}
		path = strings.ToLower(path) // as Windows and macOS compare names
		if taken[path] {
			return invalid.Errorf("--out names %s twice; give each table its own", t.Out)
		}
		taken[path] = true
		if err := checkReplaceable(t.Out, request); err != nil {
			return err
		}
	}
	return nil
}

func checkReplaceable(path string, request Request) error {
	existing, err := os.Stat(path)
	if err != nil {
		return nil
	}
	for _, t := range request.Tables {
		for _, file := range t.Files {
			if long, err := os.Stat(file); err == nil && os.SameFile(long, existing) {
				return invalid.Errorf("--out would replace the long table %s; give another name", file)
			}
		}
	}
	switch {
	case !existing.Mode().IsRegular():
		return invalid.Errorf("--out %s is not a plain file; give another name", path)
	case !request.Overwrite:
		return existsError(path)
	}
	return nil
}

func existsError(path string) error {
	return invalid.Errorf("%s already exists; give --out another name, or add --overwrite", path)
}

// createTemporary makes a file that only its owner can read, and that no pattern such as *.csv matches.
func createTemporary(folder string) (*os.File, error) {
	file, err := os.CreateTemp(folder, ".bdf-widen-*.tmp")
	if err != nil {
		return nil, invalid.Errorf("cannot write beside --out: %w; choose another folder", err)
	}
	return file, nil
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// draft is the temporary path of a wide table, since half of one would pass for the whole.
type draft string

func (d draft) publish(path string, overwrite bool) error {
	if !overwrite { // a rename would replace a file that was made since the check
		claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			return existsError(path)
		}
		if err == nil {
			err = claim.Close()
		}
		if err != nil {
			return err
		}
	}
	if err := os.Rename(string(d), path); err != nil {
		return invalid.Errorf("cannot write %s: %w; close any program that has it open, or give --out another name", path, err)
	}
	return nil
}

func (d draft) discard() error {
	if d == "" {
		return nil
	}
	return removeIfThere(string(d))
}
