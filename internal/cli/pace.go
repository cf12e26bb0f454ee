package cli

import (
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/inference"
)

const (
	// The rate is taken over paceWindow, or over the last leastMarks changes of a count that changes seldom.
	paceWindow = 30 * time.Second
	leastMarks = 4
	// A rate measured over less than this is mostly noise.
	leastPaceSpan = time.Second
)

// pace estimates the time that a phase has left, from the recent rate of its count.
// It does not keep the total, so one that is revised takes effect at once.
type pace struct {
	phase string
	began time.Time
	// marks has the recent changes of the count, oldest first.
	marks []mark
}

type mark struct {
	at   time.Time
	done int64
}

func (p *pace) observe(now time.Time, s step) {
	// Warm-up and sampling share one count of iterations.
	sameCount := p.phase == inference.PhaseWarmup && s.phase == inference.PhaseSample
	if p.began.IsZero() || s.phase != p.phase && !sameCount {
		*p = pace{began: now}
	}
	p.phase = s.phase

	// A count may begin again, and reports from several goroutines may be out of order.
	p.marks = slices.DeleteFunc(p.marks, func(m mark) bool { return m.done > s.done })
	if len(p.marks) == 0 || p.marks[len(p.marks)-1].done < s.done {
		p.marks = append(p.marks, mark{at: now, done: s.done})
	}
	for len(p.marks) > leastMarks && now.Sub(p.marks[0].at) > paceWindow {
		p.marks = p.marks[1:]
	}
}

// remaining is the time to reach a total, if there is yet a rate.
func (p *pace) remaining(now time.Time, total int64) (_ time.Duration, known bool) {
	if len(p.marks) < 2 {
		return 0, false
	}
	first, last := p.marks[0], p.marks[len(p.marks)-1]
	span := last.at.Sub(first.at)
	if span < leastPaceSpan || last.done >= total {
		return 0, false
	}
	usualGap := span / time.Duration(len(p.marks)-1)
	overdue := max(0, now.Sub(last.at)-usualGap)
	seconds := (span + overdue).Seconds() * float64(total-last.done) / float64(last.done-first.done)
	const longest = 1e9 // seconds, so that a Duration cannot overflow
	return time.Duration(min(seconds, longest) * float64(time.Second)), true
}
