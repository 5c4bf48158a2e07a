package certificate

import (
	"math"
	"slices"
)

// A plan that pays a penalty or a cost far above its others has a large mean cost. A share
// of that mean would prove nothing of the other matches. So where the costs paid fall into
// tiers, the potentials must hold to a share of the lowest tier's mean.
const (
	// Tiers lie at least this factor apart.
	tierGap = 0x1p11
	// The lower tiers hold at least this share of the costs. Fewer may be cheap by chance.
	tierShare = 1.0 / 8
	// No tier counts as lower than this share of the greatest cost paid, or of the greatest
	// distance if that is less. Points that nearly coincide make no tier.
	distanceFloor = 0x1p-14
	// Nor does any count as lower than this share of the greatest cost paid.
	precisionFloor = 0x1p-64
)

// part is the costs, without their signs, that a part of a plan pays.
type part struct {
	// costs leaves out those of zero.
	costs      []float64
	mass, mean float64
}

// pay counts a positive mass at a cost for each unit.
func (p *part) pay(mass, cost float64) {
	before := p.mass
	p.mass += mass
	p.mean = before/p.mass*p.mean + mass/p.mass*math.Abs(cost)
	if cost != 0 {
		p.costs = append(p.costs, math.Abs(cost))
	}
}

// findReference sets the cost of which errors may be a share.
func (c *certificate) findReference() {
	lowest := lowestTier(c.penalties.costs)
	if p := c.problem; p.Metric == matrix || c.adjusted || valueOr(p.SwitchCost, 0) > 0 {
		lowest = min(lowest, lowestTier(c.flows.costs))
	}
	// Each part may be a tier too.
	for _, mean := range []float64{c.flows.mean, c.penalties.mean, c.undiscounted.mean} {
		if mean > 0 && mean*tierGap < c.mean {
			lowest = min(lowest, mean)
		}
	}
	if lowest < c.mean {
		lowest = max(lowest, precisionFloor*c.reach, distanceFloor*min(c.reach, c.greatestDistance()))
	}
	c.reference = min(c.mean, lowest)
}

func (c *certificate) tiered() bool { return c.reference < c.mean }

// lowestTier returns the mean of the lowest tier of some costs, or infinity if they are all in one.
func lowestTier(costs []float64) float64 {
	slices.Sort(costs)
	var sum float64
	for i, cost := range costs {
		if i > 0 && cost >= tierGap*costs[i-1] && float64(i) >= tierShare*float64(len(costs)) {
			return sum / float64(i)
		}
		sum += cost
	}
	return math.Inf(1)
}

// greatestDistance returns a bound on the plain costs of the allowed pairs, or zero if the
// points have no positions.
func (c *certificate) greatestDistance() float64 {
	points := slices.Concat(c.problem.Sides[:]...)
	var blocks, squares float64
	for k := range points[0].Position {
		lo, hi := math.Inf(1), math.Inf(-1)
		for i := range points {
			lo, hi = min(lo, points[i].Position[k]), max(hi, points[i].Position[k])
		}
		blocks += hi - lo
		squares += (hi - lo) * (hi - lo)
	}
	const kilometresPerDegree = 111.2
	bounds := map[string]float64{sqEuclidean: squares, euclidean: blocks, manhattan: blocks, cosine: 2, haversine: kilometresPerDegree * blocks}
	return min(bounds[c.problem.Metric], max(c.limit, 0))
}

// potential is a number in two parts. The second is far the smaller.
type potential struct{ value, remainder float64 }

// excess returns u plus v less a cost. Where the three nearly cancel, it loses no digits to that.
func excess(u, v potential, cost float64) float64 {
	sum := u.value + v.value
	share := sum - u.value
	lost := (u.value - (sum - share)) + (v.value - share)
	return (sum - cost) + (lost + u.remainder + v.remainder)
}

// above returns by how much u exceeds v.
func above(u, v potential) float64 { return excess(u, potential{-v.value, -v.remainder}, 0) }
