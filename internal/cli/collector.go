package cli

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Go lets the heap grow to twice what is in use. A large heap here is mostly shards, which hold no
// pointers and cost nothing to collect around, so it is given less room.
const (
	usualGarbagePercent = 100
	leastGarbagePercent = 8
	ampleGarbageBytes   = 8 << 20
	collectorInterval   = 100 * time.Millisecond
)

// TuneCollector keeps the collector's setting suited to the heap until ctx ends, unless $GOGC sets it.
func TuneCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	ticker := time.NewTicker(collectorInterval)
	defer ticker.Stop()
	live, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, usualGarbagePercent
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		metrics.Read(live)
		if wanted := garbagePercent(live[0].Value.Uint64()); wanted != percent {
			percent = wanted
			debug.SetGCPercent(percent)
		}
	}
}

func garbagePercent(liveBytes uint64) int {
	return int(max(leastGarbagePercent, min(usualGarbagePercent, 100*ampleGarbageBytes/max(1, liveBytes))))
}
