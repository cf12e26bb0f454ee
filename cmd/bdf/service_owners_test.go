//go:build unix

package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	grpccodes "google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
)

func errorOfCall[T any](_ T, err error) error { return err }

func errorOfStream[T any](stream grpc.ServerStreamingClient[T], err error) error {
	if err == nil {
		_, err = stream.Recv()
	}
	return err
}

// callsOnARun makes every call that names a run, and returns their errors.
func callsOnARun(ctx context.Context, c team, id, analysis string) map[string]error {
	return map[string]error{
		"GetRun":          errorOfCall(c.GetRun(ctx, &bdfv1.GetRunRequest{Id: id})),
		"WatchRun":        errorOfStream(c.WatchRun(ctx, &bdfv1.WatchRunRequest{Id: id})),
		"StreamDraws":     errorOfStream(c.StreamDraws(ctx, &bdfv1.StreamDrawsRequest{Id: id})),
		"EvaluateEffects": errorOfCall(c.EvaluateEffects(ctx, &bdfv1.EvaluateEffectsRequest{Id: id, Analysis: &bdfv1.Analysis{Text: analysis}})),
		"ResumeRun":       errorOfCall(c.ResumeRun(ctx, &bdfv1.ResumeRunRequest{Id: id})),
		"CancelRun":       errorOfCall(c.CancelRun(ctx, &bdfv1.CancelRunRequest{Id: id})),
		"DeleteRun":       errorOfCall(c.DeleteRun(ctx, &bdfv1.DeleteRunRequest{Id: id})),
	}
}

func TestAnotherCallersRunsLookAbsent(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	analysis := smallAnalysis(t)
	text := read(t, analysis)
	s := newSharedService(t).start()
	cardiology, pharmacy, shared := s.as("cardiology"), s.as("pharmacy"), s.as(transport.SharedCaller)
	done, err := cardiology.startAs("monday", smallRequest(t, analysis))
	cardiology.check(err)
	cardiology.await(done, stateDone)
	active := cardiology.start(endlessRequest(t, analysis))

	const unknown = "20200101-000000-00000000"
	absent := callsOnARun(ctx, pharmacy, unknown, text)
	looksAbsent := func(id string) {
		for _, other := range []team{pharmacy, shared} {
			for call, err := range callsOnARun(ctx, other, id, text) {
				if status.Code(err) != grpccodes.NotFound || err.Error() != strings.ReplaceAll(absent[call].Error(), unknown, id) {
					t.Errorf("%s gives %v, and for an absent run %v", call, err, absent[call])
				}
			}
		}
	}
	looksAbsent(active)
	cardiology.await(active, stateRunning)
	cardiology.bdf("runs", "cancel", active).ok(t)
	looksAbsent(done)
	eventually(t, "the refusal is recorded", func() bool { return strings.Contains(s.logged(), "the run belongs to cardiology") })

	page, err := cardiology.ListRuns(ctx, &bdfv1.ListRunsRequest{PageSize: 1})
	cardiology.check(err)
	borrowed, err := pharmacy.ListRuns(ctx, &bdfv1.ListRunsRequest{PageToken: page.GetNextPageToken()})
	if err != nil || page.GetNextPageToken() == "" || len(borrowed.GetRuns()) > 0 {
		t.Errorf("another's page token gives %v, %v", borrowed, err)
	}
	own, err := pharmacy.startAs("monday", smallRequest(t, analysis))
	if err != nil || own == done {
		t.Errorf("another's request id gives the run %s, %v", own, err)
	}

	// The owners are in the run files, and so outlast the index.
	s.stop(syscall.SIGKILL)
	cardiology.check(os.Remove(filepath.Join(s.store, "index.db")))
	s.startAgain()
	cardiology.await(done, stateDone)
	pharmacy.await(own, stateDone)
	if !slices.Equal(cardiology.listed(), []string{done, active}) || !slices.Equal(pharmacy.listed(), []string{own}) || shared.listed() != nil {
		t.Errorf("the callers list %v, %v and %v", cardiology.listed(), pharmacy.listed(), shared.listed())
	}
}

