//go:build unix

package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	grpccodes "google.golang.org/grpc/codes"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// withOneCellChanged keeps a table's length, so that only its content tells it apart.
func withOneCellChanged(table string) string { return strings.Replace(table, ",0\n", ",1\n", 1) }

func TestARepeatedRequestMustHaveTheSameTables(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	mainPath, externalPath := besideAnalysis(analysis, "main.csv"), besideAnalysis(analysis, "external.csv")
	s := newSharedService(t).start("--data-dir", filepath.Dir(analysis))
	c := s.as("cardiology")
	with := func(main *bdfv1.File) *bdfv1.Analysis {
		m := smallRequest(t, analysis)
		m.Files = map[string]*bdfv1.File{"main.csv": main} // the external table is the data folder's
		return m
	}
	same := with(fileHolding(read(t, mainPath)))
	ids := make([]string, 4)
	var retries sync.WaitGroup
	for i := range ids {
		retries.Go(func() { ids[i], _ = c.startAs("monday", same) })
	}
	retries.Wait()
	id := ids[0]
	if len(slices.Compact(ids)) != 1 {
		t.Fatalf("calls made together began the runs %q", ids)
	}
	c.await(id, stateDone)
	s.restart(syscall.SIGKILL)
	c.get(id)

	if again, err := c.startAs("monday", with(c.upload(mainPath))); again != id {
		t.Errorf("the same bytes as an upload give the run %s, %v", again, err)
	}
	changed := withOneCellChanged(read(t, mainPath))
	for what, file := range map[string]*bdfv1.File{"content": fileHolding(changed), "an upload": c.upload(write(t, t.TempDir(), "main.csv", changed))} {
		wantStatus(t, what, errorOfCall(c.startAs("monday", with(file))), grpccodes.AlreadyExists, "other tables")
	}
	write(t, filepath.Dir(analysis), "external.csv", withOneCellChanged(read(t, externalPath)))
	wantStatus(t, "the data folder", errorOfCall(c.startAs("monday", same)), grpccodes.AlreadyExists, "other tables")
	if len(s.uploadFiles()) != 2 || len(c.listed()) != 1 {
		t.Errorf("the repeats left the uploads %v and the runs %v", s.uploadFiles(), c.listed())
	}
}

func TestANamedRunMustHaveTheSameTables(t *testing.T) {
	t.Parallel()
	// A run that was not named has no digests, just as one of an earlier release has none.
	for _, naming := range [][]string{{"--run", "first"}, nil} {
		analysis := edit(t, smallAnalysis(t), "analysis.yaml", "main.csv", "main*.csv")
		folder := filepath.Dir(analysis)
		flags := slices.Concat(smallFlags, []string{"--store", t.TempDir()})
		want := fit(t, analysis, slices.Concat(flags, naming)...)
		again := func(analysis string) outcome {
			return bdf(t, slices.Concat([]string{"fit", analysis, "--json", "--run", want.Run}, flags)...)
		}
		moved := t.TempDir()
		if err := os.CopyFS(moved, os.DirFS(folder)); err != nil {
			t.Fatal(err)
		}
		sameBits(t, "the same tables elsewhere", again(filepath.Join(moved, "analysis.yaml")).result(t), want)

		for _, name := range []string{"main.csv", "external.csv"} {
			table := read(t, filepath.Join(folder, name))
			write(t, folder, name, withOneCellChanged(table))
			again(analysis).refused(t, "other tables", "bdf resume "+want.Run)
			write(t, folder, name, table)
		}
		further := write(t, folder, "main2.csv", "z1,z2,a,m,y\n1,1,1,1,1\n")
		again(analysis).refused(t, "other tables")

		external := filepath.Join(folder, "external.csv")
		if err := errors.Join(os.Remove(further), os.Remove(filepath.Join(folder, "main.csv")), os.Remove(external)); err != nil {
			t.Fatal(err)
		}
		sameBits(t, "tables that have gone", again(analysis).result(t), want)
		if err := syscall.Mkfifo(external, 0o600); err != nil {
			t.Fatal(err)
		}
		again(analysis).refused(t, "pipe")
	}
}
