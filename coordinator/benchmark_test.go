package coordinator

import (
	"path/filepath"
	"testing"

	"github.com/bdfusion/bdf/internal/simulate"
)

// BenchmarkFit is for profiling a whole run. scripts/benchmark has the figures in the docs.
func BenchmarkFit(b *testing.B) {
	for _, design := range simulate.Designs() {
		b.Run(design.Name, func(b *testing.B) {
			folder := b.TempDir()
			request := simulate.Request{Design: design, Rows: design.Rows, ExternalRows: design.ExternalRows, Seed: 1, Counted: design.Name == "registry"}
			if err := simulate.Write(b.Context(), request, folder); err != nil {
				b.Fatal(err)
			}
			for b.Loop() {
				if _, err := Fit(b.Context(), filepath.Join(folder, "analysis.yaml"), Settings{}, Options{Store: folder}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
