package table_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/table"
)

// BenchmarkRead parses and counts a million rows.
func BenchmarkRead(b *testing.B) {
	for _, design := range simulate.Designs() {
		b.Run(design.Name, func(b *testing.B) {
			folder := b.TempDir()
			request := table.Request{Files: []string{filepath.Join(folder, "main.csv")}}
			for _, c := range design.Shown(false) {
				request.Columns = append(request.Columns, table.Column{Name: c.Name, Levels: c.Levels})
			}
			if err := simulate.Write(b.Context(), simulate.Request{Design: design, Rows: 1e6, ExternalRows: 1}, folder); err != nil {
				b.Fatal(err)
			}
			info, _ := os.Stat(request.Files[0])
			b.SetBytes(info.Size())
			for b.Loop() {
				if _, err := table.Read(b.Context(), request, func(table.Window) error { return nil }); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
