package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/cli"
	"github.com/bdfusion/bdf/internal/result"
)

// The test binary stands in for bdf when this is set, so that tests get real processes.
const asBDF = "BDF_TEST_MAIN"

// patience bounds every wait. Nothing should come near it, so a soak test raises it.
var patience = 3 * time.Minute

func TestMain(m *testing.M) {
	if os.Getenv(asBDF) != "" {
		main()
	}
	os.Exit(m.Run())
}

// outcome is what a command printed and returned.
type outcome struct {
	stdout, stderr string
	status         int
}

// bdf runs a command in this process.
func bdf(t *testing.T, args ...string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	status := cli.Run(t.Context(), args, &stdout, &stderr)
	return outcome{stdout: stdout.String(), stderr: stderr.String(), status: status}
}

func (o outcome) ok(t *testing.T) string {
	t.Helper()
	if o.status != 0 {
		t.Fatalf("exit status %d: %s", o.status, o.stderr)
	}
	return o.stdout
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.200q", err, text)
	}
	return value
}

func (o outcome) result(t *testing.T) result.Result {
	t.Helper()
	return decode[result.Result](t, o.ok(t))
}

// refused checks for a refusal of bad input that says each of the things wanted.
func (o outcome) refused(t *testing.T, wanted ...string) {
	t.Helper()
	if o.status != 2 || o.stdout != "" {
		t.Errorf("exit status %d with %q and the output %.100q; want 2 and no output", o.status, o.stderr, o.stdout)
	}
	for _, want := range wanted {
		if !strings.Contains(o.stderr, want) {
			t.Errorf("the refusal %q lacks %q", o.stderr, want)
		}
	}
}

func fit(t *testing.T, analysis string, flags ...string) result.Result {
	t.Helper()
	return bdf(t, append([]string{"fit", analysis, "--json", "--store", t.TempDir()}, flags...)...).result(t)
}

// sameBits compares everything in two results that the sampler or the g-formula computed.
func sameBits(t *testing.T, what string, got, want result.Result) {
	t.Helper()
	numbers := func(r result.Result) string {
		text, _ := json.Marshal([]any{r.Effects, r.Parameters, r.Diagnostics, r.Method, r.Rows, r.Patterns})
		return string(text)
	}
	if len(want.Effects) == 0 || !reflect.DeepEqual(numbers(got), numbers(want)) {
		t.Errorf("%s gives other bits:\n got %.400s\nwant %.400s", what, numbers(got), numbers(want))
	}
}

func effect(t *testing.T, r result.Result, name string) result.Effect {
	t.Helper()
	for _, e := range r.Effects {
		if e.Name == name {
			return e
		}
	}
	t.Fatalf("there is no effect %s", name)
	return result.Effect{}
}

func warned(r result.Result, code string) bool {
	for _, w := range r.Warnings {
		if w.Code == code {
			return true
		}
	}
	return false
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// glob fails if nothing matches, since a loop over nothing would pass.
func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("nothing matches %s: %v", pattern, err)
	}
	return paths
}

func write(t *testing.T, folder, name, content string) string {
	t.Helper()
	path := filepath.Join(folder, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// edit writes a copy of a file beside it, with pairs of old and new text replaced.
func edit(t *testing.T, path, name string, pairs ...string) string {
	t.Helper()
	text := read(t, path)
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			t.Fatalf("%s does not have %q", path, pairs[i])
		}
		text = strings.Replace(text, pairs[i], pairs[i+1], 1)
	}
	return write(t, filepath.Dir(path), name, text)
}

// simulated returns the path of a new analysis.
func simulated(t *testing.T, design string, flags ...string) string {
	t.Helper()
	folder := t.TempDir()
	bdf(t, append([]string{"simulate", "--design", design, "--out", folder}, flags...)...).ok(t)
	return filepath.Join(folder, "analysis.yaml")
}

// process is a bdf that a test started. It is killed when the test ends.
type process struct {
	*exec.Cmd
	stdout bytes.Buffer
	exited chan struct{}

	mutex sync.Mutex
	log   []string
}

func start(t *testing.T, environment []string, args ...string) *process {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	self, err := os.Executable()
	p := &process{Cmd: exec.CommandContext(ctx, self, args...), exited: make(chan struct{})}
	p.Env = append(append(os.Environ(), asBDF+"=1"), environment...)
	p.Stdout = &p.stdout
	stderr, pipeErr := p.StderrPipe()
	if err = errors.Join(err, pipeErr, p.Start()); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.exited)
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			p.mutex.Lock()
			p.log = append(p.log, lines.Text())
			p.mutex.Unlock()
		}
		_, _ = io.Copy(io.Discard, stderr)
		_ = p.Wait() // the status is in ProcessState
	}()
	t.Cleanup(func() { cancel(); <-p.exited })
	return p
}

func (p *process) logged() string {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return strings.Join(p.log, "\n")
}

func (p *process) wait() outcome {
	<-p.exited
	return outcome{stdout: p.stdout.String(), stderr: p.logged(), status: p.ProcessState.ExitCode()}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// server is a worker or a coordinator, on ports of the system's choosing.
type server struct {
	*process
	address, monitor string
}

func serve(t *testing.T, environment []string, command string, flags ...string) server {
	t.Helper()
	args := []string{command, "--listen", "127.0.0.1:0", "--monitor", "127.0.0.1:0"}
	s := server{process: start(t, environment, append(args, flags...)...)}
	eventually(t, "the server listens", func() bool {
		for line := range strings.Lines(s.logged()) {
			var entry struct{ Msg, Address string }
			if json.Unmarshal([]byte(line), &entry) != nil {
				t.Fatalf("the %s said: %s", command, line)
			}
			switch entry.Msg {
			case "listening":
				s.address = entry.Address
			case "monitoring":
				s.monitor = entry.Address
			}
		}
		return s.address != ""
	})
	return s
}

func addresses(servers ...server) string {
	var list []string
	for _, s := range servers {
		list = append(list, s.address)
	}
	return strings.Join(list, ",")
}
