// Package cli is the bdf command line: flags in, calls out.
package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/version"
)

// The exit statuses.
const (
	exitFailure  = 1
	exitBadInput = 2
)

// Run runs a command line and returns its exit status.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root, began := NewCommand(), false
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd() // which keeps the writer that it finds
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(bdf completion bash)"
	}
	root.PersistentPreRunE = func(c *cobra.Command, _ []string) error {
		err := cmp.Or(c.ValidateRequiredFlags(), c.ValidateFlagGroups())
		began = err == nil
		return err
	}
	command := root
	err := inference.Protect(func() (err error) {
		command, err = root.ExecuteContextC(ctx)
		return err
	})
	if err == nil {
		return 0
	}
	_, _ = io.WriteString(stderr, errorLine(err))
	if !began {
		_, _ = fmt.Fprintf(stderr, "Run `%s --help` for the usage.\n", command.CommandPath())
	}
	if !began || invalid.Is(err) {
		return exitBadInput
	}
	return exitFailure
}

func errorLine(err error) string {
	message := strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted")
	return "bdf: " + report.Plain(strings.TrimSpace(message)) + "\n"
}

// stopPatience is how long a command has to tidy up after a signal.
const stopPatience = 3 * time.Second

// ExitIfStuck ends a command that has not stopped soon after a signal, as when it waits on a
// pipe. Run files survive that. A server is left to finish its calls, which it does in its own time.
func ExitIfStuck(args []string, stderr io.Writer, exit func(int)) {
	command, _, _ := NewCommand().Find(args) // it gives the root for a line that it cannot parse
	if command.GroupID == servingGroup {
		return
	}
	time.Sleep(stopPatience)
	_, _ = fmt.Fprintln(stderr, "bdf: interrupted")
	exit(exitFailure)
}

const servingGroup = "Serve:"

// NewCommand returns the root of the command tree.
func NewCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "bdf",
		Short: "Bayesian data fusion for unmeasured confounding",
		Long: `bdf estimates causal effects in a large table that lacks a confounder. A small
table that has it supplies the priors, the confounder is summed out, and the
g-formula gives the effects.`,
		Example: `  bdf simulate --design registry --out demo
  bdf fit demo/analysis.yaml`,
		Version: version.String(), SilenceErrors: true, SilenceUsage: true,
	}
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Prepare:", []*cobra.Command{widenCommand(), initCommand(), checkCommand(), schemaCommand()}},
		{"Analyse:", []*cobra.Command{fitCommand(), priorCommand(), effectsCommand()}},
		{"Question the answer:", []*cobra.Command{compareCommand(), sweepCommand()}},
		{"Work with stored runs:", []*cobra.Command{runsCommand(), resumeCommand(), reportCommand(), drawsCommand()}},
		{"Try it out:", []*cobra.Command{simulateCommand(), studyCommand()}},
		{servingGroup, []*cobra.Command{coordinatorCommand(), workerCommand(), certsCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, c := range group.commands {
			c.GroupID = group.title
			root.AddCommand(c)
			if slices.Contains(analysingCommands, c.Name()) {
				addPrivateDir(c)
				addWrapperDir(c)
			}
		}
	}
	root.AddCommand(&cobra.Command{
		Use: "version", Short: "Print the version", Example: "  bdf version", Args: takes(),
		RunE: func(c *cobra.Command, _ []string) error { return say(c, "bdf "+version.String()+"\n") },
	})
	return root
}

// takes requires exactly the named arguments.
func takes(names ...string) cobra.PositionalArgs {
	return func(c *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return fmt.Errorf("%s needs %s", c.Name(), strings.Join(names[len(args):], " and "))
		case len(args) > len(names):
			return fmt.Errorf("%s does not take the argument %q", c.Name(), args[len(names)])
		}
		return nil
	}
}

func say(c *cobra.Command, text string) error {
	_, err := io.WriteString(c.OutOrStdout(), text)
	return err
}

func sayJSON(c *cobra.Command, value any) error {
	encoder := json.NewEncoder(c.OutOrStdout())
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// remark writes beside the result. Nobody could be told if that failed.
func remark(c *cobra.Command, lead, text string) {
	_, _ = io.WriteString(remarksOf(c), report.Plain(report.Wrap(lead, text)))
}

func addStoreFlag(c *cobra.Command, store *string) {
	c.Flags().StringVar(store, "store", cmp.Or(os.Getenv("BDF_STORE"), "bdf-runs"), "`folder` of run files, which hold patient data; also $BDF_STORE")
}

func addSecurityFlags(c *cobra.Command, tls *string, insecure *bool) {
	c.Flags().StringVar(tls, "tls", "", "`folder` with tls.crt, tls.key and ca.crt, for mutual TLS")
	c.Flags().BoolVar(insecure, "insecure", false, "allow addresses beyond loopback without TLS")
}
