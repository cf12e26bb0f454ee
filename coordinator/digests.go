package coordinator

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/dataset"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/table"
)

// Whether a run that is asked for again, by its name or its request id, is asked for with the same tables.

// A file's digest is the SHA-256 of its bytes. Then, after spaces, come those of any files that are read
// with it, and any folders such as year=2024, which add a column. Its name is no part of it.
const (
	// absent is the digest of a file that cannot be opened.
	absent = ""
	// piped is that of a pipe, whose content cannot be known without using it up.
	piped = "pipe"
)

var errPipe = errors.New("it is a pipe")

// regularFiles are this machine's files, of which it will not open a pipe.
type regularFiles struct{ dataset.Files }

func (f regularFiles) Open(name string) (*os.File, error) {
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, errPipe
	}
	return f.Files.Open(name)
}

// digestsOf returns the digests of the files that each of an analysis's paths matches.
func digestsOf(ctx context.Context, a *analysis.Analysis, files dataset.Files) ([][]string, error) {
	var all [][]string
	for _, p := range a.Paths() {
		names, _ := files.Match(p.Value) // loading reports a bad path
		digests := make([]string, len(names))
		for i, name := range names {
			digests[i] = digestOf(ctx, files, name)
		}
		all = append(all, digests)
	}
	return all, ctx.Err()
}

func digestOf(ctx context.Context, files dataset.Files, name string) string {
	own, err := hashFile(ctx, files, name)
	if errors.Is(err, errPipe) {
		return piped
	}
	if err != nil {
		return absent
	}
	parts := []string{own}
	for _, companion := range table.Companions(name) {
		if hash, err := hashFile(ctx, files, companion); err == nil {
			parts = append(parts, hash)
		}
	}
	for folder := range strings.SplitSeq(filepath.ToSlash(filepath.Dir(name)), "/") {
		if strings.Contains(folder, "=") {
			parts = append(parts, folder)
		}
	}
	return strings.Join(parts, " ")
}

func hashFile(ctx context.Context, files dataset.Files, name string) (string, error) {
	file, err := files.Open(name)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return hex.EncodeToString(hash.Sum(nil)), err
}

// difference words how a request differs from the one that began a run, or is empty if it does not.
func difference(run *store.Run, request store.Request) (string, error) {
	if run.Request.Analysis != request.Analysis || run.Request.Settings != request.Settings {
		return "another analysis or other settings", nil
	}
	if slices.Contains(slices.Concat(request.Digests...), piped) {
		return "tables that cannot be compared with a pipe", nil
	}
	same := slices.EqualFunc(run.Request.Digests, request.Digests, sameFiles)
	if run.Request.Digests == nil { // an earlier release began it, or it was not named
		manifest, err := run.Manifest()
		if err != nil {
			return "", err
		}
		if manifest == nil {
			return "tables that it never read, and so cannot compare", nil
		}
		same = matchesManifest(manifest.Files, request.Digests)
	}
	if !same {
		return "other tables", nil
	}
	return "", nil
}

// sameFiles compares one path's digests. What has gone is no difference, since a run keeps its own rows.
func sameFiles(then, now []string) bool {
	return len(now) == 0 || slices.EqualFunc(then, now, func(then, now string) bool { return now == absent || now == then })
}

// matchesManifest reports whether the files are those that were read, in whatever order.
func matchesManifest(read []result.File, digests [][]string) bool {
	gone := slices.ContainsFunc(digests, func(files []string) bool { return len(files) == 0 || slices.Contains(files, absent) })
	unmatched := slices.Clone(read)
	for _, digest := range slices.Concat(digests...) {
		isIt := func(f result.File) bool { return f.SHA256 != "" && strings.Contains(digest, f.SHA256) }
		if digest != absent && !slices.ContainsFunc(read, isIt) {
			return false
		}
		unmatched = slices.DeleteFunc(unmatched, isIt)
	}
	return gone || len(unmatched) == 0
}
