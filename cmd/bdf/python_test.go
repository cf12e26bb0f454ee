//go:build external

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// It needs the Debian packages that the page installs.
func TestDocumentedPythonClient(t *testing.T) {
	example := blocks(t, "api.md")
	first := slices.IndexFunc(example, func(b block) bool { return strings.Contains(b.text, "--client cardiology") })
	if first < 0 {
		t.Fatal("api.md has no example with a caller's certificate")
	}
	serving, calling := example[first].text, example[first+1].text

	folder := t.TempDir()
	for _, name := range []string{"proto", "examples"} {
		if err := os.CopyFS(filepath.Join(folder, name), os.DirFS("../../"+name)); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(folder)
	var coordinator server
	for line := range strings.Lines(serving) {
		args := strings.Fields(strings.Replace(line, "--listen 127.0.0.1:7000", "", 1))[1:]
		if args[0] == "coordinator" {
			coordinator = serve(t, []string{"BDF_STORE=" + t.TempDir()}, "coordinator", args[1:]...)
		} else {
			bdf(t, args...).ok(t)
		}
	}
	call := func() outcome {
		var stdout, stderr strings.Builder
		shell := exec.CommandContext(t.Context(), "sh", "-ec", strings.ReplaceAll(calling, "127.0.0.1:7000", coordinator.address))
		shell.Stdout, shell.Stderr = &stdout, &stderr
		_ = shell.Run() // the status is in ProcessState
		return outcome{stdout: stdout.String(), stderr: stderr.String(), status: shell.ProcessState.ExitCode()}
	}

	var want strings.Builder
	for _, e := range fit(t, "examples/mediation/analysis.yaml").Effects {
		fmt.Fprintf(&want, "%s %.4f (%.4f to %.4f)\n", e.Name, e.Mean, e.Lower, e.Upper)
	}
	if got := call().ok(t); got != want.String() || got == "" {
		t.Errorf("Python printed\n%swant\n%s", got, &want)
	}
	coordinator.awaitLog(t, `"call":"Estimate","caller":"cardiology"`, `"code":"OK"`)

	bdf(t, "certs", "tls", "--revoke", "cardiology").ok(t)
	call().failedWith(t, "PERMISSION_DENIED: the caller cardiology is revoked")
}
