// Package durable changes files so that the change survives a crash, whole or
// not at all.
package durable

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
)

// Unfinished ends the name of a file that is still being written.
const Unfinished = ".tmp"

// WriteFile replaces a file, which only its owner may read.
func WriteFile(path string, data []byte) error {
	return Replace(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// Replace is WriteFile for content that is written bit by bit. If write fails, the
// file stays as it was.
func Replace(path string, write func(io.Writer) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*"+Unfinished)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err := cmp.Or(err, f.Close()); err != nil {
		return err
	}
	return Finish(f.Name(), path)
}

// Tidy removes the unfinished files whose names have the prefix, which crashes have left in a
// directory. Nobody may be writing them. It returns the names of the other files, in order.
func Tidy(dir, prefix string) (others []string, _ error) {
	files, err := os.ReadDir(dir)
	for _, f := range files {
		if strings.HasPrefix(f.Name(), prefix) && strings.HasSuffix(f.Name(), Unfinished) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, f.Name())))
		} else {
			others = append(others, f.Name())
		}
	}
	return others, err
}

// Finish gives a file that has been synced its lasting name.
func Finish(unfinished, path string) error {
	if err := os.Rename(unfinished, path); err != nil {
		return err
	}
	return syncParent(path)
}

// Remove removes a file, if it exists.
func Remove(path string) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return syncParent(path)
}

// MkdirAll makes a directory that only its owner may enter, and its parents.
func MkdirAll(path string) error {
	path = filepath.Clean(path)
	if filepath.Dir(path) == path {
		return nil
	}
	_, err := os.Stat(path)
	if err == nil {
		return resync(path)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); errors.Is(err, fs.ErrExist) {
		return syncParent(path)
	} else if err != nil {
		return err
	}
	err = syncParent(path)
	if err != nil {
		// A sync that is tried again may succeed without writing, so the next call starts afresh.
		_ = os.Remove(path)
	}
	return err
}

// resync syncs the parent of a directory that an earlier MkdirAll may have made without getting as
// far. Nothing has been put in such a directory, and its owner can read it and its parent.
func resync(path string) error {
	dir, err := os.Open(path)
	if err == nil {
		_, err = dir.Readdirnames(1)
		_ = dir.Close()
	}
	if errors.Is(err, io.EOF) {
		err = syncParent(path)
	}
	if errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}

func syncParent(path string) error { return syncDir(filepath.Dir(path)) }

// syncDir is a variable so that a test can make it fail.
var syncDir = func(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// SharedSync lets callers who change one directory at the same time share a sync of it. The zero
// value is ready for use.
type SharedSync struct {
	begun atomic.Uint64
	mu    sync.Mutex
	// err is the outcome of the last sync.
	err error
}

// Sync makes the caller's earlier changes to the directory's entries survive a crash.
func (s *SharedSync) Sync(dir string) error {
	before := s.begun.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.begun.Load() == before {
		s.begun.Add(1)
		s.err = syncDir(dir)
	}
	return s.err
}
