package simulate

import (
	"context"

	"github.com/bdfusion/bdf/internal/random"
)

// WriteCounted writes one table, with identical rows once and their count in a column n.
func (d Design) WriteCounted(ctx context.Context, path string, key random.Key, people int64, withUnmeasured bool) error {
	return d.writeTable(ctx, path, key, people, withUnmeasured, true)
}
