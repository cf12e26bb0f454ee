package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/bdfusion/bdf/internal/simulate"
	"github.com/bdfusion/bdf/internal/store"
	"github.com/bdfusion/bdf/internal/transport"
	bdfv1 "github.com/bdfusion/bdf/proto/bdf/v1"
	"github.com/bdfusion/bdf/worker"
)

// must is for set-up that has no reason to fail.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// background runs a server until the test ends or stop is called, and returns its address.
func background(t testing.TB, serve func(ctx context.Context, ready func(net.Addr)) error) (address string, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	opened := make(chan net.Addr, 1)
	ended := make(chan error, 1)
	go func() { ended <- serve(ctx, func(a net.Addr) { opened <- a }) }()
	select {
	case a := <-opened:
		address = a.String()
	case err := <-ended:
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error("the server did not stop cleanly")
		}
	})
	t.Cleanup(stop)
	return address, stop
}

func startWorker(t testing.TB, o worker.Options) (address string, stop func()) {
	t.Helper()
	return background(t, func(ctx context.Context, ready func(net.Addr)) error {
		o.Ready = ready
		if o.Listen == "" {
			o.Listen = "127.0.0.1:0"
		}
		return worker.Serve(ctx, o)
	})
}

func startServer(t testing.TB, o ServerOptions) string {
	t.Helper()
	if o.Store == "" {
		o.Store = t.TempDir()
	}
	address, _ := background(t, func(ctx context.Context, ready func(net.Addr)) error {
		o.Listen, o.Ready = "127.0.0.1:0", ready
		return Serve(ctx, o)
	})
	return address
}

func dial(t testing.TB, address string, security transport.Security, server transport.Role) *grpc.ClientConn {
	t.Helper()
	connection := must(security.Dial(address, server))
	t.Cleanup(func() { _ = connection.Close() })
	return connection
}

func connect(t testing.TB, o ServerOptions) bdfv1.EstimatorClient {
	t.Helper()
	return bdfv1.NewEstimatorClient(dial(t, startServer(t, o), transport.Security{}, transport.Coordinator))
}

// paper writes a small analysis, and returns its folder.
func paper(t testing.TB) string {
	t.Helper()
	folder := t.TempDir()
	request := simulate.Request{Design: simulate.Designs()[0], Rows: 3000, ExternalRows: 500, Seed: 1}
	if err := simulate.Write(t.Context(), request, folder); err != nil {
		t.Fatal(err)
	}
	return folder
}

// inline puts an analysis and its tables in one message.
func inline(folder string, draws int32) *bdfv1.Analysis {
	m := &bdfv1.Analysis{
		Text: string(must(os.ReadFile(filepath.Join(folder, "analysis.yaml")))), Files: map[string]*bdfv1.File{},
		Settings: &bdfv1.Settings{Draws: &draws, Chains: new(int32(2)), Warmup: new(int32(10))},
	}
	for _, name := range []string{"main.csv", "external.csv"} {
		m.Files[name] = &bdfv1.File{Source: &bdfv1.File_Content{Content: must(os.ReadFile(filepath.Join(folder, name)))}}
	}
	return m
}

// endless is more draws than any test waits for.
const endless = 1_000_000

