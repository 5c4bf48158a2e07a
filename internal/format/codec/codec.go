// Package codec encodes the lists, problems, batches and results in logs and snapshots.
package codec

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/field"
)

// ErrMalformed reports data that no Writer wrote.
var ErrMalformed = field.ErrMalformed

// Writer appends values to Data.
type Writer struct {
	field.Writer
	// Format chooses the layout of results and refusals. Zero is the first.
	Format uint64
	// NarrowPositions writes float32 and byte coordinates at their own width, which needs format 3.
	NarrowPositions bool
}

// NewWriter returns a Writer that appends to data.
func NewWriter(data []byte) *Writer { return &Writer{Writer: field.Writer{Data: data}} }

// Reader takes values from the front of its data. A caller checks once, with Finish.
type Reader struct {
	field.Reader
	// Format is that of the data. Zero is the first.
	Format uint64
}

// NewReader reads data, which it does not copy.
func NewReader(data []byte) *Reader { return &Reader{Reader: field.NewReader(data)} }

// WriteList writes a slice, and keeps nil apart from empty.
func WriteList[S ~[]T, T any](w *Writer, list S, write func(T)) {
	if w.Bool(list != nil) {
		w.Size(len(list))
		for _, item := range list {
			write(item)
		}
	}
}

// ReadList reads what WriteList wrote.
func ReadList[T any](r *Reader, read func() T) []T {
	if !r.Bool() {
		return nil
	}
	// An item can be a hundred times larger in memory than the byte that it is sure to
	// take, so a long list grows as its items are read.
	count := r.Length()
	list := make([]T, 0, min(count, 8192))
	for len(list) < count && !r.Failed() {
		if len(list) == cap(list) {
			list = append(make([]T, 0, min(count, 4*len(list))), list...)
		}
		list = append(list, read())
	}
	return list
}

// Image is an encoded state machine, as a raft.FSMSnapshot.
type Image []byte

// Persist implements raft.FSMSnapshot. Raft cancels the sink after an error.
func (i Image) Persist(sink raft.SnapshotSink) error {
	if _, err := sink.Write(i); err != nil {
		return err
	}
	return sink.Close()
}

// Release implements raft.FSMSnapshot.
func (Image) Release() {}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is the CRC-32C of a record's key and its content.
func Checksum(key, content []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, content)
}

// Seal appends the Checksum to a record's content.
func Seal(key, content []byte) []byte {
	return binary.LittleEndian.AppendUint32(content, Checksum(key, content))
}

// Unseal returns the content of a sealed record, and whether its checksum is right.
func Unseal(key, record []byte) (content []byte, ok bool) {
	n := len(record) - crc32.Size
	return record[:max(n, 0)], n >= 0 && binary.LittleEndian.Uint32(record[n:]) == Checksum(key, record[:n])
}
