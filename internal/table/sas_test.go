package table

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/bdfusion/bdf/internal/budget"
	"github.com/bdfusion/bdf/internal/invalid"
	"github.com/bdfusion/bdf/internal/spelling"
)

// eachRow shows visit every cell of a file, as its source gives them.
func eachRow(request Request, visit func([]cell)) (_ *layout, err error) {
	src, in, err := request.open(request.Files[0])
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, in.Close()) }()
	l := src.layout()
	for j := range l.header {
		l.used = append(l.used, j)
	}
	for {
		cells, _, err := src.next()
		if errors.Is(err, io.EOF) {
			return l, nil
		}
		if err != nil {
			return nil, err
		}
		visit(cells)
	}
}

// linesOf spells a file's header and rows.
func linesOf(t testing.TB, content string) (lines []string, _ error) {
	t.Helper()
	l, err := eachRow(Request{Files: []string{writeFile(t, content)}, Budget: budget.New(64 << 20)}, func(cells []cell) {
		var texts []string
		for _, c := range cells {
			text := trimmedText(c)
			if days, err := c.calendar.days(c.number); err == nil && !math.IsNaN(c.number) {
				text = spelling.FormatDate(days)
			}
			texts = append(texts, text)
		}
		lines = append(lines, strings.Join(texts, "|"))
	})
	if err != nil {
		return nil, err
	}
	return append([]string{strings.Join(l.header, "|")}, lines...), nil
}

func checkLines(t *testing.T, name, content string, want []string) {
	t.Helper()
	if got, err := linesOf(t, content); err != nil || !slices.Equal(got, want) {
		t.Errorf("%s: got %.600q, %v", name, strings.Join(got, "\n"), err)
	}
}

// sasSample has pages enough of every kind of value, and the lines that it should read as.
func sasSample() (variables []testVariable, lines []string) {
	variables = []testVariable{
		{name: "a_name_of_thirty_two_characters_"}, {name: "short", length: 3}, {name: "town", length: 9},
		{name: "day", length: 4, sasFormat: "YYMMDD"}, {name: "moment", sasFormat: "DATETIME"}, {name: "clock", sasFormat: "TIME"},
	}
	lines = []string{"a_name_of_thirty_two_characters_|short|town|day|moment|clock"}
	for i := range 150 {
		values := []any{float64(i) + 0.1, float64(-i - 1), "Z\xfcrich", 21915.0, 1893499200.0, 61.0}
		line := fmt.Sprintf("%v|%d|Zürich|2020-01-01|%s|61", values[0], -i-1, spelling.FormatDate(18262.5))
		switch i % 5 {
		case 2: // . .A .Z and ._
			values = []any{sasMissing(0xfe), sasMissing(0xfd), "", sasMissing(0xe4), sasMissing(0xff), 0.0}
			line = "NaN|NaN||NaN|NaN|0"
		case 4: // it does not compress, and in one byte order begins like a signature
			values[0], values[2], values[5] = math.Float64frombits(0x3ff12345ffffffff), "Abcdefghi", 1/3.0
			line = fmt.Sprintf("%v|%d|Abcdefghi|2020-01-01|%s|%v", values[0], -i-1, spelling.FormatDate(18262.5), values[5])
		}
		for j := range variables {
			variables[j].values = append(variables[j].values, values[j])
		}
		lines = append(lines, line)
	}
	return variables, lines
}

func sasMissing(tag uint64) float64 { return math.Float64frombits(0xffff<<48 | tag<<40) }

// sasLayouts has each byte order, word size and compression.
func sasLayouts() map[string]sasFile {
	variables, _ := sasSample()
	files := map[string]sasFile{}
	for _, compression := range []string{"", "SASYZCRL", "SASYZCR2"} {
		for k := range 4 {
			f := sasFile{bigEndian: k&1 != 0, wide: k&2 != 0, compression: compression, encoding: 62, variables: variables}
			files[fmt.Sprintf("big-%v-word-%d-%s", f.bigEndian, f.word(), compression)] = f
		}
	}
	return files
}

func TestEverySASLayoutGivesTheSameRows(t *testing.T) {
	_, want := sasSample()
	for name, f := range sasLayouts() {
		checkLines(t, name, f.String(), want)
		f.amended, f.moved, f.foreign, f.unaligned = true, true, true, true
		checkLines(t, name+", amended, moved and unaligned", f.String(), want)
	}
}

