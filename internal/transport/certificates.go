package transport

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/bdfusion/bdf/internal/invalid"
)

const authorityLife = 10 * 365 * 24 * time.Hour

func authorityFolder(folder string) string { return filepath.Join(folder, "authority") }

// RoleFolder is where Issue puts a role's TLS folder.
func RoleFolder(folder string, role Role) string { return filepath.Join(folder, role.noun()) }

// CallerFolder is where a caller's TLS folder is put.
func CallerFolder(folder, name string) string {
	if name == SharedCaller {
		return RoleFolder(folder, Client)
	}
	return filepath.Join(folder, "clients", name)
}

// Issue writes a TLS folder for each role under folder: client, coordinator and
// worker. It keeps an authority that is already there, so running it again
// renews the certificates.
func Issue(folder string, life time.Duration) error {
	if !hasAuthority(folder) {
		if err := createAuthority(folder); err != nil {
			return err
		}
	}
	authority, err := readAuthority(folder)
	if err != nil {
		return err
	}
	for _, role := range roles {
		template := &x509.Certificate{
			Subject: pkix.Name{CommonName: string(role)}, DNSNames: []string{string(role)}, KeyUsage: x509.KeyUsageDigitalSignature,
			ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		}
		if err := issue(RoleFolder(folder, role), template, life, authority); err != nil {
			return err
		}
	}
	return revocationsIn(RoleFolder(folder, Coordinator)).add() // an empty list, for a Secret to be made from
}

// IssueCaller writes one caller's TLS folder. Where there is no authority yet, it does what Issue does first.
func IssueCaller(folder string, caller Caller, life time.Duration) error {
	if err := caller.check(); err != nil {
		return err
	}
	if !hasAuthority(folder) {
		if err := Issue(folder, life); err != nil {
			return err
		}
	}
	authority, err := readAuthority(folder)
	if err != nil {
		return err
	}
	list := revocationsIn(RoleFolder(folder, Coordinator))
	revoked, err := list.read()
	if err != nil {
		return err
	}
	if line := (revocation{byCaller, caller.Name}); slices.Contains(revoked, line) {
		return invalid.Errorf("the caller %s is revoked; to restore it, remove the line `%s` from %s", caller.Name, line, list.path)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: caller.Name}, DNSNames: []string{string(Client)}, URIs: []*url.URL{caller.uri()},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	return issue(CallerFolder(folder, caller.Name), template, life, authority)
}

// Describe says who holds a TLS folder, and until when.
func Describe(tlsFolder string) (string, error) {
	id, err := readIdentity(tlsFolder)
	if err != nil {
		return "", err
	}
	certificate := id.chain[0]
	holder := certificate.Subject.CommonName
	if checkRole(certificate, Client) == nil {
		caller, _ := callerIn(certificate)
		holder = "the " + caller.uri().Host + " " + caller.Name
	}
	return fmt.Sprintf("%s, valid until %s, serial %s", holder, id.expiry().UTC().Format(time.DateOnly), serialOf(certificate)), nil
}

func hasAuthority(folder string) bool {
	_, err := os.Stat(authorityFolder(folder))
	return !errors.Is(err, fs.ErrNotExist)
}

// createAuthority refuses a folder that has certificates, whose holders a new authority would cut off.
func createAuthority(folder string) error {
	for _, pattern := range []string{certificateFile, authorityFile, "*/" + certificateFile, "*/" + authorityFile, "clients/*/" + certificateFile} {
		found, _ := fs.Glob(os.DirFS(filepath.Clean(folder)), pattern) // it fails only for a bad pattern
		if len(found) > 0 {
			return invalid.Errorf("%s exists, but %s does not, and a new authority would cut off every certificate in use; restore the authority, or choose an empty folder to start afresh",
				filepath.Join(folder, found[0]), authorityFolder(folder))
		}
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "bdf authority"}, IsCA: true, KeyUsage: x509.KeyUsageCertSign}
	return issue(authorityFolder(folder), template, authorityLife, nil)
}

func readAuthority(folder string) (*tls.Certificate, error) {
	authority, err := readPair(authorityFolder(folder))
	if err != nil {
		return nil, invalid.Errorf("cannot use the authority in %s: %w; restore it, or choose another folder", authorityFolder(folder), err)
	}
	if time.Now().After(authority.Leaf.NotAfter) {
		return nil, invalid.Errorf("the authority in %s expired at %s; choose an empty folder to start afresh", authorityFolder(folder), stamp(authority.Leaf.NotAfter))
	}
	return &authority, nil
}

// issue signs with the new key itself if there is no authority.
func issue(folder string, template *x509.Certificate, life time.Duration, authority *tls.Certificate) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template.NotBefore = time.Now().Add(-time.Hour)
	template.NotAfter = time.Now().Add(life)
	template.BasicConstraintsValid = true
	parent := template
	signer := any(key)
	if authority != nil {
		parent, signer = authority.Leaf, authority.PrivateKey
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}

	files := map[string]*pem.Block{certificateFile: {Type: "CERTIFICATE", Bytes: certificate}, keyFile: {Type: "PRIVATE KEY", Bytes: private}}
	if authority != nil {
		files[authorityFile] = &pem.Block{Type: "CERTIFICATE", Bytes: authority.Leaf.Raw}
	}
	err = os.MkdirAll(folder, 0o700)
	for name, block := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(folder, name), pem.EncodeToMemory(block), 0o600))
	}
	if err != nil {
		return fmt.Errorf("cannot write the certificates: %w", err)
	}
	return nil
}
