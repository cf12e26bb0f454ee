package cli

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/report"
	"github.com/bdfusion/bdf/internal/result"
)

// The files of a --wrapper-dir. docs/r.md describes them.
const (
	wrapperText     = "text"
	wrapperDraws    = "draws"
	wrapperWarnings = "warnings"
)

// wrapper is the standard error of a command that another program runs, as the R package does.
// It needs the JSON, the text and the draws of one result, which may be stored nowhere.
type wrapper struct {
	io.Writer
	folder string
}

func addWrapperDir(c *cobra.Command) {
	folder := c.Flags().String("wrapper-dir", "", "for a program that runs bdf: also write the text and draws to this `folder`, and print progress as plain lines")
	c.MarkFlagsMutuallyExclusive("wrapper-dir", "private-dir")
	run := c.RunE
	c.RunE = func(c *cobra.Command, args []string) error {
		if !c.Flags().Changed("wrapper-dir") {
			return run(c, args)
		}
		if info, err := os.Stat(*folder); err != nil || !info.IsDir() {
			return invalid.Errorf("cannot use --wrapper-dir %s, since there is no such folder; make it first", *folder)
		}
		c.SetErr(wrapper{Writer: c.ErrOrStderr(), folder: *folder})
		return run(c, args)
	}
}

// progress gives the percentage, or -1 while that is unknown, and then the phase in words.
func (w wrapper) progress(s step, description string) {
	percent := -1
	if s.total > 0 {
		percent = s.percent()
	}
	_, _ = fmt.Fprintln(w, "progress", percent, description) // that is no reason to stop
}

func (w wrapper) write(name string, content []byte) error {
	return os.WriteFile(filepath.Join(w.folder, name), content, 0o600)
}

// handText gives any wrapper what the command prints without --json.
func handText(c *cobra.Command, text string) error {
	w, wrapped := c.ErrOrStderr().(wrapper)
	if !wrapped {
		return nil
	}
	return w.write(wrapperText, []byte(text))
}

// handWarnings gives any wrapper the warnings of a command whose JSON has none.
func handWarnings(c *cobra.Command, warnings result.Warnings) error {
	w, wrapped := c.ErrOrStderr().(wrapper)
	if !wrapped {
		return nil
	}
	content, err := json.Marshal(warnings.Ranked())
	if err != nil {
		return err
	}
	return w.write(wrapperWarnings, content)
}

// handResult gives any wrapper a result's text, and its draws as little-endian float64, column after column.
func handResult(c *cobra.Command, b backend, run string, answer *result.Result) error {
	w, wrapped := c.ErrOrStderr().(wrapper)
	if !wrapped {
		return nil
	}
	draws, err := b.Draws(c.Context(), run)
	if err != nil {
		return err
	}
	if answer.EffectDraws != nil {
		draws = draws.WithEffects(answer)
	}
	var content bytes.Buffer
	for _, column := range draws.Columns {
		if err := binary.Write(&content, binary.LittleEndian, column); err != nil {
			return err
		}
	}
	return errors.Join(w.write(wrapperDraws, content.Bytes()), handText(c, report.Summary(answer)))
}
