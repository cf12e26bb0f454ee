// Package invalid marks the errors that a user's input caused, and helps to
// word them. Such an error names the place and the remedy; the command line
// gives it exit status 2.
package invalid

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"strings"
	"unicode/utf8"
)

type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// Errorf formats an error, as fmt.Errorf does, and marks it as bad input.
func Errorf(format string, args ...any) error {
	return inputError{fmt.Errorf(format, args...)}
}

// Is reports whether bad input caused err.
func Is(err error) bool {
	return errors.As(err, new(inputError))
}

// Place is a line of a user's file. Line 0 is the file as a whole.
type Place struct {
	File string
	Line int64
	// Row is set for a file that has rows and not lines.
	Row bool
}

func (p Place) String() string {
	switch {
	case p.Line == 0:
		return p.File
	case p.Row:
		return fmt.Sprintf("%s, row %d", p.File, p.Line)
	}
	return fmt.Sprintf("%s, line %d", p.File, p.Line)
}

// Errorf returns a bad-input error that begins with the place.
func (p Place) Errorf(format string, args ...any) error {
	return Errorf("%s: %w", p, fmt.Errorf(format, args...))
}

// List joins names for a message, cutting a long list short.
func List(names []string) string {
	const most = 12
	shown := make([]string, min(len(names), most))
	for i := range shown {
		shown[i] = Clip(names[i])
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(names)-most)
	}
	return strings.Join(shown, ", ")
}

// Clip shortens a user's text to a length that suits a message.
func Clip(text string) string {
	const most = 80
	count := 0
	for i := range text {
		count++
		if count > most {
			return text[:i] + "…"
		}
	}
	return text
}

// Choices words the remedy for a name that is not among the known ones.
func Choices(name string, known []string) string {
	if len(known) == 0 {
		return "there are none to choose from"
	}
	nearest, distance := Nearest(name, known)
	if length := utf8.RuneCountInString(name); distance <= max(2, length/3) && distance < length {
		return fmt.Sprintf("did you mean %q? The choices are %s", nearest, List(known))
	}
	return "the choices are " + List(known)
}

// Nearest returns the known name that the fewest edits separate from name,
// ignoring case, and that number of edits.
func Nearest(name string, known []string) (nearest string, distance int) {
	for i, k := range known {
		d := editDistance([]rune(strings.ToLower(Clip(name))), []rune(strings.ToLower(Clip(k))))
		if i == 0 || d < distance {
			nearest, distance = k, d
		}
	}
	return nearest, distance
}

// editDistance is Levenshtein's, keeping one row of the table at a time.
func editDistance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			substitution := diagonal
			if a[i] != b[j] {
				substitution++
			}
			diagonal = row[j+1]
			row[j+1] = min(substitution, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// Reason words a failure to open or read a file, without repeating its path.
func Reason(err error) string {
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return "it cannot be read (" + err.Error() + ")"
}

// PanicText words a panic's value for a log. Only the runtime's own are known to quote no input.
func PanicText(value any) string {
	if err, ok := value.(runtime.Error); ok {
		return err.Error()
	}
	return fmt.Sprintf("a panic of type %T", value)
}
