package report

import (
	"bytes"
	_ "embed" // for the page's template
	"fmt"
	"html/template"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/figure"
	"github.com/bdfusion/bdf/internal/result"
)

//go:embed page.html
var pageTemplate string

// maxPanels bounds each gallery, so that a page stays small enough to send. The tables have everything.
const maxPanels = 24

// page is what the template shows. Its only markup is the figures', which escape their own text.
type page struct {
	*result.Result
	Question, Rows, PriorSources, Sampler, Command string
	Answers                                        []answered
	Verdicts, Assumptions, Adjusted, Notes         []string
	Models                                         []result.Model
	// Cautions are the warnings that come before the answer, and Remarks the notes that do not.
	Cautions, Remarks []result.Warning
	Missing           []missingTable
	HasNaive          bool

	Graph                                                  template.HTML
	Forests, Densities, Updates, Traces, Risks, Incidences []template.HTML

	HazardNote                                                                                    string
	EffectTable, RobustTable, HazardTable, ParameterTable, AgreementTable, OverlapTable, FitTable [][]string
}

type answered struct{ Name, Description, Text string }

// HTML returns the report on a run: one page that refers to nothing outside itself.
func HTML(r *result.Result, draws *result.Draws, graph result.Graph) ([]byte, error) {
	if len(draws.Columns) != len(r.Parameters)+len(r.Effects) {
		return nil, fmt.Errorf("the draws are not those of the run %s", r.Run)
	}
	p := &page{
		Result: r, Question: question(r.Contrast), Rows: rowsUsed(r), PriorSources: priorsUsed(r.Priors), Sampler: samplerVerdict(r),
		Command: command(r), Verdicts: checkVerdicts(r), Assumptions: assumptions(r), Models: graph.Models, HasNaive: hasNaive(r.Effects),
		Graph: template.HTML(figure.Graph(graph.Nodes)), EffectTable: effectRows(r.Effects),
		RobustTable: robustRows(r.Effects), Adjusted: questionNotes(r.Contrast), Notes: effectNotes(r),
		HazardTable: hazardRows(r), HazardNote: hazardNote, Missing: missingTables(r.Tables),
	}
	for _, e := range r.Effects {
		description := e.Description
		if e.Subgroup != "" && !strings.Contains(e.Name, "[") {
			description += ", where " + e.Subgroup
		}
		p.Answers = append(p.Answers, answered{e.Name, description, answer(r.Contrast, e)})
	}
	for _, w := range r.Warnings {
		if w.Grade() == result.Note {
			p.Remarks = append(p.Remarks, w)
		} else {
			p.Cautions = append(p.Cautions, w)
		}
	}
	p.addFigures(draws)
	p.addTimeFigures()
	p.addTables()

	t, err := template.New("page").Parse(pageTemplate)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = t.Execute(&text, p)
	return text.Bytes(), err
}

func command(r *result.Result) string {
	if r.EffectDraws != nil {
		return fmt.Sprintf("bdf effects %s ANALYSIS --seed %d --method %s", r.Run, r.Seed, r.Method)
	}
	text := fmt.Sprintf("bdf fit ANALYSIS --seed %d --chains %d --draws %d --method %s", r.Seed, r.Diagnostics.Chains, r.Diagnostics.Draws, r.Method)
	if r.Provenance.Warmup != nil {
		text += " --warmup " + strconv.Itoa(*r.Provenance.Warmup)
	}
	if r.Provenance.Sampler != "" {
		text += " --sampler " + r.Provenance.Sampler
	}
	return text
}

func (p *page) addFigures(draws *result.Draws) {
	add := func(gallery *[]template.HTML, draw func() figure.SVG) {
		if len(*gallery) < maxPanels {
			*gallery = append(*gallery, template.HTML(draw()))
		}
	}
	trace := func(k int) {
		if p.Inference == result.RobustInference { // whose draws are independent
			return
		}
		add(&p.Traces, func() figure.SVG { return figure.Trace(draws.Names[k], draws.Columns[k], draws.Chains) })
	}
	var scales []string
	for i, e := range p.Effects {
		if scale := axisOf(e); !slices.Contains(scales, scale) {
			scales = append(scales, scale)
			alike := slices.DeleteFunc(slices.Clone(p.Effects), func(other result.Effect) bool { return axisOf(other) != scale })
			p.Forests = append(p.Forests, template.HTML(figure.Forest(alike, scale, e.Null())))
		}
		k := len(p.Parameters) + i
		add(&p.Densities, func() figure.SVG { return figure.Density(e.Name, draws.Columns[k]) })
		trace(k)
	}
	// The confounder's effects come before its own model, which matters less.
	for _, own := range []bool{false, true} {
		for k, q := range p.Parameters {
			if q.Bias && p.Inference != result.RobustInference && slices.Contains(p.Contrast.Unmeasured, q.Model) == own {
				add(&p.Updates, func() figure.SVG { return figure.Update(draws.Names[k], draws.Columns[k], q.PriorMean, q.PriorSD) })
				if !own {
					trace(k)
				}
			}
		}
	}
}

func (p *page) addTables() {
	p.ParameterTable = [][]string{{"Parameter", "Mean", "95% interval", "Prior mean", "Prior SD", "R-hat", "Bulk ESS"}}
	for _, q := range p.Parameters {
		p.ParameterTable = append(p.ParameterTable, []string{
			q.Name(), Figure(q.Mean, q.SD), interval(q.Interval), Figure(q.PriorMean, q.PriorSD), Figure(q.PriorSD, 0), fixed(float64(q.RHat), 3), Count(float64(q.ESSBulk)),
		})
	}
	if t := p.Checks.Transportability; t != nil {
		p.AgreementTable = [][]string{{"Model", "Chi-squared", "Degrees of freedom", "p"}}
		all := t.Agreement
		all.Model = "All together"
		for _, m := range append(slices.Clone(t.Models), all) {
			p.AgreementTable = append(p.AgreementTable, []string{m.Model, fixed(m.Statistic, 1), Count(m.DF), strings.TrimPrefix(pValue(m.P), "= ")})
		}
	}
	if len(p.Checks.Overlap) > 0 {
		p.OverlapTable = [][]string{{"Stratum", "Rows", "Rare level", "Rows with it"}}
	}
	for _, g := range p.Checks.Overlap {
		p.OverlapTable = append(p.OverlapTable, []string{g.Stratum, Count(g.Rows), g.Variable + " = " + g.Level, Count(g.Count)})
	}
	if len(p.Checks.Fit) > 0 {
		p.FitTable = [][]string{{"Mean or share", "Among", "Rows", "Observed", "Predicted"}}
	}
	for _, c := range p.Checks.Fit {
		what, among := c.Response, c.Among
		if c.Level != "" {
			what += " = " + c.Level
		}
		if c.By != 0 {
			what += fmt.Sprintf(" by time %.6g", c.By)
		}
		if among == "" {
			among = "everybody"
		}
		p.FitTable = append(p.FitTable, []string{what, among, Count(c.Rows), Figure(c.Observed, c.SE), Figure(float64(c.Predicted), c.SE)})
	}
}
