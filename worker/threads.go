package worker

import (
	"runtime"
	"sync"
)

// Beyond this many runs, they share threads.
const maxRunsWithThreads = 8

// threads gives each run threads of its own, and keeps one spare for the network.
//
// While every thread computes, Go looks at the network only each 10 ms, and then
// queues the request behind the computing. A round of 0.2 ms takes a hundred times
// as long. With threads to spare the operating system shares out the cores, and it
// is quick to wake a thread that has used little.
type threads struct {
	// cores is what one run computes on. If it is 0, GOMAXPROCS is left alone.
	cores int

	mutex sync.Mutex
	runs  int
}

func (t *threads) addRuns(change int) {
	if t.cores == 0 {
		return
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.runs += change
	if t.runs > 1 {
		runtime.GOMAXPROCS(t.cores*min(t.runs, maxRunsWithThreads) + 1)
	} else {
		runtime.GOMAXPROCS(t.cores)
	}
}
