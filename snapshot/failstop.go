package snapshot

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/otnode/otnode/internal/inject"
)

// failStopFS is the file system as Pebble sees it. When a write of its log or manifest fails,
// Pebble ends the process, or panics with its locks held. So it is never told. After the first
// failure nothing more reaches the disk, as after a power cut, and Pebble goes on in memory.
//
// A failed read stops the disk in the same way, because a compaction can take it for the end of a
// table, and drop the rest. What Pebble answers after that cannot be trusted either.
//
// A write that Pebble reports as done therefore counts only if err is still nil afterwards.
type failStopFS struct {
	vfs.FS
	// spill takes the files that are made after the first failure.
	spill *vfs.MemFS
	cause atomic.Pointer[error]
	// unread is set once a read has failed.
	unread atomic.Pointer[error]
	// notify is called once, at the first failure.
	notify func(error)
}

func (f *failStopFS) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// try makes one change to the disk, unless an earlier one has failed.
func (f *failStopFS) try(change func() error) error {
	if err := f.err(); err != nil {
		return err
	}
	inject.DiskWrite()
	err := change()
	if err != nil {
		f.stop(err)
	}
	return err
}

func (f *failStopFS) stop(cause error) {
	if f.cause.CompareAndSwap(nil, &cause) {
		f.notify(cause)
	}
}

// noteRead takes the outcome of reading or opening a file, and returns it.
func (f *failStopFS) noteRead(err error) error {
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrNotExist) {
		f.unread.CompareAndSwap(nil, &err)
		f.stop(err)
	}
	return err
}

func (f *failStopFS) readErr() error {
	if cause := f.unread.Load(); cause != nil {
		return fmt.Errorf("the snapshot store cannot be read: %w", *cause)
	}
	return nil
}

func (f *failStopFS) Create(name string) (vfs.File, error) {
	var file vfs.File
	if f.try(func() (err error) { file, err = f.FS.Create(name); return err }) != nil {
		return f.spill.Create(f.PathBase(name))
	}
	return failStopFile{File: file, disk: f, table: strings.HasSuffix(name, ".sst")}, nil
}

func (f *failStopFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.spill.Open(f.PathBase(name)); err == nil {
		return file, nil
	}
	file, err := f.FS.Open(name, options...)
	if err != nil {
		return nil, f.noteRead(err)
	}
	return failStopReader{file, f}, nil
}

type failStopReader struct {
	vfs.File
	disk *failStopFS
}

func (f failStopReader) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.disk.noteRead(err)
}

func (f failStopReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.disk.noteRead(err)
}

func (f *failStopFS) Stat(name string) (os.FileInfo, error) {
	if info, err := f.spill.Stat(f.PathBase(name)); err == nil {
		return info, nil
	}
	return f.FS.Stat(name)
}

func (f *failStopFS) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return failStopFile{File: dir, disk: f}, nil
}

func (f *failStopFS) Rename(old, name string) error {
	_ = f.try(func() error { return f.FS.Rename(old, name) })
	return nil
}

func (f *failStopFS) Remove(name string) error {
	_ = f.spill.Remove(f.PathBase(name))
	_ = f.try(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, os.ErrNotExist) {
			return err
		}
		return nil
	})
	return nil
}

type failStopFile struct {
	vfs.File
	disk *failStopFS
	// table marks a file that Pebble will read back, so it must be told of a failure. It handles
	// that well, by writing the table again.
	table bool
}

func (f failStopFile) try(change func() error) error {
	if err := f.disk.try(change); f.table {
		return err
	}
	return nil
}

func (f failStopFile) Write(p []byte) (int, error) {
	if err := f.try(func() error { _, err := f.File.Write(p); return err }); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f failStopFile) Sync() error { return f.try(f.File.Sync) }

func (f failStopFile) SyncData() error { return f.try(f.File.SyncData) }

func (f failStopFile) SyncTo(length int64) (full bool, _ error) {
	err := f.try(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

// Preallocate is only advice. The write that follows finds out if there is no room.
func (f failStopFile) Preallocate(offset, length int64) error {
	if f.disk.err() == nil {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f failStopFile) Close() error {
	err := f.File.Close()
	return f.try(func() error { return err })
}
