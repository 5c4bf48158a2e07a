package kernel

import (
	"math"
	"unsafe"

	"github.com/otnode/otnode/internal/format/field"
)

// A Position holds coordinates that never change, in the narrowest of three
// types that gives each of them back to the bit: byte, float32 or float64. The
// zero Position has no coordinates.
type Position struct {
	first unsafe.Pointer
	dims  int32
	// width is the size of one coordinate, in bytes.
	width int32
}

// NewPosition copies some coordinates.
func NewPosition(coordinates []float64) Position {
	if len(coordinates) == 0 {
		return Position{}
	}
	switch field.Width(coordinates) {
	case 1:
		return narrow[byte](coordinates)
	case 4:
		return narrow[float32](coordinates)
	}
	return narrow[float64](coordinates)
}

type coordinate interface{ byte | float32 | float64 }

func narrow[T coordinate](coordinates []float64) Position {
	held := make([]T, len(coordinates))
	for k, c := range coordinates {
		held[k] = T(c)
	}
	return Position{unsafe.Pointer(&held[0]), int32(len(held)), int32(unsafe.Sizeof(held[0]))}
}

// Dims returns the number of coordinates.
func (p Position) Dims() int { return int(p.dims) }

// First returns the coordinate of a position that has only one.
func (p Position) First() float64 {
	var x [1]float64
	return p.Floats(x[:])[0]
}

// Floats returns the coordinates in buffer, or in a new slice if that is too short.
func (p Position) Floats(buffer []float64) []float64 {
	n := p.Dims()
	if cap(buffer) < n {
		buffer = make([]float64, n)
	}
	buffer = buffer[:n]
	switch p.width {
	case 1:
		widen(buffer, unsafe.Slice((*byte)(p.first), p.dims))
	case 4:
		widen(buffer, unsafe.Slice((*float32)(p.first), p.dims))
	case 8:
		copy(buffer, unsafe.Slice((*float64)(p.first), p.dims))
	}
	return buffer
}

func widen[T coordinate](dst []float64, held []T) {
	dst = dst[:len(held)]
	for k, c := range held {
		dst[k] = float64(c)
	}
}

// Gathered is how many positions Distances takes at once. Their sums advance
// together, and memory delivers them together.
const Gathered = 8

// Distances sets sums[i] to what Squares gives between x and positions[i], or
// with blocks set to what Blocks gives. It takes 1 to Gathered positions.
func Distances(sums *[Gathered]float64, x []float64, positions []Position, blocks bool) {
	*sums = [Gathered]float64{}
	done := vectorDistances(sums, x, positions, blocks)
	for i := 0; done < len(x) && i < len(positions); i++ {
		switch p := positions[i]; p.width {
		case 1:
			sums[i] = addDistance(sums[i], x[done:], unsafe.Slice((*byte)(p.first), p.dims)[done:], blocks)
		case 4:
			sums[i] = addDistance(sums[i], x[done:], unsafe.Slice((*float32)(p.first), p.dims)[done:], blocks)
		default:
			sums[i] = addDistance(sums[i], x[done:], unsafe.Slice((*float64)(p.first), p.dims)[done:], blocks)
		}
	}
}

func addDistance[T coordinate](sum float64, x []float64, y []T, blocks bool) float64 {
	y = y[:len(x)]
	if blocks {
		for k, c := range x {
			sum += math.Abs(c - float64(y[k]))
		}
		return sum
	}
	for k, c := range x {
		d := c - float64(y[k])
		sum += float64(d * d)
	}
	return sum
}
