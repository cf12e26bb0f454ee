package store

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
)

const (
	parameters = 3
	width      = parameters + inference.Statistics
)

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// filled returns a store with a run whose chain was committed in 30 batches, and the draws.
func filled(t *testing.T) (Store, []float64) {
	t.Helper()
	s := Store(filepath.Join(t.TempDir(), "runs"))
	r, err := s.Create("one", Request{File: "analysis.yaml", Settings: inference.Settings{Chains: 1}})
	check(t, err)
	journal := r.Journal(parameters)
	draws := make([]float64, 300*width)
	for i := range draws {
		draws[i] = float64(i) / 7
	}
	for batch := range 30 {
		check(t, journal.Commit(0, &nuts.State{Iteration: 10 * (batch + 1)}, draws[batch*10*width:][:10*width]))
	}
	check(t, r.Close())
	return s, draws
}

func readDraws(s Store) ([]float64, error) {
	return With(s, "one", func(r *Run) ([]float64, error) { return r.Journal(parameters).Draws(0) })
}

func TestDrawsComeBackInOrder(t *testing.T) {
	s, want := filled(t)
	if got, err := readDraws(s); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %d values, %v", len(got), err)
	}
	for _, path := range []string{string(s), filepath.Join(string(s), "one.bdf")} {
		if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is not private: %v, %v", path, info.Mode(), err)
		}
	}
}

// Whatever is done to a file, it is refused, or it reads as some commit left it.
// Losing the newest meta page looks just like a crash before the last commit.
func TestDamageIsNeverSilent(t *testing.T) {
	s, want := filled(t)
	path := filepath.Join(string(s), "one.bdf")
	sound, err := os.ReadFile(path)
	check(t, err)
	r := rand.New(rand.NewPCG(1, 1))
	refused := 0
	pageSize := os.Getpagesize()
	for trial := range 1500 {
		data := slices.Clone(sound)
		page := r.IntN(min(24, len(sound)/pageSize)) * pageSize
		switch trial % 5 {
		case 0:
			data = data[:r.IntN(page+1)]
		case 1:
			data[page+r.IntN(pageSize)] ^= 1 << r.IntN(8)
		case 2: // headers and elements
			data[page+r.IntN(100)] = byte(r.IntN(30))
		case 3:
			clear(data[page : page+pageSize])
		case 4: // a branch that is its own child
			binary.NativeEndian.PutUint64(data[page+24:], uint64(page/pageSize))
		}
		check(t, os.Remove(path)) // truncating a file makes some systems flush it
		check(t, os.WriteFile(path, data, 0o600))
		got, err := readDraws(s)
		switch {
		case err != nil && (!invalid.Is(err) || !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer)):
			t.Fatalf("trial %d: %v", trial, err)
		case err != nil:
			refused++
		case !slices.Equal(got, want) && (page > pageSize || !slices.Equal(got, want[:290*width])):
			t.Fatalf("trial %d was read as other draws", trial)
		}
	}
	if refused < 500 {
		t.Errorf("only %d trials did any damage", refused)
	}
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	s, _ := filled(t)
	r, err := s.Open("one")
	check(t, err)
	check(t, r.put(record{key(keyVersion), []byte("99")}), r.Close())
	before, _ := os.ReadFile(r.path)
	_, err = s.Open("one")
	if after, _ := os.ReadFile(r.path); !errors.Is(err, ErrNewer) || !slices.Equal(before, after) {
		t.Errorf("got %v", err)
	}
}

func TestAnOpenRunIsBusyAndThenInterrupted(t *testing.T) {
	s, _ := filled(t)
	r, err := s.Open("one")
	check(t, err)
	if e, _ := s.Describe("one"); e.State != Running {
		t.Errorf("while open it is %s", e.State)
	}
	if _, err := s.Create("one", Request{}); !errors.Is(err, ErrBusy) {
		t.Errorf("making it again gave %v", err)
	}
	check(t, r.Close())
	if e, _ := s.Describe("one"); e.State != Interrupted || e.File != "analysis.yaml" {
		t.Errorf("once closed it is %+v", e)
	}
}

func TestAChangedShardIsRefused(t *testing.T) {
	s, _ := filled(t)
	r, err := s.Open("one")
	check(t, err)
	folder := shardFolder(r.path)
	check(t, r.ResetShards())
	frame := &frame.Frame{Columns: [][]float64{{1, 2}}, Counts: []float64{3, 4}}
	shard, putErr := r.PutShard(frame)
	data, getErr := r.Shard(shard, nil)
	check(t, putErr, getErr)
	if !slices.Equal(data, frame.Encode(nil)) || shard.Rows != 7 {
		t.Errorf("got %v for %+v", data, shard)
	}
	data[20]++
	check(t, os.WriteFile(filepath.Join(folder, shard.Hash), data, 0o600))
	if _, err := r.Shard(shard, nil); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
	check(t, r.Close(), s.Delete("one"))
	if left, _ := filepath.Glob(filepath.Join(string(s), "one*")); len(left) > 0 {
		t.Errorf("deleting left %v", left)
	}
}
