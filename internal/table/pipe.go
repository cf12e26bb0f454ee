package table

import (
	"context"
	"errors"
	"io"
	"os"
	"sync/atomic"
)

// maxReplayBytes of a pipe are kept, which is far more than any header needs.
const maxReplayBytes = 16 << 20

// Pipes lets several requests share a pipe, which can be opened and read only once.
// It also stops the wait for a pipe's writer when its context ends.
type Pipes struct {
	ctx    context.Context
	opened map[string]*pipe
}

// NewPipes returns an empty set, which the caller closes.
func NewPipes(ctx context.Context) *Pipes { return &Pipes{ctx: ctx, opened: map[string]*pipe{}} }

// Close closes every pipe.
func (p *Pipes) Close() {
	for _, opened := range p.opened {
		_ = opened.file.Close() // it was only read
	}
}

// open returns a file as it is, and a pipe from its start.
func (p *Pipes) open(path string, open Opener) (input, error) {
	shared := p.opened[path]
	if shared == nil {
		in, err := await(p.ctx, func() (input, error) { return openInput(path, open) })
		if err != nil || in.size >= 0 {
			return in, err
		}
		shared = &pipe{ctx: p.ctx, file: in.File}
		p.opened[path] = shared
	}
	in := input{File: shared.file, path: path, size: -1, replay: &replay{pipe: shared}, taken: new(atomic.Int64)}
	if shared.taken > len(shared.start) {
		return in, in.errorf("a pipe can be read only once, and this analysis must read the table again; save it as a file")
	}
	return in, nil
}

// await abandons a call that the system will not interrupt, such as opening a named pipe with no writer.
func await[T any](ctx context.Context, call func() (T, error)) (T, error) {
	type answer struct {
		value T
		err   error
	}
	answered := make(chan answer, 1)
	go func() {
		value, err := call()
		answered <- answer{value, err}
	}()
	select {
	case a := <-answered:
		return a.value, a.err
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}

// pipe keeps the start of what has been taken from a file.
type pipe struct {
	ctx   context.Context
	file  *os.File
	start []byte
	taken int
	// ended is remembered, since a terminal or a named pipe may go on after its end.
	ended bool
	// scratch is the pipe's own, since an abandoned read may yet fill it.
	scratch [64 << 10]byte
}

func (p *pipe) take(to []byte) (int, error) {
	if p.ended {
		return 0, io.EOF
	}
	if err := p.ctx.Err(); err != nil {
		return 0, err
	}
	buffer := p.scratch[:min(len(to), len(p.scratch))]
	n, err := await(p.ctx, func() (int, error) { return p.file.Read(buffer) })
	p.ended = errors.Is(err, io.EOF)
	p.taken += n
	if p.taken <= maxReplayBytes {
		p.start = append(p.start, buffer[:n]...)
	} else {
		p.start = nil
	}
	return copy(to, buffer[:n]), err
}

// replay reads what a pipe has kept, and then the rest.
type replay struct {
	*pipe
	offset int
}

func (r *replay) Read(to []byte) (n int, err error) {
	if r.offset < len(r.start) {
		n = copy(to, r.start[r.offset:])
	} else {
		n, err = r.take(to)
	}
	r.offset += n
	return n, err
}
