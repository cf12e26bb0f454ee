package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"
	"golang.org/x/sys/unix"
)

// memoryServer is a coordinator whose address space is bounded too, so that a fault here cannot take the machine's memory.
func memoryServer(t *testing.T, mebibytes int) server {
	t.Helper()
	s := serve(t, []string{"GOMAXPROCS=2"}, "coordinator", "--store", t.TempDir(), "--max-run-memory", fmt.Sprint(mebibytes, "MiB"))
	if err := unix.Prlimit(s.Process.Pid, unix.RLIMIT_AS, &unix.Rlimit{Cur: 6 << 30, Max: 6 << 30}, nil); err != nil {
		t.Fatal(err)
	}
	return s
}

// memoryPeak is the most that the process has had, in MiB.
func memoryPeak(t *testing.T, s server) (mebibytes int) {
	t.Helper()
	_, rest, _ := strings.Cut(read(t, fmt.Sprintf("/proc/%d/status", s.Process.Pid)), "VmHWM:")
	var kibibytes int
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		t.Fatal(err)
	}
	return kibibytes >> 10
}

// memoryTerms is like "x0 + x1 + x2".
func memoryTerms(prefix string, count int) string {
	var names []string
	for i := range count {
		names = append(names, fmt.Sprint(prefix, i))
	}
	return strings.Join(names, " + ")
}

// memoryTable has a binary y, a and c, an id for each pair of rows, 500 levels of f, 30 of g, and some normal x and binary u.
func memoryTable(rows, numbers, confounders int) string {
	source := rand.New(rand.NewPCG(1, 2))
	var text strings.Builder
	header := "y + a + c + id + f + g + " + memoryTerms("x", numbers) + " + " + memoryTerms("u", confounders)
	text.WriteString(strings.ReplaceAll(header, " + ", ","))
	for i := range rows {
		fmt.Fprintf(&text, "\n%d,%d,%d,%d,f%d,g%d", source.IntN(2), source.IntN(2), source.IntN(2), i/2, i%500, source.IntN(30))
		for range numbers {
			fmt.Fprintf(&text, ",%.2f", source.NormFloat64())
		}
		for range confounders {
			fmt.Fprintf(&text, ",%d", source.IntN(2))
		}
	}
	return text.String()
}

// memoryAnalysis has so many binary confounders, and an outcome with those terms.
func memoryAnalysis(data string, confounders int, terms, rest string) string {
	text := "data: " + data + "\nexposure: a\noutcome: y\nmodels:\n"
	for i := range confounders {
		text += fmt.Sprintf("  - {formula: u%d ~ c, family: binomial, unmeasured: true}\n", i)
	}
	if !strings.Contains(rest, "effects:") {
		rest += "\neffects: [TE]"
	}
	return text + fmt.Sprintf("  - {formula: %q, family: binomial}\n%s\n", "y ~ a + "+terms, rest)
}

// memoryWorkbook has one long shared string in many cells of a row.
func memoryWorkbook(t *testing.T) string {
	t.Helper()
	book := excelize.NewFile()
	row := make([]string, 1000)
	long := strings.Repeat("a", 30_000)
	for i := range row {
		row[i] = long
	}
	err := errors.Join(book.SetSheetRow("Sheet1", "A1", &[]string{"y", "a", "c"}), book.SetSheetRow("Sheet1", "A2", &row))
	content, writeErr := book.WriteToBuffer()
	if err = errors.Join(err, writeErr); err != nil {
		t.Fatal(err)
	}
	return content.String()
}

// memoryParquet has one page of zeros for each column.
func memoryParquet(t *testing.T) string {
	t.Helper()
	type row struct{ Y, A, C float64 }
	var content bytes.Buffer
	if err := parquet.Write(&content, make([]row, 1<<20), parquet.Compression(&parquet.Snappy), parquet.PageBufferSize(16<<20)); err != nil {
		t.Fatal(err)
	}
	return content.String()
}

func memoryLongWords() string {
	var content bytes.Buffer
	zipped, _ := gzip.NewWriterLevel(&content, gzip.BestSpeed) // the level is valid, and a buffer cannot fail
	_, _ = fmt.Fprintln(zipped, "y,a,c")
	for i := range 40 {
		_, _ = fmt.Fprintf(zipped, "0,1,w%d%s\n", i, strings.Repeat("a", 1<<20))
	}
	_ = zipped.Close()
	return content.String()
}

