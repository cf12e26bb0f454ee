// Package analysisfile reads the YAML of an analysis file.
package analysisfile

import (
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// Limits on the file, far above real use.
const (
	maxFileBytes = 1 << 20
	maxListItems = frame.MaxLevels
)

// Read parses and checks the analysis file at path.
func Read(path string) (*analysis.Analysis, error) {
	place := invalid.Place{File: path}
	file, err := os.Open(path)
	if err != nil {
		return nil, place.Errorf("%s; give the path of an analysis file", invalid.Reason(err))
	}
	content, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, place.Errorf("%s; give the path of an analysis file", invalid.Reason(err))
	}
	return Parse(path, content)
}

// Parse parses and checks an analysis. file names it in messages.
func Parse(file string, content []byte) (*analysis.Analysis, error) {
	a := &analysis.Analysis{File: file}
	if len(content) > maxFileBytes {
		return nil, a.Place().Errorf("it is larger than the limit of %d bytes; give the analysis file, not the data", maxFileBytes)
	}
	// Text pasted from a web page has no-break spaces, which YAML does not take for spaces.
	a.Text = strings.ReplaceAll(spelling.Decode(content), "\u00a0", " ")
	d := &decoder{file: file}
	d.takeTurn(len(content))
	defer d.endTurn()
	root, err := document(a)
	if err != nil {
		return nil, err
	}
	for _, line := range lineBreak.Split(a.Text, -1) {
		d.lines = append(d.lines, []rune(line))
	}
	d.analysis(root, a)
	if d.err != nil {
		return nil, d.err
	}
	if err := checkPaths(a); err != nil {
		return nil, err
	}
	return a, a.Check()
}

var (
	yamlError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)
	// vectorPattern matches c(1, 2) and 1:3.
	vectorPattern = regexp.MustCompile(`^(c\(.*|(0|-?[1-9]\d*):-?[1-9]\d*)$`)
	lineBreak     = regexp.MustCompile(`\r\n|[\r\n\x{85}\x{2028}\x{2029}]`)
)

func document(a *analysis.Analysis) (*yaml.Node, error) {
	var first, second yaml.Node
	stream := yaml.NewDecoder(strings.NewReader(a.Text))
	err := stream.Decode(&first)
	if errors.Is(err, io.EOF) {
		return nil, a.Place().Errorf("it is empty; an analysis needs `data`, `models` and `effects`")
	}
	if err != nil {
		return nil, syntaxError(a.Place(), err)
	}
	err = stream.Decode(&second)
	switch {
	case errors.Is(err, io.EOF):
	case err != nil:
		return nil, syntaxError(a.Place(), err)
	case second.Content[0].Tag != "!!null": // a closing --- begins an empty document, which is harmless
		return nil, invalid.Place{File: a.File, Line: int64(second.Line)}.Errorf("a second document begins; keep one analysis to a file")
	}
	return first.Content[0], nil
}

// syntaxError moves the line number from the YAML parser's message into the place.
func syntaxError(place invalid.Place, err error) error {
	problem := err.Error()
	if m := yamlError.FindStringSubmatch(problem); m != nil {
		place.Line, _ = strconv.ParseInt(m[1], 10, 64) // 0 if there is no line
		problem = m[2]
	}
	if strings.Contains(problem, "escape") || strings.Contains(problem, "hexdecimal") { // as the parser spells it
		return place.Errorf("this is not valid YAML (%s); %s", problem, backslashAdvice)
	}
	return place.Errorf("this is not valid YAML (%s); indent with spaces, not tabs, and put quotes round a value that has a colon, comma, backquote or bracket, or that begins with !", problem)
}

