package table

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"sync"
)

// pace says how the reading is divided. Only window has any effect on what is read.
type pace struct {
	// window is the most patterns that are counted together.
	window int
	// cores is 0 to read every row in turn, with nothing done ahead.
	cores      int
	batchBytes int
}

// More cores than this would only wait for the one that counts the patterns.
const mostCores = 4

func paceFor(request Request) pace {
	return pace{
		window:     min(windowPatterns, windowCells/max(1, len(request.Columns))),
		cores:      min(runtime.GOMAXPROCS(0), mostCores),
		batchBytes: bufferBytes / 4,
	}
}

// depth gives each core a batch, beyond those that the reader has in hand.
func (p pace) depth() int { return p.cores + 3 }

// openFile is a file that is being hashed, and read ahead if it can be.
type openFile struct {
	source source
	in     input

	digest  string
	abandon chan struct{}
	hashing sync.WaitGroup
}

// A larger binary file is not decoded before its turn, since it may hold a large page of every column.
const maxEarlyBytes = 1 << 20

func (r Request) begin(path string, p pace) (*openFile, error) {
	src, in, err := r.open(path)
	if err != nil {
		return nil, err
	}
	f := &openFile{source: src, in: in, abandon: make(chan struct{})}
	f.hashing.Go(func() { f.digest = in.digest(f.abandon) })
	if !r.markUsed(src.layout()) || p.cores == 0 {
		return f, nil
	}
	switch src := src.(type) {
	case *delimited:
		f.source = newTextAhead(src, in.size < 0, p)
	case *parquetFile, *stata, *xport, *sas, *spss:
		if in.size < 0 {
			break
		}
		rows := &rowsAhead{source: src, feed: newFeed(p), batchBytes: p.batchBytes}
		if in.size <= maxEarlyBytes {
			rows.produce(rows.fill)
		}
		f.source = rows
	}
	return f, nil
}

// markUsed tells a source which cells to fill. It is false if a column is not there, which the reader reports.
func (r Request) markUsed(l *layout) bool {
	others := []*Column{r.Weights}
	if r.Design != nil {
		others = append(others, r.Design.Weights, r.Design.Strata, r.Design.Cluster)
	}
	columns := slices.Clone(r.Columns)
	for _, c := range others {
		if c != nil {
			columns = append(columns, *c)
		}
	}
	for _, c := range columns {
		if (&columnReader{Column: c, ColumnSummary: &ColumnSummary{}}).locate(l) != nil {
			return false
		}
	}
	if r.Weights != nil {
		l.glanceAtAll()
	}
	return true
}

// close completes the digest, if that is wanted.
func (f *openFile) close(wantsDigest bool) error {
	if !wantsDigest {
		close(f.abandon)
	}
	if a, ok := f.source.(ahead); ok {
		a.close()
	}
	f.hashing.Wait()
	return f.in.Close()
}

// errNotEarly says that a file must wait for its turn to be opened.
var errNotEarly = errors.New("a pipe or a workbook is not opened early")

// openEarly opens a file before its turn, unless it is a pipe, whose writer would notice.
func (r Request) openEarly(path string) (input, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return input{}, errNotEarly
	}
	in, err := openInput(path, r.Open)
	if err == nil && in.size < 0 {
		return input{}, errors.Join(errNotEarly, in.Close())
	}
	return in, err
}

// fileQueue opens a table's files in order, and begins on the next few meanwhile.
type fileQueue struct {
	request Request
	pace    pace
	// early has an entry for each file after the current one that was begun. It gives nil if that failed.
	early []chan *openFile
}

// open must be called for each file in turn. One that failed early is tried again, for its error.
func (q *fileQueue) open(index int) (*openFile, error) {
	var begun chan *openFile
	if len(q.early) > 0 {
		begun, q.early = q.early[0], q.early[1:]
	}
	later := q.request.Files[index+1:]
	for len(q.early) < min(q.pace.cores-1, len(later)) {
		q.early = append(q.early, q.beginEarly(later[len(q.early)]))
	}
	if begun != nil {
		if f := <-begun; f != nil {
			return f, nil
		}
	}
	return q.request.begin(q.request.Files[index], q.pace)
}

func (q *fileQueue) beginEarly(path string) chan *openFile {
	request, begun := q.request, make(chan *openFile, 1)
	request.early = true
	go func() {
		f, _ := request.begin(path, q.pace)
		begun <- f
	}()
	return begun
}

// close abandons the files whose turn never came.
func (q *fileQueue) close() {
	for _, begun := range q.early {
		if f := <-begun; f != nil {
			_ = f.close(false) // it was only read
		}
	}
}
