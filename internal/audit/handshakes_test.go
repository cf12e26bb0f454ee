package audit

import (
	"strconv"
	"testing"
	"time"
)

func TestFailedHandshakesCannotFillTheLog(t *testing.T) {
	var r repeats
	now := time.Now()
	allowed := func(tries int, kind func(int) string) (count int) {
		for i := range tries {
			if r.allow(failure{reason: kind(i)}, now) {
				count++
			}
		}
		return count
	}
	same := func(int) string { return "expired" }
	if got := allowed(1000, same); got != maxRepeats {
		t.Errorf("%d repeats are recorded", got)
	}
	if got := allowed(1000, strconv.Itoa); got != maxKinds-1 {
		t.Errorf("%d other kinds are recorded", got)
	}
	now = now.Add(time.Minute)
	if allowed(1, same) != 1 {
		t.Error("the next minute has no room")
	}
}
