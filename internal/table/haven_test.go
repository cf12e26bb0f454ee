//go:build r && unix

package table

import (
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/spelling"
)

func runR(t testing.TB, arguments ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "Rscript", arguments...)
	command.Env = append(os.Environ(), "LC_ALL=C.UTF-8")
	command.Stderr = os.Stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("R, which needs the haven package, failed: %v", err)
	}
	return string(out)
}

// sasAndSPSSIn lists those files at any depth.
func sasAndSPSSIn(t *testing.T, folders ...string) (paths []string) {
	t.Helper()
	for _, folder := range folders {
		err := filepath.WalkDir(folder, func(path string, _ os.DirEntry, err error) error {
			if slices.Contains([]string{".sas7bdat", ".sav", ".zsav"}, filepath.Ext(path)) {
				paths = append(paths, path)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

// BDF_FORMATS lists folders of other programs' files, as PATH does.
func TestHavenAgreesOnOtherProgramsFiles(t *testing.T) {
	shipped := runR(t, "-e", `cat(system.file("examples", package = "haven"), system.file("files", package = "foreign"), sep = "\n")`)
	folders := append(strings.Split(strings.TrimSpace(shipped), "\n"), filepath.SplitList(os.Getenv("BDF_FORMATS"))...)
	checkWithHaven(t, sasAndSPSSIn(t, folders...))
}

func TestHavenAgreesOnItsOwnFiles(t *testing.T) {
	folder := t.TempDir()
	runR(t, "testdata/haven.R", "write", folder)
	checkWithHaven(t, sasAndSPSSIn(t, folder))
}

// This shows that the tests' writers make real files. haven reads deleted rows as if they were not, and refuses moved ones.
func TestHavenAgreesOnTheTestsFiles(t *testing.T) {
	files := map[string]fmt.Stringer{}
	for name, f := range sasLayouts() {
		f.variables = slices.Clone(f.variables)
		slices.Reverse(f.variables) // haven takes a row that begins like a signature for a description
		files[name+".sas7bdat"] = f
		f.amended = true
		files[name+"-amended.sas7bdat"] = f
	}
	for name, f := range spssLayouts() {
		if !f.uncounted || f.compression != spssPlain { // haven finds no rows in that
			files[name+".sav"] = f
		}
	}
	for word, e := range encodedWords {
		files[word+".sas7bdat"] = sasFile{encoding: e.sas, variables: wordVariable(e.bytes)}
		files[word+".sav"] = spssFile{codePage: e.codePage, variables: wordVariable(e.bytes)}
	}
	delete(files, "Genè.sas7bdat") // haven keeps half a character
	folder := t.TempDir()
	for name, f := range files {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(f.String()), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	checkWithHaven(t, sasAndSPSSIn(t, folder))
}

func checkWithHaven(t *testing.T, paths []string) {
	t.Helper()
	if paths == nil {
		t.Fatal("there are no files")
	}
	folder := t.TempDir()
	runR(t, append([]string{"testdata/haven.R", "read", folder}, paths...)...)
	for i, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			var rows []record
			l, err := eachRow(Request{Files: []string{path}}, func(cells []cell) { rows = append(rows, newRecord(cells, 0)) })
			if err != nil {
				t.Fatal(err)
			}
			lines := strings.Split(strings.TrimSuffix(contentOf(t, filepath.Join(folder, fmt.Sprint(i+1))), "\n"), "\n")
			if len(lines) != 3*len(l.header) {
				t.Fatalf("there are %d columns, and haven has %d", len(l.header), len(lines)/3)
			}
			for j := range l.header {
				checkColumn(t, l, rows, j, strings.Split(lines[3*j], " "))
				checkLabels(t, l, j, strings.HasPrefix(lines[3*j], "text"), strings.Split(lines[3*j+1], " ")[1:], strings.Split(lines[3*j+2], " ")[1:])
			}
		})
	}
}

// havenText is without the spaces round it, which bdf ignores in every format.
func havenText(field string) string {
	text, _ := hex.DecodeString(field)
	return trimmedText(cell{text: text})
}

func havenNumber(field string) float64 {
	x, err := strconv.ParseFloat(field, 64)
	if err != nil {
		return math.Inf(1)
	}
	return x
}

func checkColumn(t *testing.T, l *layout, rows []record, j int, fields []string) {
	t.Helper()
	kind, name, fields := fields[0], havenText(fields[1]), fields[2:]
	if l.header[j] != name || len(rows) != len(fields) {
		t.Fatalf("column %q has %d rows, and haven has %q with %d", l.header[j], len(rows), name, len(fields))
	}
	for i, field := range fields {
		if c := rows[i].cells[j]; !agreesWithHaven(c, kind, field) {
			t.Errorf("row %d of %q is %q in calendar %d, and haven has the %s %s", i+1, name, trimmedText(c), c.calendar, kind, field)
			return
		}
	}
}

// agreesWithHaven requires the same bits, but of a date only the same millisecond, which is all that bdf keeps.
func agreesWithHaven(c cell, kind, field string) bool {
	if kind == "text" {
		return !c.typed && trimmedText(c) == havenText(field)
	}
	want := havenNumber(field)
	switch {
	case !c.typed:
		return false
	case math.IsNaN(want):
		return math.IsNaN(c.number)
	case kind == "number": // bdf knows more formats of dates than haven does
		return math.Float64bits(c.number) == math.Float64bits(want)
	case kind == "seconds":
		want /= 86400
	}
	days, err := c.calendar.days(c.number)
	return err == nil && math.Abs(days-want)*spelling.MillisecondsInDay < 0.51
}

func checkLabels(t *testing.T, l *layout, j int, isText bool, codes, texts []string) {
	t.Helper()
	byNumber, byWord := labels{}, wordLabels{}
	for k, code := range codes {
		label := havenText(texts[k])
		switch {
		case label == "":
		case !isText:
			byNumber[havenNumber(code)] = label
		case l.wordLabels[j] != nil:
			byWord[havenText(code)] = label
		default:
			byNumber[havenNumber(havenText(code))] = label
		}
	}
	if !maps.Equal(l.labels[j], byNumber) || !maps.Equal(l.wordLabels[j], byWord) {
		t.Errorf("column %q has the labels %v%v, and haven has %v%v", l.header[j], l.labels[j], l.wordLabels[j], byNumber, byWord)
	}
}

func cpuSeconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// BenchmarkBesideHaven reads, hashes and counts all 20 columns of half a million rows. It compares CPU time.
func BenchmarkBesideHaven(b *testing.B) {
	folder := b.TempDir()
	for line := range strings.Lines(runR(b, "testdata/haven.R", "large", folder)) {
		fields := strings.Fields(line)
		b.Run(fields[0], func(b *testing.B) {
			request := Request{Files: []string{filepath.Join(folder, fields[0])}}
			header, err := Header(request)
			if err != nil {
				b.Fatal(err)
			}
			for _, name := range header {
				request.Columns = append(request.Columns, Column{Name: name})
			}
			size, start := len(contentOf(b, request.Files[0])), cpuSeconds()
			for b.Loop() {
				if _, err := Read(b.Context(), request, func(Window) error { return nil }); err != nil {
					b.Fatal(err)
				}
			}
			seconds := (cpuSeconds() - start) / float64(b.N)
			b.ReportMetric(float64(size)/1e6/seconds, "MB/CPU-s")
			b.ReportMetric(havenNumber(fields[1])/seconds, "times-haven")
		})
	}
}
