//go:build external && linux && amd64

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Debian's wine64 package has these.
const (
	wineLoader = "/usr/lib/wine/wine64"
	wineServer = "/usr/lib/wine/wineserver64"
)

// wine is a Windows of its own, in a temporary folder.
type wine struct {
	prefix   string
	settings []string
}

func (w wine) environment() []string { return append(os.Environ(), w.settings...) }

// startWine makes a prefix, and stops its server when the test ends.
func startWine(t *testing.T) wine {
	t.Helper()
	if _, err := os.Stat(wineLoader); err != nil {
		t.Fatalf("install wine64 and binutils-mingw-w64-x86-64: %v", err)
	}
	folder := t.TempDir()
	w := wine{prefix: filepath.Join(folder, "prefix")}
	w.settings = []string{
		"WINEPREFIX=" + w.prefix, "HOME=" + folder, "TMPDIR=" + folder, "WINEDEBUG=-all", "DISPLAY=", "LC_ALL=C.UTF-8", "BDF_STORE=",
		"WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe=", // or wine would offer to download .NET and a browser
	}
	server := exec.Command(wineServer, "--foreground", "--persistent")
	server.Env = w.environment()
	if err := errors.Join(os.Mkdir(w.prefix, 0o700), server.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Signal(os.Interrupt) // it ends its own processes first
		_ = server.Wait()
	})
	eventually(t, "wine's server listens", func() bool {
		sockets, _ := filepath.Glob(filepath.Join(folder, "*", "server-*", "socket"))
		return sockets != nil
	})

	// Wine's services inherit the first program's output, so that must not be a pipe that is waited for.
	boot := exec.CommandContext(t.Context(), wineLoader, "wineboot", "--init")
	boot.Env = w.environment()
	if err := boot.Run(); err != nil {
		t.Fatalf("wineboot: %v", err)
	}
	w.supplyProcessPrng(t)
	return w
}

// supplyProcessPrng adds the one function of Windows 10 that Go's runtime needs and wine 8 lacks.
// It forwards to RtlGenRandom, which takes the same arguments.
func (w wine) supplyProcessPrng(t *testing.T) {
	t.Helper()
	library := filepath.Join(w.prefix, "drive_c/windows/system32/bcryptprimitives.dll")
	if _, err := os.Stat(library); err == nil {
		return
	}
	exports := write(t, t.TempDir(), "exports.def", "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
	w.tool(t, "x86_64-w64-mingw32-ld", "--shared", "--entry", "0", "-o", library, exports)
}

// tool runs a program of this machine. Go then builds for Windows, and keeps its usual folders.
func (w wine) tool(t *testing.T, name string, args ...string) {
	t.Helper()
	c := exec.CommandContext(t.Context(), name, args...)
	c.Env = append(os.Environ(), "GOOS=windows")
	if out, err := c.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
}

// windowsBDF is bdf.exe, installed where Windows users put it.
type windowsBDF struct {
	wine
	path string
}

// start returns the process, and a function that waits for it.
func (b windowsBDF) start(t *testing.T, args ...string) (*os.Process, func() outcome) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	var stdout, stderr bytes.Buffer
	c := exec.CommandContext(ctx, wineLoader, append([]string{b.path}, args...)...)
	c.Env, c.Stdout, c.Stderr, c.WaitDelay = b.environment(), &stdout, &stderr, time.Second
	if err := c.Start(); err != nil {
		t.Fatal(err)
	}
	return c.Process, func() outcome {
		_ = c.Wait() // the status is in ProcessState
		return outcome{stdout: stdout.String(), stderr: stderr.String(), status: c.ProcessState.ExitCode()}
	}
}

func (b windowsBDF) run(t *testing.T, args ...string) outcome {
	t.Helper()
	_, wait := b.start(t, args...)
	return wait()
}

