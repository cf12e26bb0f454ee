package store

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bdfusion/bdf/internal/fit"
	"github.com/bdfusion/bdf/internal/frame"
)

// ResetShards empties the run's folder of shards.
func (r *Run) ResetShards() error {
	folder := shardFolder(r.path)
	return writeError(folder, errors.Join(removeShards(folder), os.Mkdir(folder, 0o700)))
}

// removeShards removes each file by its name first, since wine 8 lacks the call that os.RemoveAll uses for that.
func removeShards(folder string) error {
	_ = filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			_ = os.Remove(path) // RemoveAll reports what is left
		}
		return nil
	})
	return os.RemoveAll(folder)
}

func hashOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// PutShard writes a shard. It counts for nothing until a Manifest lists it.
// Several may be written at once.
func (r *Run) PutShard(rows *frame.Frame) (fit.Shard, error) {
	hash := sha256.New()
	_ = rows.EncodeTo(hash) // a hash takes anything
	shard := fit.Shard{Hash: hex.EncodeToString(hash.Sum(nil)), Patterns: rows.Len(), Rows: rows.Total()}
	path := filepath.Join(shardFolder(r.path), shard.Hash)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err == nil {
		err = errors.Join(rows.EncodeTo(f), f.Sync(), f.Close())
	}
	return shard, writeError(path, err)
}

// Shard returns a shard's bytes, which frame.Decode reads. They are in the buffer if that has room.
func (r *Run) Shard(shard fit.Shard, buffer []byte) ([]byte, error) {
	data, err := readInto(buffer, filepath.Join(shardFolder(r.path), filepath.Base(shard.Hash)))
	switch {
	case err != nil:
		return nil, r.damaged("a shard cannot be read: %v; the folder %s belongs beside it", err, filepath.Base(shardFolder(r.path)))
	case hashOf(data) != shard.Hash:
		return nil, r.damaged("the shard %s has changed", shard.Hash)
	}
	return data, nil
}

func readInto(buffer []byte, path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // it was only read
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if int64(cap(buffer)) < info.Size() {
		buffer = make([]byte, info.Size())
	}
	buffer = buffer[:info.Size()]
	_, err = io.ReadFull(f, buffer)
	return buffer, err
}
