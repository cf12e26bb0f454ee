//go:build unix

package deploy

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	apps "k8s.io/api/apps/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// fakeKubectl records its calls, answers for a Job in $STATE, and runs what is given to exec on the folder $STORE.
const fakeKubectl = `#!/usr/bin/env bash
shift 2
echo "$*" >>"$CALLS"
case "$*" in
"get job"*conditions*) printf %s "$STATE" ;;
"get job"*metadata.uid*) printf 1234-abcd ;;
"get job"*RUN*) printf %s '$(JOB_UID)' ;;
exec*) shift 3; exec "${@/#\/store/$STORE}" ;;
esac
`

type scriptOutcome struct {
	stdout, stderr string
	failed         bool
	calls          []string
}

func runScript(t *testing.T, state, store string, args ...string) scriptOutcome {
	t.Helper()
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "kubectl"), []byte(fakeKubectl), 0o700); err != nil {
		t.Fatal(err)
	}
	calls := filepath.Join(folder, "calls")
	var stdout, stderr strings.Builder
	script := exec.CommandContext(t.Context(), "k8s/job", args...)
	script.Env = append(os.Environ(), "PATH="+folder+":"+os.Getenv("PATH"), "CALLS="+calls, "STATE="+state, "STORE="+store)
	script.Stdout, script.Stderr = &stdout, &stderr
	err := script.Run()
	return scriptOutcome{
		stdout: stdout.String(), stderr: stderr.String(), failed: err != nil,
		calls: strings.Split(strings.TrimSpace(string(must(os.ReadFile(calls)))), "\n"),
	}
}

// call returns the index of the first that begins so.
func (o scriptOutcome) call(t *testing.T, beginning string) int {
	t.Helper()
	at := slices.IndexFunc(o.calls, func(call string) bool { return strings.HasPrefix(call, beginning) })
	if at < 0 {
		t.Fatalf("there is no %q among %q", beginning, o.calls)
	}
	return at
}

func TestStartReplacesAFinishedJobAndGivesItTheWorkers(t *testing.T) {
	all, job := renderJob(t)
	workers := ofKind[*apps.Deployment](all)[0].Name
	for _, state := range []string{"", "bdf-fit SuccessCriteriaMet Complete", "bdf-fit FailureTarget Failed"} {
		o := runScript(t, state, "", "start")
		if o.failed || o.stdout != "1234-abcd\n" {
			t.Fatalf("after %q: %+v", state, o)
		}
		patch := "patch deployment " + workers + " --type merge --patch "
		order := []int{
			o.call(t, "apply --filename namespace.yaml --filename overlays/job/claim.yaml"),
			o.call(t, "delete job/"+job.Name+" deployment/"+workers+" --ignore-not-found"),
			o.call(t, "apply --kustomize overlays/job"),
			o.call(t, patch),
		}
		if !slices.IsSorted(order) {
			t.Errorf("the calls are %q", o.calls)
		}

		var patched apps.Deployment
		decoder := json.NewDecoder(strings.NewReader(strings.TrimPrefix(o.calls[o.call(t, patch)], patch)))
		decoder.DisallowUnknownFields()
		owner := meta.OwnerReference{APIVersion: "batch/v1", Kind: "Job", Name: job.Name, UID: "1234-abcd"}
		if err := decoder.Decode(&patched); err != nil || !slices.Equal(patched.OwnerReferences, []meta.OwnerReference{owner}) {
			t.Errorf("the workers' owners are %v: %v", patched.OwnerReferences, err)
		}
	}
}

func TestARunningJobIsLeftAlone(t *testing.T) {
	for _, state := range []string{"bdf-fit ", "bdf-fit FailureTarget", "bdf-fit Suspended"} {
		for _, command := range []string{"start", "list"} {
			if o := runScript(t, state, "", command); !o.failed || len(o.calls) != 1 || !strings.Contains(o.stderr, "still running") {
				t.Errorf("%s during %q: %+v", command, state, o)
			}
		}
	}
}

func TestResultPrintsWhatARunLeftAndRemovesTheReader(t *testing.T) {
	store, data := t.TempDir(), t.TempDir()
	bdf(t, "simulate", "--design", "paper", "--rows", "500", "--out", data)
	bdf(t, "fit", filepath.Join(data, "analysis.yaml"), "--json", "--draws=50", "--store", filepath.Join(store, "runs"), "--private-dir", filepath.Join(store, "output", "good"))
	failed := filepath.Join(store, "output", "bad")
	if err := os.CopyFS(failed, fstest.MapFS{"result": {}, "messages": {Data: []byte("the reason")}}); err != nil {
		t.Fatal(err)
	}

	if o := runScript(t, "", store, "result", "good"); o.failed || !json.Valid([]byte(o.stdout)) {
		t.Errorf("a good run: %+v", o)
	}
	if o := runScript(t, "", store, "list"); o.failed || len(strings.Fields(o.stdout)) != 2 {
		t.Errorf("the list: %+v", o)
	}
	o := runScript(t, "", store, "result", "bad")
	if !o.failed || o.stderr != "the reason" || !strings.HasPrefix(o.calls[len(o.calls)-1], "delete pod bdf-job-reader") {
		t.Errorf("a failed run: %+v", o)
	}
}
