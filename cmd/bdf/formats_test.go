package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/prior"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/store"
)

// keeps reports whether now has all that old had. It may have more fields.
func keeps(now, old any) bool {
	switch old := old.(type) {
	case map[string]any:
		fields, _ := now.(map[string]any)
		for name, value := range old {
			if !keeps(fields[name], value) {
				return false
			}
		}
		return true
	case []any:
		items, _ := now.([]any)
		return slices.EqualFunc(items, old, keeps)
	}
	return now == old
}

func TestEveryFormatVersionOpensWhole(t *testing.T) {
	t.Parallel()
	for version := 1; version <= max(store.Version, prior.FileVersion); version++ {
		folder := t.TempDir()
		if err := os.CopyFS(folder, os.DirFS(fmt.Sprint("testdata/formats/v", version))); err != nil {
			t.Fatal(err)
		}
		stored := read(t, filepath.Join(folder, "result.json"))
		draws := read(t, filepath.Join(folder, "draws.csv"))
		analysis := filepath.Join(folder, "analysis.yaml")
		in := func(args ...string) outcome { return bdf(t, append(args, "--store", folder)...) }
		if !keeps(decode[any](t, in("resume", "done", "--json").ok(t)), decode[any](t, stored)) || in("draws", "done").ok(t) != draws {
			t.Errorf("version %d: the result or the draws have changed", version)
		}
		if !strings.Contains(in("report", "done").ok(t), "residual disparity") {
			t.Errorf("version %d: the report lacks an effect", version)
		}

		// A later release may draw other random numbers, so these agree only to within the error of a few draws.
		want := decode[result.Result](t, stored).Effects[1]
		for what, o := range map[string]outcome{
			"new effects":    in("effects", "done", analysis, "--json"),
			"a resume":       in("resume", "interrupted", "--json"),
			"the prior file": in("fit", analysis, "--json"),
		} {
			got := o.result(t).Effects[1]
			if !(math.Abs(got.Mean-want.Mean) <= 4*math.Hypot(float64(got.MCSE), float64(want.MCSE))) {
				t.Errorf("version %d: %s gives %+v, want %+v", version, what, got.Interval, want.Interval)
			}
		}
		before := strings.Split(draws, "\n")[20]
		after := strings.Split(in("draws", "interrupted").ok(t), "\n")[20]
		if before[:100] != after[:100] {
			t.Errorf("version %d: a draw made before the stop went from %.100s to %.100s", version, before, after)
		}
	}
}

func TestAStoredSurvivalRunAndItsPriorOpenWhole(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS("testdata/formats/v2-survival")); err != nil {
		t.Fatal(err)
	}
	stored, analysis := read(t, filepath.Join(folder, "result.json")), filepath.Join(folder, "analysis.yaml")
	in := func(args ...string) outcome { return bdf(t, append(args, "--store", folder)...) }
	sameDraws := strings.HasPrefix(in("draws", "done").ok(t), read(t, filepath.Join(folder, "draws.csv")))
	if !sameDraws || !keeps(decode[any](t, in("resume", "done", "--json").ok(t)), decode[any](t, stored)) {
		t.Error("the result or the draws have changed")
	}
	want := decode[result.Result](t, stored).Effects[0]
	withinMonteCarloError(t, "new effects", in("effects", "done", analysis, "--json").result(t).Effects[0], want)
	withinMonteCarloError(t, "the prior file", in("fit", analysis, "--json").result(t).Effects[0], want)
}
