package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// block is a fenced block of a page of the manual.
type block struct{ language, text string }

func blocks(t *testing.T, page string) (found []block) {
	t.Helper()
	for _, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(read(t, "../../docs/"+page), -1) {
		found = append(found, block{m[1], m[2]})
	}
	return found
}

// followTutorial does what a reader would, and leaves the test in their folder.
func followTutorial(t *testing.T) {
	t.Helper()
	steps := blocks(t, "tutorial.md")
	t.Chdir(t.TempDir())
	t.Setenv("BDF_STORE", "")
	for _, step := range steps {
		switch step.language {
		case "yaml":
			name, _, _ := strings.Cut(strings.TrimPrefix(step.text, "# "), "\n")
			write(t, ".", name, step.text)
		case "sh":
			for line := range strings.Lines(step.text) {
				command, file, redirected := strings.Cut(strings.TrimSpace(line), " > ")
				out := bdf(t, strings.Fields(strings.ReplaceAll(command, "'", ""))[1:]...).ok(t)
				if strings.Contains(out, "Warning") {
					t.Errorf("%s says:\n%s", command, out)
				}
				if redirected {
					write(t, ".", file, out)
				}
			}
		}
	}
}

func TestTutorial(t *testing.T) {
	followTutorial(t)
	for name, want := range map[string]string{"report.html": "residual disparity", "sweep.svg": "alive[poverty]", "draws.csv": ".chain"} {
		if !strings.Contains(read(t, name), want) {
			t.Errorf("%s lacks %q", name, want)
		}
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range append(pages, "../../README.md") {
		for _, m := range regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`).FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			if _, err := os.Stat(target); err != nil || m[2] != "" && !strings.Contains(strings.ToLower(read(t, target)), "# "+strings.ReplaceAll(m[2][1:], "-", " ")+"\n") {
				t.Errorf("%s links to %s%s", page, m[1], m[2])
			}
		}
	}
}
