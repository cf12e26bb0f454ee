package pool

import (
	"fmt"
	"math"
	"slices"
)

// unbounded is the memory of a worker that states no bound.
const unbounded = math.MaxInt64

// offer is what one worker can do for a run.
type offer struct {
	// budget is the bytes that the run could hold there if it were alone, and room is what it may hold now.
	budget, room int64
	slow         bool
}

// verdict says whether some workers can take a run.
type verdict int

const (
	fitsNow verdict = iota
	// fitsInTurn says that only other runs are in the way.
	fitsInTurn
	doesNotFit
)

// admit decides whether a run can go on, and which worker should hold each of its
// shards: now, or when its turn comes. A slow worker is used only for want of room.
func admit(sizes []int64, owners []int, offers []offer) (verdict, []int) {
	var budgets, rooms, quickRooms []int64
	for _, o := range offers {
		budgets = append(budgets, o.budget)
		rooms = append(rooms, o.room)
		if o.slow {
			o.room = 0
		}
		quickRooms = append(quickRooms, o.room)
	}
	quickOwners := slices.Clone(owners)
	for shard, owner := range owners {
		if owner != nowhere && offers[owner].slow {
			quickOwners[shard] = nowhere
		}
	}
	if wanted := place(sizes, quickOwners, quickRooms); isComplete(wanted) {
		return fitsNow, wanted
	}
	if wanted := place(sizes, owners, rooms); isComplete(wanted) {
		return fitsNow, wanted
	}

	alone := placeAfresh(sizes, budgets)
	if !isComplete(alone) {
		return doesNotFit, alone
	}
	return fitsInTurn, alone
}

func placeAfresh(sizes, capacities []int64) []int {
	return place(sizes, slices.Repeat([]int{nowhere}, len(sizes)), capacities)
}

func isComplete(owners []int) bool { return !slices.Contains(owners, nowhere) }

func sum(sizes []int64) (total int64) {
	for _, size := range sizes {
		total += size
	}
	return total
}

// sizeText words a number of bytes in the units of --memory.
func sizeText(bytes int64) string {
	x, units := float64(bytes), []string{"bytes", "kB", "MB", "GB", "TB"}
	for x >= 1000 && len(units) > 1 {
		x, units = x/1000, units[1:]
	}
	return fmt.Sprintf("%.4g %s", x, units[0])
}
