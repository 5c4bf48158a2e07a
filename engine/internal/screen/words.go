package screen

import (
	"math"
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/internal/sched/pace"
)

// This file screens points in many dimensions, where a tree would dismiss nothing. Each
// point's offset from a common centre is rounded to 16-bit words. Integer sums over the
// words then bound the cost of every pair from below.
//
// A Euclidean offset of length N is scaled to a length of wordLength, so rounding moves
// it by at most ρN, where ρ is √dimensions/2 over wordLength. The dot product of two such
// is off by at most (2ρ+ρ²)NM, and 2NM is at most N²+M². So the squared distance is at
// least (1-2ρ-ρ²)(N²+M²), less twice the product of the rounded offsets.
//
// Manhattan offsets are clamped to a box, which never lengthens a distance, and rounded
// to a common step. That shortens a distance by at most one step in each dimension.

const (
	// wordLength keeps every dot product within 31 bits.
	wordLength = 32000
	// wordMargin and wordUnderflow are far more than the relative and the absolute error
	// of all the floats in a bound, and in the caller's cost.
	wordMargin    = 1e-6
	wordUnderflow = 1e-270

	// A tile is a few sources against a strip of targets.
	tileSources, tileTargets = 4, 32
	// batchSources is how many sources pass the strips together.
	batchSources = 64 * tileSources
)

// terms makes a pair's bound from its sum: it is the two bases, less the sum times
// the two factors. The assembly knows the layout.
type terms struct{ base, factor, potential float64 }

// strip holds some targets. Words 2k and 2k+1 of each lie together.
type strip struct {
	base, factor, potential [tileTargets]float64
	words                   []int16
}

type tile [tileSources][tileTargets]int32

// rounder turns positions into words.
type rounder struct {
	geometry Geometry
	centre   []float64
	// width is the number of words of a point, which is even.
	width int
	// step and edge are those of the Manhattan box, whose edge is in steps.
	step, edge float64
}

func newRounder(c Check) rounder {
	var sample [][]float64
	for _, side := range []Side{c.Sources, c.Targets} {
		for row := 0; row < side.Count; row += 1 + side.Count/64 {
			position, _ := side.Point(row)
			sample = append(sample, position)
		}
	}
	dimensions := len(sample[0])
	r := rounder{geometry: c.Geometry, centre: make([]float64, dimensions), width: dimensions + dimensions%2}
	values, reaches := make([]float64, len(sample)), make([]float64, len(sample))
	for k := range r.centre {
		for i, position := range sample {
			values[i] = position[k]
		}
		slices.Sort(values)
		r.centre[k] = values[len(values)/2]
		for i, position := range sample {
			reaches[i] = max(reaches[i], math.Abs(position[k]-r.centre[k]))
		}
	}
	slices.Sort(reaches)
	r.edge = float64(min(math.MaxInt16, math.MaxInt32/r.width))
	r.step = max(4*reaches[len(reaches)*9/10]/r.edge, wordUnderflow)
	return r
}

// round fills in the words of a point. The terms bound the squared distance, or else
// the Manhattan distance.
func (r rounder) round(words []int16, position []float64) terms {
	if r.geometry == Blocks {
		// The distance of two words is twice the greater, less their sum.
		total := 0.0
		for k, c := range position {
			word := math.RoundToEven(max(-r.edge, min((c-r.centre[k])/r.step, r.edge)))
			words[k] = int16(word)
			total += word
		}
		allowance := float64(len(position)) * (0.5 + 2*r.edge*wordMargin)
		return terms{base: -r.step * (total + allowance), factor: r.step}
	}
	square := 0.0
	for k, c := range position {
		square += (c - r.centre[k]) * (c - r.centre[k])
	}
	if square < wordUnderflow*wordMargin*wordMargin {
		clear(words)
		return terms{base: -wordUnderflow}
	}
	scale := wordLength / math.Sqrt(square)
	for k, c := range position {
		words[k] = int16(math.RoundToEven((c - r.centre[k]) * scale))
	}
	rho := math.Sqrt(float64(len(position))) / (2 * wordLength)
	return terms{base: square*(1-2*rho-rho*rho-wordMargin) - wordUnderflow, factor: 1 / scale}
}

