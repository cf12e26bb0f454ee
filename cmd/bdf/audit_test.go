//go:build unix

package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

func TestTheAuditLogSaysWhoDidWhat(t *testing.T) {
	t.Parallel()
	tls, path := t.TempDir(), filepath.Join(t.TempDir(), "audit.jsonl")
	bdf(t, "certs", tls, "--client", "cardiology").ok(t)
	bdf(t, "certs", tls, "--client", "pharmacy").ok(t)
	bdf(t, "coordinator", "--listen", "127.0.0.1:0", "--store", t.TempDir(), "--audit-log", tls).refused(t, "--audit-log")
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir(), "--tls", filepath.Join(tls, "coordinator"), "--audit-log", path)
	wantRecord := func(parts ...string) {
		t.Helper()
		eventually(t, "a record has "+strings.Join(parts, " and "), func() bool { return hasLineWith(read(t, path), parts...) })
	}

	run := fit(t, paperCase, "--draws", "20", "--server", coordinator.address, "--tls", filepath.Join(tls, "clients", "cardiology")).Run
	wantRecord(`"call":"WatchRun","caller":"cardiology"`, `"address":"127.0.0.1:`, `"code":"OK"`, `"run":"`+run)
	wantRecord(`"call":"DeleteUpload","caller":"cardiology"`, `"uploads":["`)

	connection := coordinator.connectAs(t, filepath.Join(tls, "clients", "pharmacy"))
	pharmacy := bdfv1.NewEstimatorClient(connection)
	if _, err := grpc_health_v1.NewHealthClient(connection).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{}); err != nil {
		t.Fatal(err)
	}
	_, _ = pharmacy.GetRun(t.Context(), &bdfv1.GetRunRequest{Id: "some free text"})
	wantRecord(`"call":"GetRun","caller":"pharmacy"`, `"run":"(malformed)"`)
	_, _ = pharmacy.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: &bdfv1.Analysis{Text: strings.Repeat("#", transport.MaxMessageBytes)}})
	wantRecord(`"call":"Estimate","caller":"pharmacy"`, `"code":"ResourceExhausted"`)
	if text := read(t, path); strings.Contains(text, `"Check"`) || strings.Count(text, `"GetRun","caller":"pharmacy"`) != 1 {
		t.Errorf("a probe is recorded, or a call is recorded twice:\n%s", text)
	}

	if err := errors.Join(os.Rename(path, path+".1"), listRunsOver(t, connection)); err != nil {
		t.Fatal(err)
	}
	wantRecord(`"call":"ListRuns"`)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the rotated file is not private: %v", err)
	}

	if err := errors.Join(os.RemoveAll(filepath.Dir(path)), listRunsOver(t, connection)); err != nil {
		t.Fatal(err)
	}
	coordinator.awaitLog(t, `"level":"ERROR","msg":"audit","call":"ListRuns","caller":"pharmacy"`)
}
