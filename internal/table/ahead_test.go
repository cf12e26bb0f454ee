package table

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

var randomTables = flag.Uint64("tables", 100, "how many random tables to read both in turn and ahead")

// transcript has every window, with the summary as it then stood, and the outcome.
func transcript(t testing.TB, request Request, p pace) (entries []string) {
	summary, err := read(t.Context(), request, p, func(w Window) error {
		s := w.Summary
		entries = append(entries, fmt.Sprint(*w.Frame, w.First, w.Last, s.Rows, s.Dropped, s.Gaps, s.Columns))
		return nil
	})
	if err != nil {
		return append(entries, err.Error())
	}
	design := summary.Design
	summary.Design = nil
	return append(entries, fmt.Sprintf("%+v %+v", *summary, design))
}

func checkAheadAgrees(t testing.TB, request Request, p pace) {
	t.Helper()
	want, got := transcript(t, request, pace{window: p.window}), transcript(t, request, p)
	for i := range want {
		if i == len(got) || got[i] != want[i] {
			t.Fatalf("at %+v, entry %d differs:\n got %.3000s\nwant %.3000s", p, i, got[min(i, len(got)-1)], want[i])
		}
	}
}

func TestReadingAheadChangesNothing(t *testing.T) {
	for seed := range *randomTables {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			p := pace{window: []int{5, 97, 1 << 16}[seed%3], cores: 1 + int(seed%4), batchBytes: []int{150, 400, 3000, 3000, 1 << 17}[seed%5]}
			checkAheadAgrees(t, randomTable(t, seed), p)
		})
	}
}

// Random tables often fail before an odd cell matters, so each also comes alone, late in a clean file.
func TestALateOddCellIsNeverSkipped(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for _, c := range randomColumns {
		c.Name = "x"
		var usual strings.Builder
		for range sampleRows + 50 {
			usual.WriteString(c.usual(rng) + "\tn\n")
		}
		for _, odd := range c.odd {
			path := writeFile(t, "x\tnote\n"+usual.String()+odd+"\tn\n"+usual.String())
			checkAheadAgrees(t, Request{Files: []string{path}, Columns: []Column{c.Column}}, pace{window: 1 << 16, cores: 2, batchBytes: 1 << 16})
		}
	}
}

// A fault of familiar.go might only leave every row to the reader, which no comparison would show.
func TestOrdinaryRowsAreFamiliar(t *testing.T) {
	var text strings.Builder
	text.WriteString("age,town,y,day\n")
	for i := range 5000 {
		fmt.Fprintf(&text, "%d.%d,\"Town %d\",%d,2020-%02d-%02d\r\n", 10+i/100, i%100, i%7, i%2, 1+i/500, 1+i%28)
	}
	request := Request{Files: []string{writeFile(t, text.String())}, Columns: []Column{{Name: "age"}, {Name: "town"}, {Name: "y"}, {Name: "day"}}}
	r, err := newReader(request, paceFor(request), nil)
	if err != nil {
		t.Fatal(err)
	}
	f, err := request.begin(request.Files[0], paceFor(request))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.close(false) }()
	if err := r.readSample(t.Context(), f.source, 0); err != nil {
		t.Fatal(err)
	}
	b := &batch{text: []byte(text.String())}
	r.newConverter(f.source).convert(b)
	if len(b.rows) != 5000 || slices.Contains(b.rows, unfamiliar) {
		t.Errorf("%d of %d rows are unfamiliar", b.unfamiliarRows, len(b.rows))
	}
}

const longRows = 100_000

var longText = "age,town,y\n" + strings.Repeat("61.5,Zürich,1\n7,St Ives,0\n", longRows/2)

func progressOf(t *testing.T, request Request) (done []int64, total int64) {
	request.Columns = sampleColumns
	request.Progress = func(now, of int64) { done, total = append(done, now), of }
	summary, err := Read(t.Context(), request, func(Window) error { return nil })
	if err != nil || summary.Rows != int64(longRows*len(request.Files)) || !slices.IsSorted(done) || len(slices.Compact(slices.Clone(done))) < 3 {
		t.Fatalf("got %+v, %v, after %v", summary, err, done)
	}
	return done, total
}

func TestProgressCountsTheBytesOfEveryFile(t *testing.T) {
	done, total := progressOf(t, Request{Files: []string{writeFile(t, longText), writeFile(t, zipped(longText))}})
	if want := int64(len(longText) + len(zipped(longText))); total != want || done[len(done)-1] != want {
		t.Errorf("got %v of %d, want %d", done, total, want)
	}
}

func TestAPipeHasNoTotalAndIsOpenedOnce(t *testing.T) {
	out, in, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	path := fmt.Sprint("/dev/fd/", out.Fd())
	if _, err := os.Stat(path); err != nil {
		t.Skip("pipes have no paths here")
	}
	go func() {
		_, _ = in.WriteString(longText)
		_ = in.Close()
	}()
	opened := 0
	open := func(name string) (*os.File, error) {
		if name == path {
			opened++
		}
		return os.Open(name)
	}
	done, total := progressOf(t, Request{Files: []string{writeFile(t, longText), path}, Open: open})
	if total != 0 || done[len(done)-1] != int64(2*len(longText)) || opened != 1 {
		t.Errorf("got %v of %d, and the pipe was opened %d times", done, total, opened)
	}
}

// FuzzReadAhead puts the text after enough rows to fill the sample, and then repeats it.
func FuzzReadAhead(f *testing.F) {
	for _, content := range ordinaryFiles {
		_, rows, _ := strings.Cut(content, "\n")
		f.Add(rows, uint8(40))
	}
	f.Fuzz(func(t *testing.T, rows string, batchBytes uint8) {
		content := "age,town,y\n" + strings.Repeat("61,Zürich,1\n", sampleRows) + strings.Repeat(rows, 8)
		request := Request{Files: []string{writeFile(t, content)}, Columns: []Column{{Name: "age"}, {Name: "town"}, {Name: "y", Categorical: true}}}
		checkAheadAgrees(t, request, pace{window: 3, cores: 1, batchBytes: 30 + int(batchBytes)})
	})
}
