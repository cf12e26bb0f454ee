package table

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/result"
	"github.com/bdfusion/bdf/internal/spelling"
)

// CodesError says that a Categorical column cannot be held as numbers, since it mixes them
// with words or spells one in two ways. Every table must be read again with it Verbatim.
type CodesError struct{ Name string }

func (e *CodesError) Error() string {
	return fmt.Sprintf("the codes of %s are not all distinct numbers; list its levels under `factors`", e.Name)
}

// codeState is what shows that a column's numbers are names, and not quantities.
type codeState struct {
	// inText is set if the current file stores the numbers as text.
	inText bool
	// spellings has the first spelling of each number or level.
	spellings map[float64]string
	// digits has a bit for each one that has stood alone in a cell.
	digits uint16
}

func (s *codeState) sawDigit(digit int) bool { return digit <= 9 && s.digits>>digit&1 == 1 }

func hasLeadingZero(text []byte) bool { return len(text) > 1 && text[0] == '0' && text[1]-'0' <= 9 }

// sniffCodes begins a file. Quotes mean nothing in one that quotes every cell, or round a comma.
func (r *columnReader) sniffCodes(sample []record, d *dialect) {
	at := slices.IndexFunc(sample, func(row record) bool {
		c := row.cells[r.index]
		return c.isText() && holdsNumber(c) && !bytes.Contains(c.text, []byte{','})
	})
	inText := at >= 0 && (d.bareNumbers || d.typesColumns)
	if !inText || !r.inText { // two files may spell a true number differently
		r.codeState = codeState{spellings: map[float64]string{}}
		clear(r.known)
	}
	r.inText = inText
	if inText && r.Coded == "" {
		r.Coded = fmt.Sprintf("is stored as text, such as %q", invalid.Clip(trimmedText(sample[at].cells[r.index])))
	}
}

// seeNumber takes each number that was written as text, in a column of Numbers.
func (r *columnReader) seeNumber(text []byte, x float64, mark byte, d *dialect) error {
	if !r.marks.certain {
		r.marks.see(text, x, mark, d)
	}
	if len(text) == 1 {
		r.digits |= 1 << (text[0] - '0')
	} else if r.Coded == "" && hasLeadingZero(text) {
		r.Coded = fmt.Sprintf("has leading zeros, as in %q", invalid.Clip(string(text)))
	}
	if !r.Categorical || d.row == nil { // a true number has no row, and no spelling
		return nil
	}
	if other := r.otherSpelling(text, x); other != "" && r.tellsApart(other, string(text), d) {
		return &CodesError{Name: r.Name}
	}
	return nil
}

// otherSpelling returns any different text that has already stood for the value.
func (r *columnReader) otherSpelling(text []byte, value float64) string {
	first, seen := r.spellings[value]
	if !seen && len(r.spellings) <= frame.MaxLevels {
		r.spellings[value] = string(text)
		r.keep(len(text))
	}
	if first == string(text) {
		return ""
	}
	return first
}

// tellsApart reports whether two spellings of a number are two codes. Only 3 and 3.0, both
// written as true numbers, are not, and then it warns.
func (r *columnReader) tellsApart(first, second string, d *dialect) bool {
	x, _, _ := spelling.ScanNumber([]byte(first))
	if r.inText || hasLeadingZero([]byte(first)) || hasLeadingZero([]byte(second)) || x != math.Floor(x) {
		return true
	}
	if !d.notes.Has(mergedCode) {
		d.notes.Add(mergedCode, "%s: column %q has both %s and %s, which were read as one level. If they are different codes, list both under `factors`.",
			d.path, r.header(), invalid.Clip(first), invalid.Clip(second))
	}
	return false
}

// matchLevel takes text that stands for a declared level.
func (r *columnReader) matchLevel(text string, at int, isNumber bool, d *dialect) error {
	if text != r.Levels[at] && !r.matchedLoosely {
		r.matchedLoosely = true
		d.guess("in column %q, %q is the level %q", r.header(), invalid.Clip(text), invalid.Clip(r.Levels[at]))
	}
	if !isNumber || d.row == nil {
		return nil
	}
	if other := r.otherSpelling([]byte(text), r.levelValues[at]); other != "" && r.tellsApart(other, text, d) {
		return fmt.Errorf("column %q has both %q and %q, which would be merged as the level %s: list both under `factors` if they are different codes, and otherwise spell them alike",
			r.header(), invalid.Clip(other), invalid.Clip(text), r.Levels[at])
	}
	return nil
}

// likeMissing matches what databases and people write for no value, and may yet be a level.
var likeMissing = regexp.MustCompile(`(?i)^(null|n/a|n\.a\.?|<na>|nat|\\n|#?missing|[-?.]+)$`)

// noteWords warns of levels that the analysis did not list, and may not have meant.
func (r *columnReader) noteWords(s *Summary) {
	if r.Kind != Words || r.Presence {
		return
	}
	if at := slices.IndexFunc(r.Words, likeMissing.MatchString); at >= 0 {
		s.Notes.Add(layoutCode, "%s: %q in column %q was read as a level. If it means no value add `missing: {%s: [%[2]q]}` to the analysis, and otherwise list the levels under `factors`.",
			s.Name(), r.Words[at], r.header(), r.Name)
	}
	if first, second, found := lookAlikes(r.Words); found {
		s.Notes.Add(layoutCode, "%s: %q and %q in column %q were kept as two levels. If they are one, spell them alike, and otherwise list the levels under `factors`.",
			s.Name(), invalid.Clip(first), invalid.Clip(second), r.header())
	}
	if r.Verbatim {
		s.Notes.AddAs(result.Note, layoutCode, "%s: each code in column %q was read as a level, just as it is written (%s).", s.Name(), r.header(), invalid.List(r.Words))
	}
}

// slips removes what a keyboard or a word processor changes without changing a word.
var slips = strings.NewReplacer("’", "", "‘", "", "'", "", "“", "", "”", "", `"`, "", "–", "-", "—", "-", " ", "")

// lookAlikes returns two words that are equal as numbers, or differ only by slips, width or a final stop.
func lookAlikes(words []string) (first, second string, found bool) {
	earlier := map[string]string{}
	for _, word := range words {
		key := strings.TrimSuffix(slips.Replace(spelling.Fold(norm.NFKC.String(word))), ".")
		if x, isNumber := spelling.ParseNumber(word); isNumber {
			key = spelling.FormatNumber(x)
		}
		if first, found = earlier[key]; found {
			return first, word, true
		}
		earlier[key] = word
	}
	return "", "", false
}
