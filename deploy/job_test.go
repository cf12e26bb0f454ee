package deploy

import (
	"fmt"
	"path"
	"slices"
	"testing"

	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
)

func renderJob(t *testing.T) (objects, *batch.Job) {
	t.Helper()
	all := render(t, "overlays/job")
	return all, named[*batch.Job](t, all, "bdf-fit")
}

// arguments are the container's, in a pod of the Job with that uid.
func arguments(pod core.PodTemplateSpec, jobUID string) (args []string) {
	for _, arg := range pod.Spec.Containers[0].Args {
		args = append(args, expand(arg, environment(pod, jobUID)))
	}
	return args
}

// Even a pod that has ended keeps its claim from being deleted, and a Job that exists is not run again.
func TestAFinishedJobGoesWithItsPod(t *testing.T) {
	_, job := renderJob(t)
	if ttl := job.Spec.TTLSecondsAfterFinished; ttl == nil || *ttl > 3600 {
		t.Error("the Job would not be removed within an hour")
	}
}

func TestEachJobHasItsOwnRunAndResultOnTheLastingClaim(t *testing.T) {
	_, job := renderJob(t)
	pod := job.Spec.Template
	args := arguments(pod, "first")
	if !slices.Contains(args, "--run=first") || !slices.Contains(args, "--private-dir=/store/output/first") {
		t.Errorf("the arguments are %q", args)
	}
	claim := manifest[*core.PersistentVolumeClaim](t, "overlays/job/claim.yaml")
	if volume, _ := volumeAt(t, pod, "/store/output"); volume.PersistentVolumeClaim.ClaimName != claim.Name || claim.Namespace != job.Namespace {
		t.Errorf("the result goes to %v", volume)
	}
}

func TestFSGroupReachesEveryFileOfTheJobsData(t *testing.T) {
	_, job := renderJob(t)
	pod := job.Spec.Template
	volume, mount := volumeAt(t, pod, path.Dir(pod.Spec.Containers[0].Args[1]))
	if volume.PersistentVolumeClaim.ReadOnly || !mount.ReadOnly {
		t.Error("the mount must be read-only, and the volume must not")
	}
	if c := pod.Spec.SecurityContext; *c.FSGroup != *c.RunAsGroup || *c.FSGroupChangePolicy != core.FSGroupChangeAlways {
		t.Errorf("files added since the last Job would stay private under %v", c)
	}
}

func TestAJobSharesNothingWithAStandingService(t *testing.T) {
	service := render(t, "base")
	job, _ := renderJob(t)
	names := map[string]bool{}
	for _, object := range slices.Concat(service, job) {
		name := fmt.Sprintf("%T %s", object, object.(meta.Object).GetName())
		if names[name] {
			t.Errorf("both have %s", name)
		}
		names[name] = true
	}
	for _, pair := range [][2]objects{{service, job}, {job, service}} {
		for _, pod := range pair[0].pods(t) {
			for _, selector := range pair[1].selectors() {
				if selects(selector, pod) {
					t.Errorf("%v selects the other's pod %v", selector, pod.Labels)
				}
			}
		}
	}
}

func (all objects) selectors() (selectors []*meta.LabelSelector) {
	for _, s := range ofKind[*core.Service](all) {
		selectors = append(selectors, &meta.LabelSelector{MatchLabels: s.Spec.Selector})
	}
	for _, d := range ofKind[*apps.Deployment](all) {
		selectors = append(selectors, d.Spec.Selector)
	}
	for _, p := range ofKind[*networking.NetworkPolicy](all) {
		selectors = append(selectors, &p.Spec.PodSelector)
	}
	return selectors
}

func TestTheReaderIsConfinedAndSeesTheJobsStore(t *testing.T) {
	all, job := renderJob(t)
	pod := manifest[*core.Pod](t, "overlays/job/reader.yaml")
	reader := core.PodTemplateSpec{ObjectMeta: pod.ObjectMeta, Spec: pod.Spec}
	checkRestricted(t, reader)
	if !selects(&named[*networking.NetworkPolicy](t, all, "bdf-coordinator-job").Spec.PodSelector, reader) {
		t.Error("no network policy covers the reader")
	}
	written, _ := volumeAt(t, job.Spec.Template, "/store/output")
	read, mount := volumeAt(t, reader, "/store/output")
	sameUser := *pod.Spec.SecurityContext.RunAsUser == *job.Spec.Template.Spec.SecurityContext.RunAsUser
	if read.PersistentVolumeClaim.ClaimName != written.PersistentVolumeClaim.ClaimName || !mount.ReadOnly || !sameUser {
		t.Error("the reader must have the Job's claim, read-only, as the Job's user")
	}
}
