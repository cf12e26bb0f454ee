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
	"strings"
	"time"

	"github.com/bdfusion/bdf/internal/invalid"
)

const authorityLife = 10 * 365 * 24 * time.Hour

// Issue writes a TLS folder for each role under folder: client, coordinator and
// worker. It keeps an authority that is already there, so running it again
// renews the certificates.
func Issue(folder string, life time.Duration) error {
	authorityFolder := filepath.Join(folder, "authority")
	if _, err := os.Stat(authorityFolder); errors.Is(err, fs.ErrNotExist) {
		template := &x509.Certificate{Subject: pkix.Name{CommonName: "bdf authority"}, IsCA: true, KeyUsage: x509.KeyUsageCertSign}
		if err := issue(authorityFolder, template, authorityLife, nil); err != nil {
			return err
		}
	}
	authority, err := tls.LoadX509KeyPair(filepath.Join(authorityFolder, certificateFile), filepath.Join(authorityFolder, keyFile))
	if err != nil {
		return invalid.Errorf("cannot use the authority in %s: %w; restore it, or choose another folder", authorityFolder, err)
	}
	for _, role := range roles {
		template := &x509.Certificate{
			Subject: pkix.Name{CommonName: string(role)}, DNSNames: []string{string(role)}, KeyUsage: x509.KeyUsageDigitalSignature,
			ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		}
		if err := issue(filepath.Join(folder, strings.TrimPrefix(string(role), "bdf-")), template, life, &authority); err != nil {
			return err
		}
	}
	list, err := os.OpenFile(filepath.Join(folder, "coordinator", revokedFile), os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	return list.Close()
}

// IssueCaller writes the TLS folder clients/NAME under folder. Where there is no
// authority yet, it does what Issue does first.
func IssueCaller(folder string, caller Caller, life time.Duration) error {
	if err := caller.check(); err != nil {
		return err
	}
	authorityFolder := filepath.Join(folder, "authority")
	if _, err := os.Stat(authorityFolder); errors.Is(err, fs.ErrNotExist) {
		if err := Issue(folder, life); err != nil {
			return err
		}
	}
	authority, err := tls.LoadX509KeyPair(filepath.Join(authorityFolder, certificateFile), filepath.Join(authorityFolder, keyFile))
	if err != nil {
		return invalid.Errorf("cannot use the authority in %s: %w; restore it, or choose another folder", authorityFolder, err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: caller.Name}, DNSNames: []string{string(Client)}, URIs: []*url.URL{caller.uri()},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	return issue(filepath.Join(folder, "clients", caller.Name), template, life, &authority)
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
