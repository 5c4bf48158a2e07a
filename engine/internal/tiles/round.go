package tiles

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/kernel"
)

// This file rounds points, and proves the bounds.
//
// Take a row x = a+x' and a column y = b+y', where a and b are their centres. Then
//
//	|x-y|² = |x-b|² + |y-a|² - |a-b|² - 2x'·y'
//
// and only the last term is estimated. Let x' = X+e and y' = Y+f, where X and Y are
// codes times a scale. Then x'·y' - X·Y = e·y' + X·f. Take N for |x'|+|e|, which is at
// least |X| too, and M likewise for y. The error is at most |e|M + N|f|, and by the
// Cauchy-Schwarz inequality that is at most the product of the points' radii,
//
//	√(λN² + |e|²/λ) · √(λM² + |f|²/λ)
//
// for any λ. It is tight when each error is λ times its point's length.
//
// Under the Manhattan norm both points are rounded on the column's grid, which fills
// a box. A row outside the box is first moved onto it, which shortens its distance to
// all that is inside by just the length of that move. So the distance is at least
// that length, plus the distance of the codes, less both rounding errors.
//
// Every term is also moved by grid.slack of its size, towards a lower bound. That
// covers the rounding of floats: here, in kernel.Sift, and in the true cost.

const (
	// usualError is λ.
	usualError = 1.0 / 160
	// underflow is a length whose square is above all that vanishes in a float.
	underflow = 1e-145
)

// rounded is a point with its codes.
type rounded struct {
	x     []float64
	codes []int8
	// total is the sum of the codes.
	total int32
	group int
	// squares holds the squared distance to each centre.
	squares []float64
	// scale is the worth of a code. Under the Manhattan norm, radius is the rounding
	// error, and outside the distance to the grid's box.
	scale, radius, outside float64
}

// locate starts on a position. Unless the norm is Manhattan, it also rounds it.
func (g *grid) locate(r *rounded, p kernel.Position) {
	r.x = p.Floats(r.x)
	r.squares = squaresTo(r.x, g.packed, r.squares)
	r.group = slices.Index(r.squares, slices.Min(r.squares))
	if !g.manhattan {
		g.roundOffset(r)
	}
}

// nearest rounds a number below 2^51 to a whole one, faster than math.Round does.
func nearest(x float64) float64 {
	const shift = 0x1.8p52
	return float64(x+shift) - shift
}

// roundOffset rounds a point's offset from its centre, at a scale of its own.
func (g *grid) roundOffset(r *rounded) {
	at, codes := g.centres[r.group].at[:len(r.x)], r.codes[:len(r.x)]
	// The bits of positive floats are in the order of their values, and faster to compare.
	widest := math.Float64bits(underflow)
	for k, c := range r.x {
		widest = max(widest, math.Float64bits(c-at[k])&math.MaxInt64)
	}
	scale := math.Float64frombits(widest) / g.top
	inverse, missed, total := 1/scale, 0.0, int32(0)
	for k, c := range r.x {
		offset := c - at[k]
		code := nearest(offset * inverse)
		codes[k] = int8(int32(code))
		total += int32(code)
		missed += (offset - code*scale) * (offset - code*scale)
	}
	length := math.Sqrt(r.squares[r.group]) + math.Sqrt(missed)
	r.scale = scale
	r.total = total
	r.radius = math.Sqrt(usualError*length*length+missed/usualError)*(1+g.slack/usualError) + underflow/usualError
}

// roundInBox rounds a point on the Manhattan grid of a group.
func (g *grid) roundInBox(r *rounded, group int) {
	at, step := g.centres[group].at, g.centres[group].step
	inverse, edge := 1/step, g.top*step
	var total int32
	var missed, outside float64
	for k, c := range r.x {
		offset := c - at[k]
		if beyond := math.Abs(offset) - edge; beyond > 0 {
			outside += beyond
			offset = math.Copysign(edge, offset)
		}
		code := nearest(offset * inverse)
		r.codes[k] = int8(int32(code))
		total += int32(code)
		missed += math.Abs(offset - code*step)
	}
	r.scale = step
	r.total = total
	r.outside = outside
	r.radius = missed + g.slack*(outside+4*edge*float64(g.dims))
}

// setColumn rounds a located point, and makes it column j of a panel.
func (g *grid) setColumn(p *panel, j int, r *rounded) {
	if g.manhattan {
		g.roundInBox(r, r.group)
		p.Scale[j] = r.scale
		p.Radius[j] = r.radius + r.outside
		p.Offsets[0][j] = -r.scale * float64(r.total)
	} else {
		p.Scale[j] = r.scale
		p.Radius[j] = r.radius
		for group, square := range r.squares {
			p.Offsets[group][j] = square * (1 - g.slack)
		}
	}
	for k := 0; k < g.codes; k += kernel.Quad {
		*(*[kernel.Quad]int8)(p.codes[k*kernel.CodeColumns+j*kernel.Quad:]) = [kernel.Quad]int8(r.codes[k:])
	}
}

// setRow readies a located point for the columns of a group. It returns the part of
// the bounds' allowance for rounding that is not the product of the radii.
func (g *grid) setRow(terms *kernel.RowTerms, r *rounded, group int) (allowance float64) {
	if g.manhattan {
		g.roundInBox(r, group)
		terms.Scale = -2
		terms.Radius = 1
		terms.Offset = r.outside - r.radius - r.scale*float64(r.total)
		return r.radius
	}
	terms.Scale = 2 * r.scale
	terms.Radius = 2 * r.radius
	terms.Offset = r.squares[group]*(1-g.slack) - g.centres[r.group].apart[group]*(1+g.slack)
	terms.Group = r.group
	return 0
}

// multiply computes the sums of a tile.
func (g *grid) multiply(sums *kernel.Sums, rows []int8, p *panel, totals *[kernel.CodeRows]int32) {
	if g.manhattan {
		kernel.Maxima(sums, rows, p.codes)
	} else {
		kernel.Products(sums, rows, p.codes, totals)
	}
}
