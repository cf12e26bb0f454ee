package simulate

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/random"
)

// marker begins each analysis written here, and shows that its folder may be overwritten.
const marker = "# SYNTHETIC DATA, made by `bdf simulate"

// Request says what to simulate.
type Request struct {
	Design             Design
	Rows, ExternalRows int64
	Seed               uint64
	// Counted writes the main table's identical rows once, with their count in a column n.
	Counted bool
}

// Write puts main.csv, external.csv and analysis.yaml in a folder. It replaces
// only files that it wrote itself.
func Write(ctx context.Context, r Request, folder string) error {
	analysisPath := filepath.Join(folder, "analysis.yaml")
	if old, _ := os.ReadFile(analysisPath); !bytes.HasPrefix(old, []byte(marker)) {
		for _, name := range []string{"analysis.yaml", "main.csv", "external.csv"} {
			if _, err := os.Stat(filepath.Join(folder, name)); err == nil {
				return invalid.Errorf("%s already exists, and was not simulated; give --out another folder", filepath.Join(folder, name))
			}
		}
	}
	if err := os.MkdirAll(folder, 0o750); err != nil {
		return invalid.Errorf("%w; give --out another folder", err)
	}

	flags, weights := "", ""
	if r.Counted {
		flags, weights = " --counted", "weights: n          # each line stands for n identical rows\n"
	}
	text := fmt.Sprintf("%s --design %s --rows %d --external-rows %d --seed %d%s`.\n# It describes no real people, and its effects are not findings.\ndata: main.csv\n%s%s",
		marker, r.Design.Name, r.Rows, r.ExternalRows, r.Seed, flags, weights, r.Design.Analysis)
	if err := os.WriteFile(analysisPath, []byte(text), 0o600); err != nil {
		return err
	}
	key := random.Seed(r.Seed).For("simulate")
	if err := r.Design.writeTable(ctx, filepath.Join(folder, "main.csv"), key.For("main"), r.Rows, false, r.Counted); err != nil {
		return err
	}
	return r.Design.writeTable(ctx, filepath.Join(folder, "external.csv"), key.For("external"), r.ExternalRows, true, false)
}

// Each draws people one after another, with or without their unmeasured
// variables, until visit returns false. The row lasts for one visit.
func (d Design) Each(key random.Key, people int64, withUnmeasured bool, visit func(row []float64) bool) {
	s := key.Stream()
	full := make([]float64, len(d.Columns))
	shown := make([]float64, 0, len(d.Columns))
	for range people {
		d.Person(&s, full)
		shown = shown[:0]
		for j, c := range d.Columns {
			if withUnmeasured || !c.Unmeasured {
				shown = append(shown, full[j])
			}
		}
		if !visit(shown) {
			return
		}
	}
}

// Shown lists the columns that Each gives.
func (d Design) Shown(withUnmeasured bool) []Column {
	var columns []Column
	for _, c := range d.Columns {
		if withUnmeasured || !c.Unmeasured {
			columns = append(columns, c)
		}
	}
	return columns
}

// Frame is Each, counted into sorted patterns.
func (d Design) Frame(ctx context.Context, key random.Key, people int64, withUnmeasured bool) *frame.Frame {
	counter := frame.NewCounter(len(d.Shown(withUnmeasured)))
	d.Each(key, people, withUnmeasured, func(row []float64) bool {
		counter.Add(row, 1, 0)
		return ctx.Err() == nil
	})
	return counter.Frame().Sorted()
}

func (d Design) writeTable(ctx context.Context, path string, key random.Key, people int64, withUnmeasured, counted bool) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	w := bufio.NewWriterSize(file, 1<<20)
	columns := d.Shown(withUnmeasured)
	if counted {
		columns = append(columns, Column{Name: "n"})
	}
	var names []string
	for _, c := range columns {
		names = append(names, c.Name)
	}
	_, _ = w.WriteString(strings.Join(names, ",") + "\n") // Flush reports any error

	var line []byte
	writeRow := func(row []float64) bool {
		line = line[:0]
		for j, x := range row {
			switch {
			case columns[j].Levels != nil:
				line = append(line, columns[j].Levels[int(x)]...)
			case x == float64(int64(x)):
				line = strconv.AppendInt(line, int64(x), 10)
			default:
				line = strconv.AppendFloat(line, x, 'f', -1, 64)
			}
			line = append(line, ',')
		}
		line[len(line)-1] = '\n'
		_, err := w.Write(line)
		return err == nil && ctx.Err() == nil
	}
	if counted {
		frame := d.Frame(ctx, key, people, withUnmeasured)
		row := make([]float64, len(columns))
		for i, count := range frame.Counts {
			for j, column := range frame.Columns {
				row[j] = column[i]
			}
			row[len(row)-1] = count
			writeRow(row)
		}
	} else {
		d.Each(key, people, withUnmeasured, writeRow)
	}
	if err := errors.Join(w.Flush(), file.Close(), ctx.Err()); err != nil {
		return errors.Join(err, os.Remove(path)) // half a table would pass for a whole one
	}
	return nil
}

// WriteCounted writes one table, with identical rows once and their count in a column n.
func (d Design) WriteCounted(ctx context.Context, path string, key random.Key, people int64, withUnmeasured bool) error {
	return d.writeTable(ctx, path, key, people, withUnmeasured, true)
}
