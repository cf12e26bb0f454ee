package tally

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/model"
	"github.com/bdfusion/bdf/internal/sandwich"
	"github.com/bdfusion/bdf/internal/vec"
)

// A request has at most this many parts, and asks each shard for at most this many values.
const (
	maxParts         = 1024
	maxRequestValues = 1 << 22
)

// message is a request's JSON. Of its parts' values, one part after another, it asks for
// those from From up to To. So an answer of any size can be fetched in rounds of a bounded one.
type message struct {
	Parts []entry `json:"parts"`
	From  int     `json:"from"`
	To    int     `json:"to"`
}

type entry struct {
	Kind string          `json:"kind"`
	Part json.RawMessage `json:"part"`
}

func kindOf(p Part) string { return reflect.TypeOf(p).Elem().Name() }

// Request is one of Ask's rounds, as a worker has it.
type Request struct {
	system   *model.System
	parts    []Part
	shapes   []shape
	from, to int
}

// Parse checks a request, which may have come over a network.
func Parse(s *model.System, text string) (*Request, error) {
	var m message
	if err := json.Unmarshal([]byte(text), &m); err != nil {
		return nil, fmt.Errorf("the tally is malformed: %w", err)
	}
	if len(m.Parts) > maxParts || m.From < 0 || m.To <= m.From || m.To-m.From > maxRequestValues {
		return nil, fmt.Errorf("a tally must ask for from 1 to %d values, of at most %d parts", maxRequestValues, maxParts)
	}
	r := &Request{system: s, from: m.From, to: m.To}
	end := 0
	for _, e := range m.Parts {
		if err := r.add(e); err != nil {
			return nil, err
		}
		start := end
		end += r.shapes[len(r.shapes)-1].size()
		if start >= m.To || end <= m.From {
			return nil, errors.New("the tally has a part of which it asks for nothing")
		}
	}
	if end < m.To {
		return nil, errors.New("the tally asks for more values than its parts have")
	}
	return r, nil
}

func (r *Request) add(e entry) error {
	if kinds[e.Kind] == nil {
		return fmt.Errorf("the tally has a part of the unknown kind %.40q", e.Kind)
	}
	part := kinds[e.Kind]()
	if err := json.Unmarshal(e.Part, part); err != nil {
		return fmt.Errorf("the tally of %s is malformed: %w", e.Kind, err)
	}
	own, err := shapeOf(part, r.system)
	r.parts = append(r.parts, part)
	r.shapes = append(r.shapes, own)
	return err
}

// Size is the number of values that each shard gives.
func (r *Request) Size() int { return r.to - r.from }

// Program answers a request. It is safe for concurrent use.
type Program struct {
	*Request
	compiler *compiler
	counters []counter
}

// Compile takes the likelihood's number of quadrature nodes, and the table's number of shards.
func (r *Request) Compile(nodes, shards int, kernels *vec.Kernels) (*Program, error) {
	p := &Program{Request: r, compiler: newCompiler(r.system, nodes, shards, kernels)}
	for _, part := range r.parts {
		count, err := part.compile(p.compiler)
		if err != nil {
			return nil, err
		}
		p.counters = append(p.counters, count)
	}
	return p, nil
}

// Count writes one shard's answer to out.
func (p *Program) Count(index int, rows *frame.Frame, theta, out []float64) error {
	var readers []*scoreReader
	answers := make([][]float64, len(p.counters))
	for k, count := range p.counters {
		answers[k] = make([]float64, p.shapes[k].size())
		p.shapes[k].reset(answers[k])
		if reader := count(shard{Frame: rows, index: index, theta: theta}, answers[k]); reader != nil {
			readers = append(readers, reader)
		}
	}
	if err := p.compiler.readScores(rows, theta, readers); err != nil {
		return err
	}
	answers[0] = answers[0][p.from:]
	for _, answer := range answers {
		out = out[copy(out, answer):]
	}
	return nil
}

func (c *compiler) readScores(rows *frame.Frame, theta []float64, readers []*scoreReader) error {
	if readers == nil {
		return nil
	}
	scores, err := c.scores()
	if err != nil {
		return err
	}
	scores.Scan(rows, theta, func(block *frame.Frame, scores sandwich.Scores) {
		for _, r := range readers {
			r.add(block, scores)
		}
	})
	for _, r := range readers {
		if r.finish != nil {
			r.finish()
		}
	}
	return nil
}