func TestAnotherCallersUploadsLookAbsent(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s := newSharedService(t).start()
	cardiology := s.as("cardiology")
	file := cardiology.upload(besideAnalysis(analysis, "main.csv"))
	m := smallRequest(t, analysis)
	for _, other := range []team{s.as("pharmacy"), s.as(transport.SharedCaller)} {
		for _, id := range []string{file.GetUploadId(), filepath.Base(s.uploadFiles()[0])} {
			m.Files["main.csv"] = &bdfv1.File{Source: &bdfv1.File_UploadId{UploadId: id}}
			wantStatus(t, "StartRun", errorOfCall(other.startAs("", m)), grpccodes.NotFound, "no such upload")
			wantStatus(t, "Estimate", errorOfCall(other.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: m})), grpccodes.NotFound, "no such upload")
			wantStatus(t, "DeleteUpload", errorOfCall(other.DeleteUpload(t.Context(), &bdfv1.DeleteUploadRequest{UploadId: id})), grpccodes.NotFound, "no such upload")
		}
	}
	eventually(t, "the refusal is recorded", func() bool { return strings.Contains(s.logged(), "the upload belongs to cardiology") })

	m.Files["main.csv"] = file
	cardiology.estimate(m)
	administrator := s.as(theAdministrator)
	wantStatus(t, "an administrator's run", errorOfCall(administrator.startAs("", m)), grpccodes.NotFound, "no such upload")
	administrator.check(errorOfCall(administrator.DeleteUpload(t.Context(), &bdfv1.DeleteUploadRequest{UploadId: file.GetUploadId()})))
	if left := s.uploadFiles(); left != nil {
		t.Errorf("the store still has %v", left)
	}
}

func TestAnAdministratorManagesRunsAndSeesNoData(t *testing.T) {
	t.Parallel()
	const cell = "Ward 9 bed 4"
	analysis := smallAnalysis(t)
	s := newSharedService(t).start()
	cardiology, administrator := s.as("cardiology"), s.as(theAdministrator)
	done := cardiology.start(smallRequest(t, analysis))
	bad := smallRequest(t, analysis)
	bad.Files["main.csv"] = fileHolding("z1,z2,a,m,y\n1,1,1,1,1\n" + cell + ",1,1,1,1")
	failed := cardiology.start(bad)
	cardiology.await(done, stateDone)
	cardiology.await(failed, stateFailed)
	active := cardiology.start(endlessRequest(t, analysis))
	administrator.bdf("runs", "cancel", active).ok(t)
	cardiology.await(active, stateCancelled)

	if own := cardiology.bdf("runs", "--json").ok(t); !strings.Contains(own, cell) {
		t.Errorf("the owner is not told the cause: %s", own)
	}
	for where, text := range map[string]string{
		"the administrator's list": administrator.bdf("runs", "--json").ok(t),
		"the administrator's run":  administrator.get(failed).String(),
		"another's list":           s.as("pharmacy").bdf("runs", "--json").ok(t),
		"the log":                  s.logged(),
		"the index":                read(t, filepath.Join(s.store, "index.db")),
	} {
		if strings.Contains(text, cell) {
			t.Errorf("%s has the cell's text", where)
		}
	}
	if table := administrator.bdf("runs").ok(t); strings.Count(table, "cardiology") != 3 || administrator.get(done).GetResult() != nil {
		t.Errorf("the administrator has a result, or lists:\n%s", table)
	}
	administrator.bdf("report", done).refused(t, "only its owner")
	for _, id := range []string{done, failed} {
		for call, err := range callsOnARun(t.Context(), administrator, id, read(t, analysis)) {
			want := grpccodes.OK
			if slices.Contains([]string{"StreamDraws", "EvaluateEffects", "ResumeRun"}, call) {
				want = grpccodes.PermissionDenied
			}
			wantStatus(t, call, err, want, "")
		}
	}
	administrator.bdf("runs", "delete", active).ok(t)
	if left := cardiology.listed(); left != nil {
		t.Errorf("the owner still has %v", left)
	}
}

