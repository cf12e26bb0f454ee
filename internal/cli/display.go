package cli

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	redrawInterval = 100 * time.Millisecond
	// Where there is no terminal, a long run logs its progress this often.
	logInterval = 30 * time.Second
	// With the longest description, the bar fits 80 columns.
	barWidth = 25
)

var phaseNames = map[string]string{
	"upload": "Uploading", "queued": "Waiting in the queue",
	"load": "Reading the tables", "mode": "Finding the mode", "warmup": "Warming up", "sampling": "Sampling", "effects": "Computing effects",
	"checks": "Checking the fit", "fits": "Fitting",
}

// display shows progress on standard error: as a bar on a terminal, and
// otherwise as an occasional line. Drawing has its own goroutine, so that a slow
// terminal never holds up a chain.
type display struct {
	out      io.Writer
	terminal bool
	stop     chan struct{}
	drawing  sync.WaitGroup

	mutex  sync.Mutex
	latest step

	// Only tick uses these. logged is the time of the last line, or of the start.
	pace   pace
	logged time.Time

	// screen guards the bar.
	screen    sync.Mutex
	bar       *progressbar.ProgressBar
	barLength int
}

type step struct {
	phase       string
	done, total int64
}

// percent stays under 100, since a phase that is shown has not ended, and its total may yet rise.
func (s step) percent() int {
	return int(min(99, 100*float64(s.done)/float64(s.total)))
}

func newDisplay(out io.Writer) *display {
	file, isFile := out.(*os.File)
	d := &display{out: out, terminal: isFile && term.IsTerminal(int(file.Fd())), stop: make(chan struct{}), logged: time.Now()}
	d.drawing.Go(func() {
		ticker := time.NewTicker(redrawInterval)
		defer ticker.Stop()
		for {
			select {
			case <-d.stop:
				return
			case <-ticker.C:
				d.tick(time.Now())
			}
		}
	})
	return d
}

func (d *display) progress() func(phase string, done, total int64) {
	return func(phase string, done, total int64) {
		d.mutex.Lock()
		d.latest = step{phase, done, total}
		d.mutex.Unlock()
	}
}

// tick takes the time as an argument, so that a test can be the clock.
func (d *display) tick(now time.Time) {
	d.mutex.Lock()
	s := d.latest
	d.mutex.Unlock()
	d.pace.observe(now, s)
	w, wrapped := d.out.(wrapper)
	switch {
	case wrapped:
		w.progress(s, d.describe(now, s))
	case d.terminal:
		d.draw(now, s)
	case now.Sub(d.logged) >= logInterval:
		d.logged = now
		d.log(now, s)
	}
}

func (d *display) log(now time.Time, s step) {
	fields := []any{"phase", s.phase, "done", s.done, "total", s.total}
	if s.total > 0 {
		fields = append(fields, "percent", s.percent())
	}
	if left, known := d.pace.remaining(now, s.total); known {
		fields = append(fields, "remaining", roughly(left))
	}
	d.logger().Info("progress", fields...)
}

// draw shows a bar, or a spinner while the total is unknown.
func (d *display) draw(now time.Time, s step) {
	length, filled := -1, 0
	if s.total > 0 {
		length, filled = 100, s.percent()
	}
	description := d.describe(now, s)

	d.screen.Lock()
	defer d.screen.Unlock()
	if d.bar == nil || length != d.barLength {
		d.erase()
		d.barLength = length
		d.bar = progressbar.NewOptions(length, progressbar.OptionSetWriter(d.out), progressbar.OptionSetWidth(barWidth),
			progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false),
			progressbar.OptionShowDescriptionAtLineEnd())
	}
	_ = d.bar.Set(filled) // a bar that cannot be drawn is no reason to stop
	d.bar.Describe(description)
}

// describe names the phase, with the time that it has left, or else the time that it has taken.
func (d *display) describe(now time.Time, s step) string {
	name := cmp.Or(phaseNames[s.phase], s.phase, "Working")
	if left, known := d.pace.remaining(now, s.total); known {
		return name + ", about " + roughly(left) + " left"
	}
	if taken := now.Sub(d.pace.began); taken >= time.Second {
		return name + ", " + roughly(taken) + " so far"
	}
	return name
}

// roughly writes a time with no more digits than an estimate deserves, in a form that time.ParseDuration reads.
func roughly(t time.Duration) string {
	switch {
	case t < time.Minute:
		return max(time.Second, t.Round(time.Second)).String()
	case t < 10*time.Minute:
		return t.Round(10 * time.Second).String()
	}
	return strings.TrimSuffix(t.Round(time.Minute).String(), "0s")
}

func (d *display) erase() {
	if d.bar != nil {
		_, _ = io.WriteString(d.out, "\r\x1b[K")
	}
}

// Write puts a log line above the bar.
func (d *display) Write(line []byte) (int, error) {
	d.screen.Lock()
	defer d.screen.Unlock()
	d.erase()
	return d.out.Write(line)
}

func (d *display) logger() *slog.Logger { return slog.New(slog.NewTextHandler(d, nil)) }

func (d *display) close() {
	close(d.stop)
	d.drawing.Wait()
	d.erase()
}
