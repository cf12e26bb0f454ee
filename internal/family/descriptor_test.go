package family

import "testing"

// Other packages assert these interfaces, and call these functions, on the word of the traits.
func TestTraitsAgreeWithTheFamily(t *testing.T) {
	for _, d := range descriptors {
		for _, link := range d.Links {
			f, ok := d.New(link, []string{"no", "yes"})
			if d.TimeToEvent() {
				f, ok = d.NewSurvival(link, nil)
			}
			if !ok {
				t.Fatalf("%s refuses its own link %s", d.Name, link)
			}
			_, finite := f.(Finite)
			_, numeric := f.(Numeric)
			_, integrable := f.(Integrable)
			_, stepped := f.(Stepped)
			if finite != d.HasLevels || numeric == (d.HasLevels || d.TimeToEvent()) || stepped != d.Intervals || integrable != d.Quadrature {
				t.Errorf("%s is Finite: %v, Numeric: %v, Integrable: %v, and its traits disagree", d.Name, finite, numeric, integrable)
			}
		}
		if len(d.Links) == 0 || d.WeakIntercept == nil && !d.ExtrasAreIntercepts() {
			t.Errorf("%s lacks a link or a weak prior for its intercept", d.Name)
		}
	}
}

func TestMismatchesAreRefused(t *testing.T) {
	for _, c := range []struct {
		name, link string
		levels     []string
	}{
		{"cauchy", "identity", nil},
		{Gaussian, "log", nil},
		{Binomial, "logit", []string{"a", "b", "c"}},
		{Ordinal, "logit", []string{"a"}},
	} {
		if _, ok := Named(c.name).New(c.link, c.levels); ok {
			t.Errorf("%v was accepted", c)
		}
	}
}