func (d *decoder) analysis(n *yaml.Node, a *analysis.Analysis) {
	count := func(dst **int, what string, least, most uint64) func(*yaml.Node) {
		return func(n *yaml.Node) { *dst = new(int(d.whole(n, what, least, most))) }
	}
	chosen := func(dst *analysis.Text, what string, choices ...string) func(*yaml.Node) {
		return func(n *yaml.Node) { *dst = analysis.Text{Value: d.choice(n, what, choices), Place: d.place(n)} }
	}
	known := keys{
		"data":    func(n *yaml.Node) { a.Data.Paths = d.texts(n, "`data`") },
		"weights": func(n *yaml.Node) { a.Weights = d.text(n, "`weights`").Value },
		"factors": func(n *yaml.Node) { a.Factors = d.valueLists(n, "`factors`") },
		"models": func(n *yaml.Node) {
			d.each(n, "`models`", func(n *yaml.Node) { a.Models = append(a.Models, d.model(n)) })
		},
		"priors": func(n *yaml.Node) {
			d.each(n, "`priors`", func(n *yaml.Node) { a.Priors = append(a.Priors, d.source(n)) })
		},
		"exposure": func(n *yaml.Node) { a.Exposure = d.exposure(n) },
		"mediator": func(n *yaml.Node) { a.Mediators = d.texts(n, "`mediator`") },
		"horizon":  func(n *yaml.Node) { a.Horizon = d.time(n, "`horizon`") },
		"outcome":  func(n *yaml.Node) { d.outcome(n, a) },
		"effects": func(n *yaml.Node) {
			d.each(n, "`effects`", func(n *yaml.Node) { a.Effects = append(a.Effects, d.effects(n)...) })
		},
		"inference":  chosen(&a.Inference, "`inference`", result.JointInference, result.RobustInference),
		"calibrate":  chosen(&a.Calibrate, "`calibrate`", analysis.Calibrations...),
		"incomplete": chosen(&a.Incomplete, "`incomplete`", analysis.IncompleteDrop, analysis.IncompleteModel),
		"seed":       func(n *yaml.Node) { a.Settings.Seed = new(d.whole(n, "`seed`", 0, math.MaxUint64)) },
		"chains":     count(&a.Settings.Chains, "`chains`", 1, analysis.MaxChains),
		"warmup":     count(&a.Settings.Warmup, "`warmup`", 0, analysis.MaxWarmup),
		"draws":      count(&a.Settings.Draws, "`draws`", analysis.MinDraws, analysis.MaxDraws),
		"method":     func(n *yaml.Node) { a.Settings.Method = d.choice(n, "`method`", analysis.Methods) },
		"sampler":    func(n *yaml.Node) { a.Settings.Sampler = d.choice(n, "`sampler`", analysis.Samplers) },
	}
	maps.Copy(known, d.tableKeys(&a.Data))
	d.fields(n, "the analysis", known)
}

// tableKeys are the keys that say how to read a table.
func (d *decoder) tableKeys(t *analysis.Table) keys {
	return keys{
		"columns": func(n *yaml.Node) {
			t.Columns = map[string]analysis.Text{}
			d.pairs(n, "`columns`", func(name analysis.Text, header *yaml.Node) { t.Columns[name.Value] = d.text(header, "a column's name") })
		},
		"design":  func(n *yaml.Node) { t.Design = d.design(n) },
		"dates":   func(n *yaml.Node) { t.Dates = d.choice(n, "`dates`", []string{"dmy", "mdy"}) },
		"sheet":   func(n *yaml.Node) { t.Sheet = d.text(n, "`sheet`").Value },
		"missing": func(n *yaml.Node) { t.Missing = d.valueLists(n, "`missing`") },
		"decimal": func(n *yaml.Node) {
			if mark := d.choice(n, "`decimal`", []string{".", ","}); mark != "" {
				t.Decimal = mark[0]
			}
		},
	}
}

func (d *decoder) design(n *yaml.Node) *analysis.Design {
	design := &analysis.Design{Place: d.place(n)}
	d.fields(n, "`design`", keys{
		"weights": func(n *yaml.Node) { design.Weights = d.text(n, "a design's `weights`") },
		"strata":  func(n *yaml.Node) { design.Strata = d.text(n, "`strata`") },
		"cluster": func(n *yaml.Node) { design.Cluster = d.text(n, "`cluster`") },
	})
	if strings.Join(design.Names(), "") == "" {
		d.fail(design.Place, "`design` names no column; give its `weights`, `strata` or `cluster`, or remove it")
	}
	if slices.ContainsFunc(design.Names(), func(name string) bool { return strings.HasPrefix(name, "~") }) {
		d.fail(design.Place, "a design's columns are names and not formulas; remove the ~")
	}
	return design
}

// isRVector spares a quoted value, and a code for a time such as 99:99.
func isRVector(n *yaml.Node) bool {
	from, to, _ := strings.Cut(n.Value, ":")
	return n.Style == 0 && vectorPattern.MatchString(n.Value) && from != to
}

