package worker

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// ask does as a coordinator would, and reports whether the run was let in.
func ask(l *ledger, c *claim, bytes int64) bool {
	if l.room(c) < bytes {
		l.wait(c, bytes)
		return false
	}
	l.reserve(c, bytes)
	return true
}

func TestSmallRunsPassALargeOneOnlyWhileThatCostsItLittle(t *testing.T) {
	l := &ledger{budget: 10}
	expect := func(what string, c *claim, bytes int64, want bool) {
		t.Helper()
		if got := ask(l, c, bytes); got != want {
			t.Fatalf("%s: let in is %v", what, got)
		}
	}
	first, large, passer, small, second, third := l.join(1), l.join(2), l.join(3), l.join(4), l.join(5), l.join(6)
	expect("the first", first, 5, true)
	expect("the large one", large, 8, false)
	expect("one that fits while the large one must wait anyway", passer, 4, true)

	l.leave(first)
	expect("the large one, behind the one that passed", large, 8, false)
	expect("one that would keep the large one out", third, 3, false)
	expect("one that fits beside the large one", small, 2, true)
	expect("one that no longer does", second, 1, false)

	l.leave(passer)
	expect("a later one, though it asks first", third, 3, false)
	expect("the large one at last", large, 8, true)
}

func TestRunsThatTieDoNotYieldToEachOther(t *testing.T) {
	l := &ledger{budget: 10}
	a, b := l.join(1), l.join(1)
	l.wait(a, 8)
	l.wait(b, 8)
	if l.room(a) != 10 || l.room(b) != 10 {
		t.Errorf("they have room for %d and %d", l.room(a), l.room(b))
	}
}

func TestShardsThatWereNotReservedRespectTheLine(t *testing.T) {
	l := &ledger{budget: 10}
	waiting, unannounced := l.join(1), l.join(2)
	l.wait(waiting, 8)
	if !l.take(unannounced, 2) || l.take(unannounced, 1) {
		t.Error("it should get just what is left beside the waiting run")
	}
}

// Runs of any size keep coming, and each holds its memory for at most a few steps.
func TestNoRunWaitsForEverAndTheBudgetHolds(t *testing.T) {
	const budget, longestStay, arrivals = 10, 5, 60
	type run struct {
		*claim
		bytes int64
		// ahead counts the runs that were there when it came.
		stay, ahead int
	}
	rapid.Check(t, func(t *rapid.T) {
		l := &ledger{budget: budget}
		var runs []*run
		for step := 0; step < arrivals || len(runs) > 0; step++ {
			if step < arrivals {
				bytes := rapid.SampledFrom([]int64{1, 1, 2, 2, 3, 4, 8, budget}).Draw(t, "bytes")
				runs = append(runs, &run{claim: l.join(int64(step)), bytes: bytes, stay: rapid.IntRange(1, longestStay).Draw(t, "stay"), ahead: len(runs)})
			}
			for _, r := range slices.Backward(runs) { // the latest ask first
				if ask(l, r.claim, r.bytes) {
					r.stay--
				} else if waited := step - int(r.arrival); waited > 2*longestStay*(r.ahead+1) {
					t.Fatalf("a run has waited %d steps behind %d others", waited, r.ahead)
				}
			}
			if used := total(l.line, (*claim).used); used > budget {
				t.Fatalf("%d bytes are in use", used)
			}
			runs = slices.DeleteFunc(runs, func(r *run) bool {
				if r.stay == 0 {
					l.leave(r.claim)
				}
				return r.stay == 0
			})
		}
	})
}