func TestARequestOverTheMemoryLimitIsRefusedAndTheServiceLives(t *testing.T) {
	t.Parallel()
	const limit = 64
	folder := t.TempDir()
	write(t, folder, "small.csv", memoryTable(2000, 3, 10))
	write(t, folder, "long.csv", memoryTable(60_000, 16, 1))
	write(t, folder, "book.xlsx", memoryWorkbook(t))
	write(t, folder, "pages.parquet", memoryParquet(t))
	write(t, folder, "words.csv.gz", memoryLongWords())
	write(t, folder, "prior.json", `{"models": [`+strings.Repeat("{},", 1<<20)+"{}]}")
	s := memoryServer(t, limit)

	const external = "priors: [{external: small.csv}]"
	for remedy, text := range map[string]string{
		"save the sheet as CSV":                 memoryAnalysis("book.xlsx", 0, "c", ""),
		"smaller pages":                         memoryAnalysis("pages.parquet", 0, "c", ""),
		"shorten its words":                     memoryAnalysis("words.csv.gz", 0, "c", ""),
		"keep only the models":                  memoryAnalysis("small.csv", 1, "u0", "priors: [{file: prior.json}]"),
		"use a sample of it":                    memoryAnalysis("small.csv", 1, "u0 + "+memoryTerms("x", 16), "priors: [{external: long.csv}]"),
		"fewer chains, draws":                   memoryAnalysis("small.csv", 0, "c", "chains: 8\ndraws: 1000000"),
		"fewer levels, interactions, clusters":  memoryAnalysis("small.csv", 0, "f", ""),
		"clusters or unmeasured variables":      memoryAnalysis("small.csv", 10, memoryTerms("u", 10), external),
		"fewer parameters, effects or clusters": memoryAnalysis("long.csv", 0, "g * c", "inference: robust\ndesign: {cluster: id}"),
	} {
		analysis := write(t, folder, "analysis.yaml", text)
		bdf(t, "fit", analysis, "--server", s.address).refused(t, remedy, "MiB or more", "the limit is 64 MiB", "--max-run-memory")
	}
	// The process itself takes some, and garbage more.
	if peak := memoryPeak(t, s); peak > 3*limit {
		t.Errorf("the coordinator took %d MiB", peak)
	}

	analysis := write(t, folder, "analysis.yaml", memoryAnalysis("small.csv", 1, "u0", external+"\ndraws: 100"))
	sameBits(t, "a run within the limit", bdf(t, "fit", analysis, "--json", "--server", s.address).result(t), fit(t, analysis))
	bdf(t, "fit", analysis, "--draws", "1000000", "--server", s.address).refused(t, "the draws")
}

func TestACheckThatTheLimitPreventsIsNoted(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	unread := strings.Repeat(",0", 1000)
	lines := strings.Split(memoryTable(1000, 1, 1), "\n")
	header := lines[0] + "," + strings.ReplaceAll(memoryTerms("z", 1000), " + ", ",")
	write(t, folder, "wide.csv", header+"\n"+strings.Join(lines[1:], unread+"\n")+unread)
	analysis := write(t, folder, "analysis.yaml", memoryAnalysis("wide.csv", 0, "c", "draws: 100"))
	if got := bdf(t, "fit", analysis, "--json", "--server", memoryServer(t, 40).address).result(t); !warned(got, "lines_not_checked") {
		t.Errorf("the warnings are %v", got.Warnings)
	}
}

func TestProgramsAreRefusedAsTheFitChoosesThem(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	write(t, folder, "small.csv", memoryTable(500, 3, 8))
	s := memoryServer(t, 48)

	// A prior file leaves the first sum over the confounders to the fit.
	terms := memoryTerms("u", 8)
	cohort := write(t, folder, "cohort.yaml", memoryAnalysis("small.csv", 8, terms, "priors: [{external: small.csv}]"))
	write(t, folder, "prior.json", bdf(t, "prior", cohort).ok(t))
	summed := edit(t, cohort, "summed.yaml", "external: small.csv", "file: prior.json")
	bdf(t, "fit", summed, "--server", s.address).refused(t, "summing over the unmeasured", "the limit is 48 MiB")

	var effects []string
	for i := range 100 {
		effects = append(effects, fmt.Sprintf("{name: e%d, type: ACE, regime: {a: x0 > 0.%02[1]d}, versus: {a: 0}}", i))
	}
	many := write(t, folder, "many.yaml", memoryAnalysis("small.csv", 4, memoryTerms("u", 4),
		"priors: [{external: small.csv}]\ndraws: 10\neffects: ["+strings.Join(effects, ", ")+"]"))
	bdf(t, "fit", many, "--server", s.address).refused(t, "the effects would bring", "--method sim")
}
