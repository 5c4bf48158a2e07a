package snapshot

import (
	"errors"
	"os"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"
)

// fuse is the file system as Pebble sees it. Pebble answers a failed write of its
// log or manifest by ending the process, or by a panic with its locks held. So it
// is told of none: the first failure blows the fuse, and from then on the disk is
// left as a power cut would leave it, while Pebble goes on in memory.
//
// Nothing that Pebble reports as written counts until the fuse is seen to be whole.
type fuse struct {
	vfs.FS
	// spill takes the files that are made after the fuse has blown.
	spill *vfs.MemFS
	cause atomic.Pointer[error]
	// notify is called once, when it blows.
	notify func(error)
}

func (f *fuse) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// try makes one change to the disk, unless the fuse has blown.
func (f *fuse) try(change func() error) error {
	if err := f.err(); err != nil {
		return err
	}
	err := change()
	if err != nil && f.cause.CompareAndSwap(nil, &err) {
		f.notify(err)
	}
	return err
}

func (f *fuse) create(name string, create func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	if f.try(func() (err error) { file, err = create(); return err }) != nil {
		return f.spill.Create(f.PathBase(name))
	}
	return fusedFile{File: file, fuse: f, table: strings.HasSuffix(name, ".sst")}, nil
}

func (f *fuse) Create(name string) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.Create(name) })
}

func (f *fuse) ReuseForWrite(old, name string) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name) })
}

func (f *fuse) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.spill.Open(f.PathBase(name)); err == nil {
		return file, nil
	}
	return f.FS.Open(name, options...)
}

func (f *fuse) Stat(name string) (os.FileInfo, error) {
	if info, err := f.spill.Stat(f.PathBase(name)); err == nil {
		return info, nil
	}
	return f.FS.Stat(name)
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return fusedFile{File: dir, fuse: f}, nil
}

func (f *fuse) Rename(old, name string) error {
	_ = f.try(func() error { return f.FS.Rename(old, name) })
	return nil
}

func (f *fuse) Remove(name string) error {
	_ = f.spill.Remove(f.PathBase(name))
	_ = f.try(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, os.ErrNotExist) {
			return err
		}
		return nil
	})
	return nil
}

type fusedFile struct {
	vfs.File
	fuse *fuse
	// table marks a file that Pebble will read back, so it must hear of a failure.
	// It bears that well, and writes the table again.
	table bool
}

func (f fusedFile) try(change func() error) error {
	if err := f.fuse.try(change); f.table {
		return err
	}
	return nil
}

func (f fusedFile) Write(p []byte) (int, error) {
	if err := f.try(func() error { _, err := f.File.Write(p); return err }); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f fusedFile) Sync() error { return f.try(f.File.Sync) }

func (f fusedFile) SyncData() error { return f.try(f.File.SyncData) }

func (f fusedFile) SyncTo(length int64) (full bool, _ error) {
	err := f.try(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

// Preallocate is only advice. The write that follows finds out if there is no room.
func (f fusedFile) Preallocate(offset, length int64) error {
	if f.fuse.err() == nil {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f fusedFile) Close() error {
	err := f.File.Close()
	return f.try(func() error { return err })
}
