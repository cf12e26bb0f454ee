package table

import (
	"encoding/binary"
	"io"
	"math/bits"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/bdfusion/bdf/internal/budget"
)

// A few bytes of an unpacked page can stand for billions of values, whatever its header says, and the
// library allocates for them all. So the lengths inside it are added up first. Damage is left for the library to report.

var (
	parquetFooter  = budget.Use{What: "its footer", Remedy: "save it again with fewer columns or row groups"}
	parquetPages   = budget.Use{What: "its pages", Remedy: "save it again with smaller pages and dictionaries"}
	parquetColumns = budget.Use{What: "its columns", Remedy: wideRows.Remedy}
)

const (
	// These are what the library spends on a structure of the footer, on any other item of a list, and on a column that it reads.
	structureBytes     = 1024
	itemBytes          = 32
	parquetColumnBytes = 96 << 10
	// footerCopies and pageCopies count those that are made here and in the library.
	footerCopies = 6
	pageCopies   = 4
)

// takeFooter takes what the library will spend on a footer, which w has walked.
func takeFooter(in input, footer *io.SectionReader, w *thriftWalker) error {
	if in.budget == nil {
		return nil
	}
	if err := in.take(float64(footerCopies*footer.Size())+float64(structureBytes*w.structures+itemBytes*w.items), parquetFooter); err != nil {
		return err
	}
	content := make([]byte, footer.Size())
	if _, err := footer.ReadAt(content, 0); err != nil {
		return err
	}
	var metadata format.FileMetaData
	if err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReaderFromBytes(content)).Decode(&metadata); err != nil {
		return err
	}
	chunks := float64(len(metadata.Schema)) * float64(len(metadata.RowGroups))
	return in.take(entryBytes*chunks+footerCopies*pathBytes(metadata.Schema), parquetFooter)
}

// pathBytes adds up the columns' paths, each of which repeats the names of the groups that it is in.
func pathBytes(schema []format.SchemaElement) (total float64) {
	type group struct {
		path     float64
		children int32
	}
	open := []group{{children: 1}}
	for _, element := range schema {
		for len(open) > 1 && open[len(open)-1].children <= 0 {
			open = open[:len(open)-1]
		}
		parent := &open[len(open)-1]
		parent.children--
		path := parent.path + float64(itemBytes+len(element.Name))
		total += path
		open = append(open, group{path: path, children: element.NumChildren.V})
	}
	return total
}

// takeDecoded takes from a share what decoding an unpacked page of the column will allocate.
func takeDecoded(share *budget.Budget, column *parquet.Column, header *format.PageHeader, page []byte) error {
	if share == nil {
		return nil
	}
	count, encoding, levels, values := splitPage(column, header, page)
	width := valueBytes(column)
	decodedBytes := func(count, text float64) float64 {
		const spareRoom = 2 // of a buffer that grows, or of the page before
		return spareRoom * (levels + count*width + text)
	}
	switch encoding {
	case format.PlainDictionary, format.RLEDictionary: //nolint:staticcheck // older writers use the first
		if header.Type != format.DictionaryPage && len(values) > 0 {
			width = 4 // of an index
			count = max(count, countRuns(values[1:], int(values[0])))
		}
	case format.RLE:
		if column.Type().Kind() == parquet.Boolean {
			count = max(count, countRuns(values[min(4, len(values)):], 1))
		} else {
			count = max(count, countRuns(values, 0))
		}
	case format.DeltaBinaryPacked:
		claimed, _ := skipDeltas(values)
		count = max(count, claimed)
	case format.DeltaLengthByteArray, format.DeltaByteArray:
		return takeDeltaText(share, encoding, values, func(claimed, text float64) float64 { return decodedBytes(max(count, claimed), text) })
	default:
		if column.Type().Kind() == parquet.ByteArray { // each value has a length of 4 bytes
			count = max(count, float64(len(values)/4))
		}
	}
	return share.Grow(decodedBytes(count, 0), parquetPages)
}

