package pool

import (
	"cmp"
	"slices"
)

// nowhere is the owner of a shard that no worker holds.
const nowhere = -1

// place decides which worker holds each shard, given the present owners and the
// bytes that each worker can hold. It moves few shards: those with no owner go
// to the lightest workers, and others move only if that lightens the heaviest.
func place(sizes []int64, owners []int, capacities []int64) []int {
	owners = slices.Clone(owners)
	loads := loadsOf(sizes, owners, len(capacities))
	largestFirst := make([]int, len(sizes))
	for shard := range largestFirst {
		largestFirst[shard] = shard
	}
	slices.SortStableFunc(largestFirst, func(a, b int) int { return cmp.Compare(sizes[b], sizes[a]) })
	lightestWithRoom := func(shard int) int {
		best := nowhere
		for w, load := range loads {
			if load+sizes[shard] <= capacities[w] && (best == nowhere || load < loads[best]) {
				best = w
			}
		}
		return best
	}

	for _, shard := range largestFirst {
		if owners[shard] != nowhere {
			continue
		}
		owners[shard] = lightestWithRoom(shard)
		if owners[shard] != nowhere {
			loads[owners[shard]] += sizes[shard]
		}
	}
	// Each move lowers the sum of squared loads, so this ends.
	for moved := len(loads) > 0; moved; {
		moved = false
		heaviest := slices.Index(loads, slices.Max(loads))
		for _, shard := range largestFirst {
			if owners[shard] != heaviest {
				continue
			}
			if to := lightestWithRoom(shard); to != nowhere && loads[to]+sizes[shard] < loads[heaviest] {
				owners[shard] = to
				loads[to] += sizes[shard]
				loads[heaviest] -= sizes[shard]
				moved = true
				break
			}
		}
	}
	return owners
}

// loadsOf returns the bytes that each worker holds.
func loadsOf(sizes []int64, owners []int, workers int) []int64 {
	loads := make([]int64, workers)
	for shard, owner := range owners {
		if owner != nowhere {
			loads[owner] += sizes[shard]
		}
	}
	return loads
}
