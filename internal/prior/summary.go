package prior

import (
	"errors"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/bdfusion/bdf/internal/family"
	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/mle"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/tape"
	"github.com/bdfusion/bdf/internal/vec"
)

// MainSummary gathers from the main table what weak priors need, and finds aliased terms.
type MainSummary struct {
	plan    *Plan
	models  []*modelSummary
	kernels *vec.Kernels
	// sample is nil unless rows may have gaps.
	sample *startSample
}

// modelSummary covers the columns of one model that read no unmeasured variable.
type modelSummary struct {
	*model.Model
	columns []model.Column // with a constant first, if the extras are the intercepts
	indexes []int          // of each in the model's AllColumns, or notInModel
	program *tape.Program  // y, the offset, where the model applies, the spell, and the columns
	weak    bool
	settled bool // there is a prior, and the rows so far have full rank

	triangle   *mle.Triangle
	blocks     int // in the triangle
	columnSums []float64
	response   responseSums
	// events counts those of a time to an event, by interval.
	events []float64
}

// notInModel is the index of the constant that stands for the extras.
const notInModel = -1

// NewMainSummary returns a MainSummary that has seen no rows.
func (p *Plan) NewMainSummary(kernels *vec.Kernels) *MainSummary {
	summary := &MainSummary{plan: p, kernels: kernels}
	if p.system.Spec.Incomplete {
		summary.sample = newStartSample(p.system)
	}
	for _, m := range p.system.Models {
		if !m.Unmeasured() {
			summary.models = append(summary.models, p.newModelSummary(m, kernels))
		}
	}
	return summary
}

func (p *Plan) newModelSummary(m *model.Model, kernels *vec.Kernels) *modelSummary {
	s := &modelSummary{Model: m, weak: p.blocks[m.Index].Weak != nil}
	if m.Traits.ExtrasAreIntercepts() {
		s.columns = []model.Column{{Name: model.Intercept}}
		s.indexes = []int{notInModel}
	}
	for k, c := range m.AllColumns() {
		if !p.system.AnyUnmeasured(c.Reads) {
			s.columns = append(s.columns, c)
			s.indexes = append(s.indexes, k)
		}
	}
	s.triangle = mle.NewTriangle(s.columns)
	s.columnSums = make([]float64, len(s.columns))
	s.events = make([]float64, len(m.Breaks)+1)
	s.response.levelWeights = make([]float64, len(m.Levels()))

	b := tape.NewBuilder()
	observed := p.system.Observed(b)
	observation := m.Observe(b, observed)
	spell := observation.Spell()
	offset := tape.Zero
	if !slices.ContainsFunc(m.Offsets, func(e *model.Expr) bool { return p.system.AnyUnmeasured(e.Reads) }) {
		offset = observation.Offset()
	}
	keep := []tape.Value{observation.Y(), offset, observation.Applies, spell.Entry, spell.Exit}
	for _, c := range s.columns {
		keep = append(keep, observation.Column(c))
	}
	s.program = b.Compile(kernels, keep...)
	return s
}

func (m *modelSummary) hasConstant() bool {
	return len(m.columns) > 0 && m.columns[0].Name == model.Intercept
}

// Add takes in some shards of the main table, in order.
func (s *MainSummary) Add(shards ...*frame.Frame) {
	var blocks []*frame.Frame
	for _, shard := range shards {
		if s.sample != nil {
			s.sample.add(s.plan.system, shard)
		}
		for from := 0; from < shard.Len(); from += blockPatterns {
			blocks = append(blocks, shard.Slice(from, min(from+blockPatterns, shard.Len())))
		}
	}
	for _, m := range s.models {
		m.addBlocks(s.plan.system, blocks)
		if m.Survival == nil {
			continue
		}
		for _, shard := range shards {
			floats.Add(m.events, mle.Events(s.plan.system, m.Model, shard, s.kernels))
		}
	}
}

// Blocks of this many patterns are summarised apart, a few at once, and added in order.
const (
	blockPatterns = 1 << 13
	mostBlocks    = 8
)

func (m *modelSummary) addBlocks(system *model.System, blocks []*frame.Frame) {
	for len(blocks) > 0 && !m.settled {
		parts := make([]blockSummary, min(len(blocks), runtime.GOMAXPROCS(0), mostBlocks))
		if !m.weak && m.blocks == 0 { // the first block nearly always settles it
			parts = parts[:1]
		}
		var summarising sync.WaitGroup
		for k := range parts {
			summarising.Go(func() { parts[k] = m.summarise(blocks[k], system.LikelihoodWeights(blocks[k])) })
		}
		summarising.Wait()
		for _, part := range parts {
			if !m.settled {
				m.add(part)
			}
		}
		blocks = blocks[len(parts):]
	}
}

// blockSummary is what a modelSummary takes from some patterns.
type blockSummary struct {
	triangle   *mle.Triangle
	columnSums []float64
	// These have a value for each pattern.
	responses, offsets, entries, exits, weights []float64
}

