package cli

import (
	"strings"
	"testing"
	"time"
)

// watched is a display whose clock is the test's.
type watched struct {
	*display
	text *strings.Builder
	now  time.Time
}

func watch(terminal bool) *watched {
	w := &watched{text: &strings.Builder{}, now: time.Unix(1e9, 0)}
	w.display = &display{out: w.text, terminal: terminal, logged: w.now}
	return w
}

// run reports a count that rises steadily from one value to another, and ticks each second.
func (w *watched) run(phase string, from, to, total, seconds int64) {
	for second := range seconds {
		w.now = w.now.Add(time.Second)
		w.progress()(phase, from+(to-from)*(second+1)/seconds, total)
		w.tick(w.now)
	}
}

func (w *watched) shows(t *testing.T, wanted ...string) {
	t.Helper()
	frames := strings.Split(strings.TrimSpace(w.text.String()), "\r")
	last := frames[len(frames)-1]
	for _, want := range wanted {
		if !strings.Contains(last, want) || len([]rune(last)) >= 80 {
			t.Errorf("the line is %q, which should fit a terminal and have %q", last, want)
		}
	}
}

func TestEveryPhaseShowsItsShareAndTimeLeft(t *testing.T) {
	w := watch(true)
	for _, phase := range []string{"upload", "load", "mode", "sampling", "effects", "checks", "fits"} {
		w.run(phase, 0, 100, 400, 10)
		w.shows(t, "25%", phaseNames[phase]+", about 30s left")
		w.run(phase, 100, 400, 400, 1) // a full bar must not hide the next phase
		w.shows(t, "99%", "10s so far")
	}
}

func TestAnUnknownTotalShowsTheTimeTaken(t *testing.T) {
	w := watch(true)
	w.run("mode", 0, 60, 0, 6)
	w.shows(t, "Finding the mode, 5s so far")
	w.run("mode", 60, 70, 140, 1)
	w.shows(t, "50%", "about 7s left")
}

func TestTheTimeLeftFollowsAnExtendedWarmup(t *testing.T) {
	w := watch(true)
	w.run("warmup", 0, 400, 4400, 10)
	w.shows(t, "9%", "Warming up, about 1m40s left")
	w.run("warmup", 400, 440, 8000, 1)
	w.shows(t, "5%", "about 3m10s left")
	w.run("warmup", 440, 4000, 8000, 356) // the old rate is forgotten
	w.shows(t, "50%", "about 6m40s left")
	w.run("sampling", 4000, 4010, 8000, 1)
	w.shows(t, "Sampling, about 6m40s left")
}

func TestWorkDoneBeforeAResumeGivesNoRate(t *testing.T) {
	w := watch(true)
	w.run("sampling", 3000, 3100, 4000, 10)
	w.shows(t, "77%", "about 1m30s left")
}

func TestACountThatSeldomChanges(t *testing.T) {
	w := watch(true)
	w.run("fits", 0, 5, 100, 600)
	w.shows(t, "about 3h10m left")
	w.run("fits", 5, 5, 100, 480) // three fits have now taken twice as long, beyond the one in hand
	w.shows(t, "about 6h20m left")
}

func TestACountThatBeginsAgain(t *testing.T) {
	w := watch(true)
	w.run("load", 500, 1000, 1000, 5)
	w.run("load", 0, 50, 200, 5)
	w.shows(t, "25%", "about 15s left")
}

func TestWithoutATerminalOnlyALongRunLogs(t *testing.T) {
	w := watch(false)
	w.run("load", 0, 0, 0, 29)
	if w.text.Len() > 0 {
		t.Errorf("a short run wrote %q", w.text)
	}
	w.run("load", 0, 0, 0, 1)
	w.run("warmup", 0, 300, 1200, 30)
	lines := strings.Split(w.text.String(), "\n")
	if len(lines) != 3 || !strings.HasSuffix(lines[0], "msg=progress phase=load done=0 total=0") ||
		!strings.HasSuffix(lines[1], "msg=progress phase=warmup done=300 total=1200 percent=25 remaining=1m30s") {
		t.Errorf("the lines are %q", lines)
	}
}
