package table

import (
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bdfusion/bdf/internal/spelling"
)

// nullPartition is the name that Hive, Spark and Arrow give to a missing value.
const nullPartition = "__HIVE_DEFAULT_PARTITION__"

// partition is a column whose one value is in the name of a folder, as in sex=Female.
type partition struct{ name, value string }

// partitionsOf lists those in a file's path, from the nearest folder outwards.
func partitionsOf(path string) (partitions []partition) {
	folders := strings.Split(filepath.ToSlash(filepath.Dir(path)), "/")
	for _, folder := range slices.Backward(folders) {
		name, value, found := strings.Cut(folder, "=")
		if !found || name == "" {
			continue
		}
		if value == nullPartition {
			value = ""
		}
		partitions = append(partitions, partition{name: unescaped(name), value: unescaped(value)})
	}
	return partitions
}

func unescaped(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		text = plain
	}
	return spelling.Normalize(text)
}

// addPartitions supplies the columns that the file's path has and the file lacks.
func (p *parquetFile) addPartitions() {
	for _, part := range partitionsOf(p.in.path) {
		if spelling.FindColumn(p.found.header, part.name) < 0 {
			p.found.header = append(p.found.header, part.name)
			p.cells = append(p.cells, cell{text: []byte(part.value)})
			p.found.guess("column %q comes from the name of a folder", part.name)
		}
	}
}