// drive gives a new folder a drive's letter.
func (w wine) drive(t *testing.T, letter string) string {
	t.Helper()
	folder := t.TempDir()
	if err := os.Symlink(folder, filepath.Join(w.prefix, "dosdevices", letter+":")); err != nil {
		t.Fatal(err)
	}
	return folder
}

func TestWineRunsTheWindowsBuild(t *testing.T) {
	w := startWine(t)
	b := windowsBDF{wine: w, path: filepath.Join(w.prefix, "drive_c/Program Files/bdf/bdf.exe")}
	w.tool(t, "go", "build", "-o", b.path, ".")

	t.Run("tutorial", func(t *testing.T) {
		followTutorial(t, "tutorial.md", b.run)
		contains(t, "the report", read(t, "report.html"), "residual disparity")
	})
	t.Run("paths", b.testPaths)
	t.Run("widen", b.testWiden)
	t.Run("locks and resume", b.testLocksAndResume)
}

func (b windowsBDF) testPaths(t *testing.T) {
	study, other := filepath.Join(b.drive(t, "m"), "Étude [2] files"), b.drive(t, "n")
	const studyPath = `M:\Étude [2] files`
	b.run(t, "simulate", "--out", studyPath).ok(t)
	analysis := filepath.Join(study, "analysis.yaml")
	want := fit(t, analysis, "--draws", "50")

	write(t, filepath.Dir(study), "a copy.csv", read(t, filepath.Join(study, "main.csv")))
	header, rows, _ := strings.Cut(strings.ReplaceAll(read(t, filepath.Join(study, "main.csv")), "\n", "\r\n"), "\n")
	first, rest, _ := strings.Cut(rows, "\n")
	for _, parts := range []string{filepath.Join(study, "raw data"), filepath.Join(other, "raw data")} {
		if err := os.Mkdir(parts, 0o700); err != nil {
			t.Fatal(err)
		}
		write(t, parts, "part 1.csv", header+"\n"+first+"\n")
		write(t, parts, "part 2.csv", header+"\n"+rest)
	}
	coordinator := serve(t, nil, "coordinator", "--store", t.TempDir())
	for _, data := range []string{
		`MAIN.CSV`,
		`raw data\part*.csv`,
		`raw data/part ?.csv`,
		`..\a copy.csv`,
		`N:\raw data\part*.csv`,
		`n:/raw data/*.csv`,
		`['N:\raw data\part 1.csv', 'raw data\part 2.csv']`,
	} {
		edit(t, analysis, "my plan.yaml", "data: main.csv", "data: "+data)
		for _, where := range []string{`--store=N:\my runs`, "--server=" + coordinator.address} {
			sameBits(t, data+" with "+where, b.run(t, "fit", studyPath+`\my plan.yaml`, "--draws", "50", "--json", where).result(t), want)
		}
	}
	for data, says := range map[string]string{
		`\Étude [2] files\main.csv`: "give it whole",
		`N:main.csv`:                "give it whole",
		`"C:\Users\main.csv"`:       "single quotes",
		`"N:\raw data\part 1.csv"`:  "single quotes",
		`"N:\new\table.csv"`:        "single quotes",
	} {
		edit(t, analysis, "my plan.yaml", "data: main.csv", "data: "+data)
		b.run(t, "check", studyPath+`\my plan.yaml`).refused(t, says)
	}

	edit(t, analysis, "my plan.yaml", "data: main.csv", "data: [main.csv, MAIN.CSV]")
	contains(t, "one file by two names", b.run(t, "check", studyPath+`\my plan.yaml`, "--json").ok(t), "file_repeated")

	// A draft on one drive must find tables on another.
	b.run(t, "init", studyPath+`\main.csv`, studyPath+`\external.csv`, "--out", `N:\draft.yaml`).ok(t)
	b.run(t, "check", `N:\draft.yaml`).ok(t)

	b.run(t, "fit", studyPath+`\analysis.yaml`, "--draws", "50", "--store", `N:\my runs`, "--run", "named").ok(t)
	b.run(t, "report", `N:\my runs\named.bdf`, "--out", studyPath+`\my report.html`).ok(t)
	contains(t, "the report", read(t, filepath.Join(study, "my report.html")), "rNDE")
}

