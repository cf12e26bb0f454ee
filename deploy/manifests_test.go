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

func decode(t *testing.T, text []byte) runtime.Object {
	t.Helper()
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(core.AddToScheme, apps.AddToScheme, batch.AddToScheme, networking.AddToScheme, disruption.AddToScheme)
	if err := builder.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	object, _, err := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer().Decode(text, nil, nil)
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	return object
}

// manifest decodes a file that is in no kustomization.
func manifest[T runtime.Object](t *testing.T, name string) T {
	t.Helper()
	return decode(t, must(os.ReadFile(filepath.Join("k8s", name)))).(T)
}

// render follows the documented steps in a copy of the folder, and decodes strictly.
func render(t *testing.T, overlay string) (all objects) {
	t.Helper()
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS("k8s")); err != nil {
		t.Fatal(err)
	}
	bdf(t, "certs", filepath.Join(folder, "base", "tls"))
	kustomizer := krusty.MakeKustomizer(krusty.MakeDefaultOptions())
	for _, r := range must(kustomizer.Run(filesys.MakeFsOnDisk(), filepath.Join(folder, overlay))).Resources() {
		if r.GetNamespace() != "bdf" {
			t.Errorf("%s is not in the namespace", r.CurId())
		}
		all = append(all, decode(t, must(r.AsYAML())))
	}
	return all
}

