//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

var million = claims{rows: 1e6, regions: 20}

// glm returns R's CPU seconds for the same table.
func glm(analysis string) float64 {
	out, err := exec.Command("Rscript", "tools/baseline/claims.R", filepath.Dir(analysis)).Output()
	check(err)
	seconds, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	check(err)
	return seconds
}

func (b bench) automatic(analysis string, flags ...string) run {
	return b.fit(nil, analysis, append(flags, "--sampler", "auto")...)
}

func (r run) describe(name string, baseline float64, of string) {
	fmt.Printf("%-46s %-11s %5.1f CPU s, %5.2f times %s; %4.1f s, ESS %4.0f, %4d rounds, %3.0f MiB, checks passed: %t\n",
		name, r.Sampler, r.cpu, r.cpu/baseline, of, r.Timing.Total, r.Effects[0].ESS, r.Diagnostics.Rounds, r.mib, r.Diagnostics.OK)
}

// claims sets whole fits beside R's glm, each just after the other.
func (b bench) claims() {
	for _, continuous := range []bool{false, true} {
		small, large := claims{rows: 1e5, regions: 20, continuous: continuous}.write(b.scratch), claims{rows: 1e6, regions: 20, continuous: continuous}.write(b.scratch)
		ofSmall := glm(small)
		b.fit(nil, small).describe("100,000 rows, by default", ofSmall, "glm")
		tenth := b.automatic(small)
		tenth.describe("100,000 rows", ofSmall, "glm")
		ofLarge := glm(large)
		whole := b.automatic(large)
		whole.describe("a million rows", ofLarge, "glm")
		b.automatic(withInference(large, "robust")).describe("a million rows, robust", ofLarge, "glm")
		fmt.Printf("With a continuous confounder: %t. glm took %.2f and %.1f CPU s. Ten times the rows cost bdf %.1f times.\n\n", continuous, ofSmall, ofLarge, whole.cpu/tenth.cpu)
	}
}

// levels sets a factor of 200 levels beside one of 20.
func (b bench) levels() {
	for _, c := range []struct {
		inference string
		few       claims
	}{
		{"joint", claims{rows: 1e6, regions: 20, apart: true}},
		{"robust", claims{rows: 1e6, regions: 20, apart: true}},
		{"robust", million},
		{"joint", claims{rows: 1e5, regions: 20}}, // which goes to NUTS, and would take too long on more
	} {
		many := c.few
		many.regions = 200
		name := fmt.Sprintf("%d rows, %s, in all three models: %t", many.rows, c.inference, !many.apart)
		baseline := b.automatic(withInference(c.few.write(b.scratch), c.inference))
		b.automatic(withInference(many.write(b.scratch), c.inference)).describe(name, baseline.cpu, "20 levels")
	}
}

// pool times whole fits of a million rows on one-thread workers.
func (b bench) pool() {
	const delay = 20 * time.Millisecond
	analysis := million.write(b.scratch)
	first, stopFirst := b.worker(oneThread...)
	second, stopSecond := b.worker(oneThread...)
	var one, two, late []run
	for range 3 {
		one = append(one, b.automatic(analysis, "--workers", first))
		two = append(two, b.automatic(analysis, "--workers", first+","+second))
		late = append(late, b.automatic(analysis, "--workers", delayed(first, delay)+","+delayed(second, delay)))
	}
	total := func(r run) float64 { return r.Timing.Total }
	fmt.Printf("Medians of 3: %.1f s on one worker, %.1f s on two (%.2f times as fast), and %.1f s with replies %v late (%.0f%% more).\n",
		median(one, total), median(two, total), median(one, total)/median(two, total), median(late, total), delay, 100*(median(late, total)/median(two, total)-1))
	fmt.Printf("The workers' peaks were %.0f and %.0f MiB, and the coordinator's %.0f MiB.\n", stopFirst(), stopSecond(), median(two, func(r run) float64 { return r.mib }))
}
