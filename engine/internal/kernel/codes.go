package kernel

import "math"

// The kernels of this file screen pairs of points that have been rounded to
// codes: signed bytes from -127 to 127, padded with zeros to a multiple of Quad.

const (
	// CodeRows and CodeColumns are the size of a tile of pairs.
	CodeRows, CodeColumns = 6, 64
	// Quad is how many codes of one column lie together: code k of column j is at
	// (k/Quad*CodeColumns+j)*Quad + k%Quad. Rows lie one after the other.
	Quad = 4
)

// Sums holds an integer for each pair of a tile.
type Sums [CodeRows][CodeColumns]int32

// Products sets sums to the dot products of up to CodeRows rows with a panel of
// columns. The rows must have the capacity for CodeRows, and totals holds the sum
// of each one's codes.
func Products(sums *Sums, rows, columns []int8, totals *[CodeRows]int32) {
	if vectorProducts(sums, rows, columns, totals) {
		return
	}
	dims := len(columns) / CodeColumns
	for i := range len(rows) / dims {
		var line [CodeColumns]int32
		for k := 0; k < dims; k += Quad {
			x := (*[Quad]int8)(rows[i*dims+k:])
			a, b, c, d := int32(x[0]), int32(x[1]), int32(x[2]), int32(x[3])
			y := (*[Quad * CodeColumns]int8)(columns[k*CodeColumns:])
			for j := range line {
				line[j] += a*int32(y[4*j]) + b*int32(y[4*j+1]) + c*int32(y[4*j+2]) + d*int32(y[4*j+3])
			}
		}
		sums[i] = line
	}
}

// Maxima is Products for the sum of the greater code of each coordinate. The
// Manhattan distance is twice that, less the sums of both points' codes.
func Maxima(sums *Sums, rows, columns []int8) {
	if vectorMaxima(sums, rows, columns) {
		return
	}
	dims := len(columns) / CodeColumns
	for i := range len(rows) / dims {
		var line [CodeColumns]int32
		for k := 0; k < dims; k += Quad {
			x := (*[Quad]int8)(rows[i*dims+k:])
			y := (*[Quad * CodeColumns]int8)(columns[k*CodeColumns:])
			for j := range line {
				line[j] += int32(max(x[0], y[4*j])) + int32(max(x[1], y[4*j+1])) + int32(max(x[2], y[4*j+2])) + int32(max(x[3], y[4*j+3]))
			}
		}
		sums[i] = line
	}
}

// RowTerms and ColumnTerms turn the sums of a tile into lower bounds. The
// assembly knows their layout.
type RowTerms struct {
	Scale, Radius, Offset float64
	// Limit plus a column's height is what a pair's cost must be below.
	Limit float64
	// Group chooses among the columns' Offsets.
	Group int
}

// ColumnTerms is described with RowTerms.
type ColumnTerms struct {
	Scale, Radius [CodeColumns]float64
	Offsets       [][CodeColumns]float64
}

// Bound returns the lower bound for a row and column j, given their sum.
func (c *ColumnTerms) Bound(row *RowTerms, j int, sum int32) float64 {
	return row.Offset + c.Offsets[row.Group][j] - row.Scale*(c.Scale[j]*float64(sum)) - row.Radius*c.Radius[j]
}

// Sieve holds what Sift needs besides a tile.
type Sieve struct {
	// Most is a second limit on every cost.
	Most float64
	// Squared is set if the bounds are on the squares of the costs.
	Squared bool
	// Passed is the result: a bit for each column, by row.
	Passed [CodeRows]uint64
}

// Sift marks the pairs of a tile, except those whose bound proves that they are not
// below their limit. It reports whether it marked any. The vector twins may round
// differently, so the terms must leave room for that.
func (s *Sieve) Sift(sums *Sums, rows []RowTerms, columns *ColumnTerms, heights *[CodeColumns]float64) bool {
	if !vectorSift(s, sums, rows, columns, heights) {
		for i := range rows {
			s.Passed[i] = 0
			for j, height := range heights {
				limit := rows[i].Limit + height
				if limit > s.Most {
					limit = s.Most
				}
				if s.Squared {
					limit *= math.Abs(limit)
				}
				if dismissed := columns.Bound(&rows[i], j, sums[i][j]) >= limit; !dismissed {
					s.Passed[i] |= 1 << j
				}
			}
		}
	}
	var all uint64
	for _, passed := range s.Passed[:len(rows)] {
		all |= passed
	}
	return all != 0
}
