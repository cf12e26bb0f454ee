package redact

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"testing"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/pool"
	"github.com/bdfusion/bdf/internal/store"
)

func TestOnlyWhatIsKnownToBeSafeIsKept(t *testing.T) {
	const cell = "Record4711"
	full := fmt.Errorf("%w to runs/a.db: %w", store.ErrWrite, syscall.ENOSPC)
	for _, c := range []struct {
		err  error
		want string
	}{
		{invalid.Errorf("this cell is %s", cell), "bad input"},
		{fmt.Errorf("y[%s] diverged", cell), "a failure"},
		{fmt.Errorf("in y[%s], %w", cell, fmt.Errorf("%w, after a wait of 30s", pool.ErrNoWorkers)), "after a wait of 30s"},
		{errors.Join(invalid.Errorf("this cell is %s", cell), full), "cannot write to runs/a.db"},
		{errors.Join(invalid.Errorf("this cell is %s", cell), store.ErrBusy), store.ErrBusy.Error()},
		{fmt.Errorf("at %s: %w", cell, context.Canceled), "interrupted"},
		{fmt.Errorf("%w: unexpected %s", store.ErrDamaged, cell), "damaged"},
		{&fs.PathError{Op: "read", Path: "site=" + cell, Err: syscall.EIO}, syscall.EIO.Error()},
		{inference.Protect(func() error { panic(cell) }), "redact_test.go"},
		{inference.Protect(func() error { return []error{}[len(t.Name())] }), "index out of range"},
	} {
		if got := Error(c.err); !strings.Contains(got, c.want) || strings.Contains(got, cell) {
			t.Errorf("got %q, want %q and no cell", got, c.want)
		}
	}
}
