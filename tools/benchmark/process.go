//go:build linux

package main

import (
	"bufio"
	"encoding/json"
	"io"
	"log"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
)

// bench runs the bdf that is in its scratch folder.
type bench struct{ scratch string }

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func (b bench) command(environment []string, args ...string) *exec.Cmd {
	c := exec.Command(filepath.Join(b.scratch, "bdf"), args...)
	c.Env = append(os.Environ(), environment...)
	c.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return c
}

// simulate returns the path of an analysis, which it makes on first use.
func (b bench) simulate(design, rows string, flags ...string) string {
	analysis := filepath.Join(b.scratch, design+rows, "analysis.yaml")
	if _, err := os.Stat(analysis); err != nil {
		args := []string{"simulate", "--design", design, "--rows", rows, "--out", filepath.Dir(analysis)}
		check(b.command(nil, append(args, flags...)...).Run())
	}
	return analysis
}

// run is what a fit reported and what its process used.
type run struct {
	Parameters []struct {
		ESS float64 `json:"ess_bulk"`
	}
	Effects []struct {
		ESS float64 `json:"ess_bulk"`
	}
	Sampler     string
	Diagnostics struct {
		OK                  bool
		Divergences, Rounds int
		Gradients           float64 `json:"gradient_evaluations"`
	}
	Timing   struct{ Load, Sampling, Effects, Total float64 }
	cpu, mib float64
}

func (r run) ess() float64 {
	least := math.Inf(1)
	for _, p := range r.Parameters {
		least = min(least, p.ESS)
	}
	return least
}

func (b bench) fit(environment []string, analysis string, flags ...string) (r run) {
	store := filepath.Join(b.scratch, "runs")
	c := b.command(environment, append([]string{"fit", analysis, "--json", "--store", store}, flags...)...)
	out, err := c.Output()
	check(err)
	check(json.Unmarshal(out, &r))
	check(os.RemoveAll(store))
	r.cpu = (c.ProcessState.UserTime() + c.ProcessState.SystemTime()).Seconds()
	r.mib = peak(c)
	return r
}

// peak is the most memory that an ended process held, in MiB.
func peak(c *exec.Cmd) float64 {
	return float64(c.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}

// worker starts one on loopback. stop ends it, and returns its peak memory.
func (b bench) worker(environment ...string) (address string, stop func() float64) {
	c := b.command(environment, "worker", "--listen", "127.0.0.1:0")
	logs, err := c.StderrPipe()
	check(err)
	check(c.Start())
	lines := bufio.NewScanner(logs)
	for address == "" && lines.Scan() {
		var entry struct{ Address string }
		check(json.Unmarshal(lines.Bytes(), &entry))
		address = entry.Address
	}
	return address, func() float64 {
		check(c.Process.Signal(syscall.SIGTERM))
		_, err := io.Copy(io.Discard, logs)
		check(err)
		check(c.Wait())
		return peak(c)
	}
}

func median(runs []run, measure func(run) float64) float64 {
	values := make([]float64, len(runs))
	for i, r := range runs {
		values[i] = measure(r)
	}
	slices.Sort(values)
	return values[len(values)/2]
}
