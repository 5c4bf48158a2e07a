package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
)

// Users write a penalty or a cost such as 1e12 to mean "if at all possible". A plan that
// pays one has a large mean cost, and being exact to a share of that would leave its
// other matches to chance. So where the costs paid fall into tiers, the plan must be exact
// to a share of the lowest tier's mean. The certificate check asks a little less.
const (
	// Tiers lie at least this many bits apart.
	tierGapBits = 10
	// The lower tiers hold at least one cost in this many. Fewer may be cheap by chance.
	tierShare = 16
	// One scale can serve tiers that lie up to this many bits apart.
	oneScaleBits = 15
	// Potentials in two parts can serve tiers that lie up to this many bits apart.
	twoPartBits = 66
)

// histogram counts some costs other than zero by their magnitudes, from the least.
type histogram []bucket

type bucket struct{ magnitude, count int }

func (h *histogram) add(cost float64, count int) {
	if cost == 0 {
		return
	}
	m := magnitude(cost)
	i, found := slices.BinarySearchFunc(*h, m, func(b bucket, m int) int { return b.magnitude - m })
	if !found {
		*h = slices.Insert(*h, i, bucket{magnitude: m})
	}
	(*h)[i].count += count
	if (*h)[i].count == 0 {
		*h = slices.Delete(*h, i, i+1)
	}
}

// lowestTier returns a lower bound on the mean of the lowest tier, or infinity if the
// costs are all in one.
func (h histogram) lowestTier() float64 {
	total, below, sum := 0, 0, 0.0
	for _, b := range h {
		total += b.count
	}
	for i, b := range h {
		if i > 0 && b.magnitude-h[i-1].magnitude >= tierGapBits && below*tierShare >= total {
			return sum / float64(below)
		}
		below += b.count
		sum += math.Ldexp(float64(b.count), b.magnitude-1)
	}
	return math.Inf(1)
}

// hasGivenCosts reports whether the costs of pairs hold numbers that a user wrote.
func (c *Core) hasGivenCosts() bool {
	_, adjustments := c.costs.Counts()
	return !c.hasPositions() || adjustments > 0 || c.costs.Discount > 0
}

// lowestTier returns the mean of the lowest tier of what some arcs pay, or infinity. It is
// given their mean, and those of some of their parts, each of which may be a tier too.
func (a *arcs) lowestTier(mean float64, parts ...float64) float64 {
	lowest := min(a.pairTiers.lowestTier(), a.penaltyTiers.lowestTier())
	for _, part := range parts {
		if part > 0 && math.Ldexp(part, tierGapBits) < mean {
			lowest = min(lowest, part)
		}
	}
	return lowest
}

// tierFloor returns a cost below which no tier is told apart. It reads every point.
//
// Points that nearly coincide make a low tier that nobody meant. The floor lets one scale
// serve those, since a cost is not large unless it is beyond every distance.
func (c *Core) tierFloor(a *arcs) float64 {
	largest := a.mostExpensive()
	floor := math.Ldexp(largest, -twoPartBits)
	if c.hasPositions() {
		floor = max(floor, math.Ldexp(min(largest, c.distanceBound(c.boundingBox())), -oneScaleBits))
	}
	return floor
}

// box bounds the positions of some points.
type box struct{ lo, hi []float64 }

func (c *Core) boundingBox() (b box) {
	var position []float64
	for _, v := range c.vertices()[2:] {
		position = c.Point(v).Position.Floats(position)
		if b.lo == nil {
			b = box{slices.Clone(position), slices.Clone(position)}
		}
		for k, x := range position {
			b.lo[k], b.hi[k] = min(b.lo[k], x), max(b.hi[k], x)
		}
	}
	return b
}

// widened returns a box with some room around b.
func (b box) widened() box {
	wide := box{slices.Clone(b.lo), slices.Clone(b.hi)}
	for k := range b.lo {
		room := float64((b.hi[k] - b.lo[k]) / 4)
		wide.lo[k] -= room
		wide.hi[k] += room
	}
	return wide
}

func (b box) holds(position []float64) bool {
	for k, x := range position {
		if len(b.lo) == 0 || x < b.lo[k] || x > b.hi[k] {
			return false
		}
	}
	return true
}

// distanceBound returns a bound, to within rounding, on the plain cost of an allowed pair in a box.
func (c *Core) distanceBound(b box) float64 {
	var blocks, squares float64
	for k := range b.lo {
		width := b.hi[k] - b.lo[k]
		blocks += width
		squares += float64(width * width)
	}
	bound := blocks
	switch c.kind {
	case metric.SqEuclidean:
		bound = squares
	case metric.Cosine:
		bound = 2
	case metric.Haversine:
		bound = float64(blocks * (kernel.EarthRadius * math.Pi / 180))
	}
	return min(bound, valueOr(c.rules.MaxCost, math.Inf(1)))
}

// A penalty that all points share, and that is too large for the scale, asks for the most
// that can be shipped. The problem is then solved as under Maximal, which keeps its
// updates small. Only its cost and its potentials are worked out apart.

// needsMaximal reports whether the problem is such a one.
func (c *Core) needsMaximal() bool {
	return c.sharesPenalty() && scaled(2*valueOr(c.rules.Penalty, 0), c.exponent) >= kernel.Ceiling
}

func (c *Core) sharesPenalty() bool { return c.mode == mass.Penalized && c.ownPenalties == 0 }

// maximal reports whether the table holds the costs of Maximal.
func (c *Core) maximal() bool { return c.mode == mass.Maximal || c.asMaximal }

func (c *Core) setExponent(exponent int) {
	c.exponent = exponent
	if c.asMaximal != c.needsMaximal() {
		c.layRules()
	}
}

// penaltyPotentials turns the potentials of Maximal into those of the shared penalty.
//
// A point outside the cover, as are all that keep mass, gets the penalty less what it
// falls short of its side's highest potential. A point in the cover gets minus the penalty
// and the rest of its pair's cost. Every allowed pair has an end in the cover, and a flow
// has just one.
func (c *Core) penaltyPotentials() []compensated {
	penalty, covered := *c.rules.Penalty, c.Covered()
	values := make([]compensated, graph.Span(c.costs))
	for _, v := range c.vertices()[2:] {
		// For a point that keeps mass, this is the integer cost of staying.
		small := c.solution.potential(v) + c.solution.potential(graph.At(v.Side().Other(), 0))
		if v.Side() == graph.Sources {
			small -= kernel.Ceiling
		}
		large := penalty
		if covered(v) {
			large = -penalty
			small += kernel.Ceiling
		}
		values[v] = compensated{sum: large}.plus(scaled(float64(small), -c.exponent))
	}
	return values
}
