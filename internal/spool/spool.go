// Package spool holds data that may be too large for memory.
package spool

import (
	"errors"
	"io"
	"os"

	"github.com/otnode/otnode/internal/durable"
)

// InMemory is the most bytes that a Buffer keeps in memory, beside those of one Write.
const InMemory = 1 << 20

// Buffer is written once from start to end, and then read in any order. What exceeds InMemory goes
// to a file that has no name, so that nothing is left of it after Close or a crash.
type Buffer struct {
	// Dir is where the file is made. With none, everything stays in memory.
	Dir string

	file *os.File
	// The data is the first stored bytes of the file, and then tail.
	stored int64
	tail   []byte
}

// Size returns the bytes that have been written.
func (b *Buffer) Size() int64 { return b.stored + int64(len(b.tail)) }

// Write appends p. If the disk fails, it returns the error and keeps p in memory, so a caller that
// must not fail can go on.
func (b *Buffer) Write(p []byte) (int, error) {
	b.tail = append(b.tail, p...)
	if len(b.tail) <= InMemory || b.Dir == "" {
		return len(p), nil
	}
	return len(p), b.spill()
}

func (b *Buffer) spill() error {
	if b.file == nil {
		file, err := os.CreateTemp(b.Dir, "spool-*"+durable.Unfinished)
		if err != nil {
			return err
		}
		_ = os.Remove(file.Name()) // or else the node's next start sweeps it away
		b.file = file
	}
	if _, err := b.file.WriteAt(b.tail, b.stored); err != nil {
		return err
	}
	b.stored += int64(len(b.tail))
	b.tail = b.tail[:0]
	return nil
}

// ReadAt implements io.ReaderAt.
func (b *Buffer) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, errors.New("the offset is negative")
	}
	if offset < b.stored {
		n, err = b.file.ReadAt(p[:min(int64(len(p)), b.stored-offset)], offset)
		if err != nil {
			return n, err
		}
	}
	if start := offset + int64(n) - b.stored; 0 <= start && start < int64(len(b.tail)) {
		n += copy(p[n:], b.tail[start:])
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Reader returns a reader of all that has been written.
func (b *Buffer) Reader() *io.SectionReader { return io.NewSectionReader(b, 0, b.Size()) }

// Close frees the file. Reads may be running, and then fail.
func (b *Buffer) Close() {
	if b.file != nil {
		_ = b.file.Close() // nothing in it has to last
	}
}
