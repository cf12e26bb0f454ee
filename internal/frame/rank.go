package frame

import "slices"

// Rank counts the values in an ascending list that are below x, and reports whether x is among them.
// It takes no search in a run of whole numbers, as a factor's levels usually are.
func Rank(ascending []float64, x float64) (rank int, found bool) {
	if len(ascending) > 0 {
		if k := int(x - ascending[0]); uint(k) < uint(len(ascending)) && ascending[k] == x {
			return k, true
		}
	}
	return slices.BinarySearch(ascending, x)
}
