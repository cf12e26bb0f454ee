package inference

import (
	"fmt"
	"runtime/debug"
	"sync"

	"github.com/bdfusion/bdf/internal/posterior"
)

// rounds gathers one θ from each running chain, so that the workers pass over
// their rows once for all. Chains meet at every gradient, not at every tree, so
// none waits for another's trajectory to end.
type rounds struct {
	likelihood posterior.Likelihood

	mutex   sync.Mutex
	running int
	waiting []*request
	// Scratch for whichever chain completes the round.
	thetas, out []float64
}

type request struct {
	nodes      int
	theta, out []float64
	done       chan error
}

// join returns the likelihood for one chain, which must call leave when it ends.
func (r *rounds) join() posterior.Likelihood {
	r.running++
	own := &request{done: make(chan error, 1)}
	return func(nodes int, theta, out []float64) error {
		own.nodes, own.theta, own.out = nodes, theta, out
		r.mutex.Lock()
		r.waiting = append(r.waiting, own)
		r.runIfComplete()
		r.mutex.Unlock()
		return <-own.done
	}
}

func (r *rounds) leave() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.running--
	r.runIfComplete()
}

// runIfComplete holds the mutex through the round, which blocks nobody: every
// other chain is waiting for it.
func (r *rounds) runIfComplete() {
	if len(r.waiting) == 0 || len(r.waiting) < r.running {
		return
	}
	r.thetas, r.out = r.thetas[:0], r.out[:0]
	for _, w := range r.waiting {
		r.thetas = append(r.thetas, w.theta...)
		r.out = append(r.out, w.out...)
	}
	err := Protect(func() error { return r.likelihood(r.waiting[0].nodes, r.thetas, r.out) })
	for i, w := range r.waiting {
		copy(w.out, r.out[i*len(w.out):])
		w.done <- err
	}
	r.waiting = r.waiting[:0]
}

// PanicError is a panic that Protect caught.
type PanicError struct {
	Value any
	Stack []byte
}

func (e PanicError) Error() string {
	return fmt.Sprintf("internal error, which is a bug in bdf: %v\n%s", e.Value, e.Stack)
}

// Protect turns a panic in f into an error, so that one run cannot end a server.
func Protect(f func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = PanicError{Value: r, Stack: debug.Stack()}
		}
	}()
	return f()
}
