package dataset

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bdfusion/bdf/internal/analysisfile"
	"github.com/bdfusion/bdf/internal/formula"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/vec"
)

// watchedFiles counts how often each file is opened, and may open something else in its place.
type watchedFiles struct {
	Files
	// mutex guards opened, since several files are read at once.
	mutex   sync.Mutex
	opened  map[string]int
	instead func(name string, times int) (*os.File, error)
}

func (w *watchedFiles) Open(name string) (*os.File, error) {
	w.mutex.Lock()
	w.opened[filepath.Base(name)]++
	times := w.opened[filepath.Base(name)]
	w.mutex.Unlock()
	if w.instead != nil && strings.HasSuffix(name, ".csv") {
		return w.instead(name, times)
	}
	return w.Files.Open(name)
}

func newFiles(t *testing.T, contents map[string]string) *watchedFiles {
	t.Helper()
	folder := t.TempDir()
	for name, content := range contents {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return &watchedFiles{Files: In(folder), opened: map[string]int{}}
}

func newLoader(t *testing.T, files Files, text string) *loader {
	t.Helper()
	a, err := analysisfile.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	options := Options{Files: files, Kernels: vec.Available()[0], Begin: func() error { return nil }, Shard: func(int, *frame.Frame) error { return nil }}
	return &loader{Options: options, analysis: a}
}

// learnFromMain loads a table whose rows are counted in n.
func learnFromMain(t *testing.T, files Files, terms string) ([]model.Learned, error) {
	t.Helper()
	l := newLoader(t, files, "data: part*.csv\nweights: n\nmodels: [{formula: 'y ~ "+terms+"', family: gaussian}]")
	d, err := Load(t.Context(), l.analysis, l.Options)
	if err != nil {
		return nil, err
	}
	return d.System.Models[0].Learned, nil
}

const header = "x,y,n\n"

// longTable has more patterns than a window. sorted has x in its complete rows, repeated by their counts.
func longTable() (lines []string, sorted []float64) {
	r := rand.New(rand.NewPCG(1, 1))
	for i := range 70_000 {
		x, n := math.Exp(r.NormFloat64()), 1+r.IntN(3)
		if i%100 == 0 {
			lines = append(lines, fmt.Sprintf("%v,,%d\n", 1000*x, n))
			continue
		}
		lines = append(lines, fmt.Sprintf("%v,%d,%d\n", x, r.IntN(9), n))
		sorted = append(sorted, slices.Repeat([]float64{x}, n)...)
	}
	slices.Sort(sorted)
	return lines, sorted
}

func TestALongTableIsLearnedExactlyHoweverItIsSplitOrOrdered(t *testing.T) {
	const terms = "ns(x, 2) + poly(log(x), 1)"
	lines, sorted := longTable()
	want, err := learnFromMain(t, newFiles(t, map[string]string{"part.csv": header + strings.Join(lines, "")}), terms)
	if err != nil {
		t.Fatal(err)
	}
	n := len(sorted)
	median := (sorted[(n-1)/2] + sorted[n/2]) / 2
	if want[0].Knots[0] != median || !slices.Equal(want[0].Boundary, []float64{sorted[0], sorted[n-1]}) || want[1].Norm2[1] != float64(n) {
		t.Errorf("%d rows from %v to %v have the median %v, and gave %+v", n, sorted[0], sorted[n-1], median, want)
	}

	slices.Reverse(lines)
	split := map[string]string{"part1.csv": header + strings.Join(lines[:123], ""), "part2.csv": header + strings.Join(lines[123:], "")}
	if got, err := learnFromMain(t, newFiles(t, split), terms); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("in other files it gives %+v, want %+v: %v", got, want, err)
	}
}

