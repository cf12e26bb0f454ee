package inference

import (
	"cmp"
	"slices"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/nuts"
)

// Settings are the sampler's, with every default filled in.
type Settings struct {
	Seed   uint64 `json:"seed"`
	Chains int    `json:"chains"`
	// Warmup may be nuts.AutoWarmup.
	Warmup int    `json:"warmup"`
	Draws  int    `json:"draws"`
	Method string `json:"method"`
	// Sampler is empty for NUTS, as it is in a run that was stored before there was a choice.
	Sampler string `json:"sampler,omitempty"`
}

// Resolve fills in the settings given as flags from the file's, and then from the defaults.
func Resolve(s, file analysis.Settings) (Settings, error) {
	r := Settings{
		Seed:    *cmp.Or(s.Seed, file.Seed, new(uint64(1))),
		Chains:  *cmp.Or(s.Chains, file.Chains, new(4)),
		Warmup:  *cmp.Or(s.Warmup, file.Warmup, new(nuts.AutoWarmup)),
		Draws:   *cmp.Or(s.Draws, file.Draws, new(1000)),
		Method:  cmp.Or(s.Method, file.Method, "auto"),
		Sampler: cmp.Or(s.Sampler, file.Sampler),
	}
	if r.Sampler == analysis.SamplerNUTS {
		r.Sampler = ""
	}
	switch {
	case r.Chains < 1 || r.Chains > analysis.MaxChains:
		return r, invalid.Errorf("--chains must be from 1 to %d, not %d", analysis.MaxChains, r.Chains)
	case r.Draws < analysis.MinDraws || r.Draws > analysis.MaxDraws:
		return r, invalid.Errorf("--draws must be from %d to %d, not %d", analysis.MinDraws, analysis.MaxDraws, r.Draws)
	case s.Warmup != nil && (r.Warmup < 0 || r.Warmup > analysis.MaxWarmup):
		return r, invalid.Errorf("--warmup must be from 0 to %d, not %d", analysis.MaxWarmup, r.Warmup)
	case !slices.Contains(analysis.Methods, r.Method):
		return r, invalid.Errorf("--method cannot be %q; use auto, cf or sim", r.Method)
	case r.Sampler != "" && !slices.Contains(analysis.Samplers, r.Sampler):
		return r, invalid.Errorf("--sampler cannot be %q; use nuts, batch or auto", r.Sampler)
	}
	return r, nil
}