func TestARowThatBeginsLikePaddingIsNotShifted(t *testing.T) {
	for want, v := range map[string]testVariable{
		"x 1 2 30":     {values: []any{1.0, 2.0, 30.0}},
		"x 0 0 1":      {values: []any{0.0, 0.0, 1.0}},
		"x 1677 12 13": {length: 10, values: []any{"    1677", "    12", "    13"}},
	} {
		v.name = "x"
		for k := range 4 {
			f := sasFile{foreign: true, unaligned: k&1 != 0, bigEndian: k&2 != 0, variables: []testVariable{v}}
			checkLines(t, fmt.Sprintf("%+v", f), f.String(), strings.Fields(want))
		}
	}
}

func TestDeletedSASRowsAreLeftOut(t *testing.T) {
	_, want := sasSample()
	deleted := []int{149, 77, 12, 4, 0}
	for _, row := range deleted {
		want = slices.Delete(want, row+1, row+2)
	}
	for name, f := range sasLayouts() {
		f.deleted = deleted
		checkLines(t, name, f.String(), want)
	}
}

func TestSASExpandsEveryCommand(t *testing.T) {
	text, times := strings.Repeat("0123456789", 500), strings.Repeat
	for packed, want := range map[string]string{
		"\x01\x02" + text[:322]: text[:322], "\x10\x01" + text[:4161]: text[:4161], "\x23" + text[:99]: text[:99],
		"\x41\x02x": times("x", 276), "\x51\x01": times("@", 274), "\x60\x03": times(" ", 20), "\x72\x00": times("\x00", 529),
		"\x81ab\x90" + text[:17]: "ab" + text[:17], "\xa1" + text[:34]: text[:34], "\xbf" + text[:64]: text[:64],
		"\xc1x\xd0\xe1\xf2": "xxxx@@   \x00\x00\x00\x00",
	} {
		checkExpansion(t, expandRuns, packed, want)
	}
	for packed, want := range map[string]string{
		"\x40\x00a\x02xb": "axxxxxb", "\x80\x00\x11\x02x": times("x", 52),
		"\x10\x00abc\x50\x00": "abcabcab", "\x08\x00abcd\x21\x00\x04": times("abcd", 6),
		"\x00\x00" + text[:16] + "\x10\x00xyz\x30\x01": text[:16] + "xyz012",
	} {
		checkExpansion(t, expandRoss, packed, want)
	}
	if expandRoss(make([]byte, 5), []byte("\x80\x00\x50\x00")) || expandRuns(make([]byte, 5), []byte("\x30")) {
		t.Error("a copy from before the row, or an unknown command, was accepted")
	}
}

func checkExpansion(t *testing.T, expand func(row, packed []byte) bool, packed, want string) {
	t.Helper()
	row := make([]byte, len(want))
	if !expand(row, []byte(packed)) || string(row) != want {
		t.Errorf("%.20q gives %.40q", packed, row)
	}
	if expand(row[1:], []byte(packed)) || expand(make([]byte, len(want)+1), []byte(packed)) || expand(row, []byte(packed[:len(packed)-1])) {
		t.Errorf("%.20q was accepted with the wrong length", packed)
	}
}

// encodedWords gives a word with its encoding's code in SAS, its code page, and its bytes.
var encodedWords = map[string]struct {
	sas      byte
	codePage int
	bytes    string
}{
	"Łódź":   {30, 28592, "\xa3\xf3d\xbc"},
	"Киев":   {61, 1251, "\xca\xe8\xe5\xe2"},
	"5 €":    {40, 28605, "5 \xa4"},
	"東京":     {138, 932, "\x93\x8c\x8b\x9e"},
	"北京":     {125, 54936, "\xb1\xb1\xbe\xa9"},
	"서울":     {140, 51949, "\xbc\xad\xbf\xef"},
	"Zürich": {0, 2, "Z\xfcrich"},
	"Genè":   {20, 65001, "Genè\xc3"}, // cut within a character
}

func wordVariable(text string) []testVariable {
	return []testVariable{{name: "town", length: 8, values: []any{text, text, text}}}
}

