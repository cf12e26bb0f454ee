// Release builds bdf for each system, and packs it with its manual and examples.
// It needs only Go, so it works where there is no zip or GNU tar.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: release ROOT VERSION")
	}
	if err := os.Chdir(os.Args[1]); err != nil {
		log.Fatal(err)
	}
	var sums strings.Builder
	for _, system := range []string{"linux", "darwin", "windows"} {
		for _, processor := range []string{"amd64", "arm64"} {
			name, archive, err := build(os.Args[2], system, processor)
			if err == nil {
				err = os.WriteFile(filepath.Join("dist", name), archive, 0o644)
			}
			if err != nil {
				log.Fatal(err)
			}
			fmt.Println(filepath.Join("dist", name))
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(archive), name)
		}
	}
	if err := os.WriteFile(filepath.Join("dist", "SHA256SUMS"), []byte(sums.String()), 0o644); err != nil {
		log.Fatal(err)
	}
}

func build(version, system, processor string) (name string, archive []byte, err error) {
	stage, err := os.MkdirTemp("", "bdf-release")
	if err != nil {
		return "", nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(stage)) }()
	name = fmt.Sprintf("bdf-%s-%s-%s", version, system, processor)
	folder := filepath.Join(stage, name)
	if err := copyManual(folder); err != nil {
		return "", nil, err
	}
	linkerFlags := "-s -w -X github.com/bdfusion/bdf/internal/version.release=" + version
	compile := exec.Command("go", "build", "-trimpath", "-ldflags", linkerFlags, "-o", folder+"/", "./cmd/bdf")
	compile.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+processor)
	compile.Stderr = os.Stderr
	if err := compile.Run(); err != nil {
		return "", nil, err
	}
	if system == "windows" {
		archive, err = zipped(os.DirFS(stage))
		return name + ".zip", archive, err
	}
	archive, err = tarred(os.DirFS(stage))
	return name + ".tar.gz", archive, err
}

// copyManual takes only what git tracks, so that nobody's runs or tables are packed by accident.
func copyManual(folder string) error {
	listed, err := exec.Command("git", "ls-files", "-z", "README.md", "LICENSE", "docs", "examples").Output()
	for name := range strings.FieldsFuncSeq(string(listed), func(r rune) bool { return r == 0 }) {
		content, readErr := os.ReadFile(name)
		path := filepath.Join(folder, name)
		err = errors.Join(err, readErr, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644))
	}
	return err
}

func zipped(files fs.FS) ([]byte, error) {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	err := errors.Join(w.AddFS(files), w.Close())
	return archive.Bytes(), err
}

func tarred(files fs.FS) ([]byte, error) {
	var archive bytes.Buffer
	compressed := gzip.NewWriter(&archive)
	w := tar.NewWriter(compressed)
	err := errors.Join(w.AddFS(files), w.Close(), compressed.Close())
	return archive.Bytes(), err
}
