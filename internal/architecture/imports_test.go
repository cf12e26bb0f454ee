package architecture

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/bdfusion/bdf/"

func internal(names ...string) (paths []string) {
	for _, name := range names {
		paths = append(paths, module+"internal/"+name)
	}
	return paths
}

var (
	mathematics = internal(
		"checks", "compute", "diagnostics", "empirical", "estimand", "family", "footprint", "gformula", "inference", "likelihood", "masking", "mle",
		"model", "nuts", "posterior", "prior", "random", "sandwich", "special", "spline", "tally", "tape", "vec")
	// The rest of the module reads, stores, sends or shows, or puts a fit together.
	others = internal(
		"analysis", "analysisfile", "architecture", "audit", "budget", "cli", "client", "comparator", "dataset", "figure", "fit", "formula", "frame", "invalid",
		"oracle", "pool", "redact", "report", "result", "simulate", "spelling", "starter", "store", "study", "sweep", "table", "transport", "version", "widen")

	parsers = append(internal("table", "analysisfile"), "github.com/parquet-go/", "github.com/xuri/", "go.yaml.in/", "encoding/csv")
	grpc    = []string{"google.golang.org/grpc", "google.golang.org/protobuf"}
	bbolt   = []string{"go.etcd.io/bbolt"}
)

// listImports maps each of the module's packages to a list of imports: Imports for
// its own, or Deps for those at any remove. Tests' imports are not among them.
func listImports(t *testing.T, field string) map[string][]string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	imports := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		fields := strings.Fields(line)
		imports[fields[0]] = fields[1:]
	}
	return imports
}

// forbid fails if any of the packages imports a path that is, or lies under, one of those forbidden.
func forbid(t *testing.T, imports map[string][]string, packages, forbidden []string) {
	t.Helper()
	for _, p := range packages {
		if _, exists := imports[p]; !exists {
			t.Errorf("there is no package %s", p)
		}
		for _, imported := range imports[p] {
			if slices.ContainsFunc(forbidden, func(f string) bool { return strings.HasPrefix(imported+"/", strings.TrimSuffix(f, "/")+"/") }) {
				t.Errorf("%s imports %s", p, imported)
			}
		}
	}
}

func TestEveryPackageIsClassified(t *testing.T) {
	for p := range listImports(t, "Imports") {
		if strings.HasPrefix(p, module+"internal/") && slices.Contains(mathematics, p) == slices.Contains(others, p) {
			t.Errorf("%s must be in just one of the lists of this file", p)
		}
	}
}

func TestTheMathematicsImportsNoParserNetworkStoreOrClock(t *testing.T) {
	forbid(t, listImports(t, "Deps"), mathematics, slices.Concat(parsers, grpc, bbolt))
	forbid(t, listImports(t, "Imports"), mathematics, []string{"time", "os/exec", "net"})
}

func TestTheReadersImportNoMathematics(t *testing.T) {
	forbid(t, listImports(t, "Deps"), internal("table", "frame", "spelling"), mathematics)
}

func TestReportsImportNothingThatComputes(t *testing.T) {
	showing := internal("report", "figure", "result")
	rest := slices.DeleteFunc(slices.Concat(mathematics, others), func(p string) bool { return slices.Contains(showing, p) })
	forbid(t, listImports(t, "Deps"), showing, rest)
}

// Whoever loads tables, places shards or runs chains for themselves will drift from the one sequence.
func TestAFitIsPutTogetherInOnePlace(t *testing.T) {
	imports := listImports(t, "Imports")
	callers := append(internal("cli", "sweep", "study", "comparator"), module+"coordinator")
	forbid(t, imports, callers, internal("checks", "posterior", "likelihood"))
	forbid(t, imports, internal("fit"), slices.Concat(grpc, bbolt, internal("store", "pool")))
}
