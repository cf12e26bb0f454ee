package spelling

import (
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/unicode/norm"
)

// Decode returns a whole file's content as composed UTF-8, in whichever encoding it was saved.
func Decode(content []byte) string {
	content, _ = io.ReadAll(NewReader(bytes.NewReader(content), content)) // memory cannot fail to be read
	return Normalize(string(content))
}

// NewReader returns r, whose first four bytes are start, without a byte-order
// mark, and converted if it is UTF-16 or UTF-32. Other bytes pass unchanged.
func NewReader(r io.Reader, start []byte) io.Reader {
	name, wide := encodingOf(start)
	if name == markedUTF8 {
		_, _ = io.CopyN(io.Discard, r, 3) // these bytes have been seen, so they can be read
	}
	if wide == nil {
		return r
	}
	return wide.NewDecoder().Reader(r)
}

const markedUTF8 = "UTF-8 with a byte-order mark"

// Encoding names the encoding that a file's first four bytes show, or is empty if they show none.
func Encoding(start []byte) string {
	name, _ := encodingOf(start)
	return name
}

func encodingOf(start []byte) (name string, wide encoding.Encoding) {
	// Pad a short file with bytes that match no signature.
	start = append(bytes.Clone(start[:min(4, len(start))]), 1, 1, 1, 1)
	switch {
	case bytes.HasPrefix(start, []byte{0xef, 0xbb, 0xbf}):
		return markedUTF8, nil
	case bytes.HasPrefix(start, []byte{0xff, 0xfe, 0, 0}), bytes.HasPrefix(start, []byte{0, 0, 0xfe, 0xff}):
		return "UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case start[0] == 0xff && start[1] == 0xfe, start[0] != 0 && start[1] == 0 && start[2] != 0 && start[3] == 0:
		return "UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case start[0] == 0xfe && start[1] == 0xff, start[0] == 0 && start[1] != 0 && start[2] == 0 && start[3] != 0:
		return "UTF-16", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return "", nil
}

// Normalize returns text as composed UTF-8. Text that is not valid UTF-8 is
// taken to be Windows-1252, as SAS and Excel write it.
func Normalize(text string) string {
	if !utf8.ValidString(text) {
		text, _ = charmap.Windows1252.NewDecoder().String(text) // every byte has a meaning
	}
	return norm.NFC.String(text)
}
