package pool

import (
	"slices"
	"strconv"
	"testing"
	"time"
)

// even returns the paces of workers with equal shares, which take so many milliseconds.
func even(milliseconds ...float64) (paces []pace) {
	for i, ms := range milliseconds {
		paces = append(paces, pace{address: strconv.Itoa(i), round: scale(time.Millisecond, ms), bytes: 100, runs: 1})
	}
	return paces
}

func TestAWorkerIsSlowIfRoundsWouldBeMuchShorterWithoutIt(t *testing.T) {
	changeLast := func(paces []pace, change func(*pace)) []pace {
		change(&paces[len(paces)-1])
		return paces
	}
	for name, c := range map[string]struct {
		paces []pace
		want  []int
	}{
		"a late reply":                {even(1.7, 100), []int{1}},
		"a slow processor":            {even(900, 1000, 950, 4000), []int{3}},
		"most are slow":               {even(80, 2, 100), []int{0, 2}},
		"two of eight":                {even(10, 10, 50, 11, 10, 90, 12, 10), []int{2, 5}},
		"busy but even":               {even(400, 500, 450, 700), nil},
		"taking turns on two cores":   {even(10, 10, 20, 20, 30, 30, 40, 40), nil},
		"slower, but worth having":    {even(10, 30), nil},
		"too little to matter":        {even(0.1, 1.5), nil},
		"alone":                       {even(100), nil},
		"it has more of the shards":   {changeLast(even(10, 90), func(p *pace) { p.bytes = 900 }), nil},
		"it serves more runs":         {changeLast(even(10, 60), func(p *pace) { p.runs = 6 }), nil},
		"slower than its runs excuse": {changeLast(even(10, 600), func(p *pace) { p.runs = 6 }), []int{1}},
		"its runs are unknown":        {changeLast(even(10, 600), func(p *pace) { p.runs = 0 }), []int{1}},
	} {
		var got []int
		for i, p := range c.paces {
			if isSlow(p, c.paces, toStay) {
				got = append(got, i)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: the slow ones are %v, want %v", name, got, c.want)
		}
	}
}

func TestOnlyLastingSlownessCounts(t *testing.T) {
	quick := func(rounds int) [][]pace { return slices.Repeat([][]pace{even(2, 2)}, rounds) }
	late := func(rounds int, ms float64) [][]pace { return slices.Repeat([][]pace{even(2, ms)}, rounds) }
	for name, c := range map[string]struct {
		rounds [][]pace
		want   bool
	}{
		"always late":           {late(25, 100), true},
		"throttled":             {slices.Repeat(slices.Concat(quick(5), late(1, 90)), 30), true},
		"one long pause":        {slices.Concat(quick(100), late(1, 9000), quick(2000)), false},
		"short spells":          {slices.Repeat(slices.Concat(late(15, 100), quick(600)), 10), false},
		"each late in its turn": {slices.Repeat([][]pace{even(2, 600), even(600, 2)}, 20), false},
	} {
		var w watch
		got := false
		for _, round := range c.rounds {
			if window := w.add(round); window != nil && len(w.judge(window)) > 0 {
				got = true
			}
		}
		if got != c.want {
			t.Errorf("%s: found slow is %v", name, got)
		}
	}
}

func TestShortRunsAddUpAndOnlyTheWitnessTests(t *testing.T) {
	h := must(New(Options{})).health
	var w *watch
	var slow []pace
	waiting := h.newWatch()
	for range strikesToLeave {
		h.leave(waiting) // it has seen nothing, so it changes nothing
		w = h.newWatch()
		slow = w.judge(even(2, 100))
		h.leave(w)
	}
	if len(slow) != 1 {
		t.Fatalf("the slow ones are %v", slow)
	}
	h.markSlow(w, slow[0], 0)
	h.suspects["1"].due = time.Time{}
	other := h.newWatch()
	if h.beginTest(other, "1") {
		t.Error("another run tested the worker while the witness went on")
	}
	h.leave(w)
	if !h.beginTest(other, "1") {
		t.Error("no run may test the worker")
	}
	h.forgetAllBut([]string{"0"})
	if h.isSlow("1") {
		t.Error("a worker that has gone is still slow")
	}
}

func TestAWorkerReturnsAfterPassesAndRestsLongerEachTime(t *testing.T) {
	now := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	var s standing
	// test waits until one is due, and returns how long that took.
	test := func(passed bool) (waited time.Duration) {
		for ; !s.beginTest(now); waited += time.Second {
			now = now.Add(time.Second)
		}
		if s.beginTest(now) {
			t.Error("two tests began at once")
		}
		s.endTest(now, passed)
		return waited
	}
	s.markSlow(now)
	for _, passed := range []bool{false, true, true, false, true, true} {
		test(passed)
	}
	if !s.slow {
		t.Fatal("it returned without three passes in a row")
	}
	test(true)

	var rests []float64
	for _, well := range append(slices.Repeat([]time.Duration{time.Minute}, 7), probation) {
		if s.slow {
			t.Fatal("it did not return")
		}
		now = now.Add(well)
		s.markSlow(now)
		rests = append(rests, test(true).Seconds())
		test(true)
		test(true)
	}
	if want := []float64{10, 20, 40, 80, 160, 300, 300, 5}; !slices.Equal(rests, want) {
		t.Errorf("the rests are %v, want %v", rests, want)
	}
}