func TestDeclaredEncodings(t *testing.T) {
	for word, e := range encodedWords {
		want := []string{"town", word, word, word}
		checkLines(t, "SAS", sasFile{encoding: e.sas, variables: wordVariable(e.bytes)}.String(), want)
		checkLines(t, "SPSS", spssFile{codePage: e.codePage, variables: wordVariable(e.bytes)}.String(), want)
	}
	for code := range sasEncodings {
		if c := sasCharset(code); !c.isKnown() {
			t.Errorf("there is no encoding %s", c.name)
		}
	}
	for page := range codePages {
		if c := codePageCharset(page); !c.isKnown() {
			t.Errorf("there is no encoding %s", c.name)
		}
	}
	checkLines(t, "unknown", sasFile{encoding: 119, variables: wordVariable("\xc4\xe3")}.String(), []string{"town", "Äã", "Äã", "Äã"})
	checkLines(t, "misdeclared", sasFile{encoding: 62, variables: wordVariable("Омск")}.String(), []string{"town", "Омск", "Омск", "Омск"})
	checkLines(t, "cut", sasFile{encoding: 138, variables: wordVariable("\x93\x8c\x8b")}.String(), []string{"town", "東", "東", "東"})
}

func checkDamaged(t *testing.T, name, content, want string) {
	t.Helper()
	if lines, err := linesOf(t, content); !invalid.Is(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %d lines and %v, want %q", name, len(lines), err, want)
	}
}

func TestADamagedSASFileIsRefused(t *testing.T) {
	const pageBytes = 2048
	for name, f := range sasLayouts() {
		content := f.String()
		for n := len(content) - 1; n > signatureBytes; n -= pageBytes - 1 {
			checkDamaged(t, name+", cut", content[:n], "cut short or damaged")
		}
		at := sasHeaderBytes + 2*pageBytes
		before, third, fourth, after := content[:at], content[at:][:pageBytes], content[at+pageBytes:][:pageBytes], content[at+2*pageBytes:]
		checkDamaged(t, name+", a page of zeros", before+string(make([]byte, pageBytes))+fourth+after, "it should have 150 rows, and has")
		checkDamaged(t, name+", a page twice", before+third+third+after, "page 4 belongs elsewhere")

		var counts [2][]byte
		for k, rows := range []int{150, 149} {
			counts[k] = make([]byte, 2*f.word())
			f.put(counts[k], 0, f.word(), len(f.row(0)))
			f.put(counts[k], f.word(), f.word(), rows)
		}
		checkDamaged(t, name+", a count too low", strings.Replace(content, string(counts[0]), string(counts[1]), 1), "149 rows, and has more")
	}
}

func TestSASPagesAreTakenFromTheBudget(t *testing.T) {
	content := sasFile{pageBytes: 2 << 20, variables: wordVariable("Leeds")}.String()
	checkRefused(t, Request{Files: []string{writeFile(t, content)}, Budget: budget.New(1 << 20)}, "its pages would bring")
}

// checkFuzzed requires any error to be one of input, and a table that is read to have the rows that it claims.
func checkFuzzed(t *testing.T, content string) {
	t.Helper()
	var rows int64
	l, err := eachRow(Request{Files: []string{writeFile(t, content)}, Budget: budget.New(64 << 20)}, func([]cell) { rows++ })
	if err != nil && !invalid.Is(err) || err == nil && l.rows > 0 && l.rows != rows {
		t.Errorf("got %d rows, %v", rows, err)
	}
}

func FuzzSAS(f *testing.F) {
	for _, file := range sasLayouts() {
		file.variables = slices.Clone(file.variables)
		for j, v := range file.variables {
			file.variables[j].values = v.values[:6]
		}
		file.pageBytes, file.deleted, file.amended = 1024, []int{1}, file.wide
		f.Add(file.String()[len(sasSignature):])
	}
	f.Fuzz(func(t *testing.T, content string) { checkFuzzed(t, sasSignature+content) })
}

func FuzzSASExpansion(f *testing.F) {
	f.Add([]byte("\xc1x\xd0\xe1\xf2"), uint16(13))
	f.Add([]byte("\x08\x00abcd\x21\x00\x04"), uint16(24))
	f.Fuzz(func(t *testing.T, packed []byte, length uint16) {
		for _, expand := range []func(row, packed []byte) bool{expandRuns, expandRoss} {
			zeros, ones := make([]byte, length), slices.Repeat([]byte{1}, int(length))
			if expand(zeros, packed) && (!expand(ones, packed) || !slices.Equal(zeros, ones)) {
				t.Error("the row depends on the one before it")
			}
		}
	})
}