func (b windowsBDF) testWiden(t *testing.T) {
	folder := b.drive(t, "o")
	write(t, folder, "long visits.csv", "id,time,a\r\n1,1,3\r\n1,0,2\r\n")
	args := []string{"widen", `O:\long visits.csv`, "--id", "id", "--time", "time", "--varying", "a", "--out"}
	b.run(t, append(args, `O:\wide.csv`)...).ok(t)
	b.run(t, append(args, `O:\WIDE.csv`)...).refused(t, "already exists")
	b.run(t, append(args, `O:\wide.csv`, "--overwrite")...).ok(t)
	b.run(t, append(args, `o:\LONG visits.csv`, "--overwrite")...).refused(t, "would replace the long table")
	contains(t, "the wide table", read(t, filepath.Join(folder, "wide.csv")), `"1",2,3`)
}

// testLocksAndResume holds a run part way, by freezing its worker, while other processes try to use it.
func (b windowsBDF) testLocksAndResume(t *testing.T) {
	b.drive(t, "p")
	inStore := func(args ...string) []string { return append(args, "--store", `P:\my runs`) }
	analysis, want := undisturbed(t)
	worker := serve(t, nil, "worker")
	command := append(inStore("fit", analysis, "--run", "held", "--workers", worker.address), faultFlags...)
	command[1] = "Z:" + analysis
	holder, wait := b.start(t, command...)
	holdAt(t, worker, 800)

	contains(t, "the list of runs", b.run(t, inStore("runs")...).ok(t), "held", "running")
	for _, args := range [][]string{inStore("resume", "held"), inStore("runs", "delete", "held"), command} {
		if o := b.run(t, args...); o.status == 0 || !strings.Contains(o.stderr, "another process") {
			t.Errorf("%v of a run in use gives status %d and %q", args, o.status, o.stderr)
		}
	}

	if err := holder.Kill(); err != nil {
		t.Fatal(err)
	}
	wait()
	eventually(t, "the lock is free", func() bool { return strings.Contains(b.run(t, inStore("runs")...).ok(t), "interrupted") })
	sameBits(t, "the resumed run", b.run(t, inStore("resume", "held", "--json")...).result(t), want)
	b.run(t, inStore("runs", "delete", "held")...).ok(t)
	b.run(t, inStore("draws", "held")...).refused(t, "no such run")
}

// olderDeletion is a test file that has Go delete as it does on Windows before 2016. Wine 8 lacks
// the newer call, so every t.TempDir would fail to be removed.
const olderDeletion = `package %s

import _ "unsafe"

//go:linkname deleteatFallback internal/syscall/windows.TestDeleteatFallback
var deleteatFallback bool

func init() { deleteatFallback = true }
`

// TestWinePassesThePackagesTests takes longer than the other, most of it to compile.
func TestWinePassesThePackagesTests(t *testing.T) {
	w := startWine(t)
	scratch := t.TempDir()
	var packages []string
	added := map[string]string{}
	for _, folder := range []string{"../../internal/store", "../../internal/table", "../../internal/widen", "../../coordinator"} {
		name := filepath.Base(folder)
		packages = append(packages, folder)
		added[folder+"/older_deletion_test.go"] = write(t, scratch, name+".go", fmt.Sprintf(olderDeletion, name))
	}
	overlay, err := json.Marshal(map[string]any{"Replace": added})
	if err != nil {
		t.Fatal(err)
	}
	runner := "env '" + strings.Join(w.settings, "' '") + "' " + wineLoader
	flags := []string{"test", "-count=1", "-vet=off", "-exec", runner, "-ldflags=-checklinkname=0", "-overlay", write(t, scratch, "overlay.json", string(overlay))}
	w.tool(t, "go", append(flags, packages...)...)
}
