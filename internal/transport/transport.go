// Package transport decides who may talk to whom. Shards are patient data, so
// anything but loopback needs mutual TLS, or an explicit choice to do without.
//
// One authority signs every certificate, and a DNS name in each gives its role.
// Clients may call the coordinator, and only the coordinator may call workers.
// A client's certificate may also name its Caller.
package transport

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/bdfusion/bdf/internal/invalid"
)

// Role is the DNS name that marks a certificate's holder.
type Role string

// The roles.
const (
	Client      Role = "bdf-client"
	Coordinator Role = "bdf-coordinator"
	Worker      Role = "bdf-worker"
)

var roles = []Role{Client, Coordinator, Worker}

func (r Role) noun() string { return strings.TrimPrefix(string(r), "bdf-") }

// callingRole says who may call each kind of server.
var callingRole = map[Role]Role{Coordinator: Client, Worker: Coordinator}

// MaxMessageBytes bounds every gRPC message.
const MaxMessageBytes = 4 << 20

// Security is a process's side of its connections.
type Security struct {
	// TLS is a folder with tls.crt, tls.key and ca.crt. They are read again for
	// each connection, so they can be replaced without a restart.
	TLS string
	// Insecure allows plain text beyond loopback.
	Insecure bool
}

// Allow refuses an address that is malformed, or that needs protection and has none.
func (s Security) Allow(address string) error {
	host, port, err := net.SplitHostPort(address)
	if _, notPort := strconv.ParseUint(port, 10, 16); err != nil || notPort != nil {
		return invalid.Errorf("%q is not an address; write HOST:PORT, as in 127.0.0.1:7001", address)
	}
	ip, err := netip.ParseAddr(host)
	switch {
	case s.TLS != "" && s.Insecure:
		return invalid.Errorf("--tls and --insecure contradict each other; keep one")
	case s.TLS != "" || s.Insecure || host == "localhost" || err == nil && ip.IsLoopback():
		return nil
	}
	return invalid.Errorf("%s is not a loopback address, and patient data would cross the network unprotected; give --tls FOLDER for mutual TLS, or --insecure if the network is trusted", address)
}

// Listen opens an address that Allow accepts.
func (s Security) Listen(address string) (net.Listener, error) {
	if err := s.Allow(address); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address", err)
	}
	return listener, nil
}

// A silent peer is pinged after pingAfter, and given up after as long again.
const pingAfter = 15 * time.Second

// Dial returns a connection to a server of the given role.
func (s Security) Dial(address string, server Role, options ...grpc.DialOption) (*grpc.ClientConn, error) {
	if err := s.Allow(address); err != nil {
		return nil, err
	}
	protection := insecure.NewCredentials()
	if s.TLS != "" {
		if err := s.Check(callingRole[server]); err != nil {
			return nil, err
		}
		protection = mutualTLS{security: s, own: callingRole[server], peer: server}
		options = append(options, grpc.WithAuthority(string(server)))
	}
	// A proxy from the environment would take the data somewhere that Allow never saw.
	return grpc.NewClient("passthrough:///"+address, append(options, grpc.WithTransportCredentials(protection), grpc.WithNoProxy(),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingAfter}))...)
}
