//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bdfusion/bdf/internal/transport"
)

func TestCertsNamesCallersAndLeavesTheOthersAlone(t *testing.T) {
	t.Parallel()
	tls := t.TempDir()
	bdf(t, "certs", tls, "--client", "cardiology").ok(t)
	before := read(t, filepath.Join(tls, "coordinator", "tls.crt"))
	if said := bdf(t, "certs", tls, "--client", "operations", "--admin"); !strings.Contains(said.stderr, "the administrator operations, valid until") {
		t.Errorf("got %+v", said)
	}
	if read(t, filepath.Join(tls, "coordinator", "tls.crt")) != before {
		t.Error("a caller's certificate changed the coordinator's")
	}
	for _, name := range []string{"", "shared", "../coordinator", "Cardiology", "a b", strings.Repeat("a", 64)} {
		bdf(t, "certs", tls, "--client", name).refused(t, "name")
	}
	bdf(t, "certs", tls, "--admin").refused(t, "--client")

	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", filepath.Join(tls, "coordinator"))
	for folder, want := range map[string]string{
		"client":             `"caller":"shared","serial"`,
		"clients/cardiology": `"caller":"cardiology","serial"`,
		"clients/operations": `"caller":"operations","administrator":true`,
	} {
		if err := listRunsOver(t, coordinator.connectAs(t, filepath.Join(tls, folder))); err != nil {
			t.Fatal(err)
		}
		coordinator.awaitLog(t, want)
	}
}

func TestCertsMakesNoAuthorityBesideCertificates(t *testing.T) {
	t.Parallel()
	tls := t.TempDir()
	bdf(t, "certs", tls).ok(t)
	before := read(t, filepath.Join(tls, "worker", "ca.crt"))
	bdf(t, "certs", filepath.Join(tls, "worker")).refused(t, "new authority")
	if err := os.RemoveAll(filepath.Join(tls, "authority")); err != nil {
		t.Fatal(err)
	}
	bdf(t, "certs", tls).refused(t, "new authority", "restore")
	bdf(t, "certs", tls, "--client", "cardiology").refused(t, "new authority")
	if _, err := os.Stat(filepath.Join(tls, "authority")); err == nil || read(t, filepath.Join(tls, "worker", "ca.crt")) != before {
		t.Error("the refusal changed the folder")
	}
}

func TestAClientsBadCertificateIsNamedOnBothSides(t *testing.T) {
	t.Parallel()
	authority := newOwnAuthority(t, inDays(1000))
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", authority.issue(t, t.TempDir(), certificateOrder{role: transport.Coordinator}))
	dated := func(from, until int) string {
		return authority.issue(t, t.TempDir(), certificateOrder{role: transport.Client, uri: "bdf://caller/cardiology", from: inDays(from), until: inDays(until)})
	}
	foreign := newOwnAuthority(t, inDays(1000)).issue(t, t.TempDir(), certificateOrder{role: transport.Client})
	write(t, foreign, "ca.crt", authority.root.pem())

	for _, c := range []struct{ tls, told, logged string }{
		{dated(-9, -1), "tls.crt expired at", `"claimed":"cardiology"`},
		{dated(-9, -1), "tls.crt expired at", "the client's certificate expired at"},
		{dated(1, 9), "tls.crt is not valid until", "the client's certificate is not valid until"},
		{foreign, "check that both ends have one authority", "the client's certificate is not signed by an authority in"},
		{"", "if it uses TLS, give --tls", "the client does not use TLS"},
	} {
		bdf(t, "fit", paperCase, "--server", coordinator.address, "--tls", c.tls).failedWith(t, c.told)
		coordinator.awaitLog(t, `"msg":"audit","call":"handshake"`, c.logged)
	}
	if failed := coordinator.metric(t, "bdf_handshakes_failed_total"); failed < 5 {
		t.Errorf("%v failed handshakes are counted", failed)
	}
	coordinator.wantHealth(t, "")

	unreadable := dated(-1, 9)
	write(t, unreadable, "tls.key", "")
	bdf(t, "fit", paperCase, "--server", coordinator.address, "--tls", unreadable).refused(t, "cannot use --tls "+unreadable, "key")
}

