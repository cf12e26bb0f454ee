package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"math/big"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

// Helpers for the tests of certificates, revocation and the audit log.

const oneDay = 24 * time.Hour

// ownAuthority stands for an organisation's, which signs through an intermediate and knows nothing of bdf.
type ownAuthority struct{ root, intermediate signedKey }

type signedKey struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

func (s signedKey) pem() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.certificate.Raw}))
}

// signNewKey signs with the new key itself if there is no issuer.
func signNewKey(t *testing.T, template *x509.Certificate, issuer *signedKey) signedKey {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	if issuer == nil {
		issuer = &signedKey{template, key}
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, issuer.certificate, key.Public(), issuer.key)
	if err != nil {
		t.Fatal(err)
	}
	certificate, err := x509.ParseCertificate(raw)
	if err != nil {
		t.Fatal(err)
	}
	return signedKey{certificate, key}
}

func newOwnAuthority(t *testing.T, rootExpiry time.Time) ownAuthority {
	t.Helper()
	template := func(name string, until time.Time) *x509.Certificate {
		return &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
			NotBefore: inDays(-1000), NotAfter: until,
		}
	}
	root := signNewKey(t, template("hospital root", rootExpiry), nil)
	return ownAuthority{root, signNewKey(t, template("hospital issuer", inDays(1000)), &root)}
}

func inDays(days int) time.Time {
	return time.Now().Add(time.Duration(days) * oneDay).Truncate(time.Second)
}

// certificateOrder asks for a certificate. Without dates, it is valid for a year either way.
type certificateOrder struct {
	role        transport.Role
	uri         string
	serial      int64
	from, until time.Time
}

func (a ownAuthority) files(t *testing.T, order certificateOrder) map[string]string {
	t.Helper()
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "pharmacy"}, DNSNames: []string{string(order.role)}, NotBefore: order.from, NotAfter: order.until}
	if order.until.IsZero() {
		template.NotBefore, template.NotAfter = inDays(-365), inDays(365)
	}
	if order.serial != 0 {
		template.SerialNumber = big.NewInt(order.serial)
	}
	if order.uri != "" {
		uri, err := url.Parse(order.uri)
		if err != nil {
			t.Fatal(err)
		}
		template.URIs = []*url.URL{uri}
	}
	leaf := signNewKey(t, template, &a.intermediate)
	key, err := x509.MarshalECPrivateKey(leaf.key)
	if err != nil {
		t.Fatal(err)
	}
	return map[string]string{
		"tls.crt": leaf.pem() + a.intermediate.pem(), "ca.crt": a.root.pem(),
		"tls.key": string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: key})),
	}
}

// issue writes a TLS folder, and returns it.
func (a ownAuthority) issue(t *testing.T, folder string, order certificateOrder) string {
	t.Helper()
	for name, text := range a.files(t, order) {
		write(t, folder, name, text)
	}
	return folder
}

func (s server) connectAs(t *testing.T, tls string) *grpc.ClientConn {
	t.Helper()
	connection, err := transport.Security{TLS: tls}.Dial(s.address, transport.Coordinator)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = connection.Close() })
	return connection
}

func listRunsOver(t *testing.T, connection *grpc.ClientConn) error {
	t.Helper()
	_, err := bdfv1.NewEstimatorClient(connection).ListRuns(t.Context(), &bdfv1.ListRunsRequest{})
	return err
}

// probe returns the status and the text of a monitoring page.
func (s server) probe(t *testing.T, path string) (int, string) {
	t.Helper()
	response, err := http.Get("http://" + s.monitor + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

// wantHealth takes an empty problem to mean none. The server must be live either way.
func (s server) wantHealth(t *testing.T, problem string) {
	t.Helper()
	if code, text := s.probe(t, "/healthz"); (code == http.StatusOK) != (problem == "") || !strings.Contains(text, problem) {
		t.Errorf("/healthz gives %d %q, and the problem is %q", code, text, problem)
	}
	if code, _ := s.probe(t, "/livez"); code != http.StatusOK {
		t.Errorf("/livez gives %d", code)
	}
}

func hasLineWith(text string, parts ...string) bool {
	for line := range strings.Lines(text) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			return true
		}
	}
	return false
}

// awaitLog waits for one line that has all the parts.
func (p *process) awaitLog(t *testing.T, parts ...string) {
	t.Helper()
	eventually(t, "the log has "+strings.Join(parts, " and "), func() bool {
		select {
		case <-p.exited:
			if !hasLineWith(p.logged(), parts...) {
				t.Fatalf("the log lacks %q:\n%s", parts, p.logged())
			}
		default:
		}
		return hasLineWith(p.logged(), parts...)
	})
}

func (o outcome) failedWith(t *testing.T, wanted string) {
	t.Helper()
	if o.status == 0 || !strings.Contains(o.stderr, wanted) {
		t.Errorf("exit status %d with %q; want a failure with %q", o.status, o.stderr, wanted)
	}
}
