package cli

import (
	"cmp"
	"log/slog"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/coordinator"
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

// period is a flag that takes 30d, or a duration such as 12h.
type period time.Duration

func (p *period) Type() string { return "period" }

func (p *period) String() string {
	if *p == 0 {
		return "0" // which the help does not show as a default
	}
	return time.Duration(*p).String()
}

func (p *period) Set(text string) error {
	d, err := time.ParseDuration(text)
	if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(digits, 10, 16)
		d = time.Duration(days) * 24 * time.Hour
	}
	if err != nil || d < 0 {
		return invalid.Errorf("give a period such as 30d or 12h")
	}
	*p = period(d)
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
		options.Logger, options.OwnsProcess = logger(), true
		return worker.Serve(c.Context(), options)
	}
	return c
}

func coordinatorCommand() *cobra.Command {
	var options coordinator.ServerOptions
	c := &cobra.Command{
		Use: "coordinator", Short: "Serve the Estimate API", Args: takes(),
		Example: "  bdf coordinator --listen 127.0.0.1:7000 --store runs --workers 127.0.0.1:7001",
	}
	logger := addServerFlags(c, &options.Listen, &options.Monitor, "127.0.0.1:7000")
	addCoordinatorFlags(c, &options.Options)
	c.Flags().StringVar(&options.AuditLog, "audit-log", "", "append the record of each call to this `file`, and not to the log")
	c.Flags().StringVar(&options.DataDir, "data-dir", "", "`folder` of tables that requests may name")
	c.Flags().IntVar(&options.MaxRuns, "max-runs", 4, "long runs computed at once; as many small ones may pass them")
	c.Flags().IntVar(&options.Queue, "queue", 64, "runs that may wait; more are refused")
	c.Flags().Var((*byteSize)(&options.MaxUploads), "max-uploads", "refuse uploads beyond this total (default 32GiB)")
	c.Flags().Var((*byteSize)(&options.MaxRunMemory), "max-run-memory", "refuse a run that would take more here (default 4GiB)")
	c.Flags().Var((*period)(&options.Retention), "retention", "delete runs this long after they end, such as 30d or 12h (default: never)")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if options.MaxRuns < 1 || options.Queue < 0 {
			return invalid.Errorf("--max-runs must be at least 1, and --queue at least 0")
		}
		options.Logger, options.Queue = logger(), cmp.Or(options.Queue, -1)
		return coordinator.Serve(c.Context(), options)
	}
	return c
}
