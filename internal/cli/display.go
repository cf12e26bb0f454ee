package cli

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	redrawInterval = 100 * time.Millisecond
	// Where there is no terminal, a long run logs its progress this often.
	logInterval = 30 * time.Second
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

	// screen guards the bar, and the step that it was made for.
	screen sync.Mutex
	bar    *progressbar.ProgressBar
	shown  step
}

type step struct {
	phase       string
	done, total int64
}

func newDisplay(out io.Writer) *display {
	file, isFile := out.(*os.File)
	d := &display{out: out, terminal: isFile && term.IsTerminal(int(file.Fd())), stop: make(chan struct{})}
	interval := logInterval
	if d.terminal {
		interval = redrawInterval
	}
	d.drawing.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-d.stop:
				return
			case <-ticker.C:
				d.draw()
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

func (d *display) draw() {
	d.mutex.Lock()
	now := d.latest
	d.mutex.Unlock()
	if !d.terminal {
		d.logger().Info("progress", "phase", now.phase, "done", now.done, "total", now.total)
		return
	}

	d.screen.Lock()
	defer d.screen.Unlock()
	if d.bar == nil || now.total != d.shown.total {
		d.erase()
		d.bar = progressbar.NewOptions64(cmp.Or(now.total, -1), progressbar.OptionSetWriter(d.out), progressbar.OptionSetWidth(30),
			progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())
	}
	d.shown = now
	d.bar.Describe(cmp.Or(phaseNames[now.phase], now.phase))
	_ = d.bar.Set64(now.done) // a bar that cannot be drawn is no reason to stop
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