func localAnswer(t *testing.T, folder string, seed uint64) *Result {
	t.Helper()
	o := Options{Store: t.TempDir()}
	r, err := Fit(t.Context(), filepath.Join(folder, "analysis.yaml"), Settings{Seed: &seed, Draws: new(20), Chains: new(2), Warmup: new(10)}, o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func checkAnswer(t *testing.T, got *bdfv1.Result, want *Result) {
	t.Helper()
	var decoded Result
	if err := json.Unmarshal([]byte(got.GetJson()), &decoded); err != nil || len(got.GetEffects()) != len(want.Effects) ||
		got.GetEffects()[1].GetUpper() != want.Effects[1].Upper || !slices.Equal(decoded.Parameters, want.Parameters) {
		t.Errorf("got %v, %v; want %+v", got.GetEffects(), err, want.Effects)
	}
}

func checkCode(t *testing.T, err error, code codes.Code, want string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), want) {
		t.Errorf("got %v, want %v with %q", err, code, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// watch returns the run's last description.
func watch(t *testing.T, api bdfv1.EstimatorClient, id string) (run *bdfv1.Run) {
	t.Helper()
	stream := must(api.WatchRun(t.Context(), &bdfv1.WatchRunRequest{Id: id}))
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return run
		}
		run = must(response, err).GetRun()
	}
}

func upload(ctx context.Context, api bdfv1.EstimatorClient, total *int64, parts ...[]byte) (string, error) {
	stream := must(api.Upload(ctx))
	for _, part := range parts {
		_ = stream.Send(&bdfv1.UploadRequest{Data: part, TotalBytes: total}) // CloseAndRecv has any reason
	}
	response, err := stream.CloseAndRecv()
	return response.GetUploadId(), err
}

func filesIn(folder string) []string {
	return slices.DeleteFunc(slices.Concat(must(filepath.Glob(folder+"/*")), must(filepath.Glob(folder+"/*/*"))), func(path string) bool {
		return filepath.Base(path) == "uploads" || filepath.Base(path) == "index.db"
	})
}

func TestManyCallersGetTheLocalAnswerAndLeaveNothing(t *testing.T) {
	folder := paper(t)
	runs := t.TempDir()
	first, _ := startWorker(t, worker.Options{})
	second, _ := startWorker(t, worker.Options{})
	api := connect(t, ServerOptions{Options: Options{Store: runs, Workers: []string{first, second}, Placement: "workers"}})
	var wants []*Result
	for seed := range uint64(5) {
		wants = append(wants, localAnswer(t, folder, seed))
	}
	call := func(seed int) {
		m := inline(folder, 20)
		m.Settings.Seed = new(uint64(seed))
		response, err := api.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: m})
		if err != nil {
			t.Error(err)
			return
		}
		checkAnswer(t, response.GetResult(), wants[seed])
	}
	heap := func() uint64 {
		var stats runtime.MemStats
		runtime.GC() // the second empties the pools
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	call(0)
	goroutines := runtime.NumGoroutine()
	idle := heap()

	var callers sync.WaitGroup
	for caller := range 16 {
		callers.Go(func() {
			for i := caller; i < 200; i += 16 {
				call(i % len(wants))
			}
		})
	}
	callers.Wait()
	eventually(t, "the goroutines end", func() bool { return runtime.NumGoroutine() <= goroutines })
	// Keeping even each call's request would take 7 MB.
	if now := heap(); now > idle+1<<20 || len(filesIn(runs)) > 0 {
		t.Errorf("the heap went from %d to %d bytes, and the store has %v", idle, now, filesIn(runs))
	}
}

func TestARobustAnswerHasItsFields(t *testing.T) {
	api := connect(t, ServerOptions{Options: Options{Store: t.TempDir()}})
	folder := t.TempDir()
	if err := simulate.Write(t.Context(), simulate.Request{Design: simulate.Vaccine(), Rows: 3000, ExternalRows: 1000, Seed: 1}, folder); err != nil {
		t.Fatal(err)
	}
	estimate := func(old, replacement string) *bdfv1.Result {
		m := inline(folder, 20)
		m.Text = strings.Replace(m.Text, old, replacement, 1)
		return must(api.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: m})).GetResult()
	}
	r := estimate("inference:", "    design: {strata: age}\ndesign: {strata: female}\ninference:")
	if r.GetInference() != "robust" || r.GetTables()[0].GetDesign().GetNumberOfStrata() != 2 || r.GetPriors()[0].GetDesignDf() != 997 ||
		r.GetEffects()[1].GetEValue().GetEstimate() < 1 || r.GetChecks().GetTwoStage().GetP() == 0 {
		t.Errorf("got %v", r.GetJson())
	}
	r = estimate("inference: robust", "")
	if r.GetEffects()[1].GetRobust().GetLower() <= 0 || !slices.Equal(r.GetContrast().GetAdjustments()[0].GetFor(), []string{"frail"}) {
		t.Errorf("got %v", r.GetJson())
	}
}

