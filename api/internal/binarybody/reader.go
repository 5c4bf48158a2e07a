// Package binarybody reads the binary form of a problem or a batch: its JSON without
// the bulk of the numbers, and then those as arrays, in the framing of
// package frame.
//
// The sizes come first, so that a limit refuses a body before the rest is read.
// After that, memory follows the bytes that arrive and not the sizes claimed.
package binarybody

import (
	"bufio"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
)

// maxColumns bounds the one row that is allocated before it arrives, when no
// limit is set.
const maxColumns = 1 << 20

// maxArrays bounds the table of arrays, which is read before any charge for memory.
const maxArrays = 64

type reader struct {
	frame.Header
	// Array is the matrix. It is empty if the body has none.
	frame.Array
	in      *bufio.Reader
	decoder *guard.Decoder
	// unread lists the arrays still to come, and lists holds all but the matrix once they are read.
	unread []frame.Array
	lists  map[string][]float64
	// raw holds one row.
	raw []byte
}

func invalid(format string, args ...any) error {
	return wire.Errorf(engine.InvalidRequest, format, args...)
}

// short explains an early end, and passes on any other error of the source.
func short(err error, part string) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return invalid("the body ends inside %s", part)
	}
	return err
}

// open reads the header of a body that may have a matrix and some lists.
func open(in io.Reader, d *guard.Decoder, lists []string) (*reader, error) {
	buffered := bufio.NewReader(in)
	header, err := frame.ReadHeader(buffered, maxArrays)
	if err != nil {
		return nil, short(err, "its header")
	}
	r := &reader{Header: header, in: buffered, decoder: d, unread: header.Arrays, lists: map[string][]float64{}}
	for _, array := range header.Arrays {
		if array.Name == frame.Matrix {
			r.Array = array
		} else if !slices.Contains(lists, array.Name) {
			return nil, invalid("the body has an array named %q; name it %q, or one of %q", array.Name, frame.Matrix, lists)
		}
	}
	if r.Columns > maxColumns {
		return nil, wire.Errorf(engine.LimitExceeded, "the matrix has %d columns and the limit is %d; use fewer", r.Columns, maxColumns)
	}
	return r, nil
}

// check refuses a count from the header that is over a limit. Zero is no limit.
func check(what string, count uint32, limit int) error {
	if limit > 0 && int64(count) > int64(limit) {
		return wire.Errorf(engine.LimitExceeded, "the body declares %d %s and the limits allow %d; send fewer, or raise them", count, what, limit)
	}
	return nil
}

// decode reads the JSON, unless it could never fit in memory.
func (r *reader) decode(v any) error {
	if err := r.decoder.Expect(int64(r.JSONBytes), 0); err != nil {
		return err
	}
	return r.decoder.JSON(&text{R: r.in, N: int64(r.JSONBytes)}, v)
}

// text is the JSON of a body.
type text io.LimitedReader

func (t *text) Read(p []byte) (int, error) {
	n, err := (*io.LimitedReader)(t).Read(p)
	if t.N > 0 {
		err = short(err, "its JSON")
	}
	return n, err
}

// beginArrays refuses arrays that could never fit in memory, and reads any that precede the matrix.
func (r *reader) beginArrays() error {
	var numbers int64
	for _, array := range r.Arrays {
		numbers += array.Numbers()
	}
	if err := r.decoder.Expect(int64(r.JSONBytes), numbers); err != nil {
		return err
	}
	return r.readLists()
}

// row reads the next row. Only a cost may be infinite, and only upwards.
func row[T ~float64](r *reader, costs bool) ([]T, error) {
	if r.raw == nil {
		r.raw = make([]byte, int(r.Columns)*r.Type.Width())
	}
	if _, err := io.ReadFull(r.in, r.raw); err != nil {
		return nil, short(err, "its matrix")
	}
	if err := r.decoder.Numbers(int(r.Columns)); err != nil {
		return nil, err
	}
	out := make([]T, r.Columns)
	frame.Decode(out, r.Type, r.raw)
	for k, number := range out {
		x := float64(number)
		if math.IsNaN(x) || math.IsInf(x, -1) || math.IsInf(x, 1) && !costs {
			return nil, wire.Errorf(engine.InvalidNumber, "column %d is %v, which is not a finite number", k, x)
		}
	}
	return out, nil
}

// at puts the place of a refusal before its detail.
func at(err error, list string, index int) error {
	if e, ok := errors.AsType[*engine.Error](err); ok {
		refusal := wire.Errorf(e.Code, "%s[%d]: %s", list, index, e.Detail)
		if list == "updates" {
			refusal.Index = &index
		}
		return refusal
	}
	return err
}

// end reads any arrays that follow the matrix.
func (r *reader) end() error {
	if err := r.readLists(); err != nil {
		return err
	}
	if _, err := r.in.ReadByte(); err == nil {
		return invalid("the body goes on after the %d rows of its matrix", r.Rows)
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
