// Bdf estimates causal effects in a large table that lacks a confounder, by
// Bayesian data fusion with a small one that has it. Run `bdf help` for its commands.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/bdfusion/bdf/internal/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() {
		stop() // a second signal ends the process at once
		cli.ExitIfStuck(os.Args[1:], os.Stderr, os.Exit)
	})
	go cli.TuneCollector(ctx)
	os.Exit(cli.Run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}
