package table

import (
	"bufio"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// How an SPSS file stores its rows.
const (
	spssPlain    = 0
	spssBytecode = 1
	spssZlib     = 2 // bytecode, in compressed blocks
)

// The codes that are not a small number.
const (
	codePadding = 0
	codeEnd     = 252
	codeLiteral = 253
	codeBlanks  = 254
	codeMissing = 255
)

var errSPSSRows = errors.New("the rows are not as the format requires")

// bytecode expands groups of 8 codes, one for each slot. After a group come the slots that no code can stand for.
type bytecode struct {
	data io.Reader
	// isText is by slot, and zero is the code of the number 0.
	isText []bool
	zero   float64
	// meanings has the slot that each code stands for.
	meanings [256][slotBytes]byte
	// codes is what is left of group, and unread what is left of buffer.
	group                 [slotBytes]byte
	codes, unread, buffer []byte
}

func (d *spssDictionary) newBytecode(data io.Reader) *bytecode {
	b := &bytecode{data: data, isText: d.isText, zero: d.bias, buffer: make([]byte, bufferBytes/4)}
	for code := range b.meanings {
		d.order.PutUint64(b.meanings[code][:], math.Float64bits(float64(code)-d.bias))
	}
	copy(b.meanings[codeBlanks][:], "        ")
	d.order.PutUint64(b.meanings[codeMissing][:], math.Float64bits(d.systemMissing))
	return b
}

// read copies the next 8 bytes. It returns io.EOF only if there are none.
func (b *bytecode) read(to *[slotBytes]byte) error {
	if len(b.unread) < slotBytes {
		if err := b.refill(); err != nil {
			return err
		}
	}
	*to = [slotBytes]byte(b.unread)
	b.unread = b.unread[slotBytes:]
	return nil
}

func (b *bytecode) refill() error {
	kept := copy(b.buffer, b.unread)
	n, err := io.ReadAtLeast(b.data, b.buffer[kept:], slotBytes-kept)
	b.unread = b.buffer[:kept+n]
	if kept > 0 {
		return unexpected(err)
	}
	return err
}

// unexpected takes an error of reading something that must be there.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (b *bytecode) fill(slots []byte) error {
	for i := 0; i < len(b.isText); {
		if len(b.codes) == 0 {
			err := b.read(&b.group)
			if err != nil && i > 0 {
				return unexpected(err)
			}
			if err != nil {
				return err
			}
			b.codes = b.group[:]
		}
		code, slot := b.codes[0], (*[slotBytes]byte)(slots[i*slotBytes:])
		b.codes = b.codes[1:]
		switch {
		case code == codePadding:
			continue
		case code == codeLiteral:
			if err := b.read(slot); err != nil {
				return unexpected(err)
			}
		case code == codeEnd && i == 0:
			return b.finish()
		case code == codeEnd || !b.suits(code, i):
			return errSPSSRows
		default:
			*slot = b.meanings[code]
		}
		i++
	}
	return nil
}

// suits is false for a number in a string or blanks in a number, which show that the codes have slipped.
func (b *bytecode) suits(code byte, slot int) bool {
	if b.isText[slot] {
		return code == codeBlanks || float64(code) == b.zero
	}
	return code != codeBlanks
}

// finish returns io.EOF if only padding follows the code for the end. To read it all tests any checksum.
func (b *bytecode) finish() error {
	for {
		for _, code := range b.codes {
			if code != codePadding && code != codeEnd {
				return errSPSSRows
			}
		}
		if err := b.read(&b.group); err != nil {
			return err
		}
		b.codes = b.group[:]
	}
}

// zlibBlocks joins the blocks of a zsav, which lie between a header and a trailer that lists them.
type zlibBlocks struct {
	content *bufio.Reader
	// packed ends with the last block.
	packed *bufio.Reader
	// block is nil before the first.
	block               io.Reader
	count, trailerBytes int64
	ended               bool
}

// zlibEntryBytes is the size of the header, of the trailer's opening, and of its entry for each block.
const zlibEntryBytes = 24

func openZlibBlocks(content *bufio.Reader, order binary.ByteOrder) (io.Reader, error) {
	var header struct{ At, TrailerAt, TrailerBytes int64 }
	if err := binary.Read(content, order, &header); err != nil {
		return nil, err
	}
	packed := &countingReader{Reader: io.LimitReader(content, header.TrailerAt-header.At-zlibEntryBytes)}
	blocks := &zlibBlocks{content: content, packed: bufio.NewReader(packed), trailerBytes: header.TrailerBytes}
	return &boundedExpansion{plain: blocks, packedBytes: &packed.count, remedy: "save it as sav"}, nil
}

func (z *zlibBlocks) Read(to []byte) (int, error) {
	for !z.ended {
		if z.block != nil {
			n, err := z.block.Read(to)
			if !errors.Is(err, io.EOF) {
				return n, err
			}
			if n > 0 {
				return n, nil
			}
		}
		if err := z.nextBlock(); err != nil {
			return 0, unexpected(err)
		}
	}
	return 0, io.EOF
}

func (z *zlibBlocks) nextBlock() (err error) {
	if _, err := z.packed.Peek(1); errors.Is(err, io.EOF) {
		return z.readTrailer()
	}
	z.count++
	if used, ok := z.block.(zlib.Resetter); ok {
		return used.Reset(z.packed, nil)
	}
	z.block, err = zlib.NewReader(z.packed)
	return err
}

func (z *zlibBlocks) readTrailer() error {
	rest, err := io.Copy(io.Discard, z.content)
	if err == nil && (rest < z.trailerBytes || z.trailerBytes != zlibEntryBytes*(1+z.count)) {
		err = errSPSSRows
	}
	z.ended = err == nil
	return err
}
