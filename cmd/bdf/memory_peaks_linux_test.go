//go:build external

package main

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var memoryWanted = regexp.MustCompile(`memory to (\d+) MiB`)

// Each analysis is given a little more than it asks for, until it is accepted.
func TestARunThatIsAcceptedStaysWithinItsLimit(t *testing.T) {
	const processMebibytes = 50
	folder := t.TempDir()
	write(t, folder, "small.csv", memoryTable(300, 10, 8))
	write(t, folder, "cohort.csv", memoryTable(1000, 10, 8))
	write(t, folder, "middle.csv", memoryTable(12_000, 1, 1))
	write(t, folder, "long.csv", memoryTable(200_000, 30, 1))
	write(t, folder, "book.xlsx", memoryWorkbook(t))
	write(t, folder, "pages.parquet", memoryParquet(t))

	var subgroups, regimes []string
	for i := range 200 {
		subgroups = append(subgroups, fmt.Sprintf("{name: e%d, type: TE, by: g}", i))
		regimes = append(regimes, fmt.Sprintf("{name: e%d, type: ACE, regime: {a: x0 > 0.%03[1]d}, versus: {a: 0}}", i))
	}
	const brief = "chains: 1\nwarmup: 20\ndraws: 20\n"
	const cohort = brief + "priors: [{external: cohort.csv}]\n"
	interactions := func(confounders int) string {
		return fmt.Sprintf("(%s) * (%s)", memoryTerms("u", confounders), memoryTerms("x", 6))
	}
	for name, text := range map[string]string{
		"draws":       memoryAnalysis("small.csv", 0, "c", "chains: 8\ndraws: 50000"),
		"subgroups":   memoryAnalysis("small.csv", 0, "c + g", "draws: 3000\neffects: ["+strings.Join(subgroups[:10], ", ")+"]"),
		"levels":      memoryAnalysis("middle.csv", 0, "f", brief),
		"confounders": memoryAnalysis("small.csv", 8, interactions(8), cohort),
		"quadrature":  strings.ReplaceAll(memoryAnalysis("small.csv", 2, interactions(2), cohort), "binomial, unmeasured", "gaussian, unmeasured"),
		"means":       memoryAnalysis("small.csv", 6, memoryTerms("u", 6), cohort+"method: cf\neffects: ["+strings.Join(regimes, ", ")+"]"),
		"simulations": memoryAnalysis("small.csv", 6, memoryTerms("u", 6), cohort+"method: sim\neffects: ["+strings.Join(regimes, ", ")+"]"),
		"clusters":    memoryAnalysis("long.csv", 0, "g * x0 * x1", brief+"inference: robust\ndesign: {cluster: id}"),
		"patterns":    memoryAnalysis("long.csv", 0, memoryTerms("x", 30), brief),
		"external":    memoryAnalysis("small.csv", 1, "u0 + "+memoryTerms("x", 10), brief+"priors: [{external: long.csv}]"),
		"workbook":    memoryAnalysis("book.xlsx", 0, "c", ""),
		"pages":       memoryAnalysis("pages.parquet", 0, "c", ""),
	} {
		t.Run(name, func(t *testing.T) {
			analysis := write(t, folder, "analysis.yaml", text)
			for limit := 40; ; {
				s := memoryServer(t, limit)
				o := bdf(t, "fit", analysis, "--json", "--server", s.address)
				peak := memoryPeak(t, s)
				_ = s.Process.Kill() // it has no more to do
				if peak > limit+processMebibytes {
					t.Errorf("under a limit of %d MiB, the coordinator took %d", limit, peak)
				}
				wanted := memoryWanted.FindStringSubmatch(o.stderr)
				if wanted == nil {
					t.Logf("accepted under %d MiB, and took %d", limit, peak)
					if isAFile := name == "workbook" || name == "pages"; !isAFile { // those hold nothing to fit
						o.ok(t)
					}
					return
				}
				limit, _ = strconv.Atoi(wanted[1])
				limit += limit / 10
			}
		})
	}
}