// bdf runs a command in this process, and returns its output.
func bdf(t *testing.T, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	if cli.Run(t.Context(), args, &stdout, &stderr) != 0 {
		t.Fatalf("bdf %v: %s", args, stderr.String())
	}
	return stdout.String()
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

// environment is the container's, in a pod of the Job with that uid. A value may refer to those before it.
func environment(pod core.PodTemplateSpec, jobUID string) map[string]string {
	values := map[string]string{}
	for _, v := range pod.Spec.Containers[0].Env {
		values[v.Name] = expand(v.Value, values)
		if v.ValueFrom != nil && v.ValueFrom.FieldRef.FieldPath == "metadata.labels['"+batch.ControllerUidLabel+"']" {
			values[v.Name] = jobUID
		}
	}
	return values
}

func expand(text string, values map[string]string) string {
	for name, value := range values {
		text = strings.ReplaceAll(text, "$("+name+")", value)
	}
	return text
}

// flags parses a pod's arguments with the real command line.
func flags(t *testing.T, pod core.PodTemplateSpec) func(name string) string {
	t.Helper()
	t.Setenv("BDF_STORE", environment(pod, "")["BDF_STORE"])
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

var overlays = []string{"base", "overlays/job"}

func TestManifests(t *testing.T) {
	for _, overlay := range overlays {
		t.Run(overlay, func(t *testing.T) {
			all := render(t, overlay)
			pods := all.pods(t)
			for _, pod := range pods {
				checkRestricted(t, pod)
				checkContainer(t, all, pod)
				checkMemory(t, pod)
			}
			checkWiring(t, all, pods)
		})
	}
}

func checkRestricted(t *testing.T, pod core.PodTemplateSpec) {
	t.Helper()
	level := manifest[*core.Namespace](t, "namespace.yaml").Labels[api.EnforceLevelLabel]
	restricted := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	results := must(policy.NewEvaluator(policy.DefaultChecks(), nil)).EvaluatePod(restricted, &pod.ObjectMeta, &pod.Spec)
	if verdict := policy.AggregateCheckResults(results); !verdict.Allowed || len(results) == 0 || level != "restricted" {
		t.Errorf("%v under %s: %s", pod.Labels, level, verdict.ForbiddenDetail())
	}
}

// checkMemory wants what a process is told to hold within GOMEMLIMIT, and that within the pod's limit.
func checkMemory(t *testing.T, pod core.PodTemplateSpec) {
	t.Helper()
	c := pod.Spec.Containers[0]
	mebibytes, inMebibytes := strings.CutSuffix(environment(pod, "")["GOMEMLIMIT"], "MiB")
	if !inMebibytes {
		t.Fatalf("%s has no GOMEMLIMIT in MiB", c.Name)
	}
	soft, hard := must(strconv.ParseInt(mebibytes, 10, 64))<<20, c.Resources.Limits.Memory().Value()
	if soft < hard/2 || soft > hard*9/10 {
		t.Errorf("%s has a GOMEMLIMIT of %d bytes, and a limit of %d", c.Name, soft, hard)
	}
	number := func(name string) int64 { return must(strconv.ParseInt(flags(t, pod)(name), 10, 64)) }
	switch c.Args[0] {
	case "worker":
		if shards := number("memory"); shards == 0 || shards*3/2 > hard {
			t.Errorf("%d bytes of shards do not fit a limit of %d", shards, hard)
		}
	case "coordinator": // as many small runs may pass the long ones
		if runs := 2 * number("max-runs") * number("max-run-memory"); runs == 0 || runs > soft {
			t.Errorf("the runs may take %d bytes, and GOMEMLIMIT is %d", runs, soft)
		}
	}
}

func checkContainer(t *testing.T, all objects, pod core.PodTemplateSpec) {
	t.Helper()
	flag := flags(t, pod)
	c := pod.Spec.Containers[0]
	if c.Resources.Requests.Cpu().IsZero() || c.Resources.Limits.Memory().IsZero() || !strings.HasPrefix(c.Image, "bdf:") {
		t.Errorf("%s lacks resources, or its image is not the one that kustomize sets", c.Name)
	}
	if flag("listen") != "" {
		for probe, want := range map[*core.Probe]string{c.StartupProbe: "/livez", c.ReadinessProbe: "/healthz", c.LivenessProbe: "/livez"} {
			if probe.HTTPGet.Path != want || resolvePort(pod, probe.HTTPGet.Port) != portOf(flag("monitor")) {
				t.Errorf("%s is probed at %v", c.Name, probe.HTTPGet)
			}
		}
	}
	if c.Args[0] != "worker" {
		// A command that `kubectl exec` runs has the environment, and not the arguments.
		store := environment(pod, "")["BDF_STORE"]
		if store != "/store/runs" || flag("store") != store {
			t.Errorf("%s has $BDF_STORE %q and --store %q, and earlier releases' runs are in /store/runs", c.Name, store, flag("store"))
		}
		if volume, mount := volumeAt(t, pod, store); volume.PersistentVolumeClaim == nil || mount.ReadOnly {
			t.Errorf("the store of %s would not last", c.Name)
		}
	}

	volume, _ := volumeAt(t, pod, flag("tls"))
	role := transport.Role("bdf-" + pod.Labels["app.kubernetes.io/component"])
	if err := (transport.Security{TLS: writeSecret(t, all, volume)}).Check(role); err != nil {
		t.Errorf("%s: %v", c.Name, err)
	}
}

// writeSecret returns a folder with a volume's files.
func writeSecret(t *testing.T, all objects, volume core.Volume) string {
	t.Helper()
	folder := t.TempDir()
	for name, data := range named[*core.Secret](t, all, volume.Secret.SecretName).Data {
		if err := os.WriteFile(filepath.Join(folder, name), data, os.FileMode(*volume.Secret.DefaultMode)); err != nil {
			t.Fatal(err)
		}
	}
	return folder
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
	suffix := strings.TrimPrefix(name, "bdf-worker")
	budget := named[*disruption.PodDisruptionBudget](t, all, name)
	if !maps.Equal(theOne(t, pods, budget.Spec.Selector).Labels, worker.Labels) {
		t.Error("the disruption budget does not cover the workers")
	}

	in := named[*networking.NetworkPolicy](t, all, name).Spec
	out := named[*networking.NetworkPolicy](t, all, "bdf-coordinator"+suffix).Spec
	coversOnlyWorkers := selects(&in.PodSelector, worker) && !selects(&in.PodSelector, coordinator)
	letsIn := selects(in.Ingress[0].From[0].PodSelector, coordinator) && in.Ingress[0].Ports[0].Port.IntVal == port
	letsOut := selects(out.Egress[0].To[0].PodSelector, worker) && out.Egress[0].Ports[0].Port.IntVal == port
	if !coversOnlyWorkers || !letsIn || !selects(&out.PodSelector, coordinator) || !letsOut {
		t.Error("the network policies would not let the coordinator reach a worker")
	}
	if listen := flags(t, coordinator)("listen"); listen != "" && out.Ingress[0].Ports[0].Port.IntVal != portOf(listen) {
		t.Error("the network policies would not let a client reach the coordinator")
	}
	for _, protocol := range []core.Protocol{core.ProtocolUDP, core.ProtocolTCP} {
		if !reachesAnyDNS(out, protocol) {
			t.Errorf("the coordinator could not reach a node's own DNS cache by %s", protocol)
		}
	}
	if len(in.Egress) > 0 || !slices.Contains(in.PolicyTypes, networking.PolicyTypeEgress) {
		t.Error("a worker could call out")
	}
}

// reachesAnyDNS wants a rule with no peers, since no selector matches a pod on the host's network.
func reachesAnyDNS(policy networking.NetworkPolicySpec, protocol core.Protocol) bool {
	return slices.ContainsFunc(policy.Egress, func(rule networking.NetworkPolicyEgressRule) bool {
		isDNS := func(p networking.NetworkPolicyPort) bool { return p.Port.IntVal == 53 && p.EndPort == nil }
		hasProtocol := func(p networking.NetworkPolicyPort) bool { return isDNS(p) && *p.Protocol == protocol }
		onlyDNS := !slices.ContainsFunc(rule.Ports, func(p networking.NetworkPolicyPort) bool { return !isDNS(p) })
		return len(rule.To) == 0 && onlyDNS && slices.ContainsFunc(rule.Ports, hasProtocol)
	})
}

func TestTheCoordinatorRecordsCallsAndHearsOfRevocations(t *testing.T) {
	all := render(t, "base")
	coordinator := all.pods(t)[1]
	flag := flags(t, coordinator)
	if flag("log-level") != "INFO" || flag("audit-log") != "" {
		t.Error("the pod's log would lack some calls")
	}
	volume, _ := volumeAt(t, coordinator, flag("tls")) // which is no subPath, and so is updated
	if _, has := named[*core.Secret](t, all, volume.Secret.SecretName).Data["revoked.txt"]; !has {
		t.Error("the Secret has no revocation list")
	}
}

// `kubectl delete -k` deletes just what is rendered, and what that owns.
func TestDeletingAKustomizationLeavesTheData(t *testing.T) {
	for _, overlay := range overlays {
		all := render(t, overlay)
		if len(ofKind[*core.Namespace](all))+len(ofKind[*core.PersistentVolumeClaim](all)) > 0 {
			t.Errorf("%s has a namespace or a claim", overlay)
		}
		for _, set := range ofKind[*apps.StatefulSet](all) {
			if p := set.Spec.PersistentVolumeClaimRetentionPolicy; p == nil || p.WhenDeleted != apps.RetainPersistentVolumeClaimRetentionPolicyType {
				t.Errorf("%s may take its claims with it", set.Name)
			}
		}
	}
}

// Kubernetes refuses a change to any of these, and finds the old claim by its name.
func TestTheBaseAppliesOverAnEarlierRelease(t *testing.T) {
	all := render(t, "base")
	set := named[*apps.StatefulSet](t, all, "bdf-coordinator").Spec
	claim := set.VolumeClaimTemplates[0]
	got := []string{
		meta.FormatLabelSelector(named[*apps.Deployment](t, all, "bdf-worker").Spec.Selector), meta.FormatLabelSelector(set.Selector),
		set.ServiceName, claim.Name, string(claim.Spec.AccessModes[0]), claim.Spec.Resources.Requests.Storage().String(),
	}
	want := []string{
		"app.kubernetes.io/component=worker,app.kubernetes.io/name=bdf", "app.kubernetes.io/component=coordinator,app.kubernetes.io/name=bdf",
		"bdf-coordinator", "store", "ReadWriteOncePod", "100Gi",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