// faultyByWords is Faulty in many dimensions. It takes a time in proportion to all pairs.
func (c Check) faultyByWords(faulty []bool) {
	r := newRounder(c)
	// Under HalfSquares, the potentials and the limit are doubled instead.
	unit := 1.0
	if c.Geometry == HalfSquares {
		unit = 2
	}
	strips := make([]strip, (c.Targets.Count+tileTargets-1)/tileTargets)
	parallel.Ranges(pace.Free{}, len(strips), 8*tileTargets*r.width, func(lo, hi int) {
		words := make([]int16, r.width)
		for row := lo * tileTargets; row < min(hi*tileTargets, c.Targets.Count); row++ {
			position, potential := c.Targets.Point(row)
			t, s, j := r.round(words, position), &strips[row/tileTargets], row%tileTargets
			s.base[j], s.factor[j], s.potential[j] = t.base, t.factor, unit*potential
			if j == 0 {
				s.words = make([]int16, r.width*tileTargets)
			}
			for k, word := range words {
				s.words[k&^1*tileTargets+2*j+k&1] = word
			}
		}
	})
	batches := (c.Sources.Count + batchSources - 1) / batchSources
	parallel.Ranges(pace.Free{}, batches, batchSources*len(strips)*r.width, func(lo, hi int) {
		words, sources := make([]int16, batchSources*r.width), make([]terms, batchSources)
		for first := lo * batchSources; first < min(hi*batchSources, len(faulty)); first += batchSources {
			count := min(batchSources, len(faulty)-first)
			for i := range count {
				position, potential := c.Sources.Point(first + i)
				sources[i] = r.round(words[i*r.width:][:r.width], position)
				sources[i].potential = unit * potential
				sources[i].factor *= 2
				if c.Geometry == Blocks {
					sources[i].factor = -2
				}
			}
			c.passStrips(faulty[first:][:count], first, words, sources, strips, unit*c.Limit)
		}
	})
}

// passStrips judges a batch of sources, of which the first has the row given.
func (c Check) passStrips(faulty []bool, first int, words []int16, sources []terms, strips []strip, limit float64) {
	var sums tile
	width := len(words) / batchSources
	for n := range strips {
		s := &strips[n]
		for top := 0; top < len(faulty); top += tileSources {
			sumTile(&sums, words[top*width:][:tileSources*width], s.words, c.Geometry == Blocks)
			for i := top; i < min(top+tileSources, len(faulty)); i++ {
				suspects := suspect(&sums[i-top], &sources[i], s, limit, c.Geometry == Lengths)
				for ; suspects != 0 && !faulty[i]; suspects &= suspects - 1 {
					target := n*tileTargets + bits.TrailingZeros32(suspects)
					faulty[i] = target < c.Targets.Count && c.Violates(first+i, target)
				}
			}
		}
	}
}

// sumTilePortably sums the products of the words, or else the greater of each two.
func sumTilePortably(sums *tile, sources, targets []int16, greater bool) {
	width := len(sources) / tileSources
	for i := range sums {
		var line [tileTargets]int32
		for k := 0; k < width; k += 2 {
			a, b := int32(sources[i*width+k]), int32(sources[i*width+k+1])
			words := (*[2 * tileTargets]int16)(targets[k*tileTargets:])
			for j := range line {
				if greater {
					line[j] += max(a, int32(words[2*j])) + max(b, int32(words[2*j+1]))
				} else {
					line[j] += a*int32(words[2*j]) + b*int32(words[2*j+1])
				}
			}
		}
		sums[i] = line
	}
}

// suspectPortably sets a bit for each target of a strip, unless the pair's bound is above
// its potentials or the limit. If squared is set, the bound is on the square of the cost.
func suspectPortably(sums *[tileTargets]int32, source *terms, s *strip, limit float64, squared bool) (suspects uint32) {
	for j, sum := range sums {
		most := min(source.potential+s.potential[j], limit)
		if squared {
			most *= math.Abs(most)
		}
		if innocent := source.base+s.base[j]-source.factor*(s.factor[j]*float64(sum)) > most; !innocent {
			suspects |= 1 << j
		}
	}
	return suspects
}
