package cli

import (
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/worker"
)

// byteSize is a flag that takes 4GiB, 500MB or a plain number of bytes.
type byteSize int64

func (b *byteSize) String() string { return strconv.FormatInt(int64(*b), 10) }
func (b *byteSize) Type() string   { return "size" }

func (b *byteSize) Set(text string) error {
	digits := strings.TrimRight(text, "kKMGTiB")
	unit, known := map[string]float64{
		"": 1, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "KI": 1 << 10, "MI": 1 << 20, "GI": 1 << 30, "TI": 1 << 40,
	}[strings.TrimSuffix(strings.ToUpper(text[len(digits):]), "B")]
	x, err := strconv.ParseFloat(digits, 64)
	if !known || err != nil || !(x*unit >= 1 && x*unit < math.MaxInt64) {
		return invalid.Errorf("give a size such as 512MiB or 4GiB")
	}
	*b = byteSize(x * unit)
	return nil
}

// addServerFlags returns the function that makes the server's logger.
func addServerFlags(c *cobra.Command, listen, monitor *string, address string) func() *slog.Logger {
	c.Flags().StringVar(listen, "listen", address, "gRPC `address`")
	c.Flags().StringVar(monitor, "monitor", "", "HTTP `address` for /metrics and /healthz")
	level := new(slog.Level)
	c.Flags().TextVar(level, "log-level", slog.LevelInfo, "debug, info, warn or error")
	return func() *slog.Logger {
		return slog.New(slog.NewJSONHandler(c.ErrOrStderr(), &slog.HandlerOptions{Level: *level}))
	}
}

func workerCommand() *cobra.Command {
	var options worker.Options
	c := &cobra.Command{
		Use: "worker", Short: "Hold shards and compute on them for coordinators", Args: takes(),
		Example: "  bdf worker --listen 127.0.0.1:7001 --memory 4GiB",
	}
	logger := addServerFlags(c, &options.Listen, &options.Monitor, "127.0.0.1:7001")
	addSecurityFlags(c, &options.TLS, &options.Insecure)
	c.Flags().Var((*byteSize)(&options.Memory), "memory", "refuse shards beyond this total (default: no limit)")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if os.Getenv("GOGC") == "" {
			// Shards hold no pointers, so collecting often is cheap, and the usual
			// setting would let garbage double the worker's memory.
			debug.SetGCPercent(20)
		}
		options.Logger = logger()
		return worker.Serve(c.Context(), options)
	}
	return c
}
