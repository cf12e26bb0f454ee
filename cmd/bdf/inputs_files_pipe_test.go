//go:build unix

package main

import (
	"errors"
	"os"
	"syscall"
	"testing"
	"time"
)

func namedPipe(t *testing.T, analysis, name string) string {
	t.Helper()
	path := fileBeside(analysis, name)
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// A name in `where` makes bdf look at the main table's header before it reads the rows.
func TestTablesInPipesAreReadOnce(t *testing.T) {
	t.Parallel()
	analysis := edit(t, fileInput(t, "external-from-pipe"), "files.yaml", "/dev/stdin", "external.csv", "[TE]", `[{name: TE, type: TE, where: sex == "Male"}]`)
	for _, name := range []string{"main", "external"} {
		path, content := namedPipe(t, analysis, name+".pipe"), read(t, fileBeside(analysis, name+".csv"))
		go func() { _ = os.WriteFile(path, []byte(content), 0o600) }() // the fit shows any failure
	}
	piped := edit(t, analysis, "pipes.yaml", "main.csv", "main.pipe", "external.csv", "external.pipe")
	sameBits(t, "the pipes", fit(t, piped, "--draws", "100"), fit(t, analysis, "--draws", "100"))
}

func TestOneSignalStopsAWaitOnAPipe(t *testing.T) {
	t.Parallel()
	for _, waitsFor := range []string{"rows", "a writer", "the analysis"} {
		t.Run(waitsFor, func(t *testing.T) {
			t.Parallel()
			analysis := fileInput(t, "external-from-pipe")
			first := namedPipe(t, analysis, "first")
			namedPipe(t, analysis, "second")
			analysis = edit(t, analysis, "pipes.yaml", "/dev/stdin", "first", "main.csv", "second")
			args := []string{"check", analysis}
			if waitsFor == "the analysis" {
				args[1] = first
			}
			p := start(t, nil, args...)
			writer, err := os.OpenFile(first, os.O_WRONLY, 0) // this returns once bdf is reading
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = writer.Close() }()
			if waitsFor == "a writer" {
				_, err = writer.WriteString(read(t, fileBeside(analysis, "external.csv")))
				err = errors.Join(err, writer.Close())
				time.Sleep(200 * time.Millisecond) // for it to reach the second pipe; it must stop wherever it is
			}
			if err = errors.Join(err, p.Process.Signal(os.Interrupt)); err != nil {
				t.Fatal(err)
			}
			if o := p.wait(); o.status != 1 || o.stderr != "bdf: interrupted" {
				t.Errorf("exit status %d, with %q", o.status, o.stderr)
			}
		})
	}
}
