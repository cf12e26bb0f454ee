package diagnostics

import (
	"cmp"
	"slices"
)

// ranked is a draw with its slot among the split chains.
type ranked struct {
	value float64
	slot  int32
}

// sortRanked sorts finite values, using spare as scratch. Posterior draws are
// spread smoothly, so dealing them into equal bins leaves little to compare.
func sortRanked(items, spare []ranked) {
	low, high := items[0].value, items[0].value
	for _, item := range items {
		low = min(low, item.value)
		high = max(high, item.value)
	}
	scale := float64(len(items)-1) / (high - low)
	if !(scale > 0 && scale < 1e300) {
		slices.SortFunc(items, byValue)
		return
	}
	next := make([]int32, len(items)+1)
	for _, item := range items {
		next[int((item.value-low)*scale)+1]++
	}
	for bin := range items {
		next[bin+1] += next[bin]
	}
	copy(spare, items)
	for _, item := range spare {
		bin := int((item.value - low) * scale)
		items[next[bin]] = item
		next[bin]++
	}

	const fewItems = 16
	from := int32(0)
	for _, to := range next[:len(items)] {
		if to-from > fewItems {
			slices.SortFunc(items[from:to], byValue)
		}
		from = to
	}
	// An insertion sort finishes the small bins.
	for i, item := range items {
		for ; i > 0 && items[i-1].value > item.value; i-- {
			items[i] = items[i-1]
		}
		items[i] = item
	}
}

func byValue(a, b ranked) int { return cmp.Compare(a.value, b.value) }
