package pool

import "time"

const (
	// Workers are judged on windows of at least so much time in rounds. One that
	// pauses now and then has few long rounds, so only their total shows it.
	windowLength = 500 * time.Millisecond
	// A worker is slow after so many slow windows in a row, which no single pause can make.
	strikesToLeave = 5
)

// watch follows the workers' paces in one run's rounds. It reads no clock.
type watch struct {
	// totals has each worker's time in the window so far.
	totals  []time.Duration
	rounds  int
	elapsed time.Duration
	// strikes counts the slow windows in a row, by address.
	strikes map[string]int
	// hasNews is set if a window was judged since the strikes were last handed on.
	hasNews bool
}

// restartWindow must be called when the shards move, or the workers change places.
func (w *watch) restartWindow() { w.totals, w.rounds, w.elapsed = nil, 0, 0 }

// add takes one round's paces. If that ends a window, it returns the window's.
func (w *watch) add(round []pace) (window []pace) {
	if w.totals == nil {
		w.totals = make([]time.Duration, len(round))
	}
	for i, p := range round {
		w.totals[i] += p.round
	}
	w.rounds++
	w.elapsed += longestRound(round)
	if w.elapsed < windowLength {
		return nil
	}
	for i, p := range round {
		p.round = w.totals[i] / time.Duration(w.rounds)
		window = append(window, p)
	}
	w.restartWindow()
	return window
}

// judge takes a window's paces, and returns those of the workers that have now been slow for long enough.
func (w *watch) judge(window []pace) (slow []pace) {
	strikes := map[string]int{}
	for _, p := range window {
		switch {
		case !isSlow(p, window, toStay):
		case w.strikes[p.address]+1 < strikesToLeave:
			strikes[p.address] = w.strikes[p.address] + 1
		default:
			slow = append(slow, p)
		}
	}
	w.strikes, w.hasNews = strikes, true
	return slow
}

func longestRound(paces []pace) (longest time.Duration) {
	for _, p := range paces {
		longest = max(longest, p.round)
	}
	return longest
}
