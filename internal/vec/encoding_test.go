//go:build external

package vec

import (
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
)

// It needs Debian's binutils-aarch64-linux-gnu.
func TestNEONWordsAreWhatTheirCommentsSay(t *testing.T) {
	source, err := os.ReadFile("kernels_arm64.s")
	if err != nil {
		t.Fatal(err)
	}
	words := regexp.MustCompile(`WORD \$0x(\w+)(?: // )?(.*)`).FindAllStringSubmatch(string(source), -1)
	var code []byte
	for _, word := range words {
		bits, err := strconv.ParseUint(word[1], 16, 32)
		if err != nil {
			t.Fatal(err)
		}
		code = binary.LittleEndian.AppendUint32(code, uint32(bits))
	}
	path := filepath.Join(t.TempDir(), "words")
	if err := os.WriteFile(path, code, 0o600); err != nil {
		t.Fatal(err)
	}
	listing, err := exec.CommandContext(t.Context(), "aarch64-linux-gnu-objdump", "-D", "-b", "binary", "-m", "aarch64", path).Output()
	if err != nil {
		t.Fatal(err)
	}
	decoded := regexp.MustCompile(`:\t\w{8} \t(\S+)\t(.*)`).FindAllStringSubmatch(string(listing), -1)
	if len(words) == 0 || len(decoded) != len(words) {
		t.Fatalf("objdump read %d of %d words", len(decoded), len(words))
	}
	for i, word := range words {
		if got := decoded[i][1] + " " + decoded[i][2]; got != word[2] {
			t.Errorf("%s is %q to objdump", word[0], got)
		}
	}
}
