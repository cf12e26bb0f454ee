//go:build unix

package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	grpccodes "google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

func wantRefusal(t *testing.T, err error, code grpccodes.Code, text string) {
	t.Helper()
	if s := status.Convert(err); s.Code() != code || !strings.Contains(s.Message(), text) {
		t.Errorf("got %v, want %v with %q", err, code, text)
	}
}

// watchWaitingRun starts a run, which waits for the coordinator's silent worker, and follows it.
func watchWaitingRun(t *testing.T, connection *grpc.ClientConn) (awaitEnd func() error) {
	t.Helper()
	api := bdfv1.NewEstimatorClient(connection)
	files := map[string]*bdfv1.File{}
	for _, path := range glob(t, filepath.Join(filepath.Dir(paperCase), "*.csv")) {
		files[filepath.Base(path)] = &bdfv1.File{Source: &bdfv1.File_Content{Content: []byte(read(t, path))}}
	}
	started, err := api.StartRun(t.Context(), &bdfv1.StartRunRequest{Analysis: &bdfv1.Analysis{Text: read(t, paperCase), Files: files}})
	if err != nil {
		t.Fatal(err)
	}
	watch, err := api.WatchRun(t.Context(), &bdfv1.WatchRunRequest{Id: started.GetRun().GetId()})
	if err == nil {
		_, err = watch.Recv()
	}
	if err != nil {
		t.Fatal(err)
	}
	return func() error {
		for {
			if _, err := watch.Recv(); err != nil {
				return err
			}
		}
	}
}

// serveWithoutWorkers starts a coordinator whose runs wait, since its one worker has no TLS.
func serveWithoutWorkers(t *testing.T, tls string) server {
	t.Helper()
	return serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", tls,
		"--workers", serve(t, nil, "worker").address, "--placement", "workers", "--worker-wait", "1m")
}

func TestRevocationReachesOpenConnectionsAndStreams(t *testing.T) {
	t.Parallel()
	tls := t.TempDir()
	bdf(t, "certs", tls, "--client", "cardiology").ok(t)
	bdf(t, "certs", tls, "--client", "pharmacy").ok(t)
	coordinator := serveWithoutWorkers(t, filepath.Join(tls, "coordinator"))
	cardiology := coordinator.connectAs(t, filepath.Join(tls, "clients", "cardiology"))
	pharmacy := coordinator.connectAs(t, filepath.Join(tls, "clients", "pharmacy"))
	shared := coordinator.connectAs(t, filepath.Join(tls, "client"))
	awaitWatch := watchWaitingRun(t, cardiology)
	idleUpload, err := bdfv1.NewEstimatorClient(cardiology).Upload(t.Context())
	if err := errors.Join(err, listRunsOver(t, cardiology), listRunsOver(t, shared)); err != nil {
		t.Fatal(err)
	}

	bdf(t, "certs", tls, "--revoke", "cardiology").ok(t)
	wantRefusal(t, listRunsOver(t, cardiology), grpccodes.PermissionDenied, "the caller cardiology is revoked")
	wantRefusal(t, awaitWatch(), grpccodes.PermissionDenied, "revoked")
	if err := idleUpload.RecvMsg(&bdfv1.UploadResponse{}); err == nil {
		t.Error("the upload was taken")
	}
	for _, call := range []string{"ListRuns", "WatchRun", "Upload"} {
		coordinator.awaitLog(t, `"call":"`+call+`","caller":"cardiology"`, `"code":"PermissionDenied"`, `"refused":"the caller cardiology is revoked"`)
	}
	bdf(t, "fit", paperCase, "--server", coordinator.address, "--tls", filepath.Join(tls, "clients", "cardiology")).failedWith(t, "is revoked")

	bdf(t, "certs", tls, "--revoke", "shared").ok(t)
	bdf(t, "certs", tls).ok(t)
	wantRefusal(t, listRunsOver(t, shared), grpccodes.PermissionDenied, "the caller shared is revoked")
	wantRefusal(t, listRunsOver(t, coordinator.connectAs(t, filepath.Join(tls, "client"))), grpccodes.PermissionDenied, "the caller shared is revoked")
	if err := listRunsOver(t, pharmacy); err != nil {
		t.Errorf("another caller is refused too: %v", err)
	}
}

