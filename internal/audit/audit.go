// Package audit records who did what. A record has names, ids and a status code,
// and never a call's message or its error's, which may quote a table.
package audit

import (
	"context"
	"log/slog"
	"slices"
	"sync"
)

// Call gathers what handlers know of a call, until it is recorded.
type Call struct {
	mutex   sync.Mutex
	run     string
	uploads []string
	refusal string
}

type callKey struct{}

// Begin returns the context for a call's handler.
func Begin(ctx context.Context) (context.Context, *Call) {
	call := &Call{}
	return context.WithValue(ctx, callKey{}, call), call
}

// note does nothing outside a call.
func note(ctx context.Context, change func(*Call)) {
	if call, ok := ctx.Value(callKey{}).(*Call); ok {
		call.mutex.Lock()
		defer call.mutex.Unlock()
		change(call)
	}
}

// Run notes the run that a call starts or names.
func Run(ctx context.Context, id string) {
	note(ctx, func(c *Call) { c.run = id })
}

// Upload notes an upload that a call makes or names. There may be several.
func Upload(ctx context.Context, id string) {
	note(ctx, func(c *Call) {
		if !slices.Contains(c.uploads, id) {
			c.uploads = append(c.uploads, id)
		}
	})
}

// Refused notes the true reason for refusing a call, which its caller may not be
// told. The reason must quote no table.
func Refused(ctx context.Context, reason string) {
	note(ctx, func(c *Call) { c.refusal = reason })
}

// Attrs returns what has been noted.
func (c *Call) Attrs() []slog.Attr {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	var attrs []slog.Attr
	if c.run != "" {
		attrs = append(attrs, slog.String("run", c.run))
	}
	if len(c.uploads) > 0 {
		attrs = append(attrs, slog.Any("uploads", c.uploads))
	}
	if c.refusal != "" {
		attrs = append(attrs, slog.String("refused", c.refusal))
	}
	return attrs
}
