//go:build docker

package main

import (
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/bdfusion/bdf/coordinator"
	"github.com/bdfusion/bdf/internal/client"
)

// The image and deploy/compose.yaml, with mutual TLS on a private network.
func TestContainersSurviveAPartitionAndAKill(t *testing.T) {
	name := "bdftest" + strings.ToLower(rand.Text()[:8])
	certificates := t.TempDir()
	run := func(command ...string) string {
		t.Helper()
		c := exec.Command(command[0], command[1:]...) // no context, since cleaning up uses it too
		c.Dir = "../.."
		c.Env = append(os.Environ(), "BDF_IMAGE="+name, "BDF_TLS="+certificates, "BDF_PORT=")
		var stderr strings.Builder
		c.Stderr = &stderr
		out, err := c.Output()
		if err != nil {
			t.Fatalf("%v: %v\n%s%s", command, err, out, stderr.String())
		}
		return strings.TrimSpace(string(out))
	}
	compose := func(args ...string) string {
		t.Helper()
		command := []string{"docker", "compose"}
		if _, err := exec.LookPath("docker-compose"); err == nil {
			command = []string{"docker-compose"}
		}
		return run(append(append(command, "--file", "deploy/compose.yaml", "--project-name", name), args...)...)
	}

	run("scripts/image", name)
	t.Cleanup(func() { run("docker", "image", "rm", name) })
	if user := run("docker", "image", "inspect", "--format", "{{.Config.User}}", name); user != "65532:65532" {
		t.Errorf("the image runs as %q", user)
	}
	bdf(t, "certs", certificates).ok(t)
	run("chmod", "-R", "a+rX", filepath.Join(certificates, "coordinator"), filepath.Join(certificates, "worker"))
	t.Cleanup(func() { compose("down", "--volumes", "--timeout", "5") })
	compose("up", "--detach")
	workers := strings.Fields(compose("ps", "-q", "worker"))
	if len(workers) != 3 {
		t.Fatalf("the workers are %v", workers)
	}
	for _, container := range append(strings.Fields(compose("ps", "-q", "coordinator")), workers...) {
		eventually(t, "the container listens", func() bool {
			logs, _ := exec.Command("docker", "logs", container).CombinedOutput()
			return strings.Contains(string(logs), `"listening"`)
		})
	}

	analysis := simulated(t, "wide", "--rows", "100000")
	var once sync.Once
	c, err := client.Dial(compose("port", "coordinator", "7000"), coordinator.Options{
		TLS: filepath.Join(certificates, "client"),
		Progress: func(phase string, _, _ int64) {
			if phase == "sampling" {
				once.Do(func() {
					run("docker", "network", "disconnect", name+"_pool", workers[0])
					run("docker", "kill", workers[1])
				})
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	got, err := c.Fit(t.Context(), analysis, coordinator.Settings{})
	if err != nil {
		t.Fatal(err)
	}
	sameBits(t, "the containers", *got, fit(t, analysis))
	logs := compose("logs", "coordinator")
	if strings.Count(logs, "worker unavailable") < 2 || !strings.Contains(logs, "it was silent") {
		t.Errorf("the run did not lose two workers, one of them silently:\n%s", logs)
	}
}
