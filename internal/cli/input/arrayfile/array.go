// Package arrayfile reads NumPy's .npy files and MNIST's IDX files as rows of
// numbers. The header is read apart from the data, so that a caller can refuse
// a size before any memory is spent on it.
package arrayfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"unsafe"
)

// Header describes an array. Its first axis counts the rows, and the others are
// flattened into columns as numpy.reshape does it, whatever the layout on disk.
type Header struct {
	// Format is "NumPy" or "IDX".
	Format        string
	Shape         []int
	Rows, Columns int

	element element
	fortran bool
}

// element is a type of number, with NumPy's letters for its kinds.
type element struct {
	kind  byte // b, u, i or f
	size  int
	order binary.ByteOrder
}

// Recognise reports whether a file that starts with these four bytes is an array.
func Recognise(start []byte) bool { return isNPY(start) || isIDX(start) }

// ReadHeader reads up to the first element.
func ReadHeader(r io.Reader) (Header, error) {
	start := make([]byte, 4)
	if err := readFull(r, start); err != nil {
		return Header{}, err
	}
	var h Header
	var err error
	switch {
	case isNPY(start):
		h, err = readNPYHeader(r)
	case isIDX(start):
		h, err = readIDXHeader(start, r)
	default:
		err = errors.New("this is neither a NumPy array nor an IDX file")
	}
	if err != nil {
		return Header{}, err
	}
	if len(h.Shape) == 0 {
		return Header{}, errors.New("the array is a single number; save one with a row for each point")
	}
	// Bounding the product, with empty axes left out, keeps every offset in range.
	elements := 1.0
	for _, length := range h.Shape {
		elements *= float64(max(length, 1))
	}
	if elements > math.MaxInt/16 {
		return Header{}, fmt.Errorf("the header declares the shape %v, which no file can hold", h.Shape)
	}
	h.Rows, h.Columns = h.Shape[0], 1
	for _, length := range h.Shape[1:] {
		h.Columns *= length
	}
	if h.Columns == 0 {
		return Header{}, fmt.Errorf("the array has the shape %v, so its rows are empty", h.Shape)
	}
	return h, nil
}

// Bytes is the size of the data that follows the header.
func (h Header) Bytes() int64 { return int64(h.Rows) * int64(h.Columns) * int64(h.element.size) }

// String gives the format, type and shape.
func (h Header) String() string {
	name := "bool"
	if h.element.kind != 'b' {
		name = map[byte]string{'u': "uint", 'i': "int", 'f': "float"}[h.element.kind] + strconv.Itoa(8*h.element.size)
	}
	return fmt.Sprintf("%s array of %s, shape %v", h.Format, name, h.Shape)
}

// Array is a header with its data.
type Array struct {
	Header
	data []byte
	// offsets gives, in a Fortran layout, the element at which each column starts.
	offsets []int
}

// Read reads the rest of the file. It sets aside memory for as many bytes as are
// stored, which may be 0 if that is not known. Beyond those, memory grows with the
// bytes that arrive, and not with those that the header promises.
func (h Header) Read(r io.Reader, stored int64) (*Array, error) {
	data := bytes.NewBuffer(make([]byte, 0, min(h.Bytes(), stored)+bytes.MinRead))
	n, err := data.ReadFrom(io.LimitReader(r, h.Bytes()+1))
	switch {
	case err != nil:
		return nil, err
	case n < h.Bytes():
		return nil, fmt.Errorf("the file is cut short: the shape %v needs %d bytes of data and there are %d; save or copy it again", h.Shape, h.Bytes(), n)
	case n > h.Bytes():
		return nil, fmt.Errorf("more data follows the array of shape %v; save one array to a file", h.Shape)
	}
	return h.With(data.Bytes()), nil
}

// With returns the array that has this data, of Bytes bytes.
func (h Header) With(data []byte) *Array {
	a := &Array{Header: h, data: data}
	if h.fortran && h.Rows > 0 {
		a.offsets = fortranOffsets(h.Shape)
	}
	return a
}

func fortranOffsets(shape []int) []int {
	offsets, stride := []int{0}, shape[0]
	for _, length := range shape[1:] {
		next := make([]int, 0, len(offsets)*length)
		for _, offset := range offsets {
			for i := range length {
				next = append(next, offset+i*stride)
			}
		}
		offsets, stride = next, stride*length
	}
	return offsets
}

// bits returns an element, with its sign extended if it is a signed integer.
func (a *Array) bits(row, column int) uint64 {
	index := row*a.Columns + column
	if a.fortran {
		index = a.offsets[column] + row
	}
	e := a.element
	var bits uint64
	switch b := a.data[index*e.size:]; e.size {
	case 1:
		bits = uint64(b[0])
	case 2:
		bits = uint64(e.order.Uint16(b))
	case 4:
		bits = uint64(e.order.Uint32(b))
	default:
		bits = e.order.Uint64(b)
	}
	if spare := 64 - 8*e.size; e.kind == 'i' {
		return uint64(int64(bits<<spare) >> spare)
	}
	return bits
}

// Number returns an element as the nearest float64.
func (a *Array) Number(row, column int) float64 {
	switch bits, e := a.bits(row, column), a.element; {
	case e.kind == 'b':
		return float64(min(bits, 1))
	case e.kind == 'u':
		return float64(bits)
	case e.kind == 'i':
		return float64(int64(bits))
	case e.size == 2:
		return Half(uint16(bits))
	case e.size == 4:
		return float64(math.Float32frombits(uint32(bits)))
	default:
		return math.Float64frombits(bits)
	}
}

// Row returns a row's numbers. If the array holds them as this machine does, they
// are not copied, and a change to them changes the array.
func Row[T ~float64](a *Array, row int) []T {
	e := a.element
	inOrder := !a.fortran && e.kind == 'f' && e.order == binary.LittleEndian
	isAligned := uintptr(unsafe.Pointer(&a.data[0]))%8 == 0
	if inOrder && e.size == 8 && isLittleEndian && isAligned {
		return unsafe.Slice((*T)(unsafe.Pointer(&a.data[8*row*a.Columns])), a.Columns)
	}
	numbers := make([]T, a.Columns)
	if inOrder && e.size == 4 {
		data := a.data[4*row*a.Columns:]
		for column := range numbers {
			numbers[column] = T(math.Float32frombits(binary.LittleEndian.Uint32(data[4*column:])))
		}
		return numbers
	}
	for column := range numbers {
		numbers[column] = T(a.Number(row, column))
	}
	return numbers
}

var isLittleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// Text returns an element in decimal. It is exact even for an integer that a
// float64 cannot hold, so it serves as an ID.
func (a *Array) Text(row, column int) string {
	switch a.element.kind {
	case 'u':
		return strconv.FormatUint(a.bits(row, column), 10)
	case 'i':
		return strconv.FormatInt(int64(a.bits(row, column)), 10)
	}
	return strconv.FormatFloat(a.Number(row, column), 'f', -1, 64)
}

// Half decodes IEEE 754 binary16.
func Half(bits uint16) float64 {
	sign := 1 - 2*float64(bits>>15)
	switch exponent, fraction := int(bits>>10&31), float64(bits&1023); {
	case exponent == 0:
		return sign * math.Ldexp(fraction, -24)
	case exponent < 31:
		return sign * math.Ldexp(1024+fraction, exponent-25)
	case fraction == 0:
		return math.Inf(int(sign))
	}
	return math.NaN()
}

func readFull(r io.Reader, p []byte) error {
	_, err := io.ReadFull(r, p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file ends inside its header; save or copy it again")
	}
	return err
}
