//go:build unix

package main

import (
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestUploadsGoWithTheirLastRunAndOldRunsOnlyIfAsked(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s := newSharedService(t).start()
	c := s.as("cardiology")
	m := smallRequest(t, analysis)
	m.Files["main.csv"] = c.upload(besideAnalysis(analysis, "main.csv"))
	c.estimate(m) // which leaves the upload for the next call
	deleted, old, recent := c.start(m), c.start(m), c.start(smallRequest(t, analysis))
	for _, id := range []string{deleted, old, recent} {
		c.await(id, stateDone)
	}
	c.bdf("runs", "delete", deleted).ok(t)
	backdate(t, 31*24*time.Hour, filepath.Join(s.store, old+".bdf"))
	backdate(t, 29*24*time.Hour, filepath.Join(s.store, recent+".bdf"))
	s.restart(syscall.SIGTERM)
	s.stop(syscall.SIGTERM)
	if files := glob(t, filepath.Join(s.store, "*.bdf")); len(files) != 2 || len(s.uploadFiles()) != 1 {
		t.Fatalf("without retention the store has %v and %v", files, s.uploadFiles())
	}

	s.startAgain("--retention", "30d")
	eventually(t, "the old run is deleted", func() bool { return strings.Contains(s.logged(), "older than --retention") })
	left, _ := filepath.Glob(filepath.Join(s.store, old+"*"))
	if got := c.listed(); !slices.Equal(got, []string{recent}) || left != nil || s.uploadFiles() != nil {
		t.Errorf("the store has the runs %v, and the files %v and %v", got, left, s.uploadFiles())
	}
	for _, bad := range []string{"30", "-1h", "1.5d", "month"} {
		bdf(t, "coordinator", "--retention", bad).refused(t, "such as 30d")
	}
}
