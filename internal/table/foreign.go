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
	{[]string{strings.Repeat("\x00", 12) + "\xc2\xea\x81\x60\xb3\x14\x11\xcf"}, "a SAS sas7bdat", "haven::read_sas(%s)"},
	{[]string{"$FL2", "$FL3"}, "an SPSS sav", "haven::zap_labels(haven::read_sav(%s))"},
	{[]string{"X\n\x00\x00\x00", "B\n\x02\x00\x00", "B\n\x03\x00\x00"}, "an R rds", "readRDS(%s)"},
	{[]string{"RDX2\n", "RDX3\n"}, "an R workspace", "get(load(%s))"},
	{[]string{"\xd0\xcf\x11\xe0"}, "an old or password-protected Excel", "readxl::read_excel(%s)"},
	{[]string{"ARROW1\x00"}, "an Arrow", "arrow::read_feather(%s)"},
	{[]string{"i\x01\x01\x00", "i\x02\x01\x00", "l\x01\x01\x00", "l\x02\x01\x00"}, "an old Stata", "haven::zap_labels(haven::read_dta(%s))"},
}

func refuseForeign(in input, start []byte) error {
	begins := func(signature string) bool { return bytes.HasPrefix(start, []byte(signature)) }
	// These are xz, Zstandard and bzip2.
	otherwiseCompressed := begins("\xfd7zXZ") || begins("\x28\xb5\x2f\xfd") || begins("BZh") && bytes.Contains(start, []byte("1AY&SY"))
	if otherwiseCompressed && strings.EqualFold(filepath.Ext(in.path), ".rds") {
		start = []byte("X\n\x00\x00\x00") // the signature that it would have if decompressed
	} else if otherwiseCompressed {
		return in.errorf("it is compressed, and bdf reads only gzip; decompress it first")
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
