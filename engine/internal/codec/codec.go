// Package codec frames the fields of a snapshot as one record that ends in a CRC-32C.
package codec

import (
	"encoding/binary"
	"hash/crc32"
	"io"

	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/internal/format/field"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Writer writes a record, holding little of it in memory. Close reports the first error.
type Writer struct {
	w   io.Writer
	buf field.Writer
	sum uint32
	err error
	// Narrow makes Position write the width of the coordinates, and each at that width.
	Narrow      bool
	coordinates []float64
}

// NewWriter starts a record.
func NewWriter(w io.Writer) *Writer { return &Writer{w: w} }

// Uint writes an unsigned number.
func (w *Writer) Uint(x uint64) { w.fields().Uint(x) }

// Int writes a signed number.
func (w *Writer) Int(x int) { w.fields().Int(int64(x)) }

// String writes any bytes, with their length.
func (w *Writer) String(s string) { w.fields().Text(s) }

// Floats writes numbers, without their count.
func (w *Writer) Floats(xs ...float64) {
	for _, x := range xs {
		w.fields().Float(x)
	}
}

// Position writes coordinates, without their count.
func (w *Writer) Position(p kernel.Position) {
	w.coordinates = p.Floats(w.coordinates)
	if w.Narrow && p.Dims() > 0 {
		w.fields().Narrow(w.coordinates)
	} else {
		w.Floats(w.coordinates...)
	}
}

// Bool writes a truth value.
func (w *Writer) Bool(b bool) { w.fields().Bool(b) }

// OptionalFloats writes numbers that may be absent.
func (w *Writer) OptionalFloats(xs ...*float64) {
	for _, x := range xs {
		w.fields().OptionalFloat(x)
	}
}

// fields returns the buffer, after writing it out if it is full.
func (w *Writer) fields() *field.Writer {
	if len(w.buf.Data) >= 1<<16 {
		w.flush()
	}
	return &w.buf
}

func (w *Writer) flush() {
	if w.sum = crc32.Update(w.sum, castagnoli, w.buf.Data); w.err == nil {
		_, w.err = w.w.Write(w.buf.Data)
	}
	w.buf.Data = w.buf.Data[:0]
}

// Close ends the record with its checksum.
func (w *Writer) Close() error {
	w.buf.Data = binary.LittleEndian.AppendUint32(w.buf.Data, crc32.Update(w.sum, castagnoli, w.buf.Data))
	w.flush()
	return w.err
}
