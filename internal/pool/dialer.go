package pool

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

const (
	// pollInterval is how often names are looked up and absent workers are tried again.
	pollInterval = 500 * time.Millisecond
	// A worker that has not answered after firstDialWait counts as absent.
	firstDialWait = 2 * time.Second
	// Once one worker has answered, a run starts without those that are this much later.
	latecomerWait = 250 * time.Millisecond
)

// lookupHost is the system's resolver. gRPC's own would never notice a new pod.
var lookupHost = net.DefaultResolver.LookupHost

func cutDNS(target string) (address string, polled bool) {
	return strings.CutPrefix(strings.TrimSpace(target), "dns:///")
}

// dialer keeps trying to open a session with every worker that has none.
type dialer struct {
	*Pool
	open *bdfv1.Open
	// joined delivers new sessions.
	joined chan *session
	// answered ends when a worker first takes the run. tried ends once each has answered, failed or had its time.
	answered, tried context.Context
	markAnswered    context.CancelFunc
	group           sync.WaitGroup

	mutex sync.Mutex
	// inUse holds the addresses with a session or an attempt, and down those whose outage has been logged.
	inUse  map[string]bool
	down   map[string]bool
	latest error
	// rejection is the last error of a worker that could not make sense of the run.
	rejection error
}

// startDialing runs until ctx ends. Wait on group afterwards.
func (p *Pool) startDialing(ctx context.Context, open *bdfv1.Open) *dialer {
	d := &dialer{
		Pool: p, open: open, joined: make(chan *session, 4096),
		inUse: map[string]bool{}, down: map[string]bool{},
	}
	d.answered, d.markAnswered = context.WithCancel(ctx)
	tried, markTried := context.WithTimeout(ctx, firstDialWait)
	d.tried = tried
	d.group.Go(func() {
		var first sync.WaitGroup
		d.poll(ctx, &first)
		d.group.Go(func() {
			first.Wait()
			markTried()
		})
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pollInterval):
				d.poll(ctx, &d.group)
			}
		}
	})
	return d
}

// awaitFirst returns when there is no point in waiting for more workers before placing shards.
func (d *dialer) awaitFirst() {
	select {
	case <-d.tried.Done():
	case <-d.answered.Done():
		select {
		case <-d.tried.Done():
		case <-time.After(latecomerWait):
		}
	}
}

func (d *dialer) poll(ctx context.Context, attempts *sync.WaitGroup) {
	addresses := d.addresses(ctx, func(target string, err error) { d.markDown(ctx, target, err) })
	if ctx.Err() == nil {
		d.health.forgetAllBut(addresses)
	}
	for _, address := range addresses {
		d.mutex.Lock()
		inUse := d.inUse[address]
		d.inUse[address] = true
		d.mutex.Unlock()
		if inUse {
			continue
		}
		attempts.Go(func() {
			s, err := d.openSession(ctx, address, d.open)
			if err != nil {
				d.markDown(ctx, address, err)
				return
			}
			select {
			case d.joined <- s:
				d.markAnswered()
			case <-ctx.Done():
				s.close()
			}
		})
	}
}

// addresses lists each worker once, and reports the names that cannot be looked up.
func (p *Pool) addresses(ctx context.Context, failed func(target string, err error)) []string {
	var addresses []string
	for _, target := range p.Workers {
		address, polled := cutDNS(target)
		if !polled {
			addresses = append(addresses, address)
			continue
		}
		name, port, _ := net.SplitHostPort(address) // New has checked it
		limited, cancel := context.WithTimeout(ctx, p.Timeout)
		hosts, err := lookupHost(limited, name)
		cancel()
		if err != nil {
			failed(target, fmt.Errorf("no workers found: %w", err))
		}
		for _, host := range hosts {
			addresses = append(addresses, net.JoinHostPort(host, port))
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// isWhole reports whether so many workers are all that there can be.
func (p *Pool) isWhole(workers int) bool {
	named := map[string]bool{}
	for _, target := range p.Workers {
		address, polled := cutDNS(target)
		if polled {
			return false
		}
		named[address] = true
	}
	return workers == len(named)
}

// markDown frees an address to be tried again, and logs why once for each outage.
func (d *dialer) markDown(ctx context.Context, address string, err error) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	delete(d.inUse, address)
	if ctx.Err() != nil {
		return
	}
	if isRejection(err) { // its message may quote a level, so no log gets it
		d.rejection = err
		err = fmt.Errorf("worker %s rejects the run; check that it has the same release of bdf", address)
	}
	d.latest = err
	d.health.forget(address)
	if !d.down[address] {
		d.Logger.Warn("worker unavailable", "run", d.open.GetRun(), "error", err.Error())
	}
	d.down[address] = true
}

// markUp ends an address's outage.
func (d *dialer) markUp(address string) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	delete(d.down, address)
	if len(d.down) == 0 {
		d.latest = nil
	}
}

// lastProblem says why some worker is absent, or is nil if none is known to be.
func (d *dialer) lastProblem() error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return d.latest
}

// rejected returns a worker's reason for rejecting the run, unless another has taken it.
func (d *dialer) rejected() error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.answered.Err() != nil {
		return nil
	}
	return d.rejection
}
