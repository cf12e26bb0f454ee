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
		found = append(found, block{language: m[1], text: m[2]})
	}
	if len(found) == 0 {
		t.Fatalf("%s has no fenced blocks", page)
	}
	return found
}

// followTutorial does what a reader would, and leaves the test in their folder.
func followTutorial(t *testing.T, page string, bdf func(*testing.T, ...string) outcome) {
	t.Helper()
	steps := blocks(t, page)
	t.Chdir(t.TempDir())
	t.Setenv("BDF_STORE", "")
	for _, step := range steps {
		switch step.language {
		case "yaml":
			name, _, _ := strings.Cut(strings.TrimPrefix(step.text, "# "), "\n")
			write(t, ".", name, step.text)
		case "sh":
			for line := range strings.Lines(step.text) {
				line, comment, _ := strings.Cut(line, "#")
				command, file, redirected := strings.Cut(strings.TrimSpace(line), " > ")
				out := bdf(t, strings.Fields(strings.ReplaceAll(command, "'", ""))[1:]...).ok(t)
				if strings.Contains(strings.ToLower(out), "warning  ") != strings.Contains(comment, "warns") {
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
	followTutorial(t, "tutorial.md", bdf)
	for name, want := range map[string]string{"report.html": "residual disparity", "sweep.svg": "alive[poverty]", "draws.csv": ".chain"} {
		if !strings.Contains(read(t, name), want) {
			t.Errorf("%s lacks %q", name, want)
		}
	}
}

func TestSurvivalTutorial(t *testing.T) {
	followTutorial(t, "survival.md", bdf)
	if want := "Risk of cancer, where stage"; strings.Count(read(t, "report.html"), want) != 3 {
		t.Errorf("the report lacks %q for each stage", want)
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
	checked := 0
	for _, page := range append(glob(t, "../../docs/*.md"), "../../README.md") {
		for _, m := range link.FindAllStringSubmatch(read(t, page), -1) {
			checked++
			file, anchor := m[1], m[2]
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !hasHeading(read(t, target), anchor) {
				t.Errorf("%s links to %s%s", page, file, anchor)
			}
		}
	}
	if checked == 0 {
		t.Error("found no links")
	}
}

// hasHeading reports whether a page has the heading that an anchor such as #sizing-a-pool names.
func hasHeading(page, anchor string) bool {
	heading := "# " + strings.ReplaceAll(anchor[1:], "-", " ") + "\n"
	return strings.Contains(strings.NewReplacer(",", "", ":", "", "-", " ").Replace(strings.ToLower(page)), heading)
}
