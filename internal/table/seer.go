package table

import (
	"errors"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

const (
	// seerBlank is SEER*Stat's label for a value that was never recorded.
	seerBlank        = "Blank(s)"
	codebookSuffix   = ".dic"
	maxCodebookBytes = 64 << 20
	// codebookCopies is its memory for each byte, if every line is as short as it can be.
	codebookCopies = 32
)

// codebook is the .dic file that SEER*Stat writes beside an export.
type codebook struct {
	path  string
	names []string
	// separator is 0 if the codebook does not say.
	separator byte
	hasHeader bool
	// labels is by name, and is set only if the export holds codes.
	labels map[string]labels
}

func isCodebook(path string) bool { return strings.EqualFold(filepath.Ext(path), codebookSuffix) }

// Companions lists the files that may be read along with one that an analysis
// names: an export's codebook, or a codebook's export.
func Companions(path string) []string {
	stem := strings.TrimSuffix(path, filepath.Ext(path))
	if isCodebook(path) {
		return []string{stem + ".txt", stem + ".txt.gz", stem + ".gz", stem + ".csv", stem + ".csv.gz", stem + ".tsv", stem + ".tsv.gz"}
	}
	isZipped := slices.Contains([]string{".gz", ".zip", ".zst", ".bz2"}, strings.ToLower(filepath.Ext(path)))
	if isZipped && filepath.Ext(stem) != "" {
		return []string{stem + codebookSuffix, strings.TrimSuffix(stem, filepath.Ext(stem)) + codebookSuffix}
	}
	return []string{stem + codebookSuffix}
}

// openData opens a file, or the export that a codebook describes.
func (r Request) openData(path string) (input, error) {
	if !isCodebook(path) {
		return r.openFile(path)
	}
	for _, export := range Companions(path) {
		if in, err := r.openFile(export); err == nil || errors.Is(err, errNotEarly) {
			return in, err
		}
	}
	return input{}, invalid.Place{File: path}.Errorf("there is no export beside this dictionary; give the two the same name, as in %s",
		filepath.Base(Companions(path)[0]))
}

// findCodebook returns nil if the export has none.
func (r Request) findCodebook(export input) (*codebook, error) {
	for _, path := range Companions(export.path) {
		in, err := r.openFile(path)
		if errors.Is(err, errNotEarly) {
			return nil, err
		}
		if err != nil {
			continue
		}
		if err := export.take(codebookCopies*float64(min(in.size, maxCodebookBytes)), keptLabels); err != nil {
			return nil, errors.Join(err, in.Close())
		}
		content, err := io.ReadAll(io.LimitReader(in, maxCodebookBytes+1))
		if err = errors.Join(err, in.Close()); err != nil {
			return nil, in.errorf("%s; copy it again, or move it away", invalid.Reason(err))
		}
		if len(content) > maxCodebookBytes {
			return nil, in.errorf("it is larger than the limit of %d bytes for a dictionary; export fewer variables", maxCodebookBytes)
		}
		return parseCodebook(path, content)
	}
	return nil, nil
}

var seerName = regexp.MustCompile(`^var(\d{1,9})name$`)

var seerSeparators = map[string]byte{"tab": '\t', "comma": ',', "semicolon": ';', "semi-colon": ';', "space": ' '}

// parseCodebook returns nil for a file that names no variables, which is some other kind of dictionary.
func parseCodebook(path string, content []byte) (*codebook, error) {
	c := &codebook{path: path, labels: map[string]labels{}}
	coded := false
	var format labels
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(spelling.Decode(content))
	for i, line := range strings.Split(text, "\n") {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		key = spelling.Fold(key)
		value = strings.TrimSpace(value)
		code, isCode := spelling.ParseNumber(key)
		name := seerName.FindStringSubmatch(key)
		switch {
		case key == "[format":
			format = labels{}
			c.labels[strings.TrimSuffix(value, "]")] = format
		case strings.HasPrefix(key, "["):
			format = nil
		case isCode && format != nil:
			format[code] = strings.TrimSpace(strings.Trim(value, `"`))
		case name != nil && name[1] != strconv.Itoa(len(c.names)+1):
			return nil, invalid.Place{File: path, Line: int64(i + 1)}.Errorf("variable %s comes where %d is due; use the dictionary as SEER*Stat wrote it",
				name[1], len(c.names)+1)
		case name != nil:
			c.names = append(c.names, value)
		case key == "field delimiter":
			c.separator = seerSeparators[spelling.Fold(value)]
		case key == "variable names included":
			c.hasHeader = spelling.Fold(value) == "true"
		case key == "variable format":
			coded = spelling.Fold(value) == "numeric"
		}
	}
	if c.names == nil {
		return nil, nil
	}
	if !coded {
		c.labels = nil
	}
	return c, nil
}

// headless returns the separator of an export that has no header, or 0 if it has one.
func (c *codebook) headless(sample []byte, wanted []string) byte {
	found := c.separator
	for _, candidate := range []byte(separators) {
		cells, _, _ := newScanner("", sample, nil, candidate).next() // a fault is reported when the row is read
		names := textsOf(cells)
		namesMostVariables := 2*countMatches(names, c.names) > len(c.names)
		namesMostWanted := 2*countMatches(names, wanted) > max(2, len(wanted))
		if c.hasHeader || namesMostVariables || namesMostWanted {
			return 0
		}
		if found == 0 && len(cells) == len(c.names) {
			found = candidate
		}
	}
	if found == 0 {
		return '\t'
	}
	return found
}

func (c *codebook) describe(l *layout) {
	l.format = "a SEER*Stat export, described by " + filepath.Base(c.path)
	l.labels = map[int]labels{}
	for name, own := range c.labels {
		if at := slices.Index(l.header, name); at >= 0 {
			l.labels[at] = own
		}
	}
}
