package field

import (
	"encoding/binary"
	"math"
)

// Width returns the fewest bytes that give back each of some floats to the bit: 1 if all
// are bytes, 4 if all are float32, and otherwise 8.
func Width(xs []float64) int {
	width := 1
	for _, x := range xs {
		if width == 1 && math.Float64bits(float64(byte(int32(x)))) == math.Float64bits(x) {
			continue
		}
		if float64(float32(x)) != x {
			return 8
		}
		width = 4
	}
	return width
}

// Narrow writes the Width of some floats, and then each at that width. The reader must
// know their number.
func (w *Writer) Narrow(xs []float64) {
	width := Width(xs)
	w.Size(width)
	for _, x := range xs {
		switch width {
		case 1:
			w.Data = append(w.Data, byte(x))
		case 4:
			w.Data = binary.LittleEndian.AppendUint32(w.Data, math.Float32bits(float32(x)))
		default:
			w.Float(x)
		}
	}
}

// Narrow fills xs with what Writer.Narrow wrote.
func (r *Reader) Narrow(xs []float64) {
	width := r.atMost(8)
	if !Widen(xs, r.Raw(width*len(xs)), width) {
		r.Fail()
	}
}

// Widen fills xs from numbers of a width. It reports false if there is no such width, or
// data has another length.
func Widen(xs []float64, data []byte, width int) bool {
	if known := width == 1 || width == 4 || width == 8; !known || len(data) != width*len(xs) {
		return false
	}
	for k := range xs {
		switch width {
		case 1:
			xs[k] = float64(data[k])
		case 4:
			xs[k] = float64(math.Float32frombits(binary.LittleEndian.Uint32(data[4*k:])))
		default:
			xs[k] = math.Float64frombits(binary.LittleEndian.Uint64(data[8*k:]))
		}
	}
	return true
}
