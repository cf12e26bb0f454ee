package table

import (
	"slices"
	"sync"
)

// batch is a stretch of a file: some text, cut anywhere, or some decoded rows.
type batch struct {
	// offset counts the bytes of text before it.
	offset int64
	text   []byte
	decodedRows
	// err, which may be io.EOF, follows the batch and ends the file.
	err error

	// patterns may be read once converted is closed. That is nil until the conversion begins.
	patterns
	converted chan struct{}
}

// feed holds the batches that lie ahead of a reader, and has them converted on other cores.
// Only the reader's goroutine may call its methods, other than newBatch.
type feed struct {
	// queue is in the file's order, and is topped up to depth.
	queue []*batch
	depth int
	// converter gives the reader's latest knowledge. While it is nil, nothing is converted.
	converter func() *converter

	// spare has batches to use again.
	spare chan *batch
	// produced is nil unless a goroutine is making batches.
	produced chan *batch
	stop     chan struct{}
	running  sync.WaitGroup
}

func newFeed(p pace) *feed { return &feed{depth: p.depth(), spare: make(chan *batch, p.depth())} }

func (f *feed) newBatch() *batch {
	select {
	case b := <-f.spare:
		b.text, b.err, b.converted = b.text[:0], nil, nil
		return b
	default:
		return &batch{}
	}
}

// produce has fill called on another goroutine, until it gives a batch an error.
func (f *feed) produce(fill func(*batch)) {
	f.produced = make(chan *batch, f.depth/2)
	f.stop = make(chan struct{})
	f.running.Go(func() {
		for ended := false; !ended; {
			b := f.newBatch()
			fill(b)
			ended = b.err != nil
			select {
			case f.produced <- b:
			case <-f.stop:
				return
			}
		}
	})
}

// push adds a batch, and any others that are ready and have room.
func (f *feed) push(b *batch) {
	f.queue = append(f.queue, b)
	f.topUp()
}

func (f *feed) topUp() {
	for len(f.queue) < f.depth && len(f.produced) > 0 {
		f.queue = append(f.queue, <-f.produced)
	}
	for _, b := range f.queue {
		if b.converted == nil && f.converter != nil {
			f.convert(b)
		}
	}
}

func (f *feed) convert(b *batch) {
	v, converted := f.converter(), make(chan struct{})
	b.converted = converted
	f.running.Go(func() {
		v.convert(b)
		close(converted)
	})
}

// convertWith begins the conversions.
func (f *feed) convertWith(latest func() *converter) {
	f.converter = latest
	f.topUp()
}

// first waits for the first batch's patterns. It returns nil if there will be none.
func (f *feed) first() *batch {
	if len(f.queue) == 0 || f.queue[0].converted == nil {
		return nil
	}
	<-f.queue[0].converted
	return f.queue[0]
}

// pop discards the first batch.
func (f *feed) pop() {
	f.first()
	select {
	case f.spare <- f.queue[0]:
	default:
	}
	f.queue = slices.Delete(f.queue, 0, 1)
	f.topUp()
}

// close returns once nothing is reading the file.
func (f *feed) close() {
	if f.stop != nil {
		close(f.stop)
	}
	f.running.Wait()
}

// ahead is a source whose rows are converted before the reader comes to them.
type ahead interface {
	source
	convertWith(latest func() *converter)
	// upcoming returns the converted rows that begin with the next one. There may be none.
	upcoming() stretch
	// skip passes over some of those, which must be familiar.
	skip(rows int)
	close()
}

// stretch is some of a batch's rows. Until one is unfamiliar, their lines count up from line.
type stretch struct {
	batch *batch
	rows  []int32
	line  int64
}
