package analysisfile

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/invalid"
)

// maxVisits bounds the work that aliases can make of a small file.
const maxVisits = 1_000_000

// decoder walks YAML nodes. It takes every scalar as the text that was written,
// so y, no and 010 stay what they are. After an error it returns zero values.
type decoder struct {
	file   string
	lines  [][]rune
	err    error
	visits int
	// writtenOut is the size so far, as count has it.
	writtenOut int
	hasTurn    bool
}

func (d *decoder) place(n *yaml.Node) invalid.Place {
	return invalid.Place{File: d.file, Line: int64(max(1, n.Line))}
}

func (d *decoder) fail(at invalid.Place, format string, args ...any) {
	if d.err == nil {
		d.err = at.Errorf(format, args...)
	}
}

// is reports whether n, with any alias followed, is of the given kind.
func is(n *yaml.Node, kind yaml.Kind) bool { return resolve(n).Kind == kind }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// expect returns n's content, if it is of the given kind and all is well so far.
func (d *decoder) expect(n *yaml.Node, kind yaml.Kind, what, shape string) ([]*yaml.Node, bool) {
	d.visits++
	if d.visits > maxVisits {
		d.fail(d.place(n), "the file has more than the limit of %d values, counting each use of an alias", maxVisits)
	}
	if n = resolve(n); n.Kind != kind {
		d.fail(d.place(n), "%s must be %s", what, shape)
	}
	if d.startsWithTag(n) {
		d.fail(d.place(n), "YAML reads a leading ! as a tag: put quotes round %s", what)
	}
	return n.Content, d.err == nil
}

// startsWithTag looks at the source, since the parser drops the ! of "! x" without trace.
func (d *decoder) startsWithTag(n *yaml.Node) bool {
	if n.Line < 1 || n.Line > len(d.lines) || n.Column < 1 || n.Column > len(d.lines[n.Line-1]) {
		return false
	}
	rest := d.lines[n.Line-1][n.Column-1:]
	return rest[0] == '!' && (len(rest) == 1 || rest[1] != '!' || n.Tag != "!!str")
}

func (d *decoder) text(n *yaml.Node, what string) analysis.Text {
	if advice, ok := listAdvice[what]; ok && is(n, yaml.SequenceNode) {
		d.fail(d.place(n), "%s must be a single value and not a list; %s", what, advice)
	}
	if _, ok := d.expect(n, yaml.ScalarNode, what, "a single value; put quotes round one that has brackets, braces or a colon"); !ok {
		return analysis.Text{}
	}
	value := strings.TrimSpace(resolve(n).Value)
	if value == "" {
		d.fail(d.place(n), "%s is empty; give it a value", what)
	}
	t := analysis.Text{Value: value, Place: d.place(n)}
	d.countText(t)
	return t
}

// each visits the items of a list, or a lone value as a list of one.
func (d *decoder) each(n *yaml.Node, what string, visit func(item *yaml.Node)) {
	if !is(n, yaml.SequenceNode) {
		visit(n)
		return
	}
	items, _ := d.expect(n, yaml.SequenceNode, what, "a list")
	for _, item := range items {
		if d.err == nil {
			visit(item)
		}
	}
}

func (d *decoder) texts(n *yaml.Node, what string) []analysis.Text {
	var texts []analysis.Text
	d.each(n, what, func(item *yaml.Node) {
		t := d.text(item, "each item of "+what)
		if slices.ContainsFunc(texts, func(other analysis.Text) bool { return other.Value == t.Value }) {
			d.fail(t.Place, "%s lists %q twice; remove one", what, t.Value)
		}
		texts = append(texts, t)
		if len(texts) > maxListItems {
			d.fail(t.Place, "%s has more than the limit of %d items", what, maxListItems)
		}
	})
	if len(texts) == 0 {
		d.fail(d.place(n), "%s is an empty list; fill it or remove it", what)
	}
	return texts
}

// pairs visits a mapping whose keys are the user's own.
func (d *decoder) pairs(n *yaml.Node, what string, visit func(key analysis.Text, value *yaml.Node)) {
	shape := "a set of `key: value` pairs"
	if example, ok := examples[what]; ok {
		shape += ", as in " + example
	}
	content, _ := d.expect(n, yaml.MappingNode, what, shape)
	seen := map[string]int64{}
	for i := 0; i+1 < len(content) && d.err == nil; i += 2 {
		key := d.text(content[i], "a key of "+what)
		if name, value, found := strings.Cut(key.Value, "="); found && content[i+1].Tag == "!!null" {
			d.fail(key.Place, "%s has %q; YAML takes a colon and a space, as in %s: %s", what, invalid.Clip(key.Value), strings.TrimSpace(name), strings.TrimSpace(value))
		}
		if line, repeated := seen[key.Value]; repeated {
			d.fail(key.Place, "%q is given twice in %s, first on line %d; keep one", key.Value, what, line)
		}
		seen[key.Value] = key.Line
		visit(key, content[i+1])
	}
}

// keys says how to read the value of each known key.
type keys map[string]func(value *yaml.Node)

func (d *decoder) fields(n *yaml.Node, what string, known keys) {
	d.pairs(n, what, func(key analysis.Text, value *yaml.Node) {
		if read, ok := known[key.Value]; ok {
			read(value)
			return
		}
		names := slices.Sorted(maps.Keys(known))
		if advice := keyAdvice(key.Value, value); advice != "" {
			d.fail(key.Place, "unknown key %q in %s. %s. The keys here are: %s", key.Value, what, advice, strings.Join(names, ", "))
		}
		nearest, _ := invalid.Nearest(key.Value, names)
		hint := ""
		if resolve(n).Style&yaml.FlowStyle != 0 && value.Value == "" && is(value, yaml.ScalarNode) {
			hint = ". Inside {braces} a comma ends a value, so put quotes round one that has commas"
		}
		d.fail(key.Place, "unknown key %q in %s; the nearest known key is %q, and all are: %s%s",
			invalid.Clip(key.Value), what, nearest, strings.Join(names, ", "), hint)
	})
}

func (d *decoder) choice(n *yaml.Node, what string, choices []string) string {
	t := d.text(n, what)
	if !slices.Contains(choices, t.Value) {
		d.fail(t.Place, "%s cannot be %q; %s", what, invalid.Clip(t.Value), invalid.Choices(t.Value, choices))
	}
	return t.Value
}

func (d *decoder) boolean(n *yaml.Node, what string) bool {
	t := d.text(n, what)
	if !strings.EqualFold(t.Value, "true") && !strings.EqualFold(t.Value, "false") {
		d.fail(t.Place, "%s must be true or false, not %q", what, invalid.Clip(t.Value))
	}
	return strings.EqualFold(t.Value, "true")
}

func (d *decoder) whole(n *yaml.Node, what string, least, most uint64) uint64 {
	t := d.text(n, what)
	x, err := strconv.ParseUint(t.Value, 10, 64)
	if err != nil || x < least || x > most {
		d.fail(t.Place, "%s must be a whole number from %d to %d, not %q", what, least, most, invalid.Clip(t.Value))
	}
	return x
}
