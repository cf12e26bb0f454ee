package table

import (
	"math/bits"
	"slices"

	"github.com/bdfusion/bdf/internal/result"
)

// fingerprint sums up the rows that a file gave, whatever its format and their order.
type fingerprint struct {
	rows int64
	sum  uint64
	// variety has a bit for each of 64 classes of row that has appeared.
	variety uint64
}

// add takes a line's frame.HashRow.
func (f *fingerprint) add(hash uint64, rows int64) {
	f.rows += rows
	f.sum += hash * uint64(rows)
	f.variety |= 1 << (hash % 64)
}

// addRepeats takes the sum of the hashes of rows like some that were added before.
func (f *fingerprint) addRepeats(hashes uint64, rows int64) {
	f.rows += rows
	f.sum += hashes
}

// isDistinctive is false for so few rows, or so few kinds of row, that two files might agree by chance.
func (f fingerprint) isDistinctive() bool { return f.rows >= 100 && bits.OnesCount64(f.variety) >= 6 }

// warnOfRepeats looks for a file that is a copy of another, or is all the others together.
func (s *Summary) warnOfRepeats() {
	const remedy = "Name each person's file once, with a narrower pattern or a list, or move the copy away."
	var whole fingerprint
	earlier := map[fingerprint][]File{}
	for _, f := range s.Files {
		isCopy := func(other File) bool {
			sameBytes := f.SHA256 != "" && f.SHA256 == other.SHA256 && slices.Equal(partitionsOf(f.Path), partitionsOf(other.Path))
			return f.given.rows > 0 && sameBytes || f.given.isDistinctive()
		}
		if at := slices.IndexFunc(earlier[f.given], isCopy); at >= 0 {
			s.Notes.AddAs(result.Critical, repeatedCode, "PEOPLE ARE COUNTED TWICE. %s has the same %d rows as %s, and both were read. %s",
				f.Path, f.given.rows, earlier[f.given][at].Path, remedy)
			return
		}
		earlier[f.given] = append(earlier[f.given], f)
		whole.rows += f.given.rows
		whole.sum += f.given.sum
	}
	for _, f := range s.Files {
		if f.given.isDistinctive() && whole.rows == 2*f.given.rows && whole.sum == 2*f.given.sum {
			s.Notes.AddAs(result.Critical, repeatedCode, "PEOPLE ARE COUNTED TWICE. %s has the same %d rows as the table's other files together, and all were read. %s",
				f.Path, f.given.rows, remedy)
		}
	}
}