func (d *decoder) valueLists(n *yaml.Node, what string) map[string]analysis.Factor {
	lists := map[string]analysis.Factor{}
	d.pairs(n, what, func(name analysis.Text, values *yaml.Node) {
		f := analysis.Factor{Place: name.Place}
		if isRVector(resolve(values)) {
			d.fail(name.Place, "%s is R's way to write a list; in YAML put every value in square brackets, as in [1, 2, 3]", invalid.Clip(resolve(values).Value))
		}
		for _, t := range d.texts(values, "the list for "+name.Value) {
			f.Levels = append(f.Levels, t.Value)
		}
		lists[name.Value] = f
	})
	return lists
}

func (d *decoder) source(n *yaml.Node) analysis.Source {
	s := analysis.Source{Borrow: analysis.BorrowAll, Place: d.place(n)}
	known := keys{
		"external": func(n *yaml.Node) { s.External.Paths = d.texts(n, "`external`") },
		"file":     func(n *yaml.Node) { s.Path = d.text(n, "`file`") },
		"models":   func(n *yaml.Node) { s.Models = d.texts(n, "a prior's `models`") },
		"borrow": func(n *yaml.Node) {
			s.Borrow = d.choice(n, "`borrow`", []string{analysis.BorrowAll, analysis.BorrowConfounder})
		},
		"validation": func(n *yaml.Node) { s.Validation = d.boolean(n, "`validation`") },
		"firth":      func(n *yaml.Node) { s.Firth = d.boolean(n, "`firth`") },
		"inflation": func(n *yaml.Node) {
			t := d.text(n, "`inflation`")
			s.Inflation, _ = spelling.ParseNumber(t.Value)
			if s.Inflation < 1 || s.Inflation > 1e9 {
				d.fail(t.Place, "`inflation` multiplies standard errors, so it must be a number from 1 to 1e9, not %q", invalid.Clip(t.Value))
			}
		},
	}
	maps.Copy(known, d.tableKeys(&s.External))
	d.fields(n, "a prior", known)

	hasTableKeys := s.External.Columns != nil || s.External.Missing != nil || s.External.Decimal != 0 || s.External.Dates != "" || s.External.Sheet != "" || s.External.Design != nil
	switch {
	case s.Validation && (s.Path.Given() || s.External.Paths != nil || hasTableKeys):
		d.fail(s.Place, "`validation: true` takes its rows from the main table, read as that is; remove `external`, `file` and any keys of a table, or give those an entry of their own")
	case !s.Validation && s.Path.Given() == (s.External.Paths != nil):
		d.fail(s.Place, "a prior needs one source: `external: cohort.csv`, `file: prior.json` or `validation: true`")
	case s.Path.Given() && (s.Firth || hasTableKeys):
		d.fail(s.Place, "`firth`, `design`, `columns`, `missing`, `decimal`, `dates` and `sheet` apply to an external table, and a prior file is already fitted: remove them")
	case s.Inflation == 0:
		s.Inflation = analysis.UsualInflation(s.Borrow)
	}
	return s
}

func (d *decoder) exposure(n *yaml.Node) (e analysis.Exposure) {
	if !is(n, yaml.MappingNode) {
		return analysis.Exposure{Name: d.text(n, "`exposure`")}
	}
	d.fields(n, "`exposure`", keys{
		"name":    func(n *yaml.Node) { e.Name = d.text(n, "`name`") },
		"treated": func(n *yaml.Node) { e.Treated = d.text(n, "`treated`") },
		"control": func(n *yaml.Node) { e.Control = d.text(n, "`control`") },
	})
	if !e.Name.Given() {
		d.fail(d.place(n), "`exposure` needs a `name`, as in {name: dose, treated: 10, control: 0}")
	}
	return e
}

func (d *decoder) outcome(n *yaml.Node, a *analysis.Analysis) {
	if !is(n, yaml.MappingNode) {
		a.Outcome = d.text(n, "`outcome`")
		return
	}
	d.fields(n, "`outcome`", keys{
		"name":  func(n *yaml.Node) { a.Outcome = d.text(n, "`name`") },
		"event": func(n *yaml.Node) { a.Event = d.texts(n, "`event`") },
	})
	if !a.Outcome.Given() {
		d.fail(d.place(n), "`outcome` needs a `name`, as in {name: stage, event: [III, IV]}")
	}
}
