// Package audit records who did what. A record has names, ids and a status code,
// and never a call's message or its error's, which may quote a table.
package audit

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Party is the other end of a connection. Fields that are not known are empty.
type Party struct {
	Caller        string
	Administrator bool
	// Claimed is the caller named by a certificate that was not accepted.
	Claimed string
	// Serial is the certificate's serial number, and Address is HOST:PORT.
	Serial, Address string
}

// Log writes the records, to a file of their own or else to a server's log.
type Log struct {
	server *slog.Logger
	// file is nil if there is none.
	file slog.Handler

	handshakes       repeats
	failedHandshakes prometheus.Counter
}

// Open takes an empty path to mean the server's log.
func Open(path string, server *slog.Logger) (*Log, error) {
	l := &Log{
		server:           server,
		failedHandshakes: prometheus.NewCounter(prometheus.CounterOpts{Name: "bdf_handshakes_failed_total", Help: "TLS handshakes that failed."}),
	}
	if path == "" {
		return l, nil
	}
	if _, err := appendTo(path).Write(nil); err != nil {
		return nil, invalid.Errorf("cannot use --audit-log: %w; give a file that can be written", err)
	}
	l.file = slog.NewJSONHandler(appendTo(path), nil)
	return l, nil
}

// Metric counts failed handshakes, including those too many to record.
func (l *Log) Metric() prometheus.Collector { return l.failedHandshakes }

// appendTo opens its path for each write, so that the file can be rotated by renaming it.
type appendTo string

func (path appendTo) Write(line []byte) (int, error) {
	file, err := os.OpenFile(string(path), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	n, err := file.Write(line)
	return n, errors.Join(err, file.Close())
}

func (l *Log) record(party Party, method, refusal string, details ...slog.Attr) {
	level := slog.LevelInfo
	if refusal != "" {
		level = slog.LevelWarn
	}
	var attrs []slog.Attr
	add := func(key, value string) {
		if value != "" {
			attrs = append(attrs, slog.String(key, value))
		}
	}
	add("call", method)
	add("caller", party.Caller)
	if party.Administrator {
		attrs = append(attrs, slog.Bool("administrator", true))
	}
	add("claimed", party.Claimed)
	add("serial", party.Serial)
	add("address", party.Address)
	attrs = append(attrs, details...)
	add("refused", refusal)

	ctx := context.Background()
	if l.file != nil {
		record := slog.NewRecord(time.Now(), level, "audit", 0)
		record.AddAttrs(attrs...)
		err := l.file.Handle(ctx, record)
		if err == nil {
			return
		}
		level = slog.LevelError // so that no --log-level loses the record
		add("error", err.Error())
	}
	l.server.LogAttrs(ctx, level, "audit", attrs...)
}
