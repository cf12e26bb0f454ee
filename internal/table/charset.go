package table

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/bdfusion/bdf/internal/invalid"
)

// charset turns the text of a SAS or SPSS file into UTF-8. It is not safe for concurrent use.
type charset struct {
	name string
	// decoder is nil for UTF-8, and for an encoding that is not known.
	decoder   *encoding.Decoder
	multibyte bool
}

const utf8Name = "UTF-8"

func charsetNamed(name string) charset {
	if strings.EqualFold(name, utf8Name) {
		return charset{name: utf8Name}
	}
	found, _ := ianaindex.IANA.Encoding(name)
	if found == nil {
		found, _ = htmlindex.Get(name)
	}
	if found == nil || found == encoding.Replacement {
		return charset{name: name}
	}
	_, isSingleByte := found.(*charmap.Charmap)
	return charset{name: name, decoder: found.NewDecoder(), multibyte: !isSingleByte}
}

func (c charset) isKnown() bool { return c.decoder != nil || c.name == utf8Name }

// text returns a field without its padding. It may share the field's memory. What cannot be
// decoded passes unchanged, as delimited text does, and is then taken for UTF-8 or Windows-1252.
func (c charset) text(field []byte) []byte {
	text := unpadded(field)
	switch {
	case !c.isKnown() || !slices.ContainsFunc(text, isBeyondASCII):
		return text
	case c.name == utf8Name:
		return withoutCutRune(text)
	}
	decoded, _ := c.decoder.Bytes(text) // it replaces what it cannot decode
	before, after, replaced := bytes.Cut(decoded, []byte(string(utf8.RuneError)))
	switch {
	case !replaced:
		return decoded
	case c.multibyte && len(after) == 0 && !utf8.Valid(text): // it was cut within a character
		return before
	}
	return text
}

// word is text for a name or a label.
func (c charset) word(field []byte) string { return trimmedText(cell{text: c.text(field)}) }

func (c charset) describe(l *layout) {
	if c.isKnown() {
		l.format += ", in " + invalid.Clip(c.name)
	}
}

func unpadded(field []byte) []byte {
	if end := bytes.IndexByte(field, 0); end >= 0 {
		field = field[:end]
	}
	return bytes.Trim(field, " ")
}

// isBeyondASCII counts the escape, with which ISO 2022 leaves ASCII.
func isBeyondASCII(b byte) bool { return b >= utf8.RuneSelf || b == 0x1b }

// withoutCutRune drops the start of a last character, since both programs cut text to a width in bytes.
func withoutCutRune(text []byte) []byte {
	last := len(text) - 1
	for last > 0 && !utf8.RuneStart(text[last]) {
		last--
	}
	if utf8.FullRune(text[last:]) {
		return text
	}
	return text[:last]
}

// sasCharset takes the code in a file's header.
func sasCharset(code byte) charset {
	name := sasEncodings[code]
	switch {
	case 29 <= code && code <= 38:
		name = fmt.Sprint("ISO-8859-", code-28)
	case 60 <= code && code <= 68:
		name = fmt.Sprint("Windows-", 1250+int(code)-60)
	}
	return charsetNamed(name)
}

// sasEncodings leaves out "default", "us-ascii" and "any", which promise nothing of other bytes.
var sasEncodings = map[byte]string{
	20: utf8Name,
	39: "Windows-874", 40: "ISO-8859-15", 227: "ISO-8859-14", 242: "ISO-8859-13",
	41: "CP437", 42: "CP850", 43: "CP852", 45: "CP00858", 46: "CP862", 48: "CP865", 49: "CP866", 51: "Windows-874", 58: "CP860", 59: "CP863",
	69: "Macintosh", 246: "x-mac-cyrillic",
	118: "Big5", 123: "Big5", 125: "GB18030", 126: "GBK", 205: "GB18030",
	134: "EUC-JP", 136: "Shift_JIS", 138: "Shift_JIS", 167: "ISO-2022-JP",
	140: "EUC-KR", 141: "EUC-KR", 142: "EUC-KR",
}

// codePageCharset takes the number that Windows gives an encoding, as SPSS does.
func codePageCharset(page int64) charset {
	name, listed := codePages[page]
	switch {
	case listed:
	case 1250 <= page && page <= 1258:
		name = fmt.Sprint("Windows-", page)
	case 28591 <= page && page <= 28606:
		name = fmt.Sprint("ISO-8859-", page-28590)
	default:
		name = fmt.Sprint("CP", page)
	}
	return charsetNamed(name)
}

// codePages leaves out ASCII, which old releases of SPSS claim whatever they wrote.
var codePages = map[int64]string{
	65001: utf8Name,
	858:   "CP00858", 874: "Windows-874", 10000: "Macintosh", 20866: "KOI8-R", 21866: "KOI8-U",
	932: "Shift_JIS", 20932: "EUC-JP", 51932: "EUC-JP", 936: "GBK", 54936: "GB18030", 949: "EUC-KR", 51949: "EUC-KR", 950: "Big5",
}
