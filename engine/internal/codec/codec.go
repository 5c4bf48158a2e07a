// Package codec writes and reads the fields of a checksummed binary record:
// varints, length-prefixed strings and little-endian floats, then a CRC-32C.
package codec

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Writer writes a record. Close reports the first error.
type Writer struct {
	w   io.Writer
	buf []byte
	sum uint32
	err error
}

// NewWriter starts a record.
func NewWriter(w io.Writer) *Writer { return &Writer{w: w} }

// Uint writes an unsigned number.
func (w *Writer) Uint(x uint64) { w.put(binary.AppendUvarint(w.buf, x)) }

// Int writes a signed number.
func (w *Writer) Int(x int) { w.Uint(uint64(int64(x)<<1 ^ int64(x)>>63)) }

// String writes any bytes, with their length.
func (w *Writer) String(s string) {
	w.Uint(uint64(len(s)))
	w.put(append(w.buf, s...))
}

// Floats writes numbers, without their count.
func (w *Writer) Floats(xs ...float64) {
	buf := w.buf
	for _, x := range xs {
		buf = binary.LittleEndian.AppendUint64(buf, math.Float64bits(x))
	}
	w.put(buf)
}

func (w *Writer) put(buf []byte) {
	if w.buf = buf; len(buf) >= 1<<16 {
		w.flush()
	}
}

func (w *Writer) flush() {
	if w.sum = crc32.Update(w.sum, castagnoli, w.buf); w.err == nil {
		_, w.err = w.w.Write(w.buf)
	}
	w.buf = w.buf[:0]
}

// Close ends the record with its checksum.
func (w *Writer) Close() error {
	w.buf = binary.LittleEndian.AppendUint32(w.buf, crc32.Update(w.sum, castagnoli, w.buf))
	w.flush()
	return w.err
}

// Reader reads a record. After an error, every field reads as zero.
type Reader struct {
	data []byte
	err  error
}

// NewReader checks a record's checksum, and starts to read it.
func NewReader(record []byte) *Reader {
	n := len(record) - 4
	if n < 0 || crc32.Checksum(record[:n], castagnoli) != binary.LittleEndian.Uint32(record[n:]) {
		return &Reader{err: errors.New("its checksum is wrong")}
	}
	return &Reader{data: record[:n]}
}

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Left returns the number of unread bytes.
func (r *Reader) Left() int { return len(r.data) }

func (r *Reader) fail() {
	if r.data = nil; r.err == nil {
		r.err = errors.New("a field is cut short or out of range")
	}
}

// Uint reads an unsigned number.
func (r *Reader) Uint() uint64 {
	x, n := binary.Uvarint(r.data)
	if n <= 0 {
		r.fail()
		return 0
	}
	r.data = r.data[n:]
	return x
}

// Int reads a signed number.
func (r *Reader) Int() int {
	x := r.Uint()
	return int(int64(x>>1) ^ -int64(x&1))
}

// Below reads an unsigned number that must be less than limit.
func (r *Reader) Below(limit int) int {
	x := r.Uint()
	if x >= uint64(limit) {
		r.fail()
		return 0
	}
	return int(x)
}

// Count reads the length of a list whose items take at least size bytes each.
func (r *Reader) Count(size int) int {
	n := r.Below(math.MaxInt)
	if n > len(r.data)/size {
		r.fail()
		return 0
	}
	return n
}

// String reads what Writer.String wrote.
func (r *Reader) String() string {
	n := r.Count(1)
	s := string(r.data[:n])
	r.data = r.data[n:]
	return s
}

// Float reads one number.
func (r *Reader) Float() float64 {
	if len(r.data) < 8 {
		r.fail()
		return 0
	}
	x := math.Float64frombits(binary.LittleEndian.Uint64(r.data))
	r.data = r.data[8:]
	return x
}

// Floats reads n numbers. It returns nil for none.
func (r *Reader) Floats(n int) []float64 {
	if n > len(r.data)/8 {
		r.fail()
	}
	if n == 0 || r.err != nil {
		return nil
	}
	xs := make([]float64, n)
	for i := range xs {
		xs[i] = r.Float()
	}
	return xs
}
