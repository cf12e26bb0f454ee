package store

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func recovered(t *testing.T, s Store) (*Index, []string) {
	t.Helper()
	x, err := s.OpenIndex()
	check(t, err)
	t.Cleanup(func() { _ = x.Close() })
	unfinished, err := x.Recover()
	check(t, err)
	return x, unfinished
}

// stored writes a run as a process that knows nothing of the index would.
func stored(t *testing.T, s Store, id, owner string, state State) {
	t.Helper()
	r, err := s.Create(id, Request{Owner: owner})
	check(t, err)
	check(t, r.SetStatus(Status{State: state}), r.Close())
}

func wantPage(t *testing.T, x *Index, page Page, want ...string) {
	t.Helper()
	if got, err := x.List(page); err != nil || !slices.Equal(got, want) {
		t.Errorf("%+v has %v, %v; want %v", page, got, err, want)
	}
}

func TestTheIndexPagesByOwner(t *testing.T) {
	s := Store(t.TempDir())
	for id, owner := range map[string]string{"1": "ward", "2": "", "3": "ward", "4": "ward-2", "5": "ward"} {
		stored(t, s, id, owner, Done)
	}
	x, _ := recovered(t, s)
	wantPage(t, x, Page{Owner: "ward", Size: 2}, "5", "3")
	wantPage(t, x, Page{Owner: "ward", Size: 2, Before: "3"}, "1")
	wantPage(t, x, Page{Size: 9}, "2")
	wantPage(t, x, Page{Owner: "war", Size: 9})
	wantPage(t, x, Page{All: true, Size: 3, Before: "5"}, "4", "3", "2")
}

func TestTheIndexFollowsOtherProcesses(t *testing.T) {
	s := Store(t.TempDir())
	stored(t, s, "deleted", "", Done)
	stored(t, s, "resumed", "ward", Cancelled)
	x, _ := recovered(t, s)
	var removed []string
	x.OnRemove = func(run Summary) { removed = append(removed, run.ID) }
	stored(t, s, "added", "", Done)
	check(t, s.Delete("deleted"), x.Refresh())
	wantPage(t, x, Page{All: true, Size: 9}, "resumed", "added")

	r, err := s.Open("resumed")
	check(t, err)
	later := time.Now().Add(time.Minute) // than any tick of the file system's clock
	check(t, r.SetStatus(Status{State: Done}), os.Chtimes(r.path, later, later))
	if run, err := x.Lookup("resumed"); err != nil || run.State != Running || run.Owner != "ward" {
		t.Errorf("while it is open elsewhere it is %+v, %v", run, err)
	}
	check(t, r.Close())
	run, lookupErr := x.Lookup("resumed")
	counts, err := x.Counts()
	check(t, lookupErr, err)
	maps.DeleteFunc(counts, func(_ State, count int) bool { return count == 0 })
	if run.State != Done || !maps.Equal(counts, map[State]int{Done: 2}) || !slices.Equal(removed, []string{"deleted"}) {
		t.Errorf("it is %+v, the counts are %v, and %v were removed", run, counts, removed)
	}
}

// A file is spoilt without a change to its stamp, so that any reading of it would show.
func TestAnUnchangedRunIsNotReadAgain(t *testing.T) {
	s := Store(t.TempDir())
	stored(t, s, "one", "", Done)
	x, _ := recovered(t, s)
	path := filepath.Join(string(s), "one.bdf")
	info, err := os.Stat(path)
	check(t, err, x.Close())
	check(t, os.WriteFile(path, make([]byte, info.Size()), 0o600), os.Chtimes(path, info.ModTime(), info.ModTime()))
	x, _ = recovered(t, s)
	if run, err := x.Lookup("one"); err != nil || run.State != Done {
		t.Errorf("got %+v, %v", run, err)
	}
}

func TestACrashAtAnyStepLeavesARunWhereRecoveryLooks(t *testing.T) {
	for name, c := range map[string]struct {
		before func(x *Index, r *Run) error
		want   State
	}{
		"before the file is made": {func(_ *Index, r *Run) error { return r.Discard() }, ""},
		"in mid-run":              {func(_ *Index, r *Run) error { return r.Close() }, Interrupted},
		"before the end is indexed": {func(_ *Index, r *Run) error {
			return errors.Join(r.SetStatus(Status{State: Done}), r.Close())
		}, Done},
		"after a resume": {func(x *Index, r *Run) error {
			check(t, r.SetStatus(Status{State: Cancelled}), x.Release(r))
			r, err := x.Open(r.ID)
			check(t, err)
			return errors.Join(r.SetStatus(Status{State: Running}), r.Close())
		}, Interrupted},
	} {
		s := Store(t.TempDir())
		x, _ := recovered(t, s)
		r, err := x.Create(Request{Owner: "ward", RequestID: "monday"})
		check(t, err)
		check(t, c.before(x, r), x.Close())

		x, unfinished := recovered(t, s)
		requested, err := x.Requested("ward", "monday")
		check(t, err)
		var got State
		if requested != nil {
			got = requested.State
		}
		if got != c.want || got == Interrupted && !slices.Equal(unfinished, []string{r.ID}) {
			t.Errorf("%s: the run is %q, and %v are unfinished", name, got, unfinished)
		}
	}
}

func TestADamagedIndexIsMadeAgain(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"emptied":     func([]byte) []byte { return nil },
		"overwritten": func(data []byte) []byte { return bytes.Repeat([]byte("x"), len(data)) },
		"cut short":   func(data []byte) []byte { return data[:2*os.Getpagesize()] },
		"altered":     func(data []byte) []byte { return bytes.ReplaceAll(data, []byte(`"ward"`), []byte(`"wart"`)) },
		"of another version": func(data []byte) []byte {
			return bytes.ReplaceAll(data, []byte(keyVersion+indexVersion), []byte(keyVersion+"9"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := Store(t.TempDir())
			stored(t, s, "one", "ward", Running)
			x, _ := recovered(t, s)
			check(t, x.Close())
			sound, err := os.ReadFile(x.file.path)
			check(t, err, os.WriteFile(x.file.path, damage(sound), 0o600))
			x, unfinished := recovered(t, s)
			if run, err := x.Lookup("one"); err != nil || run.Owner != "ward" || !slices.Equal(unfinished, []string{"one"}) {
				t.Errorf("got %+v, %v, and %v are unfinished", run, err, unfinished)
			}
		})
	}
}
