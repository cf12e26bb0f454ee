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

	// Offsets within a meta page's body.
	metaRoot        = 16
	metaFreelist    = 32
	metaPages       = 40
	metaTransaction = 48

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

	meta, err := newestMeta(f, pageSize)
	if err != nil {
		return err
	}
	root := native.Uint64(meta[metaRoot:])
	freelist := native.Uint64(meta[metaFreelist:])
	pages := native.Uint64(meta[metaPages:])
	if pages > uint64(info.Size())/uint64(pageSize) {
		return errors.New("it is cut short")
	}
	w := pageWalker{file: f, pageSize: uint64(pageSize), used: make([]bool, pages)}
	if err := w.tree(root); err != nil {
		return err
	}
	return w.freelist(freelist)
}

// newestMeta returns the body of the newer of the two meta pages that passes its checksum, as bbolt chooses.
func newestMeta(f *os.File, pageSize int) ([]byte, error) {
	var newest []byte
	for page := range 2 {
		meta := make([]byte, metaBytes+8)
		if _, err := f.ReadAt(meta, int64(page*pageSize+pageHeaderBytes)); err != nil {
			return nil, errors.New("it is cut short")
		}
		hash := fnv.New64a()
		_, _ = hash.Write(meta[:metaBytes]) // a hash cannot fail
		if hash.Sum64() != native.Uint64(meta[metaBytes:]) {
			continue
		}
		if newest == nil || native.Uint64(meta[metaTransaction:]) > native.Uint64(newest[metaTransaction:]) {
			newest = meta
		}
	}
	if newest == nil || pageSize < 512 {
		return nil, errors.New("its first pages are not bbolt's")
	}
	return newest, nil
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
	flags := native.Uint16(page[8:])
	count := int(native.Uint16(page[10:]))
	if flags != leafPage && (flags != branchPage || count == 0) || pageHeaderBytes+count*elementBytes > len(page) {
		return badPage(id)
	}
	visit := w.leafElement
	if flags == branchPage {
		visit = w.branchElement
	}
	for i := range count {
		if err := visit(id, page[pageHeaderBytes+i*elementBytes:]); err != nil {
			return err
		}
	}
	return nil
}

// branchElement takes the rest of a page from an element on. Its key's position counts from there.
func (w *pageWalker) branchElement(id uint64, element []byte) error {
	position := uint64(native.Uint32(element))
	keySize := uint64(native.Uint32(element[4:]))
	child := native.Uint64(element[8:])
	if position+keySize > uint64(len(element)) {
		return badPage(id)
	}
	return w.tree(child)
}

func (w *pageWalker) leafElement(id uint64, element []byte) error {
	flags := native.Uint32(element)
	position := uint64(native.Uint32(element[4:]))
	keySize := uint64(native.Uint32(element[8:]))
	valueSize := uint64(native.Uint32(element[12:]))
	if position+keySize+valueSize > uint64(len(element)) {
		return badPage(id)
	}
	if flags&bucketLeaf != 0 {
		return w.bucket(id, element[position+keySize:][:valueSize])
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
		count = native.Uint64(ids)
		ids = ids[8:]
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