func TestTheSharedCallerOwnsWhatWasStoredWithoutAnOwner(t *testing.T) {
	t.Parallel()
	analysis := smallAnalysis(t)
	s := newSharedService(t)
	const oldUpload = "AAAAAAAAAAAAAAAAAAAAAAAAAA"
	if err := errors.Join(os.CopyFS(s.store, os.DirFS("testdata/formats/v1")), os.Mkdir(filepath.Join(s.store, "uploads"), 0o700)); err != nil {
		t.Fatal(err)
	}
	write(t, filepath.Join(s.store, "uploads"), oldUpload, read(t, besideAnalysis(analysis, "main.csv")))
	s.start()
	shared, cardiology := s.as(transport.SharedCaller), s.as("cardiology")
	shared.await("interrupted", stateDone)
	m := smallRequest(t, analysis)
	m.Files["main.csv"] = &bdfv1.File{Source: &bdfv1.File_UploadId{UploadId: oldUpload}}
	wantStatus(t, "an old upload", errorOfCall(cardiology.startAs("", m)), grpccodes.NotFound, "no such upload")

	// The command line goes on using the store beside the coordinator.
	sameBits(t, "an old upload", shared.estimate(m), fit(t, analysis, append(smallFlags, "--store", s.store, "--run", "local")...))
	bdf(t, "runs", "delete", "done", "--store", s.store).ok(t)
	if got := shared.listed(); !slices.Equal(got, []string{"interrupted", "local"}) || cardiology.listed() != nil {
		t.Errorf("the callers list %v and %v", got, cardiology.listed())
	}
	bdf(t, "coordinator", "--listen", "127.0.0.1:0", "--store", s.store).refused(t, "another coordinator")
}

func TestNothingPrivateMayLieInTheDataFolder(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	in := func(path string) string { return filepath.Join(root, path) }
	var err error
	for _, folder := range []string{"data/inner", "store/uploads", "store/first.shards", "store/tables", "linked"} {
		err = errors.Join(err, os.MkdirAll(in(folder), 0o700))
	}
	for link, target := range map[string]string{"to-inner": "data/inner", "to-data": "data", "to-uploads": "store/uploads", "linked/uploads": "data/inner", "data/out": "store"} {
		err = errors.Join(err, os.Symlink(in(target), in(link)))
	}
	if err != nil {
		t.Fatal(err)
	}
	bdf(t, "certs", in("data/tls")).ok(t)
	for _, flags := range [][]string{
		{"--data-dir", in("data"), "--store", in("data")},
		{"--data-dir", in("data"), "--store", in("data/inner/runs")},
		{"--data-dir", in("data"), "--store", in("to-inner/runs")},
		{"--data-dir", in("data"), "--store", in("to-inner") + "/../inner"},
		{"--data-dir", in("data"), "--store", in("linked")},
		{"--data-dir", in("to-data"), "--store", in("data/inner")},
		{"--data-dir", in("to-uploads"), "--store", in("store")},
		{"--data-dir", in("store/first.shards"), "--store", in("store")},
		{"--data-dir", in("data"), "--store", in("store"), "--tls", in("data/tls/coordinator")},
		{"--data-dir", in("data"), "--store", in("store"), "--audit-log", in("to-inner/audit.log")},
	} {
		bdf(t, append([]string{"coordinator", "--listen", "127.0.0.1:0"}, flags...)...).refused(t, "--data-dir", "a folder of tables alone")
	}

	// Tables may lie in the store, and a link to the store leads nowhere.
	analysis := smallAnalysis(t)
	write(t, in("store/uploads"), "table.csv", read(t, besideAnalysis(analysis, "main.csv")))
	for folder, path := range map[string]string{"store/tables": "../uploads/table.csv", "data": "out/uploads/table.csv"} {
		s := serve(t, nil, "coordinator", "--data-dir", in(folder), "--store", in("store"))
		bdf(t, "fit", edit(t, analysis, "prying.yaml", "main.csv", path), "--server", s.address).refused(t, path)
		s.signal(t, syscall.SIGTERM)
		s.wait().ok(t)
	}
}
