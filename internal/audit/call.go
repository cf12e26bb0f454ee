package audit

import (
	"context"
	"log/slog"
	"regexp"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
)

// call gathers what is known of a call, until it is recorded.
type call struct {
	party   Party
	method  string
	routine bool
	began   time.Time

	mutex   sync.Mutex
	run     string
	uploads []string
	refusal string
	ended   bool
}

type callKey struct{}

// Begin returns the context for a call. A routine one is recorded only if it is refused.
func Begin(ctx context.Context, party Party, method string, routine bool) context.Context {
	return context.WithValue(ctx, callKey{}, &call{party: party, method: method, routine: routine, began: time.Now()})
}

// withCall does nothing outside a call.
func withCall(ctx context.Context, use func(*call)) {
	if c, ok := ctx.Value(callKey{}).(*call); ok {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		use(c)
	}
}

// Run notes the run that a call starts or names.
func Run(ctx context.Context, id string) {
	withCall(ctx, func(c *call) { c.run = screened(id) })
}

// Upload notes an upload that a call makes or names. There may be several.
func Upload(ctx context.Context, id string) {
	id = screened(id)
	withCall(ctx, func(c *call) {
		if !slices.Contains(c.uploads, id) {
			c.uploads = append(c.uploads, id)
		}
	})
}

var idPattern = regexp.MustCompile(`^[\w.-]{0,128}$`)

// screened keeps out the free text that a caller may have sent for an id.
func screened(id string) string {
	if !idPattern.MatchString(id) {
		return "(malformed)"
	}
	return id
}

// Refused notes the true reason for refusing a call, which its caller may not be
// told. The reason must quote no table.
func Refused(ctx context.Context, reason string) {
	withCall(ctx, func(c *call) { c.refusal = reason })
}

// End records a call, unless it has done so already.
func (l *Log) End(ctx context.Context, code codes.Code) {
	withCall(ctx, func(c *call) {
		if c.ended || c.routine && c.refusal == "" {
			return
		}
		c.ended = true
		details := []slog.Attr{slog.String("code", code.String()), slog.Float64("seconds", time.Since(c.began).Seconds())}
		if c.run != "" {
			details = append(details, slog.String("run", c.run))
		}
		if len(c.uploads) > 0 {
			details = append(details, slog.Any("uploads", c.uploads))
		}
		l.record(c.party, c.method, c.refusal, details...)
	})
}
