package pool

import (
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/compute"
)

// A probe is allowed about this long, so that it meets a worker that pauses now and then.
const probeLength = 200 * time.Millisecond

// reviewRound judges the workers by a round that all have just answered, and tests the slow ones that are due.
func (w *workers) reviewRound(task *compute.Task, size int) {
	var paces []pace
	for _, s := range w.sessions {
		if len(s.shards) > 0 {
			paces = append(paces, pace{address: s.address, round: s.elapsed, bytes: w.bytesOn(s), runs: s.runs})
		}
	}
	if window := w.watch.add(paces); len(window) > 1 {
		w.reviewWindow(window)
	}
	for _, s := range w.sessions {
		if len(s.shards) == 0 && w.health.beginTest(w.watch, s.address) {
			p := w.newProbe(task, size, paces)
			w.probes.Go(func() { w.probe(s.address, p) })
		}
	}
}

func (w *workers) reviewWindow(window []pace) {
	for _, p := range w.watch.judge(window) {
		w.health.markSlow(w.watch, p, bestRound(window))
	}
	// A slow worker keeps shards that have nowhere else to go, and then the rounds themselves test it.
	for _, p := range window {
		if w.health.beginTest(w.watch, p.address) {
			w.health.endTest(p.address, !isSlow(p, window, toReturn))
		}
	}
}

// probe is a copy of a round, for a worker that takes no part in it. The first
// shard, named many times over, stands for the share that the worker would have.
type probe struct {
	task   compute.Task
	shards []int
	size   int
	// The task is repeated, and all must be done within the limit.
	repeats int
	limit   time.Duration
}

func (w *workers) newProbe(task *compute.Task, size int, round []pace) probe {
	share := sum(w.shards.Sizes) / int64(len(round)+1)
	limit := toReturn.limit(longestRound(round))
	p := probe{task: *task, shards: make([]int, max(1, share/w.shards.Sizes[0])), size: size, repeats: max(1, int(probeLength/limit))}
	p.task.Thetas, p.task.Keys = slices.Clone(task.Thetas), slices.Clone(task.Keys)
	p.limit = time.Duration(p.repeats) * limit
	return p
}

// probe runs on a session of its own, so that no round waits for it. If it
// cannot be finished it proves nothing, and another is made after a rest.
func (w *workers) probe(address string, p probe) {
	s, err := w.openSession(w.lifetime, address, w.dialer.open)
	if err != nil {
		return
	}
	defer s.close()
	taken, _, err := s.put(w.lifetime, p.shards[:1], func(shard int, use func([]byte)) bool {
		data, err := w.shards.Read(shard, nil)
		if err == nil {
			use(data)
		}
		return err == nil
	})
	// The first answer is not timed, since the worker compiles the task for it.
	if err != nil || len(taken) == 0 || s.run(w.lifetime, &p.task, p.shards[:1], p.size) != nil {
		return
	}
	var elapsed time.Duration
	for i := 0; i < p.repeats && elapsed <= p.limit; i++ {
		if s.run(w.lifetime, &p.task, p.shards, p.size) != nil {
			return
		}
		elapsed += s.elapsed
	}
	w.health.endTest(address, elapsed <= p.limit)
}
