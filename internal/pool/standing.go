package pool

import "time"

const (
	// A slow worker is probed after firstRest. That doubles, up to longestRest,
	// each time that it is found slow again within probation of its return.
	firstRest   = 5 * time.Second
	longestRest = 5 * time.Minute
	probation   = 10 * time.Minute
	// It returns after passing so many times in a row, passInterval apart.
	passesToReturn = 3
	passInterval   = time.Second
)

// standing is the history of a worker that has been slow. It reads no clock.
type standing struct {
	slow   bool
	rest   time.Duration
	passes int
	// due is when it may next be tested, and returned is when it was last found well.
	due, returned time.Time
}

func (s *standing) markSlow(now time.Time) {
	if s.isOnProbation(now) {
		s.rest = min(2*s.rest, longestRest)
	} else {
		s.rest = firstRest
	}
	s.slow, s.passes, s.due = true, 0, now.Add(s.rest)
}

func (s *standing) isOnProbation(now time.Time) bool { return now.Sub(s.returned) < probation }

// beginTest reports whether a test is due. If so, no other is until after a rest, or a pass.
func (s *standing) beginTest(now time.Time) bool {
	if !s.slow || now.Before(s.due) {
		return false
	}
	s.due = now.Add(s.rest)
	return true
}

func (s *standing) endTest(now time.Time, passed bool) {
	if !passed {
		s.passes, s.due = 0, now.Add(s.rest)
		return
	}
	s.passes++
	s.due = now.Add(passInterval)
	if s.passes == passesToReturn {
		s.slow, s.returned = false, now
	}
}
