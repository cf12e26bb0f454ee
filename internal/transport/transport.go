// Package transport decides who may talk to whom. Shards are patient data, so
// anything but loopback needs mutual TLS, or an explicit choice to do without.
//
// One authority signs every certificate, and a DNS name in each gives its role.
// Clients may call the coordinator, and only the coordinator may call workers.
package transport

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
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

// callerOf says who may call each kind of server.
var callerOf = map[Role]Role{Coordinator: Client, Worker: Coordinator}

// The files of a TLS folder, named as in a Kubernetes Secret.
const (
	certificateFile = "tls.crt"
	keyFile         = "tls.key"
	authorityFile   = "ca.crt"
	revokedFile     = "revoked.txt"
)

// ErrFolder is wrapped by the error for a TLS folder that cannot be used.
var ErrFolder = errors.New("cannot use --tls")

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

// Check finds at start-up what would fail at each connection.
func (s Security) Check(own Role) error {
	if s.TLS == "" {
		return nil
	}
	_, _, err := s.load(own)
	return err
}

func (s Security) load(own Role) (*tls.Certificate, *x509.CertPool, error) {
	certificate, authorities, err := s.readFiles()
	if err == nil {
		err = checkRole(certificate.Leaf, own)
	}
	if err != nil {
		return nil, nil, invalid.Errorf("%w %s: %w; it needs %s, %s and %s, which `bdf certs` can make",
			ErrFolder, s.TLS, err, certificateFile, keyFile, authorityFile)
	}
	return certificate, authorities, nil
}

func (s Security) readFiles() (*tls.Certificate, *x509.CertPool, error) {
	certificate, pairErr := tls.LoadX509KeyPair(filepath.Join(s.TLS, certificateFile), filepath.Join(s.TLS, keyFile))
	pem, authorityErr := os.ReadFile(filepath.Join(s.TLS, authorityFile))
	if err := errors.Join(pairErr, authorityErr); err != nil {
		return nil, nil, err
	}
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(pem) {
		return nil, nil, errors.New(authorityFile + " holds no certificate")
	}
	return &certificate, authorities, nil
}

// checkRole requires exactly one role, so that none can stand in for another.
func checkRole(c *x509.Certificate, want Role) error {
	for _, role := range roles {
		if slices.Contains(c.DNSNames, string(role)) != (role == want) {
			return fmt.Errorf("the certificate must have the DNS name %s, and no other role's", want)
		}
	}
	_, err := callerIn(c)
	return err
}

func (s Security) config(own, peer Role) (*tls.Config, error) {
	certificate, authorities, err := s.load(own)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{"h2"}, Certificates: []tls.Certificate{*certificate},
		RootCAs: authorities, ServerName: string(peer),
		ClientCAs: authorities, ClientAuth: tls.RequireAndVerifyClientCert, SessionTicketsDisabled: true,
		VerifyConnection: func(c tls.ConnectionState) error { return checkRole(c.PeerCertificates[0], peer) },
	}, nil
}

// A silent peer is pinged after pingAfter, and given up after as long again.
const pingAfter = 15 * time.Second

// NewServer returns a gRPC server for a role, which admits only that role's callers.
func (s Security) NewServer(own Role, options ...grpc.ServerOption) (*grpc.Server, error) {
	if err := s.Check(own); err != nil {
		return nil, err
	}
	if s.TLS != "" {
		options = append(options, grpc.Creds(credentials.NewTLS(&tls.Config{
			MinVersion:         tls.VersionTLS13,
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.config(own, callerOf[own]) },
		})))
	}
	return grpc.NewServer(append(options,
		grpc.MaxRecvMsgSize(MaxMessageBytes), grpc.MaxConcurrentStreams(256), grpc.ConnectionTimeout(pingAfter),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingAfter}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	)...), nil
}

// Dial returns a connection to a server of the given role.
func (s Security) Dial(address string, server Role, options ...grpc.DialOption) (*grpc.ClientConn, error) {
	if err := s.Allow(address); err != nil {
		return nil, err
	}
	protection := insecure.NewCredentials()
	if s.TLS != "" {
		config, err := s.config(callerOf[server], server)
		if err != nil {
			return nil, err
		}
		protection = credentials.NewTLS(config)
	}
	// A proxy from the environment would take the data somewhere that Allow never saw.
	return grpc.NewClient("passthrough:///"+address, append(options, grpc.WithTransportCredentials(protection), grpc.WithNoProxy(),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingAfter}))...)
}
