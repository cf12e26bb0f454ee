// Package deploy checks the Kubernetes manifests as far as is possible without a cluster.
package deploy

import (
	"errors"
	"maps"
	"net"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	disruption "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"

	"github.com/bdfusion/bdf/internal/cli"
	"github.com/bdfusion/bdf/internal/transport"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type objects []runtime.Object

// render follows the documented steps in a copy of the folder, and decodes strictly.
func render(t *testing.T, overlay string) (all objects) {
	t.Helper()
	folder := t.TempDir()
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(core.AddToScheme, apps.AddToScheme, batch.AddToScheme, networking.AddToScheme, disruption.AddToScheme)
	err := errors.Join(
		os.CopyFS(folder, os.DirFS("k8s")),
		transport.Issue(filepath.Join(folder, "base", "tls"), time.Hour),
		builder.AddToScheme(scheme),
	)
	if err != nil {
		t.Fatal(err)
	}
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	kustomizer := krusty.MakeKustomizer(krusty.MakeDefaultOptions())
	for _, r := range must(kustomizer.Run(filesys.MakeFsOnDisk(), filepath.Join(folder, overlay))).Resources() {
		object, _, err := decoder.Decode(must(r.AsYAML()), nil, nil)
		if err != nil || r.GetKind() != "Namespace" && r.GetNamespace() != "bdf" {
			t.Fatalf("%s: %v", r.CurId(), err)
		}
		all = append(all, object)
	}
	return all
}

func ofKind[T runtime.Object](all objects) (found []T) {
	for _, object := range all {
		if typed, ok := object.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

func named[T interface {
	runtime.Object
	GetName() string
}](t *testing.T, all objects, name string) T {
	t.Helper()
	found := ofKind[T](all)
	at := slices.IndexFunc(found, func(object T) bool { return object.GetName() == name })
	if at < 0 {
		t.Fatalf("there is no %T called %s", *new(T), name)
	}
	return found[at]
}

func selects(selector *meta.LabelSelector, pod core.PodTemplateSpec) bool {
	return must(meta.LabelSelectorAsSelector(selector)).Matches(labels.Set(pod.Labels))
}

// pods returns the pod templates, each of which its workload must select.
func (all objects) pods(t *testing.T) (pods []core.PodTemplateSpec) {
	t.Helper()
	add := func(selector *meta.LabelSelector, pod core.PodTemplateSpec) {
		pods = append(pods, pod)
		if !selects(selector, pod) {
			t.Errorf("%v does not select its own pods", selector)
		}
	}
	for _, w := range ofKind[*apps.Deployment](all) {
		add(w.Spec.Selector, w.Spec.Template)
	}
	for _, w := range ofKind[*apps.StatefulSet](all) {
		named[*core.Service](t, all, w.Spec.ServiceName)
		for _, claim := range w.Spec.VolumeClaimTemplates {
			w.Spec.Template.Spec.Volumes = append(w.Spec.Template.Spec.Volumes, core.Volume{
				Name: claim.Name, VolumeSource: core.VolumeSource{PersistentVolumeClaim: &core.PersistentVolumeClaimVolumeSource{}},
			})
		}
		add(w.Spec.Selector, w.Spec.Template)
	}
	for _, w := range ofKind[*batch.Job](all) {
		pods = append(pods, w.Spec.Template)
	}
	if len(pods) != 2 {
		t.Fatalf("there are %d kinds of pod, want a coordinator's and a worker's", len(pods))
	}
	return pods
}

func theOne(t *testing.T, pods []core.PodTemplateSpec, selector *meta.LabelSelector) core.PodTemplateSpec {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(pods), func(pod core.PodTemplateSpec) bool { return !selects(selector, pod) })
	if len(found) != 1 {
		t.Fatalf("%v selects %d kinds of pod", selector, len(found))
	}
	return found[0]
}

// flags parses a pod's arguments with the real command line.
func flags(t *testing.T, pod core.PodTemplateSpec) func(name string) string {
	t.Helper()
	args := pod.Spec.Containers[0].Args
	command, rest, err := cli.NewCommand().Find(args)
	if err != nil || !command.Runnable() {
		t.Fatalf("bdf %v: %v", args, err)
	}
	err = errors.Join(command.ParseFlags(rest), command.ValidateArgs(command.Flags().Args()), command.ValidateFlagGroups())
	if err != nil {
		t.Fatalf("bdf %v: %v", args, err)
	}
	return func(name string) string {
		if f := command.Flags().Lookup(name); f != nil {
			return strings.Trim(f.Value.String(), "[]")
		}
		return ""
	}
}

func portOf(address string) int32 {
	_, port, _ := net.SplitHostPort(address)
	number, _ := strconv.ParseInt(port, 10, 32)
	return int32(number)
}

func resolvePort(pod core.PodTemplateSpec, port intstr.IntOrString) int32 {
	for _, p := range pod.Spec.Containers[0].Ports {
		if p.Name == port.StrVal || p.ContainerPort == port.IntVal {
			return p.ContainerPort
		}
	}
	return -1
}

// volumeAt returns the volume that holds a folder of the container.
func volumeAt(t *testing.T, pod core.PodTemplateSpec, folder string) (core.Volume, core.VolumeMount) {
	t.Helper()
	for _, mount := range pod.Spec.Containers[0].VolumeMounts {
		at := slices.IndexFunc(pod.Spec.Volumes, func(v core.Volume) bool { return v.Name == mount.Name })
		if at >= 0 && mount.SubPath == "" && (folder == mount.MountPath || path.Dir(folder) == mount.MountPath) {
			return pod.Spec.Volumes[at], mount
		}
	}
	t.Fatalf("no volume holds %s", folder)
	return core.Volume{}, core.VolumeMount{}
}

func TestManifests(t *testing.T) {
	for _, overlay := range []string{"base", "overlays/job"} {
		t.Run(overlay, func(t *testing.T) {
			all := render(t, overlay)
			pods := all.pods(t)
			level := named[*core.Namespace](t, all, "bdf").Labels[api.EnforceLevelLabel]
			for _, pod := range pods {
				restricted := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
				results := must(policy.NewEvaluator(policy.DefaultChecks(), nil)).EvaluatePod(restricted, &pod.ObjectMeta, &pod.Spec)
				if verdict := policy.AggregateCheckResults(results); !verdict.Allowed || len(results) == 0 || level != "restricted" {
					t.Errorf("%v under %s: %s", pod.Labels, level, verdict.ForbiddenDetail())
				}
				checkContainer(t, all, pod)
			}
			checkWiring(t, all, pods)
		})
	}
}

func checkContainer(t *testing.T, all objects, pod core.PodTemplateSpec) {
	t.Helper()
	flag := flags(t, pod)
	c := pod.Spec.Containers[0]
	if c.Resources.Requests.Cpu().IsZero() || c.Resources.Limits.Memory().IsZero() || !strings.HasPrefix(c.Image, "bdf:") {
		t.Errorf("%s lacks resources, or its image is not the one that kustomize sets", c.Name)
	}
	if c.Args[0] == "worker" {
		budget, err := strconv.ParseInt(flag("memory"), 10, 64)
		if err != nil || budget == 0 || budget*3/2 > c.Resources.Limits.Memory().Value() {
			t.Errorf("a budget of %q bytes does not fit %v", flag("memory"), c.Resources.Limits.Memory())
		}
	}
	if flag("listen") != "" {
		for _, probe := range []*core.Probe{c.StartupProbe, c.ReadinessProbe, c.LivenessProbe} {
			if probe.HTTPGet.Path != "/healthz" || resolvePort(pod, probe.HTTPGet.Port) != portOf(flag("monitor")) {
				t.Errorf("%s is probed at %v", c.Name, probe.HTTPGet)
			}
		}
	}
	if store := flag("store"); store != "" {
		if volume, mount := volumeAt(t, pod, store); volume.PersistentVolumeClaim == nil || mount.ReadOnly {
			t.Errorf("the store of %s would not last", c.Name)
		}
	}

	volume, _ := volumeAt(t, pod, flag("tls"))
	folder := t.TempDir()
	role := transport.Role("bdf-" + pod.Labels["app.kubernetes.io/component"])
	for name, data := range named[*core.Secret](t, all, volume.Secret.SecretName).Data {
		if err := os.WriteFile(filepath.Join(folder, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := (transport.Security{TLS: folder}).Check(role); err != nil {
		t.Errorf("%s: %v", c.Name, err)
	}
}

// checkWiring follows a call from a Service to its pod, and from the coordinator to a worker.
func checkWiring(t *testing.T, all objects, pods []core.PodTemplateSpec) {
	t.Helper()
	behind := func(s *core.Service) core.PodTemplateSpec {
		return theOne(t, pods, &meta.LabelSelector{MatchLabels: s.Spec.Selector})
	}
	for _, s := range ofKind[*core.Service](all) {
		if pod := behind(s); resolvePort(pod, s.Spec.Ports[0].TargetPort) != portOf(flags(t, pod)("listen")) {
			t.Errorf("%s does not lead to the port that its pods listen on", s.Name)
		}
	}

	coordinator := pods[1]
	name, _, _ := net.SplitHostPort(strings.TrimPrefix(flags(t, coordinator)("workers"), "dns:///"))
	headless := named[*core.Service](t, all, name)
	worker := behind(headless)
	port := portOf(flags(t, worker)("listen"))
	if headless.Spec.ClusterIP != core.ClusterIPNone || !strings.HasSuffix(flags(t, coordinator)("workers"), ":"+strconv.Itoa(int(port))) {
		t.Error("the coordinator would not find each worker")
	}
	budget := named[*disruption.PodDisruptionBudget](t, all, "bdf-worker")
	if !maps.Equal(theOne(t, pods, budget.Spec.Selector).Labels, worker.Labels) {
		t.Error("the disruption budget does not cover the workers")
	}

	in := named[*networking.NetworkPolicy](t, all, "bdf-worker").Spec
	out := named[*networking.NetworkPolicy](t, all, "bdf-coordinator").Spec
	coversOnlyWorkers := selects(&in.PodSelector, worker) && !selects(&in.PodSelector, coordinator)
	letsIn := selects(in.Ingress[0].From[0].PodSelector, coordinator) && in.Ingress[0].Ports[0].Port.IntVal == port
	letsOut := selects(out.Egress[0].To[0].PodSelector, worker) && out.Egress[0].Ports[0].Port.IntVal == port
	if !coversOnlyWorkers || !letsIn || !selects(&out.PodSelector, coordinator) || !letsOut {
		t.Error("the network policies would not let the coordinator reach a worker")
	}
	if listen := flags(t, coordinator)("listen"); listen != "" && out.Ingress[0].Ports[0].Port.IntVal != portOf(listen) {
		t.Error("the network policies would not let a client reach the coordinator")
	}
}