func TestAServersBadCertificateIsNamedOnBothSides(t *testing.T) {
	t.Parallel()
	authority := newOwnAuthority(t, inDays(1000))
	const expiry = `bdf_certificate_expiry_timestamp_seconds{file="tls.crt"}`
	for _, c := range []struct {
		command      string
		role, caller transport.Role
		flags        []string
	}{
		{"coordinator", transport.Coordinator, transport.Client, []string{"--server"}},
		{"worker", transport.Worker, transport.Coordinator, []string{"--placement", "workers", "--worker-wait", "1ms", "--workers"}},
	} {
		t.Run(c.command, func(t *testing.T) {
			t.Parallel()
			tls := authority.issue(t, t.TempDir(), certificateOrder{role: c.role})
			callerTLS := authority.issue(t, t.TempDir(), certificateOrder{role: c.caller})
			s := serve(t, []string{"BDF_STORE=" + t.TempDir()}, c.command, "--tls", tls)
			call := func() outcome {
				args := append([]string{"fit", paperCase, "--draws", "20", "--store", t.TempDir(), "--tls", callerTLS}, c.flags...)
				return bdf(t, append(args, s.address)...)
			}
			wantFault := func(told, logged string, expires int64) {
				t.Helper()
				call().failedWith(t, told)
				s.wantHealth(t, logged)
				s.awaitLog(t, `"level":"ERROR"`, logged)
				if got := s.metric(t, expiry); got != float64(expires) {
					t.Errorf("the metric is %v, want %v", got, expires)
				}
			}
			s.wantHealth(t, "")

			yesterday, soon := inDays(-1), inDays(9)
			authority.issue(t, tls, certificateOrder{role: c.role, from: inDays(-9), until: yesterday})
			wantFault(c.command+"'s certificate expired at "+yesterday.UTC().Format(time.RFC3339), "tls.crt expired at", yesterday.Unix())
			authority.issue(t, tls, certificateOrder{role: c.role, from: inDays(1), until: soon})
			wantFault(c.command+"'s certificate is not valid until", "tls.crt is not valid until", soon.Unix())
			if err := os.Remove(filepath.Join(tls, "tls.key")); err != nil {
				t.Fatal(err)
			}
			wantFault(c.command+" cannot read its own certificates", "tls.key: no such file", 0)

			authority.issue(t, tls, certificateOrder{role: c.role, from: inDays(-300), until: soon})
			authority.issue(t, callerTLS, certificateOrder{role: c.caller, from: inDays(-300), until: soon})
			s.wantHealth(t, "")
			s.awaitLog(t, `"level":"WARN"`, "expires at "+soon.UTC().Format(time.RFC3339))
			if said := call(); !strings.Contains(said.stderr, "a certificate expires soon") {
				t.Errorf("the caller is not warned: %s", said.stderr)
			}
		})
	}
}

func TestAWorkerNamesItsCoordinatorsExpiredCertificate(t *testing.T) {
	t.Parallel()
	authority := newOwnAuthority(t, inDays(1000))
	worker := serve(t, nil, "worker", "--tls", authority.issue(t, t.TempDir(), certificateOrder{role: transport.Worker}))
	expired := authority.issue(t, t.TempDir(), certificateOrder{role: transport.Coordinator, from: inDays(-9), until: inDays(-1)})
	// The cause must reach even a log that is kept free of other messages.
	bdf(t, "fit", paperCase, "--store", t.TempDir(), "--private-dir", t.TempDir(), "--tls", expired,
		"--workers", worker.address, "--placement", "workers", "--worker-wait", "1ms").failedWith(t, "tls.crt expired at")
	worker.awaitLog(t, "the coordinator's certificate expired at")
}

func TestAnExpiredAuthorityIsNamed(t *testing.T) {
	t.Parallel()
	expired := inDays(-1)
	authority := newOwnAuthority(t, expired)
	tls := authority.issue(t, t.TempDir(), certificateOrder{role: transport.Coordinator})
	write(t, tls, "ca.crt", authority.root.pem()+newOwnAuthority(t, inDays(1000)).root.pem())
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", tls)
	coordinator.wantHealth(t, "ca.crt expired at")
	if got := coordinator.metric(t, `bdf_certificate_expiry_timestamp_seconds{file="ca.crt"}`); got != float64(expired.Unix()) {
		t.Errorf("the metric is %v, want %v", got, expired.Unix())
	}
	client := authority.issue(t, t.TempDir(), certificateOrder{role: transport.Client})
	bdf(t, "fit", paperCase, "--server", coordinator.address, "--tls", client).failedWith(t, "ca.crt expired at")
}