func (m *modelSummary) summarise(block *frame.Frame, weights []float64) blockSummary {
	values := m.program.Columns(tape.RowsOf(block), tape.Draw{})
	applies, design := values[2], values[5:]
	part := blockSummary{
		triangle: mle.NewTriangle(m.columns), weights: floats.MulTo(applies, applies, weights),
		responses: values[0], offsets: values[1], entries: values[3], exits: values[4],
	}
	for _, column := range design {
		part.columnSums = append(part.columnSums, floats.Dot(part.weights, column))
	}
	part.triangle.Add(design, part.weights)
	return part
}

func (m *modelSummary) add(part blockSummary) {
	m.triangle.Merge(part.triangle)
	m.blocks++
	if !m.weak {
		if bits.OnesCount(uint(m.blocks)) == 1 { // look ever less often, since a term may be aliased to the end
			_, err := m.triangle.Basis()
			m.settled = err == nil
		}
		return
	}
	floats.Add(m.columnSums, part.columnSums)
	for i, w := range part.weights {
		y := part.responses[i]
		if m.Traits.LocationScale {
			y -= part.offsets[i]
		}
		atRisk := 1.0
		if m.Survival != nil {
			atRisk = part.exits[i] - part.entries[i]
		}
		m.response.add(y, part.offsets[i], atRisk, w)
		m.response.exit += w * part.exits[i]
	}
}

// responseSums holds weighted sums, with the response taken about its first value for accuracy.
type responseSums struct {
	weight              float64
	levelWeights        []float64
	origin, y, ySquared float64
	offset, exposure    float64
	exit                float64
}

func (r *responseSums) add(y, offset, atRisk, w float64) {
	if r.weight == 0 {
		r.origin = y
	}
	if len(r.levelWeights) > 0 {
		r.levelWeights[int(y)] += w
	}
	r.weight += w
	r.offset += w * offset
	r.exposure += w * vec.Exp(offset) * atRisk
	r.y += w * (y - r.origin)
	r.ySquared += w * (y - r.origin) * (y - r.origin)
}

func (r *responseSums) summary() family.Summary {
	return family.Summary{
		Weight:       r.weight,
		LevelWeights: r.levelWeights,
		Mean:         r.origin + r.y/r.weight,
		SD:           math.Sqrt(r.ySquared/r.weight - r.y*r.y/(r.weight*r.weight)),
		MeanOffset:   r.offset / r.weight,
		Exposure:     r.exposure,
		MeanExit:     r.exit / r.weight,
	}
}

// Finish completes the prior. name is the main table's, for messages.
func (s *MainSummary) Finish(name string) (*Prior, error) {
	p := s.plan
	for _, m := range s.models {
		p.blocks[m.Index].boundEmptyIntervals(m.Model, m.events)
		p.sandwich[m.Index].boundEmptyIntervals(m.Model, m.events)
		basis, err := m.triangle.Basis()
		if alias := new(mle.AliasError); errors.As(err, &alias) && !m.weak {
			p.Warnings.Add("aliased_term", "The main table cannot estimate the term %s in the model of %s, which is constant there or determined by other terms. Only the prior informs it.", alias.Term, m.Name)
			continue
		}
		if err == nil && m.weak {
			err = m.checkResponse()
		}
		if err != nil {
			return nil, invalid.Place{File: name}.Errorf("the model of %s cannot be fitted: %w", m.Name, err)
		}
		if m.weak {
			weak := m.weakBlock(basis, m.Mixed())
			p.blocks[m.Index].fillWeak(weak)
			p.sandwich[m.Index].fillWeak(weak)
		}
	}
	finished := &Prior{Blocks: p.blocks, Sandwich: p.sandwich, Masked: p.masked}
	if s.sample != nil {
		finished.Start = s.sample.start(p.system, finished, s.kernels)
	}
	return finished, nil
}

// fillWeak copies from weak the prior of the parameters that no source covers.
func (b *Block) fillWeak(weak Block) {
	for _, i := range b.Weak {
		b.Mean[i] = weak.Mean[i]
		for _, j := range b.Weak {
			b.Covariance[i][j] = weak.Covariance[i][j]
		}
	}
}

func (m *modelSummary) checkResponse() error {
	if m.Survival != nil {
		return checkEvents(m.Model, m.events)
	}
	if k := slices.Index(m.response.levelWeights, 0); k >= 0 {
		return absentLevel(m.Model, k, "check how it is coded, and whether its rows were left out for a missing value in another column; if nobody has it, remove it from `factors`")
	}
	if m.response.ySquared == 0 {
		return invalid.Errorf("%s is the same in every row; check the column", m.Name)
	}
	return nil
}

// absentLevel says that a response lacks its k'th level. An event that no complete
// row has is often one that ends its row, so that the later columns are empty.
func absentLevel(m *model.Model, k int, remedy string) error {
	switch {
	case !m.Traits.Binary || k != 1:
	case m.Absorbing:
		remedy = "check its coding, and list its model before any that use columns which are empty after it"
	case !m.IsLast():
		remedy = "if it ends a row, as a death does, mark its model and the later outcomes' `absorbing: true`; otherwise " + remedy
	}
	return invalid.Errorf("no complete row has %s = %s; %s", m.Name, m.Levels()[k], remedy)
}
