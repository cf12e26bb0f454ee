//go:build external && linux

package compute

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/frame"
	"github.com/bdfusion/bdf/internal/vec"
)

// The test binary stands in for a worker when this is set. It reads questions and writes answers.
const asWorker = "BDF_TEST_WORKER"

func TestMain(m *testing.M) {
	if os.Getenv(asWorker) == "" {
		os.Exit(m.Run())
	}
	var questions []question
	must(gob.NewDecoder(os.Stdin).Decode(&questions))
	must(gob.NewEncoder(os.Stdout).Encode(answerAll(questions)))
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// question is what a coordinator sends. It is made on one side only, since the
// oracle's random rows and parameters themselves differ by architecture.
type question struct {
	Name   string
	Spec   []byte
	Shards [][]byte
	Task   Task
}

func (q question) answer(kernels *vec.Kernels) ([]float64, error) {
	var spec Spec
	must(json.Unmarshal(q.Spec, &spec))
	job, err := NewJob(spec, kernels)
	must(err)
	var shards []int
	for i, data := range q.Shards {
		shard, err := frame.Decode(data)
		must(err)
		must(job.Put(i, shard))
		shards = append(shards, i)
	}
	size, err := job.Size(&q.Task)
	if err != nil {
		return nil, err
	}
	out := make([]float64, size*len(shards))
	return out, job.Run(context.Background(), &q.Task, shards, out)
}

func answerAll(questions []question) (answers [][]float64) {
	kernels, err := vec.Selected()
	must(err)
	for _, q := range questions {
		out, err := q.answer(kernels)
		if err != nil {
			panic(q.Name + ": " + err.Error())
		}
		answers = append(answers, out)
	}
	return answers
}

func output(t *testing.T, command *exec.Cmd, environment ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	command.Env = append(os.Environ(), environment...)
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, &stderr)
	}
	return stdout
}

func sameBits(a, b float64) bool {
	return math.Float64bits(a) == math.Float64bits(b) || math.IsNaN(a) && math.IsNaN(b)
}

// It needs Debian's qemu-user.
func TestAnARM64WorkerGivesTheSameBits(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("the comparison is made from amd64")
	}
	worker := filepath.Join(t.TempDir(), "worker")
	output(t, exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-tags", "external", "-o", worker), "GOARCH=arm64")
	questions := everyKindOfQuestion()
	var sent bytes.Buffer
	must(gob.NewEncoder(&sent).Encode(questions))
	want := answerAll(questions)
	for i, q := range questions {
		if slices.ContainsFunc(want[i], math.IsNaN) {
			t.Errorf("%s: a NaN in the answer would hide a difference", q.Name)
		}
	}

	for _, kernel := range []string{"neon", "go"} {
		emulated := exec.CommandContext(t.Context(), "qemu-aarch64", worker)
		emulated.Stdin = bytes.NewReader(sent.Bytes())
		var got [][]float64
		must(gob.NewDecoder(bytes.NewReader(output(t, emulated, asWorker+"=1", "BDF_KERNEL="+kernel))).Decode(&got))
		for i, q := range questions {
			if !slices.EqualFunc(got[i], want[i], sameBits) {
				t.Errorf("%s gives other bits for %s", kernel, q.Name)
			}
		}
	}
	t.Logf("compared %d answers", len(questions))
}

// On arm64 the compiler rounds x*y + z once, unless the product is in float64().
// This finds such lines even where no question reaches them, or where they
// would change only a rare decision of a rejection sampler.
func TestWorkersFuseOnlyWhereTheyCallFMA(t *testing.T) {
	compile := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-gcflags=-S")
	for _, name := range []string{"compute", "family", "frame", "gformula", "likelihood", "model", "random", "special", "spline", "tape", "vec"} {
		compile.Args = append(compile.Args, "../"+name)
	}
	compile.Env = append(os.Environ(), "GOARCH=arm64")
	listing, err := compile.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %.2000s", err, listing)
	}
	checked := map[string]bool{}
	for _, fused := range regexp.MustCompile(`\((.+):(\d+)\)\tFN?M(?:ADD|SUB)D\t`).FindAllStringSubmatch(string(listing), -1) {
		place := fused[1] + ":" + fused[2]
		if checked[place] {
			continue
		}
		checked[place] = true
		path, isOurs := strings.CutPrefix(fused[1], "github.com/bdfusion/bdf/")
		if !isOurs {
			t.Errorf("%s fuses, and is inlined in a worker's code", place)
			continue
		}
		source, err := os.ReadFile(filepath.Join("../..", path))
		must(err)
		number, err := strconv.Atoi(fused[2])
		must(err)
		if line := strings.Split(string(source), "\n")[number-1]; !strings.Contains(line, "math.FMA(") {
			t.Errorf("%s: put float64() round the product, or half, that is added in: %s", place, strings.TrimSpace(line))
		}
	}
	if len(checked) == 0 {
		t.Error("the listing lacks even the kernels' own fused instructions")
	}
}