func TestATableIsReadAgainOnlyWhenItMustBe(t *testing.T) {
	lines, _ := longTable()
	const looks = 1 // at the start of the file, for a repeated identifier
	for _, c := range []struct {
		terms       string
		rows, reads int
	}{
		{"rcs(x, 1:3) + scale(log(x), 1, 2)", len(lines), 1},
		{"ns(x, 3) + poly(log(x), 3)", 1000, 1},
		{"ns(x, 3)", len(lines), 4},
	} {
		files := newFiles(t, map[string]string{"part.csv": header + strings.Join(lines[:c.rows], "")})
		if _, err := learnFromMain(t, files, c.terms); err != nil || files.opened["part.csv"] != c.reads+looks {
			t.Errorf("%s in %d rows took %d reads, want %d: %v", c.terms, c.rows, files.opened["part.csv"], c.reads+looks, err)
		}
	}
}

func pipeOf(content string) (*os.File, error) {
	reader, writer, err := os.Pipe()
	go func() {
		_, _ = writer.WriteString(content) // the reader notices a failure
		_ = writer.Close()
	}()
	return reader, err
}

func TestTablesThatCannotBeReadAgain(t *testing.T) {
	lines, _ := longTable()
	long, short := header+strings.Join(lines, ""), header+strings.Join(lines[:100], "")

	files := newFiles(t, map[string]string{"part.csv": short})
	files.instead = func(string, int) (*os.File, error) { return pipeOf(short) }
	if _, err := learnFromMain(t, files, "ns(x, 3)"); err != nil {
		t.Errorf("a short pipe is refused: %v", err)
	}
	files.instead = func(string, int) (*os.File, error) { return pipeOf(long) }
	if _, err := learnFromMain(t, files, "ns(x, 3)"); err == nil || !strings.Contains(err.Error(), "save it as a file") {
		t.Errorf("a long pipe gives %v", err)
	}

	files = newFiles(t, map[string]string{"part.csv": long, "other.csv": short})
	files.instead = func(name string, times int) (*os.File, error) {
		if times == 3 {
			name = filepath.Join(filepath.Dir(name), "other.csv")
		}
		return os.Open(name)
	}
	if _, err := learnFromMain(t, files, "ns(x, 3)"); err == nil || !strings.Contains(err.Error(), "it changed") {
		t.Errorf("a file that changes between passes gives %v", err)
	}
}

func TestAModelsSampleComesFromItsSourceOrElseTheMainTable(t *testing.T) {
	files := newFiles(t, map[string]string{
		"main.csv":     "time,status,m,y,n\n1,dead,1,4,1\n2,alive,3,2,5\n3,dead,2,7,2\n-4,dead,5,1,1\n9,dead,4,,1\n",
		"external.csv": "time,status,m\n16,dead,1\n36,dead,3\n25,alive,2\n49,alive,7\n64,alive,3\n",
	})
	l := newLoader(t, files, `{data: main.csv, weights: n, priors: [{external: external.csv, models: [m]}], models: [
		{formula: m ~ time + status, family: gaussian}, {formula: y ~ m, family: gaussian}]}`)
	if err := l.readSources(t.Context()); err != nil {
		t.Fatal(err)
	}
	names, _ := l.mainColumns()
	whole, _, err := l.readOnce(t.Context(), names)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := l.settle(whole, l.scanOfFiles(t.Context(), whole)); err != nil {
		t.Fatal(err)
	}
	root, _ := formula.ParseExpr(`ifelse(status == "dead", sqrt(time), log(-1))`)
	for i, want := range [][2]float64{{2, 5}, {3, math.Sqrt(3)}} {
		m := l.analysis.Models[i]
		values, err := l.valuesFor(m, root)
		if err != nil {
			t.Fatal(err)
		}
		sample, err := values.sample(m, root)
		if err != nil {
			t.Fatal(err)
		}
		if median, _ := sample.Quantiles(0.5); sample.Count != want[0] || median[0] != want[1] {
			t.Errorf("%s has %v rows with the median %v, want %v", m.Written, sample.Count, median, want)
		}
	}
}