func TestASurvivalAnswerHasItsFields(t *testing.T) {
	api := connect(t, ServerOptions{Options: Options{Store: t.TempDir()}})
	folder := t.TempDir()
	if err := simulate.Write(t.Context(), simulate.Request{Design: simulate.Cancer(), Rows: 1000, ExternalRows: 1000, Seed: 1}, folder); err != nil {
		t.Fatal(err)
	}
	r := must(api.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: inline(folder, 20)})).GetResult()
	checks := r.GetChecks()
	if r.GetEffects()[0].GetHorizon() != 60 || r.GetHazardRatios()[1].GetDuring() != "0-6" || len(r.GetCurves()) != 6 ||
		len(checks.GetIncidence()) != 4 || len(checks.GetProportionalHazards()) != 1 || r.GetContrast().GetTime() != "months" {
		t.Errorf("got %v", r.GetJson())
	}
}

func TestTheLifeOfARun(t *testing.T) {
	folder := paper(t)
	runs := t.TempDir()
	ctx := t.Context()
	api := connect(t, ServerOptions{Options: Options{Store: runs}})
	want := localAnswer(t, folder, 1)
	m := inline(folder, 20)
	table := m.GetFiles()["main.csv"].GetContent()
	uploaded := must(upload(ctx, api, new(int64(len(table))), table[:100], table[100:]))
	m.Files["main.csv"].Source = &bdfv1.File_UploadId{UploadId: uploaded}

	id := must(api.StartRun(ctx, &bdfv1.StartRunRequest{Analysis: m, RequestId: "once"})).GetRun().GetId()
	checkAnswer(t, watch(t, api, id).GetResult(), want)
	must(api.DeleteUpload(ctx, &bdfv1.DeleteUploadRequest{UploadId: uploaded}))
	again := must(api.StartRun(ctx, &bdfv1.StartRunRequest{Analysis: m, RequestId: "once"})).GetRun()
	if again.GetId() != id || again.GetResult() == nil {
		t.Errorf("a repeated request gave %v", again)
	}
	_, err := api.StartRun(ctx, &bdfv1.StartRunRequest{Analysis: inline(folder, 30), RequestId: "once"})
	checkCode(t, err, codes.AlreadyExists, id)
	_, err = api.StartRun(ctx, &bdfv1.StartRunRequest{Analysis: m})
	checkCode(t, err, codes.NotFound, "upload")
	checkAnswer(t, must(api.GetRun(ctx, &bdfv1.GetRunRequest{Id: id})).GetRun().GetResult(), want)

	more := &bdfv1.Analysis{Text: strings.Replace(m.GetText(), "[rNDE,", "[TE,", 1)}
	evaluated := must(api.EvaluateEffects(ctx, &bdfv1.EvaluateEffectsRequest{Id: id, Analysis: more})).GetResult()
	checkAnswer(t, evaluated, want)
	if evaluated.GetEffects()[0].GetName() != "TE" {
		t.Errorf("got %v", evaluated.GetEffects())
	}
	batch := must(must(api.StreamDraws(ctx, &bdfv1.StreamDrawsRequest{Id: id})).Recv())
	sum := 0.0
	for _, draw := range batch.GetDraws() {
		sum += draw.GetValues()[slices.Index(batch.GetNames(), "rNIE")]
	}
	last := batch.GetDraws()[39]
	if last.GetChain() != 2 || last.GetIteration() != 20 || fmt.Sprintf("%.12f", sum/40) != fmt.Sprintf("%.12f", want.Effects[1].Mean) {
		t.Errorf("the draws end with %v, and average %v", last, sum/40)
	}

	must(api.DeleteRun(ctx, &bdfv1.DeleteRunRequest{Id: id}))
	for _, gone := range []string{id, "", "../" + id} {
		_, err = api.GetRun(ctx, &bdfv1.GetRunRequest{Id: gone})
		checkCode(t, err, codes.NotFound, "no such run")
	}
	if left := filesIn(runs); len(left) > 0 {
		t.Errorf("the store still has %v", left)
	}
}

