//go:build linux && external

package main

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// namespaceHost is a network namespace, whose only way out is a tun device that
// the test holds. It has no name, so it ends with its processes and that device.
type namespaceHost struct {
	address netip.Addr
	device  *os.File
	cutOff  atomic.Bool
	// answers counts the packets that it has sent with more in them than an acknowledgement.
	answers atomic.Int64
}

// newNamespaceHost makes a namespace, and calls launch there.
func newNamespaceHost(t *testing.T, address netip.Addr, launch func()) *namespaceHost {
	t.Helper()
	runtime.LockOSThread() // on a failure it stays locked, and ends with the test
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		t.Fatal(err)
	}
	defer home.Close()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Fatalf("cannot make a network namespace: %v", err)
	}
	device, err := openTun(address)
	if err != nil {
		t.Fatalf("cannot make a tun device: %v", err)
	}
	t.Cleanup(func() { _ = device.Close() })
	launch()
	if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
		t.Fatal(err)
	}
	runtime.UnlockOSThread()
	return &namespaceHost{address: address, device: device}
}

// openTun gives this thread's namespace a loopback, and a device with an address in a /24.
func openTun(address netip.Addr) (*os.File, error) {
	device, deviceErr := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	socket, socketErr := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err := errors.Join(deviceErr, socketErr); err != nil {
		return nil, err
	}
	defer unix.Close(socket)
	set := func(fd int, request uint, name string, flags uint16, address []byte) error {
		r, err := unix.NewIfreq(name)
		if err != nil {
			return err
		}
		r.SetUint16(flags)
		if address != nil {
			err = r.SetInet4Addr(address)
		}
		return errors.Join(err, unix.IoctlIfreq(fd, request, r))
	}
	err := errors.Join(
		set(device, unix.TUNSETIFF, "pool", unix.IFF_TUN|unix.IFF_NO_PI, nil),
		set(socket, unix.SIOCSIFADDR, "pool", 0, address.AsSlice()),
		set(socket, unix.SIOCSIFNETMASK, "pool", 0, net.CIDRMask(24, 32)),
		set(socket, unix.SIOCSIFFLAGS, "pool", unix.IFF_UP, nil),
		set(socket, unix.SIOCSIFFLAGS, "lo", unix.IFF_UP, nil),
	)
	return os.NewFile(uintptr(device), "tun"), err
}

// connectNamespaces carries IPv4 packets between hosts, each after a delay, until the test ends.
func connectNamespaces(t *testing.T, hosts []*namespaceHost, delay time.Duration) {
	type packet struct {
		data []byte
		to   *namespaceHost
		due  time.Time
	}
	const headerBytes, destinationAt, longestAcknowledgement = 20, 16, 200
	byAddress := map[netip.Addr]*namespaceHost{}
	for _, h := range hosts {
		byAddress[h.address] = h
	}
	var carrying sync.WaitGroup
	for _, from := range hosts {
		inFlight := make(chan packet, 4096)
		carrying.Go(func() {
			defer close(inFlight)
			for {
				data := make([]byte, 1500)
				n, err := from.device.Read(data)
				if err != nil {
					return
				}
				to := byAddress[netip.AddrFrom4([4]byte(data[destinationAt:headerBytes]))]
				if data[0]>>4 != 4 || to == nil || from.cutOff.Load() || to.cutOff.Load() {
					continue
				}
				if n > longestAcknowledgement {
					from.answers.Add(1)
				}
				inFlight <- packet{data: data[:n], to: to, due: time.Now().Add(delay)}
			}
		})
		carrying.Go(func() {
			for p := range inFlight {
				time.Sleep(time.Until(p.due))
				_, _ = p.to.device.Write(p.data) // TCP sends again what is lost
			}
		})
	}
	t.Cleanup(func() {
		for _, h := range hosts {
			_ = h.device.Close()
		}
		carrying.Wait()
	})
}

func TestEightWorkersInNamespacesSurviveDelayAndAPartition(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("network namespaces need root")
	}
	analysis := simulated(t, "wide", "--rows", "65000") // eight shards
	want := fit(t, analysis, faultFlags...)
	certificates := t.TempDir()
	bdf(t, "certs", certificates).ok(t)

	var hosts []*namespaceHost
	var workers []server
	address := netip.MustParseAddr("192.0.2.1")
	for range 8 {
		hosts = append(hosts, newNamespaceHost(t, address, func() {
			workers = append(workers, serve(t, nil, "worker", "--listen", address.String()+":7001", "--tls", filepath.Join(certificates, "worker")))
		}))
		address = address.Next()
	}
	var run *process
	coordinator := newNamespaceHost(t, address, func() {
		run = start(t, nil, append([]string{
			"fit", analysis, "--json", "--store", t.TempDir(), "--workers", addresses(workers...),
			"--tls", filepath.Join(certificates, "coordinator"), "--worker-timeout", "3s",
		}, faultFlags...)...)
	})
	connectNamespaces(t, append(hosts, coordinator), 2*time.Millisecond)
	await := func(what string, holds func() bool) {
		t.Helper()
		eventually(t, what, func() bool {
			select {
			case <-run.exited:
				t.Fatalf("the run ended before %s:\n%s", what, run.logged())
			default:
			}
			return holds()
		})
	}

	for _, h := range hosts {
		await("every worker has answered rounds", func() bool { return h.answers.Load() > 200 })
	}
	victim := hosts[3]
	victim.cutOff.Store(true)
	await("the partition is noticed", func() bool { return strings.Contains(run.logged(), workers[3].address+": it was silent") })
	before, othersBefore := victim.answers.Load(), hosts[0].answers.Load()
	await("the others go on", func() bool { return hosts[0].answers.Load() > othersBefore+200 })
	victim.cutOff.Store(false)
	await("the worker is back", func() bool { return victim.answers.Load() > before+200 })

	sameBits(t, "the namespaces", run.wait().result(t), want)
}