func TestARestoredCallersOldKeyStaysRevoked(t *testing.T) {
	t.Parallel()
	tls, leaked := t.TempDir(), t.TempDir()
	current := filepath.Join(tls, "clients", "cardiology")
	bdf(t, "certs", tls, "--client", "cardiology").ok(t)
	if err := os.CopyFS(leaked, os.DirFS(current)); err != nil {
		t.Fatal(err)
	}
	bdf(t, "certs", tls, "--revoke", "cardiology").ok(t)
	bdf(t, "certs", tls, "--client", "cardiology").refused(t, "remove the line `caller cardiology`")
	edit(t, filepath.Join(tls, "coordinator", "revoked.txt"), "revoked.txt", "caller cardiology\n", "")
	bdf(t, "certs", tls, "--client", "cardiology").ok(t)

	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", filepath.Join(tls, "coordinator"))
	wantRefusal(t, listRunsOver(t, coordinator.connectAs(t, leaked)), grpccodes.PermissionDenied, "serial number")
	if err := listRunsOver(t, coordinator.connectAs(t, current)); err != nil {
		t.Error(err)
	}
}

// mountSecret lays files out as the kubelet does: each is a link through ..data, which is swapped at once.
func mountSecret(t *testing.T, folder string, files map[string]string) {
	t.Helper()
	version := t.TempDir()
	for name, text := range files {
		write(t, version, name, text)
	}
	next := filepath.Join(folder, "..data_tmp")
	if err := errors.Join(os.Symlink(version, next), os.Rename(next, filepath.Join(folder, "..data"))); err != nil {
		t.Fatal(err)
	}
	for name := range files {
		if err := os.Symlink(filepath.Join("..data", name), filepath.Join(folder, name)); err != nil && !errors.Is(err, os.ErrExist) {
			t.Fatal(err)
		}
	}
}

func TestRevocationFromASecretWithAnOwnAuthorityFailsClosed(t *testing.T) {
	t.Parallel()
	authority, mount := newOwnAuthority(t, inDays(1000)), t.TempDir()
	secret := authority.files(t, certificateOrder{role: transport.Coordinator})
	mountSecret(t, mount, secret)
	list := func(text string) {
		secret["revoked.txt"] = text
		mountSecret(t, mount, secret)
	}
	coordinator := serveWithoutWorkers(t, mount)
	unnamed := coordinator.connectAs(t, authority.issue(t, t.TempDir(), certificateOrder{role: transport.Client, uri: "spiffe://hospital/pharmacy", serial: 0xA1B}))
	named := coordinator.connectAs(t, authority.issue(t, t.TempDir(), certificateOrder{role: transport.Client, uri: "bdf://caller/cardiology"}))
	if err := listRunsOver(t, unnamed); err != nil {
		t.Fatalf("with no list: %v", err)
	}
	coordinator.awaitLog(t, `"caller":"shared","serial":"0A1B"`)
	awaitWatch := watchWaitingRun(t, named)

	list("# a lost laptop\r\nserial 0a:1b\r\n")
	wantRefusal(t, listRunsOver(t, unnamed), grpccodes.PermissionDenied, "0A1B is revoked")
	coordinator.awaitLog(t, "revocations in force", "serial 0A1B")
	coordinator.wantHealth(t, "")

	list("serial 0A1B\npharmacy\n")
	wantRefusal(t, listRunsOver(t, named), grpccodes.Unavailable, "cannot read its revocation list")
	wantRefusal(t, awaitWatch(), grpccodes.Unavailable, "cannot read its revocation list")
	coordinator.wantHealth(t, "revoked.txt, line 2")
	coordinator.awaitLog(t, `"level":"ERROR"`, "revoked.txt, line 2")

	if err := os.Remove(filepath.Join(mount, "revoked.txt")); err != nil {
		t.Fatal(err)
	}
	wantRefusal(t, listRunsOver(t, named), grpccodes.Unavailable, "cannot read its revocation list")

	list("")
	coordinator.wantHealth(t, "")
	if err := listRunsOver(t, named); err != nil {
		t.Errorf("with an empty list: %v", err)
	}
}

func TestAConnectionDoesNotOutlastItsCertificate(t *testing.T) {
	t.Parallel()
	authority := newOwnAuthority(t, inDays(1000))
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", authority.issue(t, t.TempDir(), certificateOrder{role: transport.Coordinator}))
	tls := t.TempDir()
	var connection *grpc.ClientConn
	eventually(t, "a call is made before the certificate expires", func() bool {
		authority.issue(t, tls, certificateOrder{role: transport.Client, from: inDays(-1), until: time.Now().Add(2 * time.Second)})
		connection = coordinator.connectAs(t, tls)
		return listRunsOver(t, connection) == nil
	})
	authority.issue(t, tls, certificateOrder{role: transport.Client})

	var err error
	poll := func() {
		time.Sleep(100 * time.Millisecond)
		err = listRunsOver(t, connection)
	}
	eventually(t, "a call is refused", func() bool { poll(); return err != nil })
	wantRefusal(t, err, grpccodes.Unauthenticated, "expired at")
	eventually(t, "the client returns with its renewed certificate", func() bool { poll(); return err == nil })
}