func TestListingIsPaged(t *testing.T) {
	folder := paper(t)
	api := connect(t, ServerOptions{})
	var want, got []string
	for range 5 {
		response := must(api.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: inline(folder, 10), KeepRun: true}))
		want = append(want, response.GetResult().GetRun())
	}
	token := ""
	for range 5 { // more pages than are due
		page := must(api.ListRuns(t.Context(), &bdfv1.ListRunsRequest{PageSize: 2, PageToken: token}))
		if len(page.GetRuns()) > 2 {
			t.Errorf("a page has %d runs, want at most 2", len(page.GetRuns()))
		}
		for _, run := range page.GetRuns() {
			got = append(got, run.GetId())
		}
		token = page.GetNextPageToken()
		if token == "" {
			break
		}
	}
	slices.Reverse(want)
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for _, bad := range []*bdfv1.ListRunsRequest{{PageSize: -1}, {PageToken: "forged"}} {
		_, err := api.ListRuns(t.Context(), bad)
		checkCode(t, err, codes.InvalidArgument, "page_")
	}
}

// logs is a logger's output, safe to read while it is written.
type logs struct {
	sync.Mutex
	text strings.Builder
}

func (l *logs) Write(p []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	return l.text.Write(p)
}

func (l *logs) count(text string) int {
	l.Lock()
	defer l.Unlock()
	return strings.Count(l.text.String(), text)
}

func (l *logs) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func TestTheQueueIsBoundedAndCancellingFreesIt(t *testing.T) {
	folder := paper(t)
	ctx := t.Context()
	log := &logs{}
	address, _ := startWorker(t, worker.Options{Logger: log.logger()})
	api := connect(t, ServerOptions{Options: Options{Workers: []string{address}, Placement: "workers"}, MaxRuns: 2, Queue: 1})
	begin := func(draws int32) string {
		return must(api.StartRun(ctx, &bdfv1.StartRunRequest{Analysis: inline(folder, draws)})).GetRun().GetId()
	}
	get := func(id string) *bdfv1.Run { return must(api.GetRun(ctx, &bdfv1.GetRunRequest{Id: id})).GetRun() }
	first, second, waiting := begin(endless), begin(endless), begin(20)
	samples := func(id string) bool {
		progress := get(id).GetProgress()
		return progress.GetPhase() != "load" && progress.GetDone() > 100
	}
	eventually(t, "both runs sample on the one worker", func() bool { return samples(first) && samples(second) })
	_, err := api.Estimate(ctx, &bdfv1.EstimateRequest{Analysis: inline(folder, 20)})
	checkCode(t, err, codes.ResourceExhausted, "try again later")
	_, err = must(api.StreamDraws(ctx, &bdfv1.StreamDrawsRequest{Id: first})).Recv()
	checkCode(t, err, codes.FailedPrecondition, "not finished")
	if get(waiting).GetState() != bdfv1.RunState_RUN_STATE_QUEUED {
		t.Errorf("the third run is %v", get(waiting))
	}

	cancel := func(id string) {
		if run := must(api.CancelRun(ctx, &bdfv1.CancelRunRequest{Id: id})).GetRun(); run.GetState() != bdfv1.RunState_RUN_STATE_CANCELLED {
			t.Errorf("the cancelled run is %v", run)
		}
	}
	cancel(waiting)
	must(api.ResumeRun(ctx, &bdfv1.ResumeRunRequest{Id: waiting}))
	cancel(first)
	checkAnswer(t, watch(t, api, waiting).GetResult(), localAnswer(t, folder, 1))
	must(api.DeleteRun(ctx, &bdfv1.DeleteRunRequest{Id: second}))

	// A caller that hangs up takes its run with it.
	brief, hangUp := context.WithCancel(ctx)
	go func() { _, _ = api.Estimate(brief, &bdfv1.EstimateRequest{Analysis: inline(folder, endless)}) }()
	eventually(t, "the fourth run begins", func() bool { return log.count("session opened") == 4 })
	hangUp()
	eventually(t, "the worker is free", func() bool { return log.count("session closed") == 4 })
}

