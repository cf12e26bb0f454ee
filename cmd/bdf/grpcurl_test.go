//go:build external

package main

import (
	"os/exec"
	"strings"
	"testing"
)

func TestDocumentedGrpcurlAndGoClients(t *testing.T) {
	example := blocks(t, "api.md")
	t.Chdir("../..")
	flags := strings.Fields(strings.Replace(example[0].text, "--listen 127.0.0.1:7000", "", 1))[2:]
	address := serve(t, nil, "coordinator", append(flags, "--store", t.TempDir())...).address
	run := func(command ...string) string {
		out, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %v\n%s", command, err, out)
		}
		return string(out)
	}

	type response struct {
		Result struct{ Effects []struct{ Mean float64 } }
	}
	got := decode[response](t, run("sh", "-c", strings.Replace(example[1].text, "127.0.0.1:7000", address, 1)))
	folder := t.TempDir()
	write(t, folder, "main.csv", read(t, "examples/mediation/main.csv"))
	request := decode[map[string]map[string]string](t, strings.Split(example[1].text, "\n")[1])
	if want := fit(t, write(t, folder, "analysis.yaml", request["analysis"]["text"])).Effects[0].Mean; got.Result.Effects[0].Mean != want {
		t.Errorf("grpcurl got %+v, want %v", got, want)
	}
	if out := run("go", "run", "./examples/client", address, "examples/mediation/analysis.yaml"); !strings.Contains(out, "NIE 0.03") {
		t.Errorf("the Go client printed %s", out)
	}
}
