package transport

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/invalid"
)

// The files of a TLS folder, named as in a Kubernetes Secret. Only a coordinator has the last.
const (
	certificateFile = "tls.crt"
	keyFile         = "tls.key"
	authorityFile   = "ca.crt"
	revokedFile     = "revoked.txt"
)

// ErrFolder is wrapped by the error for a TLS folder that cannot be used.
var ErrFolder = errors.New("cannot use --tls")

// identity is what a TLS folder held when it was read.
type identity struct {
	folder string
	pair   tls.Certificate
	// chain is the holder's certificate, and then any intermediate ones.
	chain       []*x509.Certificate
	authorities []*x509.Certificate
}

// Check finds at start-up what would fail at each connection. It passes a
// certificate that is out of date, since a server can outlast that.
func (s Security) Check(own Role) error {
	if s.TLS == "" {
		return nil
	}
	_, err := s.load(own)
	return err
}

func (s Security) load(own Role) (*identity, error) {
	id, err := readIdentity(s.TLS)
	if err == nil {
		err = checkRole(id.chain[0], own)
	}
	if err != nil {
		return nil, invalid.Errorf("%w %s: %w; it needs %s, %s and %s, which `bdf certs` can make",
			ErrFolder, s.TLS, err, certificateFile, keyFile, authorityFile)
	}
	return id, nil
}

func readIdentity(folder string) (*identity, error) {
	pair, err := readPair(folder)
	if err != nil {
		return nil, err
	}
	chain, err := readCertificates(filepath.Join(folder, certificateFile))
	if err != nil {
		return nil, err
	}
	authorities, err := readCertificates(filepath.Join(folder, authorityFile))
	if err != nil {
		return nil, err
	}
	return &identity{folder: folder, pair: pair, chain: chain, authorities: authorities}, nil
}

func readPair(folder string) (tls.Certificate, error) {
	return tls.LoadX509KeyPair(filepath.Join(folder, certificateFile), filepath.Join(folder, keyFile))
}

// readCertificates skips what it cannot parse, as a bundle of authorities may have some such.
func readCertificates(path string) ([]*x509.Certificate, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, certificate)
		}
	}
	if len(certificates) == 0 {
		return nil, errors.New(filepath.Base(path) + " holds no certificate")
	}
	return certificates, nil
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

// config serves either end of a connection.
func (id *identity) config(peer Role) *tls.Config {
	authorities := x509.NewCertPool()
	for _, authority := range id.authorities {
		authorities.AddCert(authority)
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{"h2"}, Certificates: []tls.Certificate{id.pair},
		// By default a client would hide a certificate of another authority, and the server could not name the fault.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &id.pair, nil },
		RootCAs:              authorities, ServerName: string(peer),
		ClientCAs: authorities, ClientAuth: tls.RequireAndVerifyClientCert, SessionTicketsDisabled: true,
		VerifyConnection: func(c tls.ConnectionState) error { return checkRole(c.PeerCertificates[0], peer) },
	}
}

// expiring returns the certificate whose end is that of a file's use.
func (id *identity) expiring(file string) *x509.Certificate {
	byExpiry := func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }
	if file == certificateFile {
		return slices.MinFunc(id.chain, byExpiry)
	}
	// A bundle may keep authorities that are no longer used, or lack the holder's own.
	issuers := slices.DeleteFunc(slices.Clone(id.authorities), func(authority *x509.Certificate) bool {
		return id.chain[len(id.chain)-1].CheckSignatureFrom(authority) != nil
	})
	if len(issuers) == 0 {
		issuers = id.authorities
	}
	return slices.MaxFunc(issuers, byExpiry)
}

// expiry is when the folder can no longer be used.
func (id *identity) expiry() time.Time {
	return slices.MinFunc([]time.Time{id.expiring(certificateFile).NotAfter, id.expiring(authorityFile).NotAfter}, time.Time.Compare)
}

// datedFiles are those of a folder that expire.
var datedFiles = []string{certificateFile, authorityFile}

// checkDates says which of the folder's files is out of date, if any is.
func (id *identity) checkDates(now time.Time) error {
	if err := checkDates(filepath.Join(id.folder, certificateFile), now, id.chain...); err != nil {
		return err
	}
	return checkDates(filepath.Join(id.folder, authorityFile), now, id.expiring(authorityFile))
}

func checkDates(subject string, now time.Time, certificates ...*x509.Certificate) error {
	for _, c := range certificates {
		switch {
		case now.After(c.NotAfter):
			return fmt.Errorf("%s expired at %s; renew it", subject, stamp(c.NotAfter))
		case now.Before(c.NotBefore):
			return fmt.Errorf("%s is not valid until %s; check the clocks", subject, stamp(c.NotBefore))
		}
	}
	return nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
