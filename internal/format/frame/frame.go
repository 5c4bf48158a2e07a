// Package frame is the framing of a JSON document with arrays of numbers. The binary bodies of
// the HTTP API use it, and so does the Python package's pipe. docs/api.md gives the layout.
//
// A header declares every size, so a reader can refuse a frame before it reads the rest. The
// JSON follows, and then each array, row by row. Everything is little-endian.
package frame

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	magic = "OTNA"
	// A frame of version 1 has one array of floats. One of version 2 has a table of arrays.
	oneMatrix   = 1
	namedArrays = 2

	// maxNumbers bounds an array far beyond any memory, so that sums of sizes cannot overflow.
	maxNumbers = 1 << 48
)

// Matrix is the name of the one array of a version 1 frame.
const Matrix = "matrix"

// Type is the type of an array's numbers, as NumPy names it.
type Type string

// The types.
const (
	Float32 Type = "f4"
	Float64 Type = "f8"
	Int32   Type = "i4"
)

// Width returns the bytes of one number.
func (t Type) Width() int {
	if t == Float64 {
		return 8
	}
	return 4
}

// Array describes one array. A list has one column.
type Array struct {
	// Name has at most 22 bytes.
	Name          string
	Type          Type
	Rows, Columns uint32
}

// Numbers returns how many numbers the array holds.
func (a Array) Numbers() int64 { return int64(a.Rows) * int64(a.Columns) }

// Bytes returns the length of the array in a frame.
func (a Array) Bytes() int64 { return a.Numbers() * int64(a.Type.Width()) }

// Header is all that comes before the JSON.
type Header struct {
	JSONBytes uint32
	Arrays    []Array
}

// The lengths of the parts of a header.
const (
	prefixBytes = 12
	nameBytes   = 22
	shapeBytes  = 8
	entryBytes  = nameBytes + 2 + shapeBytes
)

var order = binary.LittleEndian

// ReadHeader reads a header of either version, with up to maxArrays arrays. A refusal is an
// *engine.Error. An error from in is returned as it is.
func ReadHeader(in io.Reader, maxArrays uint16) (Header, error) {
	prefix := make([]byte, prefixBytes)
	if _, err := io.ReadFull(in, prefix); err != nil {
		return Header{}, err
	}
	if string(prefix[:4]) != magic {
		return Header{}, invalid("a body of type %s must begin with %q, not %q", wire.ArraysType, magic, prefix[:4])
	}
	header := Header{JSONBytes: order.Uint32(prefix[8:])}
	var err error
	switch version := order.Uint16(prefix[4:]); version {
	case oneMatrix:
		header.Arrays, err = readShape(in, order.Uint16(prefix[6:]))
	case namedArrays:
		header.Arrays, err = readTable(in, order.Uint16(prefix[6:]), maxArrays)
	default:
		err = invalid("the body is of format version %d, and this node reads versions 1 and 2; send one of those, or JSON", version)
	}
	if err != nil {
		return Header{}, err
	}
	for _, a := range header.Arrays {
		if uint64(a.Rows)*uint64(a.Columns) > maxNumbers {
			return Header{}, wire.Errorf(engine.LimitExceeded, "the array %q has %d rows and %d columns, which no memory holds; send fewer", a.Name, a.Rows, a.Columns)
		}
	}
	return header, nil
}

func readShape(in io.Reader, width uint16) ([]Array, error) {
	if width != 4 && width != 8 {
		return nil, invalid("the numbers are %d bytes wide; use 4 or 8", width)
	}
	shape := make([]byte, shapeBytes)
	if _, err := io.ReadFull(in, shape); err != nil {
		return nil, err
	}
	matrix := Array{Name: Matrix, Type: Float64, Rows: order.Uint32(shape), Columns: order.Uint32(shape[4:])}
	if width == 4 {
		matrix.Type = Float32
	}
	return []Array{matrix}, nil
}

func readTable(in io.Reader, count, maxArrays uint16) ([]Array, error) {
	if count > maxArrays {
		return nil, invalid("the body declares %d arrays; send at most %d", count, maxArrays)
	}
	table := make([]byte, int(count)*entryBytes)
	if _, err := io.ReadFull(in, table); err != nil {
		return nil, err
	}
	arrays, taken := make([]Array, 0, count), map[string]bool{}
	for entry := range slices.Chunk(table, entryBytes) {
		shape := entry[entryBytes-shapeBytes:]
		a := Array{
			Name: string(bytes.TrimRight(entry[:nameBytes], "\x00")),
			Type: Type(entry[nameBytes : nameBytes+2]),
			Rows: order.Uint32(shape), Columns: order.Uint32(shape[4:]),
		}
		if a.Type != Float32 && a.Type != Float64 && a.Type != Int32 {
			return nil, invalid("the array %q is of type %q; use f4, f8 or i4", a.Name, a.Type)
		}
		if taken[a.Name] {
			return nil, invalid("the body has two arrays named %q; send one", a.Name)
		}
		taken[a.Name] = true
		arrays = append(arrays, a)
	}
	return arrays, nil
}

// Bytes returns the length of what Append adds.
func (h Header) Bytes() int { return prefixBytes + entryBytes*len(h.Arrays) }

// Append adds the header to data, in version 2.
func (h Header) Append(data []byte) []byte {
	data = append(data, magic...)
	data = order.AppendUint16(data, namedArrays)
	data = order.AppendUint16(data, uint16(len(h.Arrays)))
	data = order.AppendUint32(data, h.JSONBytes)
	for _, a := range h.Arrays {
		var name [nameBytes]byte
		copy(name[:], a.Name)
		data = append(data, name[:]...)
		data = append(data, a.Type...)
		data = order.AppendUint32(data, a.Rows)
		data = order.AppendUint32(data, a.Columns)
	}
	return data
}

// Decode fills numbers from the start of data, which holds numbers of type t.
func Decode[T ~float64](numbers []T, t Type, data []byte) {
	switch t {
	case Float32:
		for k := range numbers {
			numbers[k] = T(math.Float32frombits(order.Uint32(data[4*k:])))
		}
	case Float64:
		for k := range numbers {
			numbers[k] = T(math.Float64frombits(order.Uint64(data[8*k:])))
		}
	case Int32:
		for k := range numbers {
			numbers[k] = T(int32(order.Uint32(data[4*k:])))
		}
	}
}

func invalid(format string, args ...any) error {
	return wire.Errorf(engine.InvalidRequest, format, args...)
}
