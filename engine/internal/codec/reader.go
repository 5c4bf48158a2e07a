package codec

import (
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"

	"github.com/otnode/otnode/internal/format/field"
)

// Reader reads a record, holding little of it in memory. After a fault, every
// field reads as zero. No field can be trusted until Close has passed.
type Reader struct {
	source io.Reader
	// fields reads the end of window.
	fields field.Reader
	window []byte
	sum    uint32
	// err is what ended the source.
	err error
}

// The ways in which a record can be damaged.
var (
	ErrChecksum = errors.New("its checksum is wrong")
	ErrField    = errors.New("a field is cut short or out of range")
	ErrTooLong  = errors.New("it goes on past its end")
)

// NewReader starts to read a record.
func NewReader(source io.Reader) *Reader { return &Reader{source: source} }

// Has reports whether at least n more bytes follow, and reads them ahead. Memory
// grows only as they arrive.
func (r *Reader) Has(n int) bool {
	if r.fields.Left() >= n || r.err != nil || r.Failed() {
		return r.fields.Left() >= n
	}
	r.window = append(r.window[:0], r.fields.Rest()...)
	for len(r.window) < n && r.err == nil {
		r.window = slices.Grow(r.window, min(1<<16, 512+cap(r.window)))
		free := r.window[len(r.window):cap(r.window)]
		var got int
		got, r.err = r.source.Read(free)
		r.sum, r.window = crc32.Update(r.sum, castagnoli, free[:got]), r.window[:len(r.window)+got]
	}
	r.fields = field.NewReader(r.window)
	return len(r.window) >= n
}

// Failed reports whether a field was cut short or out of range.
func (r *Reader) Failed() bool { return r.fields.Failed() }

// Close reads the rest of the source. It returns the source's own error if there
// is one, or else the first of the three kinds of damage that applies.
func (r *Reader) Close() error {
	// Any record, with its checksum after it, has this checksum.
	const residue = 0x48674bc7
	failed, left := r.Failed(), len(r.fields.Rest())
	for ; r.err == nil; left += len(r.fields.Rest()) {
		r.fields = field.Reader{}
		r.Has(1)
	}
	switch {
	case !errors.Is(r.err, io.EOF):
		return r.err
	case r.sum != residue:
		return ErrChecksum
	case failed || left < crc32.Size:
		return ErrField
	case left > crc32.Size:
		return ErrTooLong
	}
	return nil
}

// Uint reads an unsigned number.
func (r *Reader) Uint() uint64 {
	r.Has(10)
	return r.fields.Uint()
}

// Int reads a signed number.
func (r *Reader) Int() int {
	r.Has(10)
	return int(r.fields.Int())
}

// Below reads an unsigned number that must be less than limit.
func (r *Reader) Below(limit int) int {
	if x := r.Uint(); x < uint64(limit) {
		return int(x)
	}
	r.fields.Fail()
	return 0
}

// Count reads the length of a list whose items take at least size bytes each.
// Those bytes do follow, so a damaged count cannot cause a large allocation.
func (r *Reader) Count(size int) int {
	if n := r.Below(math.MaxInt / size); r.Has(n * size) {
		return n
	}
	r.fields.Fail()
	return 0
}

// String reads what Writer.String wrote.
func (r *Reader) String() string { return string(r.fields.Raw(r.Count(1))) }

// Float reads one number.
func (r *Reader) Float() float64 {
	r.Has(8)
	return r.fields.Float()
}

// OptionalFloat reads a number that may be absent.
func (r *Reader) OptionalFloat() *float64 {
	r.Has(10)
	return r.fields.OptionalFloat()
}

// Position fills xs with what Writer.Position wrote.
func (r *Reader) Position(xs []float64, narrow bool) {
	width := 8
	if narrow && len(xs) > 0 {
		width = r.Below(9)
	}
	if !r.Has(width*len(xs)) || !field.Widen(xs, r.fields.Raw(width*len(xs)), width) {
		r.fields.Fail()
	}
}

// Floats reads n numbers. It returns nil for none.
func (r *Reader) Floats(n int) []float64 {
	if !r.Has(8 * n) {
		r.fields.Fail()
	}
	if n == 0 || r.Failed() {
		return nil
	}
	xs := make([]float64, n)
	for i := range xs {
		xs[i] = r.fields.Float()
	}
	return xs
}
