package coordinator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	// pollInterval is how often names are looked up and absent workers are tried again.
	pollInterval = 500 * time.Millisecond
	// A run starts once every worker has answered or failed, or after musterTime.
	musterTime = 2 * time.Second
)

// lookupHost is the system's resolver. gRPC's own would never notice a new pod.
var lookupHost = net.DefaultResolver.LookupHost

func cutDNS(target string) (address string, polled bool) {
	return strings.CutPrefix(strings.TrimSpace(target), "dns:///")
}

// recruiter keeps trying to open a session with every worker that has none.
type recruiter struct {
	*coordinator
	open *bdfv1.Open
	// joined delivers new sessions, and mustered closes after the first attempts.
	joined   chan *session
	mustered chan struct{}
	group    sync.WaitGroup

	mutex sync.Mutex
	// engaged holds the addresses with a session or an attempt, and absent those whose outage has been logged.
	engaged map[string]bool
	absent  map[string]bool
	latest  error
}

// recruit runs until ctx ends. Wait on group afterwards.
func (c *coordinator) recruit(ctx context.Context, open *bdfv1.Open) *recruiter {
	r := &recruiter{
		coordinator: c, open: open, joined: make(chan *session, 4096), mustered: make(chan struct{}),
		engaged: map[string]bool{}, absent: map[string]bool{},
	}
	r.group.Go(func() {
		var first sync.WaitGroup
		r.poll(ctx, &first)
		r.group.Go(func() { first.Wait(); close(r.mustered) })
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pollInterval):
				r.poll(ctx, &r.group)
			}
		}
	})
	return r
}

func (r *recruiter) poll(ctx context.Context, attempts *sync.WaitGroup) {
	for _, address := range r.addresses(ctx) {
		r.mutex.Lock()
		engaged := r.engaged[address]
		r.engaged[address] = true
		r.mutex.Unlock()
		if engaged {
			continue
		}
		attempts.Go(func() {
			s, err := r.openSession(ctx, address, r.open)
			if err != nil {
				r.dismiss(ctx, address, err)
				return
			}
			select {
			case r.joined <- s:
			case <-ctx.Done():
				s.close()
			}
		})
	}
}

func (r *recruiter) addresses(ctx context.Context) []string {
	var addresses []string
	for _, target := range r.Workers {
		address, polled := cutDNS(target)
		if !polled {
			addresses = append(addresses, address)
			continue
		}
		name, port, _ := net.SplitHostPort(address) // newCoordinator has checked it
		limited, cancel := context.WithTimeout(ctx, r.WorkerTimeout)
		hosts, err := lookupHost(limited, name)
		if cancel(); err != nil {
			r.dismiss(ctx, target, fmt.Errorf("no workers found: %w", err))
		}
		for _, host := range hosts {
			addresses = append(addresses, net.JoinHostPort(host, port))
		}
	}
	return addresses
}

// dismiss frees an address to be tried again, and logs why once for each outage.
func (r *recruiter) dismiss(ctx context.Context, address string, err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	delete(r.engaged, address)
	if ctx.Err() != nil {
		return
	}
	if r.latest = err; !r.absent[address] {
		r.Logger.Warn("worker unavailable", "run", r.open.GetRun(), "error", err.Error())
	}
	r.absent[address] = true
}

// welcome ends an address's outage.
func (r *recruiter) welcome(address string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	delete(r.absent, address)
}

// note records a problem that leaves the session open.
func (r *recruiter) note(err error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.latest = err
}

func (r *recruiter) lastProblem() error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.latest == nil {
		return errors.New("no worker has answered")
	}
	return r.latest
}
