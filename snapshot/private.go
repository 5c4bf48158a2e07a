package snapshot

import (
	"errors"
	"io"
	"os"

	"github.com/cockroachdb/pebble/vfs"
)

// private is the real file system, with files that only their owner may read.
// Pebble has no option for that. Its directory keeps others out until the chmod.
type private struct{ vfs.FS }

func restrict[File io.Closer](name string, file File, err error) (none File, _ error) {
	if err != nil {
		return none, err
	}
	if err := os.Chmod(name, 0o600); err != nil {
		return none, errors.Join(err, file.Close())
	}
	return file, nil
}

func (p private) Create(name string) (vfs.File, error) {
	file, err := p.FS.Create(name)
	return restrict(name, file, err)
}

func (p private) Lock(name string) (io.Closer, error) {
	lock, err := p.FS.Lock(name)
	return restrict(name, lock, err)
}

func (p private) MkdirAll(dir string, _ os.FileMode) error { return p.FS.MkdirAll(dir, 0o700) }