func TestBadRequestsAreRefusedAndNotLogged(t *testing.T) {
	folder := paper(t)
	ctx := t.Context()
	log := &logs{}
	api := connect(t, ServerOptions{Options: Options{Logger: log.logger()}, MaxUploads: 200_000})
	for want, change := range map[string]func(*bdfv1.Analysis){
		"it is empty":            func(m *bdfv1.Analysis) { m.Reset() },
		"analysis, line 1":       func(m *bdfv1.Analysis) { m.Text = "dta: x" },
		"limit of 1048576 bytes": func(m *bdfv1.Analysis) { m.Text += strings.Repeat("#", 1<<20) },
		"too long to expand": func(m *bdfv1.Analysis) {
			m.Text = "models: [{formula: y ~ a*b*c*d*e*f*g*h*i" + strings.Repeat("+a", 20_000) + "}]"
		},
		"--chains must be":  func(m *bdfv1.Analysis) { m.Settings.Chains = new(int32(-4)) },
		"has no --data-dir": func(m *bdfv1.Analysis) { delete(m.Files, "main.csv") },
		"neither content":   func(m *bdfv1.Analysis) { m.Files["main.csv"] = &bdfv1.File{} },
		`this cell is "Patient X"`: func(m *bdfv1.Analysis) {
			m.Files["main.csv"].Source = &bdfv1.File_Content{Content: []byte("z1,z2,a,m,y\n1,1,1,1,1\nPatient X,1,1,1,1")}
		},
	} {
		m := inline(folder, 20)
		change(m)
		_, err := api.Estimate(ctx, &bdfv1.EstimateRequest{Analysis: m})
		checkCode(t, err, codes.InvalidArgument, want)
	}
	if log.count("Patient") > 0 || log.count("state=failed") != 1 {
		t.Errorf("the log is %s", log.text.String())
	}

	_, err := api.Estimate(ctx, &bdfv1.EstimateRequest{Analysis: &bdfv1.Analysis{Text: strings.Repeat("#", transport.MaxMessageBytes)}})
	checkCode(t, err, codes.ResourceExhausted, "larger than max")
	_, err = upload(ctx, api, new(int64(1e12)), nil)
	checkCode(t, err, codes.ResourceExhausted, "--max-uploads")
	_, err = upload(ctx, api, nil, make([]byte, 150_000), make([]byte, 150_000))
	checkCode(t, err, codes.ResourceExhausted, "--max-uploads")
	_, err = upload(ctx, api, new(int64(10)), []byte("short"))
	checkCode(t, err, codes.InvalidArgument, "had 5")
	must(upload(ctx, api, nil, make([]byte, 190_000))) // so nothing refused is still counted
}

