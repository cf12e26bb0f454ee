package table

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// foreignFormats are recognised only to say how to convert them. In read, %s
// is the file, and the R expression gives a data frame.
var foreignFormats = []struct {
	signatures []string
	name, read string
}{
	{[]string{"X\n\x00\x00\x00", "B\n\x02\x00\x00", "B\n\x03\x00\x00"}, "an R rds", "readRDS(%s)"},
	{[]string{"RDX2\n", "RDX3\n"}, "an R workspace", "get(load(%s))"},
	{[]string{"\xd0\xcf\x11\xe0"}, "an old or password-protected Excel", "readxl::read_excel(%s)"},
	{[]string{"ARROW1\x00"}, "an Arrow", "arrow::read_feather(%s)"},
	{[]string{"i\x01\x01\x00", "i\x02\x01\x00", "l\x01\x01\x00", "l\x02\x01\x00"}, "an old Stata", "haven::zap_labels(haven::read_dta(%s))"},
}

func refuseForeign(in input, start []byte) error {
	begins := func(signature string) bool { return bytes.HasPrefix(start, []byte(signature)) }
	isXz := begins("\xfd7zXZ")
	if isXz && strings.EqualFold(filepath.Ext(in.path), ".rds") {
		start = []byte("X\n\x00\x00\x00") // the signature that it would have if decompressed
	} else if isXz || begins("7z\xbc\xaf") {
		return in.errorf("it is compressed, and bdf reads only gzip, zip, zstd and bzip2; decompress it first")
	}
	if begins(sasSignature[:15] + "\x63") {
		return in.errorf("it is a SAS catalog, which holds formats and no rows; name the sas7bdat")
	}
	if bytes.Contains(start, []byte("\x00ENCRYPTEDSAV")) {
		return in.errorf("this SPSS file has a password; in SPSS, save a copy without one")
	}
	if bytes.Contains(start, []byte("ASCII SPSS PORT FILE")) {
		return in.errorf("it is an SPSS portable file, which bdf does not read; in SPSS or PSPP, save it as sav")
	}
	if begins("**COMPRESSED**") {
		return in.errorf("it is from SAS's PROC CPORT, which only SAS reads; there, use PROC EXPORT with DBMS=CSV")
	}
	for _, f := range foreignFormats {
		if slices.ContainsFunc(f.signatures, begins) {
			read := fmt.Sprintf(f.read, strconv.Quote(filepath.ToSlash(in.path)))
			converted := filepath.ToSlash(strings.TrimSuffix(in.path, filepath.Ext(in.path))) + ".csv"
			return in.errorf("it is %s file, which bdf does not read; convert it with this line of R:\n  write.csv(%s, %q, row.names = FALSE)",
				f.name, read, converted)
		}
	}
	return nil
}