// takeDeltaText adds up the lengths of a page's text, which are in one run of deltas, or in two for prefixes and suffixes.
func takeDeltaText(share *budget.Budget, encoding format.Encoding, values []byte, bytes func(count, text float64) float64) error {
	runs := 1
	if encoding == format.DeltaByteArray {
		runs = 2
	}
	var count, text float64
	for range runs {
		claimed, rest := skipDeltas(values)
		count += claimed
		if err := share.Grow(bytes(count, text), parquetPages); err != nil {
			return err
		}
		lengths, err := parquet.DeltaBinaryPacked.DecodeInt32(nil, values)
		if err != nil {
			return err
		}
		for _, length := range lengths {
			text += float64(uint32(length))
		}
		values = rest
	}
	return share.Grow(bytes(count, text), parquetPages)
}

// valueBytes is at least the width of a decoded value, or of the offsets of one that is text.
func valueBytes(column *parquet.Column) float64 {
	switch column.Type().Kind() {
	case parquet.FixedLenByteArray:
		return float64(max(8, column.Type().Length()))
	case parquet.Int96, parquet.ByteArray:
		return 12
	case parquet.Boolean:
		return 1
	}
	return 8
}

// splitPage returns what a page's header says of its values, the number of its levels, and its encoded values.
func splitPage(column *parquet.Column, header *format.PageHeader, page []byte) (count float64, encoding format.Encoding, levels float64, values []byte) {
	cut := func(length int64) []byte {
		part := page[:max(0, min(length, int64(len(page))))]
		page = page[len(part):]
		return part
	}
	addLevels := func(part []byte, highest int) {
		levels += max(count, countRuns(part, bits.Len(uint(highest))), float64(8*len(part)))
	}
	highest := []int{column.MaxRepetitionLevel(), column.MaxDefinitionLevel()}
	switch header.Type {
	case format.DataPage:
		count, encoding = float64(header.DataPageHeader.V.NumValues), header.DataPageHeader.V.Encoding
		for _, level := range highest {
			if level > 0 && len(page) >= 4 {
				length := binary.LittleEndian.Uint32(cut(4))
				addLevels(cut(int64(length)), level)
			}
		}
	case format.DataPageV2:
		v2 := header.DataPageHeaderV2.V
		count, encoding = float64(v2.NumValues), v2.Encoding
		for k, length := range []int32{v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength} {
			if part := cut(int64(length)); len(part) > 0 && highest[k] > 0 {
				addLevels(part, highest[k])
			}
		}
	default:
		count, encoding = float64(header.DictionaryPageHeader.V.NumValues), header.DictionaryPageHeader.V.Encoding
	}
	return count, encoding, levels, page
}

// countRuns counts the values in runs that each repeat one value, or pack some eights of them.
func countRuns(runs []byte, bitWidth int) (count float64) {
	for len(runs) > 0 {
		head, n := binary.Uvarint(runs)
		if n <= 0 {
			break
		}
		length, isPacked := float64(head>>1), head&1 == 1
		stored := 0.0
		switch {
		case isPacked:
			count += 8 * length
			stored = length * float64(bitWidth)
		case length > 0:
			count += length
			stored = float64((bitWidth + 7) / 8)
		}
		runs = runs[int(min(float64(n)+stored, float64(len(runs)))):]
	}
	return count
}

// skipDeltas returns the number of integers that some blocks of deltas claim to hold, and what follows them.
func skipDeltas(data []byte) (count float64, rest []byte) {
	skip := func(bytes uint64) []byte {
		skipped := data[:min(bytes, uint64(len(data)))]
		data = data[len(skipped):]
		return skipped
	}
	varint := func() uint64 {
		x, n := binary.Uvarint(data)
		if n <= 0 {
			n = len(data)
		}
		data = data[n:]
		return x
	}
	blockSize := varint()
	miniblocks := varint()
	total := varint()
	varint() // the first value
	if miniblocks == 0 {
		return float64(total), nil
	}
	miniblockSize := blockSize / miniblocks
	for done := uint64(1); done < total && len(data) > 0; {
		varint() // the least delta
		for _, bitWidth := range skip(miniblocks) {
			if done < total {
				skip(miniblockSize * uint64(bitWidth) / 8)
				done += miniblockSize
			}
		}
	}
	return float64(total), data
}
