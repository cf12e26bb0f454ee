package invalid

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
)

func TestMarkSurvivesWrapping(t *testing.T) {
	err := fmt.Errorf("outer: %w", Place{File: "a.csv", Line: 3}.Errorf("cannot: %w", fs.ErrNotExist))
	if !Is(err) || !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "a.csv, line 3: cannot") {
		t.Errorf("got %v", err)
	}
	if Is(errors.New("other")) {
		t.Error("a plain error counts as bad input")
	}
}

func TestChoicesSuggestsOnlyWhatIsClose(t *testing.T) {
	known := []string{"exposure", "mediator", "outcome"}
	if got := Choices("Mediater", known); !strings.Contains(got, `did you mean "mediator"`) {
		t.Errorf("got %s", got)
	}
	if got := Choices("zzz", known); strings.Contains(got, "did you mean") {
		t.Errorf("got %s", got)
	}
	if _, d := Nearest("kitten", []string{"sitting"}); d != 3 {
		t.Errorf("distance %d, want 3", d)
	}
}
