// Package redact words an error for a log. Any message may quote a table, as a
// bad cell, a level or a parameter's name, so a log gets only those known not to.
package redact

import (
	"context"
	"errors"
	"strings"
	"syscall"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/pool"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/transport"
)

// operational are the faults that an operator mends. The message that wraps one
// directly quotes no table, though the messages around that may.
var operational = []error{
	pool.ErrNoWorkers, pool.ErrTooLarge, transport.ErrFolder,
	store.ErrWrite, store.ErrBusy, store.ErrNewer, store.ErrNotFound, store.ErrUnfinished,
}

// Error returns as much of err as cannot quote a table.
func Error(err error) string {
	for _, fault := range operational {
		if errors.Is(err, fault) {
			return wrapperOf(fault, err).Error()
		}
	}
	if caught, ok := errors.AsType[inference.PanicError](err); ok {
		caught.Value = invalid.PanicText(caught.Value)
		return caught.Error()
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	switch {
	case errors.Is(err, context.Canceled):
		return "interrupted"
	case errors.Is(err, store.ErrDamaged):
		return "the run's file is damaged"
	case invalid.Is(err):
		return "bad input, whose message may quote a table"
	}
	return "a failure whose message may quote a table"
}

// wrapperOf returns the error in err's tree that wraps fault directly, or else fault.
// One of several lines comes from errors.Join, and so holds other errors too.
func wrapperOf(fault, err error) error {
	var wrapped []error
	switch err := err.(type) { //nolint:errorlint // this walks the tree a level at a time
	case interface{ Unwrap() error }:
		wrapped = []error{err.Unwrap()}
	case interface{ Unwrap() []error }:
		wrapped = err.Unwrap()
	}
	for _, inner := range wrapped {
		if inner == fault && !strings.Contains(err.Error(), "\n") { //nolint:errorlint // likewise
			return err
		}
		if errors.Is(inner, fault) {
			return wrapperOf(fault, inner)
		}
	}
	return fault
}
