package transport

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	// longestNotice is how far ahead an expiry is warned of. A short-lived certificate gets a quarter of its life.
	longestNotice = 30 * 24 * time.Hour
	// A problem that lasts is logged again this often.
	reminderInterval = time.Hour
)

// folderHealth follows a server's TLS folder.
type folderHealth struct {
	security Security
	role     Role
	// revoked is nil for a worker.
	revoked *revocationList
}

// condition is a line for the log. The level is Error if the server can serve nobody.
type condition struct {
	level           slog.Level
	message, detail string
}

func (h folderHealth) conditions(now time.Time) []condition {
	switch {
	case h.security.TLS == "":
		return nil
	case h.revoked == nil:
		return []condition{h.certificates(now)}
	}
	return []condition{h.certificates(now), h.revocations()}
}

func (h folderHealth) certificates(now time.Time) condition {
	id, err := h.security.load(h.role)
	if err != nil {
		return unusable(err)
	}
	return id.condition(now)
}

func (h folderHealth) revocations() condition {
	list, err := h.revoked.read()
	if err != nil {
		return condition{slog.LevelError, "every call is refused until the revocation list can be read", err.Error()}
	}
	var lines []string
	for _, r := range list {
		lines = append(lines, r.String())
	}
	return condition{slog.LevelInfo, "revocations in force", cmp.Or(strings.Join(lines, ", "), "none")}
}

func unusable(err error) condition {
	return condition{slog.LevelError, "the certificates cannot be used", err.Error()}
}

func (id *identity) condition(now time.Time) condition {
	if err := id.checkDates(now); err != nil {
		return unusable(err)
	}
	for _, file := range datedFiles {
		c := id.expiring(file)
		if c.NotAfter.Sub(now) < min(longestNotice, c.NotAfter.Sub(c.NotBefore)/4) {
			return condition{slog.LevelWarn, "a certificate expires soon", fmt.Sprintf("%s expires at %s; renew it", filepath.Join(id.folder, file), stamp(c.NotAfter))}
		}
	}
	return condition{slog.LevelInfo, "the certificates are valid", "until " + stamp(id.expiry())}
}

// WarnOfExpiry is for a command, which unlike a server looks at its certificates only once.
func (s Security) WarnOfExpiry(logger *slog.Logger) {
	if s.TLS == "" {
		return
	}
	id, err := readIdentity(s.TLS)
	if err != nil {
		return // a connection reports it
	}
	if c := id.condition(time.Now()); c.level == slog.LevelWarn {
		logger.Warn(c.message, "detail", c.detail)
	}
}

// check returns what keeps the server from serving, if anything does.
func (h folderHealth) check() error {
	for _, c := range h.conditions(time.Now()) {
		if c.level == slog.LevelError {
			return fmt.Errorf("%s: %s", c.message, c.detail)
		}
	}
	return nil
}

// logUntil logs each condition when it arises, and reminds of a problem while it lasts.
func (h folderHealth) logUntil(ctx context.Context, logger *slog.Logger) {
	var logged map[condition]time.Time
	for {
		now := time.Now()
		current := map[condition]time.Time{}
		for _, c := range h.conditions(now) {
			at, known := logged[c]
			if !known || c.level > slog.LevelInfo && now.Sub(at) >= reminderInterval {
				logger.Log(ctx, c.level, c.message, "detail", c.detail)
				at = now
			}
			current[c] = at
		}
		logged = current
		select {
		case <-ctx.Done():
			return
		case <-time.After(recheckInterval):
		}
	}
}

func (h folderHealth) metrics() (gauges []prometheus.Collector) {
	for _, file := range datedFiles {
		options := prometheus.GaugeOpts{
			Name:        "bdf_certificate_expiry_timestamp_seconds",
			Help:        "When a file of the TLS folder expires, or 0 if the folder cannot be read.",
			ConstLabels: prometheus.Labels{"file": file},
		}
		gauges = append(gauges, prometheus.NewGaugeFunc(options, func() float64 {
			id, err := h.security.load(h.role)
			if err != nil {
				return 0
			}
			return float64(id.expiring(file).NotAfter.Unix())
		}))
	}
	return gauges
}
