package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/inference"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/redact"
)

// The files of a --private-dir.
const (
	privateResult   = "result"
	privateMessages = "messages"
)

// analysingCommands take --private-dir.
var analysingCommands = []string{"check", "fit", "prior", "effects", "compare", "sweep", "resume", "widen"}

// addPrivateDir is for a command whose streams may be collected as a log, as a
// Kubernetes Job's are. Results, warnings and errors can all quote a table.
func addPrivateDir(c *cobra.Command) {
	folder := c.Flags().String("private-dir", "", "write the result, warnings and errors to files in this `folder`, and print nothing that could quote a table")
	run := c.RunE
	c.RunE = func(c *cobra.Command, args []string) error {
		if !c.Flags().Changed("private-dir") {
			return run(c, args)
		}
		return runPrivately(c, *folder, func() error { return run(c, args) })
	}
}

func runPrivately(c *cobra.Command, folder string, run func() error) error {
	result, err := createPrivate(folder, privateResult)
	if err != nil {
		return err
	}
	messages, err := createPrivate(folder, privateMessages)
	if err != nil {
		return errors.Join(err, result.Close())
	}
	c.SetOut(result)
	c.SetContext(context.WithValue(c.Context(), remarksKey{}, messages))

	err = inference.Protect(run)
	if err != nil {
		err = withhold(err, messages)
	}
	if err := errors.Join(err, result.Close(), messages.Close()); err != nil {
		return err
	}
	_, _ = fmt.Fprintln(c.ErrOrStderr(), "The result is in", result.Name())
	return nil
}

// createPrivate empties any file of an earlier attempt, which could be taken for this one's.
func createPrivate(folder, name string) (file *os.File, err error) {
	if err = os.MkdirAll(folder, 0o700); err == nil {
		file, err = os.OpenFile(filepath.Join(folder, name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	}
	if err != nil {
		return nil, invalid.Errorf("cannot use --private-dir: %w; give a folder that can be written", err)
	}
	return file, nil
}

// withhold writes err to messages, and returns one that is fit for a log and has the same exit status.
func withhold(err error, messages *os.File) error {
	whole := "The whole message is in " + messages.Name()
	if _, writeErr := io.WriteString(messages, errorLine(err)); writeErr != nil {
		whole = "The whole message is lost: " + writeErr.Error()
	}
	public := fmt.Errorf("%s\n%s", redact.Error(err), whole)
	if invalid.Is(err) {
		return invalid.Errorf("%w", public)
	}
	return public
}

type remarksKey struct{}

// remarksOf returns where a command's remarks go.
func remarksOf(c *cobra.Command) io.Writer {
	private, _ := c.Context().Value(remarksKey{}).(io.Writer)
	return cmp.Or(private, c.ErrOrStderr())
}
