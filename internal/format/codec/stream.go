package codec

import (
	"cmp"
	"errors"
	"io"
	"slices"
)

// streamBuffer is about how many bytes a stream holds at once, unless one value is larger.
const streamBuffer = 32 << 10

// StreamWriter is a Writer for data that is too large to hold. It passes on what it has gathered
// at each Spill. A caller checks once, with Flush.
type StreamWriter struct {
	Writer
	out io.Writer
	err error
}

// NewStreamWriter returns a StreamWriter of the format.
func NewStreamWriter(out io.Writer, format uint64) *StreamWriter {
	return &StreamWriter{Writer: Writer{Format: format}, out: out}
}

// Spill calls Flush if enough has been gathered.
func (w *StreamWriter) Spill() {
	if len(w.Data) >= streamBuffer {
		_ = w.Flush() // the last Flush returns it again
	}
}

// Flush writes all that has been gathered, and returns the first error of any write.
func (w *StreamWriter) Flush() error {
	if w.err == nil {
		_, w.err = w.out.Write(w.Data)
	}
	w.Data = w.Data[:0]
	return w.err
}

// Stream reads data that is too large to hold, a value at a time. After the first fault every
// value is zero, so a caller checks once, with Err.
type Stream struct {
	// Format is that of the data.
	Format uint64
	source io.Reader
	unread []byte
	ended  bool
	err    error
}

// NewStream reads from source.
func NewStream(source io.Reader) *Stream { return &Stream{source: source} }

// Next returns the value that read takes from the front of the stream. Values do not state their
// lengths, so read is called again with more data if it fails, and must have no other effect.
func Next[T any](s *Stream, read func(*Reader) T) (none T) {
	for s.err == nil {
		r := NewReader(s.unread)
		r.Format = s.Format
		value := read(r)
		if !r.Failed() {
			s.unread = r.Rest()
			return value
		}
		s.fill()
	}
	return none
}

// fill at least doubles the unread data, if there is that much.
func (s *Stream) fill() {
	if s.ended {
		s.Fail()
		return
	}
	held := len(s.unread)
	data := slices.Grow(slices.Clip(s.unread), max(held, streamBuffer))
	n, err := io.ReadFull(s.source, data[held:cap(data)])
	s.unread = data[:held+n]
	s.ended = errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	if !s.ended {
		s.err = err
	}
}

// Read gives the bytes that follow the last value.
func (s *Stream) Read(p []byte) (int, error) {
	if len(s.unread) == 0 {
		return s.source.Read(p)
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

// Fail records that the data is malformed.
func (s *Stream) Fail() { s.err = cmp.Or(s.err, ErrMalformed) }

// Err returns the first fault: ErrMalformed, or an error of the source.
func (s *Stream) Err() error { return s.err }

// Count reads a count, and yields that many times unless the stream fails.
func (s *Stream) Count(yield func() bool) {
	for left := Next(s, (*Reader).Size); left > 0 && s.err == nil; left-- {
		if !yield() {
			return
		}
	}
}
