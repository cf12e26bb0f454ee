//go:build linux

// Benchmark measures the figures in docs/performance.md. scripts/benchmark builds
// and runs it, from the root of the repository.
package main

import (
	"cmp"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const cases = "cmd/bdf/testdata/cases/"

var oneThread = []string{"GOMAXPROCS=1"}

func main() {
	if len(os.Args) < 2 {
		log.Fatal("run scripts/benchmark")
	}
	b := bench{os.Args[1]}
	names := []string{"claims", "levels", "pool", "sampler", "robust", "gradient", "survival", "gaps", "memory", "reading", "rounds"}
	sections := []func(){b.claims, b.levels, b.pool, b.sampler, b.robust, gradient, survival, gaps, b.memory, b.reading, rounds}
	chosen := os.Args[2:]
	if len(chosen) == 0 {
		chosen = names
	}
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("there is no section %q; choose from %v", name, names)
		}
		fmt.Printf("\n== %s\n", name)
		sections[slices.Index(names, name)]()
	}
}

func (b bench) sampler() {
	fmt.Println("Medians over seeds 1 to 15. ESS is the least bulk ESS of any parameter, and CPU time is the whole process's.")
	for _, analysis := range []string{
		cases + "paper/analysis.yaml", cases + "registry/analysis.yaml", cases + "ridge-10m/analysis.yaml", cases + "ridge-100m/analysis.yaml",
		b.simulate("registry", "1e7", "--counted"),
	} {
		var runs []run
		divergences, worst := 0, 0.0
		cost := func(r run) float64 { return r.Diagnostics.Gradients / r.ess() }
		for seed := range 15 {
			r := b.fit(nil, analysis, "--seed", strconv.Itoa(seed+1))
			runs = append(runs, r)
			divergences += r.Diagnostics.Divergences
			worst = max(worst, cost(r))
		}
		name := filepath.Base(filepath.Dir(analysis))
		rate := median(runs, func(r run) float64 { return r.ess() / r.cpu })
		cpu := median(runs, func(r run) float64 { return r.cpu })
		fmt.Printf("%-12s %4.1f gradients per ESS (at worst %4.1f), %d divergences in all, %6.0f ESS per CPU second, %.2f CPU seconds\n",
			name, median(runs, cost), worst, divergences, rate, cpu)
	}
}

// robust takes the two inferences in turn, so that a drift in the machine's speed falls on both alike.
func (b bench) robust() {
	fmt.Println("Medians of 5, at default settings. CPU time is the whole process's.")
	for _, analysis := range []string{b.simulate("paper", "1e4"), b.simulate("registry", "146031", "--counted"), b.simulate("costs", "2e4"), b.simulate("wide", "1e5")} {
		jointFile, robustFile := withInference(analysis, "joint"), withInference(analysis, "robust")
		var joint, robust []run
		for range 5 {
			joint = append(joint, b.fit(nil, jointFile))
			robust = append(robust, b.fit(nil, robustFile))
		}
		cpu := func(r run) float64 { return r.cpu }
		fmt.Printf("%-16s joint %.2f and robust %.2f CPU seconds, a ratio of %.2f; %.0f and %.0f gradients\n",
			filepath.Base(filepath.Dir(analysis)), median(joint, cpu), median(robust, cpu), median(robust, cpu)/median(joint, cpu),
			joint[0].Diagnostics.Gradients, robust[0].Diagnostics.Gradients)
	}
}

// withInference writes a copy of an analysis beside it.
func withInference(analysis, inference string) string {
	text, err := os.ReadFile(analysis)
	check(err)
	changed := strings.Replace(string(text), "inference: robust\n", "", 1) + "inference: " + inference + "\n"
	path := filepath.Join(filepath.Dir(analysis), inference+".yaml")
	check(os.WriteFile(path, []byte(changed), 0o600))
	return path
}

// goBenchmark prints the best of five runs, as the Stan baseline does for a
// gradient, since other work on the host can only add time.
func goBenchmark(name, pkg string, flags ...string) {
	command := exec.Command("go", append([]string{"test", pkg, "-run", "^$", "-bench", name, "-count", "5", "-benchtime", "0.5s"}, flags...)...)
	command.Stderr = os.Stderr
	out, err := command.Output()
	lines := slices.Collect(strings.Lines(string(out)))
	if err != nil {
		log.Fatalf("%v\n%s", err, out)
	}
	nanoseconds := func(line string) float64 {
		x, err := strconv.ParseFloat(strings.Fields(line)[2], 64)
		check(err)
		return x
	}
	results := slices.DeleteFunc(lines, func(line string) bool { return !strings.HasPrefix(line, "Benchmark") })
	for runs := range slices.Chunk(results, 5) {
		fmt.Print(slices.MinFunc(runs, func(a, b string) int { return cmp.Compare(nanoseconds(a), nanoseconds(b)) }))
	}
}

func gradient() { goBenchmark("WideGradient", "./internal/likelihood", "-cpu", "1") }

func survival() { goBenchmark("SurvivalGradient", "./internal/likelihood", "-cpu", "1") }

func gaps() { goBenchmark("GapGradient", "./internal/likelihood", "-cpu", "1") }

func rounds() { goBenchmark("Round", "./internal/pool") }

func (b bench) memory() {
	for _, rows := range []float64{1e6, 4e6} {
		address, stop := b.worker()
		r := b.fit(nil, b.simulate("wide", fmt.Sprintf("%.0fe6", rows/1e6)), "--workers", address, "--warmup", "0", "--draws", "10")
		fmt.Printf("%.0f rows: the worker holds %.0f MiB, and the coordinator %.0f MiB\n", rows, stop(), r.mib)
	}
}

func (b bench) reading() {
	goBenchmark("Read", "./internal/table", "-cpu", "1")
	analysis := b.simulate("paper", "1e8")
	info, err := os.Stat(strings.Replace(analysis, "analysis.yaml", "main.csv", 1))
	check(err)
	r := b.fit(oneThread, analysis)
	fmt.Printf("100 million rows of paper on one thread: %.0f MB a second, %.1f s in all, %.0f MiB\n",
		float64(info.Size())/1e6/r.Timing.Load, r.Timing.Total, r.mib)
}