func TestRequestsStayInsideTheDataFolder(t *testing.T) {
	inside, outside := paper(t), paper(t)
	refusals := map[string]string{
		filepath.Join(outside, "main.csv"):           "outside the coordinator's --data-dir",
		"../" + filepath.Base(outside) + "/main.csv": "outside the coordinator's --data-dir",
	}
	link := filepath.Join(inside, "link")
	linkErr := os.Symlink(outside, link)
	if _, err := os.Lstat(link); err == nil {
		refusals["link/main.csv"] = "escapes"
		refusals["link/m*.csv"] = "no file matches"
		refusals["."] = "escapes"
	} else if runtime.GOOS != "windows" { // where making a link needs a privilege, and wine makes none
		t.Fatal(linkErr, err)
	}
	api := connect(t, ServerOptions{DataDir: inside})
	estimate := func(path string) (*bdfv1.EstimateResponse, error) {
		m := inline(inside, 20)
		m.Files = nil
		m.Text = strings.Replace(m.GetText(), "main.csv", path, 1)
		return api.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: m})
	}
	checkAnswer(t, must(estimate("./m*.csv")).GetResult(), localAnswer(t, inside, 1))
	for path, want := range refusals {
		_, err := estimate(path)
		checkCode(t, err, codes.InvalidArgument, want)
	}
}

func TestADamagedRunHarmsNoOther(t *testing.T) {
	folder := paper(t)
	runs := t.TempDir()
	for _, name := range []string{"damaged", "sound"} {
		must(Fit(t.Context(), filepath.Join(folder, "analysis.yaml"), Settings{Draws: new(20)}, Options{Store: runs, Run: name}))
	}
	if err := os.Truncate(filepath.Join(runs, "damaged.bdf"), 20_000); err != nil {
		t.Fatal(err)
	}
	api := connect(t, ServerOptions{Options: Options{Store: runs}})
	listed := must(api.ListRuns(t.Context(), &bdfv1.ListRunsRequest{})).GetRuns()
	if len(listed) != 2 || listed[0].GetState() != bdfv1.RunState_RUN_STATE_DONE || listed[1].GetState() != bdfv1.RunState_RUN_STATE_UNREADABLE {
		t.Errorf("the runs are %v", listed)
	}
	_, err := api.ResumeRun(t.Context(), &bdfv1.ResumeRunRequest{Id: "damaged"})
	checkCode(t, err, codes.DataLoss, "cut short")
	must(api.DeleteRun(t.Context(), &bdfv1.DeleteRunRequest{Id: "damaged"}))
	if ids := must(store.Store(runs).IDs()); !slices.Equal(ids, []string{"sound"}) {
		t.Errorf("the store has %v", ids)
	}
}

func TestMutualTLS(t *testing.T) {
	folder := paper(t)
	certificates := t.TempDir()
	strangers := t.TempDir()
	if err := errors.Join(transport.Issue(certificates, time.Hour), transport.Issue(strangers, time.Hour)); err != nil {
		t.Fatal(err)
	}
	as := func(root, role string) transport.Security { return transport.Security{TLS: filepath.Join(root, role)} }
	workerAddress, _ := startWorker(t, worker.Options{TLS: as(certificates, "worker").TLS})
	options := Options{TLS: as(certificates, "coordinator").TLS, Workers: []string{workerAddress}, Placement: "workers"}
	address := startServer(t, ServerOptions{Options: options})
	estimate := func() {
		api := bdfv1.NewEstimatorClient(dial(t, address, as(certificates, "client"), transport.Coordinator))
		response := must(api.Estimate(t.Context(), &bdfv1.EstimateRequest{Analysis: inline(folder, 20)}))
		checkAnswer(t, response.GetResult(), localAnswer(t, folder, 1))
	}
	estimate()

	// A new authority and new certificates take effect with no restart.
	old := filepath.Join(t.TempDir(), "old")
	if err := errors.Join(os.Rename(certificates, old), transport.Issue(certificates, time.Hour)); err != nil {
		t.Fatal(err)
	}
	estimate()
	for name, connection := range map[string]*grpc.ClientConn{
		"an old certificate":   dial(t, address, as(old, "client"), transport.Coordinator),
		"plain text":           dial(t, address, transport.Security{}, transport.Coordinator),
		"another authority":    dial(t, address, as(strangers, "client"), transport.Coordinator),
		"plain text to worker": dial(t, workerAddress, transport.Security{}, transport.Worker),
	} {
		_, err := grpc_health_v1.NewHealthClient(connection).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
		if status.Code(err) != codes.Unavailable {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
