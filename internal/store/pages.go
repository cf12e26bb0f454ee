package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
)

// The parts of bbolt's file format, version 2, that verifyPages reads.
const (
	pageHeaderBytes = 16 // id uint64, flags uint16, count uint16, overflow uint32
	elementBytes    = 16
	metaBytes       = 56 // before its checksum

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketLeaf   = 0x01
)

var native = binary.NativeEndian

// verifyPages checks that a bbolt file's pages form a tree that lies within the
// file and apart from its free pages. bbolt trusts this, and a cycle would
// exhaust the stack or the heap, which no recover can survive.
func verifyPages(path string, pageSize int) (err error) {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	info, err := f.Stat()
	if err != nil {
		return err
	}

	var meta []byte // the newest that is whole, as bbolt chooses
	for page := range 2 {
		m, hash := make([]byte, metaBytes+8), fnv.New64a()
		if _, err := f.ReadAt(m, int64(page*pageSize+pageHeaderBytes)); err != nil {
			return errors.New("it is cut short")
		}
		_, _ = hash.Write(m[:metaBytes]) // a hash cannot fail
		if hash.Sum64() == native.Uint64(m[metaBytes:]) && (meta == nil || native.Uint64(m[48:]) > native.Uint64(meta[48:])) {
			meta = m
		}
	}
	if meta == nil || pageSize < 512 {
		return errors.New("its first pages are not bbolt's")
	}
	root, freelist, pages := native.Uint64(meta[16:]), native.Uint64(meta[32:]), native.Uint64(meta[40:])
	if pages > uint64(info.Size())/uint64(pageSize) {
		return errors.New("it is cut short")
	}
	w := pageWalker{file: f, pageSize: uint64(pageSize), used: make([]bool, pages)}
	if err := w.tree(root); err != nil {
		return err
	}
	return w.freelist(freelist)
}

type pageWalker struct {
	file     *os.File
	pageSize uint64
	used     []bool
}

func badPage(id uint64) error { return fmt.Errorf("page %d is malformed", id) }

func (w *pageWalker) claim(id uint64) bool {
	if id < 2 || id >= uint64(len(w.used)) || w.used[id] {
		return false
	}
	w.used[id] = true
	return true
}

// read claims a page with its overflow, and returns them.
func (w *pageWalker) read(id uint64) ([]byte, error) {
	header := make([]byte, pageHeaderBytes)
	if !w.claim(id) {
		return nil, badPage(id)
	}
	if _, err := w.file.ReadAt(header, int64(id*w.pageSize)); err != nil || native.Uint64(header) != id {
		return nil, badPage(id)
	}
	overflow := uint64(native.Uint32(header[12:]))
	for next := range overflow {
		if !w.claim(id + 1 + next) {
			return nil, badPage(id)
		}
	}
	page := make([]byte, (1+overflow)*w.pageSize)
	_, err := w.file.ReadAt(page, int64(id*w.pageSize))
	return page, err
}

func (w *pageWalker) tree(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	return w.node(id, page)
}

func (w *pageWalker) node(id uint64, page []byte) error {
	flags, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if flags != leafPage && (flags != branchPage || count == 0) || pageHeaderBytes+count*elementBytes > len(page) {
		return badPage(id)
	}
	for i := range count {
		element := page[pageHeaderBytes+i*elementBytes:]
		field := func(k int) uint64 { return uint64(native.Uint32(element[4*k:])) }
		var err error
		switch {
		case flags == branchPage && field(0)+field(1) <= uint64(len(element)): // position, key size, child
			err = w.tree(native.Uint64(element[8:]))
		case flags == branchPage || field(1)+field(2)+field(3) > uint64(len(element)): // flags, position, key size, value size
			err = badPage(id)
		case field(0)&bucketLeaf != 0:
			err = w.bucket(id, element[field(1)+field(2):][:field(3)])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// bucket checks a bucket's value: its root page and a counter, then its only page if that is inline.
func (w *pageWalker) bucket(id uint64, value []byte) error {
	switch {
	case len(value) >= 16 && native.Uint64(value) != 0:
		return w.tree(native.Uint64(value))
	case len(value) < 16+pageHeaderBytes || native.Uint16(value[16+8:]) != leafPage:
		return badPage(id)
	}
	return w.node(id, value[16:])
}

func (w *pageWalker) freelist(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeaderBytes:]
	if count == 0xffff { // the count is too large for the header
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return badPage(id)
	}
	for i := range count {
		if !w.claim(native.Uint64(ids[8*i:])) {
			return badPage(id)
		}
	}
	return nil
}
