package transport

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"os"
	"strings"
	"testing"
)

func TestACertificateNamesOneCallerOrIsRefused(t *testing.T) {
	var refused Caller
	for uris, want := range map[string]Caller{
		"":                               {Name: SharedCaller},
		"spiffe://hospital/operations":   {Name: SharedCaller},
		"bdf://caller/cardiology":        {Name: "cardiology"},
		"bdf://administrator/operations": {Name: "operations", Administrator: true},
		"spiffe://a/b bdf://caller/c-1":  {Name: "c-1"},

		"bdf://caller/a bdf://caller/b": refused, "bdf://administrator/shared": refused, "bdf://caller/shared": refused,
		"bdf://admin/a": refused, "bdf://caller/": refused, "bdf://caller/../a": refused, "bdf://caller/A": refused,
		"bdf://caller/a?b": refused, "bdf:caller": refused,
	} {
		certificate := &x509.Certificate{Subject: pkix.Name{CommonName: "pharmacy"}, DNSNames: []string{string(Client)}}
		for text := range strings.FieldsSeq(uris) {
			uri, err := url.Parse(text)
			if err != nil {
				t.Fatal(err)
			}
			certificate.URIs = append(certificate.URIs, uri)
		}
		got, _ := callerIn(certificate)
		if err := checkRole(certificate, Client); (err != nil) != (want == refused) || err == nil && got != want {
			t.Errorf("%q: got %+v, %v", uris, got, err)
		}
	}
}

func TestAListWithADoubtfulLineIsRefusedWhole(t *testing.T) {
	for _, line := range []string{"cardiology", "caller", "caller a b", "callers a", "caller Cardiology", "serial 12G4", "serial -1", "serial=0A1B"} {
		if _, err := parseRevocations("list", "caller a\n"+line); err == nil || !strings.Contains(err.Error(), "list, line 2") {
			t.Errorf("%q: got %v", line, err)
		}
	}
}

func TestAddingToAListKeepsWhatWasTyped(t *testing.T) {
	list := revocationsIn(t.TempDir())
	const typed = "\uFEFFserial 00:0a:1b # a lost laptop"
	if err := os.WriteFile(list.path, []byte(typed), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := list.add(revocation{bySerial, "0A1B"}, revocation{byCaller, "cardiology"}); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(list.path); string(got) != typed+"\ncaller cardiology\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestACommentEndsWithItsLine(t *testing.T) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		if list, err := parseRevocations("list", "# left in May"+end+"caller cardiology"+end); err != nil || len(list) != 1 {
			t.Errorf("%q: got %v, %v", end, list, err)
		}
	}
}
