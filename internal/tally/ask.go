package tally

import (
	"encoding/json"

	"github.com/bdfusion/bdf/internal/model"
)

// A round takes no further part once its request has this many bytes.
const usualRequestBytes = 1 << 20

// Round sends a request to every shard. It returns size values for each, in shard order.
type Round func(request string, size int) ([]float64, error)

// pending is a part that is being answered. Its values before next have been merged.
type pending struct {
	entry
	shape
	merged []float64
	next   int
}

// Ask fills in the parts' answers. Each round asks each shard for at most the given number of values, which changes no bit.
func Ask(s *model.System, shards, most int, round Round, parts ...Part) error {
	all := make([]*pending, len(parts))
	for k, part := range parts {
		own, err := shapeOf(part, s)
		if err != nil {
			return err
		}
		text, err := json.Marshal(part)
		if err != nil {
			return err
		}
		all[k] = &pending{entry: entry{Kind: kindOf(part), Part: text}, shape: own, merged: make([]float64, own.sums+own.maxima+shards*own.listed)}
		own.reset(all[k].merged)
	}
	for left := all; len(left) > 0; {
		if err := askOnce(left, shards, min(max(1, most), maxRequestValues), round); err != nil {
			return err
		}
		for len(left) > 0 && left[0].next == left[0].size() {
			left = left[1:]
		}
	}
	for k, part := range parts {
		part.read(s, all[k].merged)
	}
	return nil
}

// askOnce fetches and merges as many of the next values as one round may carry.
func askOnce(left []*pending, shards, most int, round Round) error {
	m := message{From: left[0].next}
	var size, bytes int
	for _, p := range left {
		if size == most || bytes >= usualRequestBytes || len(m.Parts) == maxParts {
			break
		}
		m.Parts = append(m.Parts, p.entry)
		size = min(most, size+p.size()-p.next)
		bytes += len(p.Part)
	}
	m.To = m.From + size
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	answers, err := round(string(text), size)
	if err != nil {
		return err
	}
	at := 0
	for _, p := range left[:len(m.Parts)] {
		n := min(size-at, p.size()-p.next)
		for shard := range shards {
			p.merge(shard, answers[shard*size+at:][:n])
		}
		p.next += n
		at += n
	}
	return nil
}

// merge takes one shard's next values.
func (p *pending) merge(shard int, values []float64) {
	for i, x := range values {
		at := p.next + i
		switch {
		case at < p.sums:
			p.merged[at] += x
		case at < p.sums+p.maxima:
			p.merged[at] = max(p.merged[at], x)
		default:
			p.merged[at+shard*p.listed] = x
		}
	}
}
