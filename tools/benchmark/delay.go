//go:build linux

package main

import (
	"io"
	"net"
	"time"
)

// delayed returns an address on loopback that leads to a worker, whose replies arrive late. It serves one connection.
func delayed(worker string, delay time.Duration) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() {
		near, err := listener.Accept()
		check(err)
		check(listener.Close())
		far, err := net.Dial("tcp", worker)
		check(err)
		go copyLate(near, far, delay)
		_, _ = io.Copy(far, near) // either side may hang up
		_ = far.Close()
	}()
	return listener.Addr().String()
}

// copyLate keeps reading while it waits, so it adds latency and takes no bandwidth.
func copyLate(to io.WriteCloser, from io.Reader, delay time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan packet, 1<<12)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, 1<<16)
		for {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			inFlight <- packet{data: append([]byte(nil), buffer[:n]...), due: time.Now().Add(delay)}
		}
	}()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // the reader ends once the other side has gone
	}
	_ = to.Close()
}
