package table

import "encoding/binary"

// A page has a header, pointers to subheaders, whole rows, free space, a bit for each row that says
// whether it is deleted, and the subheaders. Those describe the variables, or each hold a row of a
// compressed file. Subheaders and then whole rows are a page's blocks.
type sasPage struct {
	bytes []byte
	// number counts from 1.
	number         int64
	kind           int
	pointers, rows int
	rowsAt         int
}

// The bits of a page's kind. One with none has only subheaders.
const (
	pageHasDeleted = 0x0080
	pageOfRows     = 0x0100
	pageOfBoth     = 0x0200
	pageAmends     = 0x0400 // it has names or formats that were changed later
	pageOfIndex    = 0x9000 // it says where the rows of a compressed file are
)

// The bits of a subheader's state.
const (
	// subheaderVoid marks one that did not fit, a deleted row, or the place that a row has moved from.
	subheaderVoid = 1
	// subheaderMoved marks a row that outgrew its place. It is read where it now lies.
	subheaderMoved      = 2
	subheaderCompressed = 4
)

type subheader struct {
	// bytes is empty if it is void.
	bytes []byte
	state byte
	// mayBeRow is set for every subheader of a compressed file.
	mayBeRow bool
}

func (s *sas) damagedPage() error { return s.damaged("in page %d", s.page.number) }

func (s *sas) isInPlace() bool {
	return s.stamp == 0 || s.order.Uint32(s.page.bytes) == s.stamp^uint32(s.page.number)
}

func (s *sas) readPage(number int64) error {
	p := &s.page
	*p = sasPage{bytes: p.bytes, number: number}
	if _, err := s.in.ReadAt(p.bytes, s.pagesAt+(number-1)*int64(len(p.bytes))); err != nil {
		return s.damagedPage()
	}
	p.kind = s.short(p.bytes, 4*s.word)
	blocks, pointers := s.short(p.bytes, 4*s.word+2), s.short(p.bytes, 4*s.word+4)
	switch {
	case p.kind&pageOfIndex != 0:
	case p.kind&pageOfBoth != 0:
		p.pointers, p.rows = pointers, blocks-pointers
	case p.kind&pageOfRows != 0:
		p.rows = blocks
	default:
		p.pointers = pointers
	}
	p.rowsAt = s.pointerAt(p.pointers)
	if p.rows < 0 || p.rowsAt > len(p.bytes) {
		return s.damagedPage()
	}
	return nil
}

// turnTo prepares to read rows from a block of a page, once the variables are known.
func (s *sas) turnTo(page int64, block int) error {
	if err := s.readPage(page); err != nil {
		return err
	}
	s.alignRows()
	s.block = block
	return nil
}

func (s *sas) pointerAt(index int) int { return 4*s.word + 8 + 3*s.word*index }

func (s *sas) subheader(index int) (subheader, error) {
	pointer := s.page.bytes[s.pointerAt(index):]
	at, length := s.integer(pointer, 0), s.integer(pointer, s.word)
	h := subheader{state: pointer[2*s.word], mayBeRow: pointer[2*s.word+1] != 0}
	if length == 0 || h.state&subheaderVoid != 0 {
		return subheader{}, nil
	}
	if h.state > subheaderMoved|subheaderCompressed || at < int64(s.pointerAt(s.page.pointers)) || at+length > int64(len(s.page.bytes)) {
		return subheader{}, s.damagedPage()
	}
	h.bytes = s.page.bytes[at : at+length]
	return h, nil
}

// signature is a subheader's first word, whose other half may hold anything.
func (s *sas) signature(h subheader) uint32 {
	if len(h.bytes) < s.word {
		return 0
	}
	first := s.order.Uint32(h.bytes)
	if s.order == binary.LittleEndian || first == sasRowSize || first == sasColumnCount {
		return first
	}
	return s.order.Uint32(h.bytes[s.word-4:])
}

// holdsRow tells a row from a description. A row that compression would not shorten is stored as it
// is, and may begin like a signature, so that counts only where a description is possible.
func (s *sas) holdsRow(h subheader, mayDescribe bool) bool {
	if h.state != 0 {
		return true
	}
	fits := h.mayBeRow && s.rowBytes > 0 && len(h.bytes) == s.rowBytes
	return fits && (!mayDescribe || !isSASSignature(s.signature(h)))
}

// rowIn returns a block of the current page as a row, or nil if it is deleted or is no row.
func (s *sas) rowIn(block int) ([]byte, error) {
	if block >= s.page.pointers {
		return s.wholeRow(block - s.page.pointers)
	}
	h, err := s.subheader(block)
	switch {
	case err != nil || !s.holdsRow(h, s.page.kind&pageAmends != 0):
		return nil, err
	case h.state&subheaderCompressed == 0 && len(h.bytes) == s.rowBytes:
		return h.bytes, nil
	case h.state&subheaderCompressed != 0 && s.expand(s.expanded, h.bytes):
		return s.expanded, nil
	}
	return nil, s.damagedPage()
}

func (s *sas) wholeRow(index int) ([]byte, error) {
	p := &s.page
	end := int64(p.rowsAt) + int64(p.rows)*int64(s.rowBytes)
	if end > int64(len(p.bytes)) {
		return nil, s.damagedPage()
	}
	if p.kind&pageHasDeleted != 0 {
		free := s.integer(p.bytes, 3*s.word)
		flagAt := end + free + int64(index/8)
		if flagAt >= int64(len(p.bytes)) {
			return nil, s.damagedPage()
		}
		if p.bytes[flagAt]&(0x80>>(index%8)) != 0 {
			return nil, nil
		}
	}
	return p.bytes[p.rowsAt+index*s.rowBytes:][:s.rowBytes], nil
}
