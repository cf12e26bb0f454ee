//go:build docker

package deploy

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
)

func docker(args ...string) (string, error) {
	output, err := exec.Command("docker", args...).CombinedOutput() // no context, since cleaning up uses it too
	return string(output), err
}

func mustDocker(t *testing.T, args ...string) string {
	t.Helper()
	output, err := docker(args...)
	if err != nil {
		t.Fatalf("docker %v: %v\n%s", args, err, output)
	}
	return output
}

// node stands in for the kubelet: it runs a pod's container as the manifest has it.
type node struct {
	// name is that of the image and of the network.
	name    string
	objects objects
	// claims has a folder for each.
	claims map[string]string
}

// options returns the arguments of `docker run` for a pod of the Job with that uid.
func (n node) options(t *testing.T, pod core.PodTemplateSpec, jobUID string) []string {
	t.Helper()
	security := pod.Spec.SecurityContext
	options := []string{"--network", n.name, "--read-only", "--cap-drop", "ALL", "--user", fmt.Sprintf("%d:%d", *security.RunAsUser, *security.RunAsGroup)}
	for name, value := range environment(pod, jobUID) {
		options = append(options, "--env", name+"="+value)
	}
	for _, mount := range pod.Spec.Containers[0].VolumeMounts {
		volume, _ := volumeAt(t, pod, mount.MountPath)
		option := n.prepare(t, volume, security) + ":" + mount.MountPath
		if mount.ReadOnly {
			option += ":ro"
		}
		options = append(options, "--volume", option)
	}
	return append(append(options, n.name), arguments(pod, jobUID)...)
}

// prepare returns a volume's folder, with fsGroup applied when the kubelet would apply it to a CSI volume.
func (n node) prepare(t *testing.T, volume core.Volume, security *core.PodSecurityContext) string {
	t.Helper()
	if volume.Secret != nil {
		return giveToGroup(t, writeSecret(t, n.objects, volume), *security.FSGroup)
	}
	folder := n.claims[volume.PersistentVolumeClaim.ClaimName]
	rootMatches := must(os.Stat(folder)).Mode()&fs.ModeSetgid != 0
	if volume.PersistentVolumeClaim.ReadOnly || rootMatches && *security.FSGroupChangePolicy == core.FSGroupChangeOnRootMismatch {
		return folder
	}
	return giveToGroup(t, folder, *security.FSGroup)
}

func giveToGroup(t *testing.T, folder string, group int64) string {
	t.Helper()
	script := `chgrp -R "$1" "$2" && chmod -R ug+rwX "$2" && find "$2" -type d -exec chmod g+s {} +`
	if output, err := exec.Command("sh", "-c", script, "sh", fmt.Sprint(group), folder).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return folder
}

// copyPrivately puts new files in a folder, as their owner would, that nobody else can read.
func copyPrivately(t *testing.T, from, to string) {
	t.Helper()
	for _, entry := range must(os.ReadDir(from)) {
		target := filepath.Join(to, entry.Name())
		_ = os.Remove(target) // it need not exist
		if err := os.WriteFile(target, must(os.ReadFile(filepath.Join(from, entry.Name()))), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func effectsIn(t *testing.T, result string) string {
	t.Helper()
	var fields struct{ Effects json.RawMessage }
	if err := json.Unmarshal([]byte(result), &fields); err != nil || len(fields.Effects) == 0 {
		t.Fatalf("%v in %.200q", err, result)
	}
	return string(fields.Effects)
}

// It must be run as root, to give files to the pods' group.
func TestTwoJobsInContainersEachGiveTheirOwnResult(t *testing.T) {
	all, job := renderJob(t)
	data, store := t.TempDir(), t.TempDir()
	n := node{name: "bdftest" + strings.ToLower(rand.Text()[:8]), objects: all, claims: map[string]string{"bdf-data": data, "bdf-job-store": store}}
	if output, err := exec.Command("../scripts/image", n.name).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	t.Cleanup(func() { mustDocker(t, "image", "rm", n.name) })
	mustDocker(t, "network", "create", "--internal", n.name)
	t.Cleanup(func() { mustDocker(t, "network", "rm", n.name) })
	service := ofKind[*core.Service](all)[0].Name
	mustDocker(t, append([]string{"run", "--detach", "--name", n.name, "--network-alias", service}, n.options(t, all.pods(t)[0], "")...)...)
	t.Cleanup(func() { mustDocker(t, "rm", "--force", n.name) })

	wanted := map[string]string{}
	for _, uid := range []string{"1", "2"} {
		tables := t.TempDir()
		bdf(t, "simulate", "--design", "wide", "--rows", "10000", "--seed", uid, "--out", tables)
		wanted[uid] = effectsIn(t, bdf(t, "fit", filepath.Join(tables, "analysis.yaml"), "--json", "--store", t.TempDir()))
		copyPrivately(t, tables, data)
		for range 2 { // the second is a replacement pod, which finds the run
			if log := mustDocker(t, append([]string{"run", "--rm"}, n.options(t, job.Spec.Template, uid)...)...); strings.Contains(log, `"effects"`) {
				t.Errorf("the log has the result: %s", log)
			}
		}
	}
	for uid, want := range wanted {
		if got := effectsIn(t, string(must(os.ReadFile(filepath.Join(store, "output", uid, "result"))))); got != want {
			t.Errorf("the Job %s gave\n%s\nand not\n%s", uid, got, want)
		}
	}

	// This is what `kubectl exec` would run.
	pod := *job.Spec.Template.DeepCopy()
	pod.Spec.Containers[0].Args = []string{"runs", "--json"}
	var runs []struct{ Run, State string }
	listed := mustDocker(t, append([]string{"run", "--rm"}, n.options(t, pod, "")...)...)
	if err := json.Unmarshal([]byte(listed), &runs); err != nil || len(runs) != 2 {
		t.Errorf("`bdf runs` in the pod gave %s", listed)
	}
}
