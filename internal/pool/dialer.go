package pool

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
	// A run starts once every worker has answered or failed, or after firstDialWait.
	firstDialWait = 2 * time.Second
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
	// joined delivers new sessions, and ready closes after the first attempts.
	joined chan *session
	ready  chan struct{}
	group  sync.WaitGroup

	mutex sync.Mutex
	// inUse holds the addresses with a session or an attempt, and down those whose outage has been logged.
	inUse  map[string]bool
	down   map[string]bool
	latest error
}

// startDialing runs until ctx ends. Wait on group afterwards.
func (p *Pool) startDialing(ctx context.Context, open *bdfv1.Open) *dialer {
	d := &dialer{
		Pool: p, open: open, joined: make(chan *session, 4096), ready: make(chan struct{}),
		inUse: map[string]bool{}, down: map[string]bool{},
	}
	d.group.Go(func() {
		var first sync.WaitGroup
		d.poll(ctx, &first)
		d.group.Go(func() {
			first.Wait()
			close(d.ready)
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

func (d *dialer) poll(ctx context.Context, attempts *sync.WaitGroup) {
	for _, address := range d.addresses(ctx) {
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
			case <-ctx.Done():
				s.close()
			}
		})
	}
}

func (d *dialer) addresses(ctx context.Context) []string {
	var addresses []string
	for _, target := range d.Workers {
		address, polled := cutDNS(target)
		if !polled {
			addresses = append(addresses, address)
			continue
		}
		name, port, _ := net.SplitHostPort(address) // New has checked it
		limited, cancel := context.WithTimeout(ctx, d.Timeout)
		hosts, err := lookupHost(limited, name)
		cancel()
		if err != nil {
			d.markDown(ctx, target, fmt.Errorf("no workers found: %w", err))
		}
		for _, host := range hosts {
			addresses = append(addresses, net.JoinHostPort(host, port))
		}
	}
	return addresses
}

// markDown frees an address to be tried again, and logs why once for each outage.
func (d *dialer) markDown(ctx context.Context, address string, err error) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	delete(d.inUse, address)
	if ctx.Err() != nil {
		return
	}
	d.latest = err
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
}

// note records a problem that leaves the session open.
func (d *dialer) note(err error) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.latest = err
}

func (d *dialer) lastProblem() error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.latest == nil {
		return errors.New("no worker has answered")
	}
	return d.latest
}
