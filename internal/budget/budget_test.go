package budget

import (
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/invalid"
)

const mebibyte = 1 << 20

var pages = Use{What: "its pages", Remedy: "use smaller ones"}

func TestARefusalGivesTheSizeTheLimitAndTheRemedy(t *testing.T) {
	b := New(100 * mebibyte)
	if err := b.Take(60*mebibyte, pages); err != nil {
		t.Fatal(err)
	}
	err := b.Take(60*mebibyte, pages)
	const want = "its pages would bring this run's memory to 120 MiB or more, and the limit is 100 MiB; use smaller ones"
	if !invalid.Is(err) || !Refused(err) || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v", err)
	}
	if err := b.Take(40*mebibyte, pages); err != nil {
		t.Errorf("what was refused was counted: %v", err)
	}
}

func TestAShareGrowsAndGivesBackItsOwnShares(t *testing.T) {
	b := New(100)
	file := b.Share()
	page := file.Share()
	for _, bytes := range []float64{60, 90, 10} {
		if err := page.Grow(bytes, pages); err != nil {
			t.Fatal(err)
		}
	}
	if b.Take(11, pages) == nil {
		t.Error("the share did not keep its largest size")
	}
	file.Release()
	if err := b.Take(100, pages); err != nil {
		t.Error(err)
	}
}

func TestNoBudgetRefusesNothing(t *testing.T) {
	share := New(0).Share()
	defer share.Release()
	if share.Take(1e30, pages) != nil || share.Grow(1e30, pages) != nil {
		t.Error("something was refused")
	}
}
