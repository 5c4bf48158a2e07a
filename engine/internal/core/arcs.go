package core

import (
	"iter"
	"math"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/wide"
)

// tolerance bounds how far the integer cost of a flow may lie below the true one, as a
// share of the plan's mean cost. Integer costs are lower bounds, so the plan is then
// within this of the optimum.
const tolerance = 0x1p-32

// arc is a positive flow, under one of its ends. Its zero value stands for none.
type arc struct {
	// flow is never changed in place.
	flow big.Int
	// cost is that of a unit while the plan is chosen, and trueCost that without any discount.
	cost, trueCost float64
	other          graph.Vertex
	// dust is set if the plan leaves the flow out: see isDust.
	dust bool
}

// priced returns the arc under v, with the costs that the table now gives it.
func (c *Core) priced(v graph.Vertex, a arc) arc {
	pair := graph.Join(v, a.other)
	a.cost = c.costs.Cost(pair)
	a.trueCost = a.cost
	if c.costs.IsDiscounted(pair) {
		a.trueCost = c.costs.TrueCost(pair)
	}
	return a
}

func (a *arc) exists() bool { return a.flow.Sign() > 0 }

// ships reports whether the arc under v moves mass from one point to another.
func (a *arc) ships(v graph.Vertex) bool {
	return a.exists() && v.Slot() != 0 && a.other.Slot() != 0 && !math.IsInf(a.cost, 1)
}

// arcs holds the flows of a solution with exact sums over them, so that replacing an arc
// takes a constant time, and gives the same bits as summing all afresh.
type arcs struct {
	byVertex []arc
	// The solution took each cost to be the multiple of 2^-exponent below it, or ceiling of them.
	exponent int
	ceiling  float64
	up, down power

	// stranded counts the arcs that are forbidden. The sums leave them out.
	stranded int
	// pairs is the true cost of what is shipped. Adding toAbsolute makes that the sum of the
	// absolute costs. penalties is what the rest pays.
	pairs, toAbsolute, penalties wide.Sum
	// pairTiers is empty unless given is set, for costs that hold numbers which a user wrote.
	pairTiers, penaltyTiers histogram
	given                   bool
	// shipped is the mass that goes between points, and penalized the mass that pays to stay.
	shipped, penalized big.Int
	// rounded counts the arcs whose integer cost is rounded down, and saturated those whose
	// cost is beyond the ceiling.
	rounded, saturated int
	// specks holds the vertices whose flows have no more than speckBits, and so may be dust.
	specks    map[graph.Vertex]bool
	speckBits int
}

// speck is the share of all mass that is carried below which a flow can be dust.
const speck = 0x1p-50

// speckBits returns a width that no flow exceeds which can be dust.
func (c *Core) speckBits() int {
	const margin = 3 // for the sum of three masses, and for rounding up to whole bits
	widest := max(c.scale.Shipped.BitLen(), c.scale.Slack[0].BitLen(), c.scale.Slack[1].BitLen())
	return max(0, widest+margin+magnitude(speck))
}

// newArcs returns all the arcs of a solution.
func (c *Core) newArcs(s solution, exponent int, ceiling float64) *arcs {
	a := &arcs{
		byVertex: make([]arc, graph.Span(c.costs)),
		exponent: exponent, ceiling: ceiling, up: newPower(exponent), down: newPower(-exponent),
		specks: map[graph.Vertex]bool{}, speckBits: c.speckBits(), given: c.hasGivenCosts(),
	}
	var last arc
	s.fileAll(func(v, other graph.Vertex, flow *big.Int) {
		if flow == nil || flow.Sign() == 0 {
			return
		}
		// Equal flows in a row share their memory.
		if flow.Cmp(&last.flow) != 0 {
			last.flow = copyOf(flow)
		}
		last.other = other
		a.set(v, c.priced(v, last))
	})
	return a
}

func copyOf(x *big.Int) (y big.Int) {
	y.SetBits(slices.Clone(x.Bits()))
	return y
}

var noArc arc

// at returns the arc under v, for reading.
func (a *arcs) at(v graph.Vertex) *arc {
	if int(v) >= len(a.byVertex) {
		return &noArc
	}
	return &a.byVertex[v]
}

// all yields the arcs that exist, with the vertices that they are under.
func (a *arcs) all() iter.Seq2[graph.Vertex, *arc] {
	return func(yield func(graph.Vertex, *arc) bool) {
		for v := range a.byVertex {
			if one := &a.byVertex[v]; one.exists() && !yield(graph.Vertex(v), one) {
				return
			}
		}
	}
}

// set replaces the arc under v.
func (a *arcs) set(v graph.Vertex, to arc) {
	a.byVertex = graph.Extend(a.byVertex, int(v)+1, arc{})
	a.count(v, -1)
	a.byVertex[v] = to
	a.count(v, 1)
}

// count counts the arc under v into the sums, or with a sign of -1 out of them.
func (a *arcs) count(v graph.Vertex, sign int) {
	one := &a.byVertex[v]
	switch {
	case !one.exists():
		return
	case math.IsInf(one.cost, 1):
		a.stranded += sign
		return
	case one.ships(v):
		a.countShipped(one, sign)
	case one.cost == 0:
		return
	default:
		addSigned(&a.penalized, &one.flow, sign)
		a.penalties.Add(&one.flow, float64(sign)*one.cost)
		a.penaltyTiers.add(one.cost, sign)
	}
	integer := math.Floor(a.up.times(one.cost))
	if integer > a.ceiling {
		a.saturated += sign
	} else if a.down.times(integer) < one.cost {
		a.rounded += sign
	}
	switch {
	case one.flow.BitLen() > a.speckBits:
	case sign > 0:
		a.specks[v] = true
	default:
		delete(a.specks, v)
	}
}

func (a *arcs) countShipped(one *arc, sign int) {
	addSigned(&a.shipped, &one.flow, sign)
	a.pairs.Add(&one.flow, float64(sign)*one.trueCost)
	if size := math.Abs(one.cost); size != one.trueCost {
		a.toAbsolute.Add(&one.flow, float64(sign)*size)
		a.toAbsolute.Add(&one.flow, float64(-sign)*one.trueCost)
	}
	if a.given {
		a.pairTiers.add(one.cost, sign)
	}
}

func addSigned(sum, term *big.Int, sign int) {
	if sign > 0 {
		sum.Add(sum, term)
	} else {
		sum.Sub(sum, term)
	}
}

// mostExpensive returns the greatest absolute cost that is paid. It reads every arc.
func (a *arcs) mostExpensive() (most float64) {
	for _, one := range a.all() {
		if !math.IsInf(one.cost, 1) {
			most = max(most, math.Abs(one.cost))
		}
	}
	return most
}

// payment is what some arcs pay.
type payment struct {
	cost float64
	// carried is the mass that is shipped or penalized.
	shipped, carried *big.Int
	// mean is that of the absolute costs paid, per unit of the mass carried.
	mean float64
	// reference is the cost of which errors may be a share: the mean, or else the mean of
	// the lowest tier.
	reference float64
	// exact is set if the integer costs prove the arcs optimal, to within tolerance.
	exact bool
}

func (c *Core) payment(a *arcs) payment {
	p := payment{shipped: c.scale.Shipped, carried: c.scale.Shipped}
	if c.mode.Optional() {
		p.shipped = new(big.Int).Set(&a.shipped)
		p.carried = new(big.Int).Add(&a.shipped, &a.penalized)
	}
	pairs, penalties := a.pairs.Value(), a.penalties.Value()
	absolute := wide.Plus(pairs, a.toAbsolute.Value())
	p.mean = meanOf(wide.Plus(absolute, penalties), p.carried)
	var pairMean, penaltyMean, trueMean float64
	if a.penalized.Sign() > 0 {
		pairMean, penaltyMean = meanOf(absolute, p.shipped), meanOf(penalties, &a.penalized)
	}
	if c.costs.Discount > 0 {
		trueMean = math.Abs(meanOf(pairs, p.shipped))
	}
	if c.asMaximal {
		penalties = c.sharedPenalties(p.shipped)
	}
	p.cost = mass.Quotient(wide.Plus(pairs, penalties), c.scale.Unit)

	p.reference = min(p.mean, a.lowestTier(p.mean, pairMean, penaltyMean, trueMean))
	p.exact = c.proves(a, p.reference)
	if !p.exact && p.tiered() {
		p.reference = min(p.mean, max(p.reference, c.tierFloor(a)))
		p.exact = c.proves(a, p.reference)
	}
	return p
}

func meanOf(total *big.Float, carried *big.Int) float64 {
	if carried.Sign() == 0 {
		return 0
	}
	return mass.Quotient(total, carried)
}

func (p payment) tiered() bool { return p.reference < p.mean }

// sharedPenalties returns what the mass that is not shipped pays, at the problem's penalty.
func (c *Core) sharedPenalties(shipped *big.Int) *big.Float {
	var sum wide.Sum
	for _, total := range c.scale.Slack {
		sum.Add(new(big.Int).Sub(total, shipped), *c.rules.Penalty)
	}
	return sum.Value()
}

// proves reports whether the integer costs of some arcs are within tolerance of a reference cost.
func (c *Core) proves(a *arcs, reference float64) bool {
	// Scaling down can flush a tiny negative cost to zero, which is no lower bound.
	// Only a plan that pays next to nothing at this scale would miss the difference.
	const nextToNothing = 0x1p-900
	integer := math.Ldexp(reference, a.exponent)
	flushed := c.mayBeNegative() && a.exponent < 0 && integer < nextToNothing
	return !flushed && a.saturated == 0 && (a.rounded == 0 || integer >= 1/tolerance)
}

// isDust reports whether the arc under v is what weights such as 1/3 leave by not quite
// adding up: a flow at the level of their rounding, that matters neither to the points at
// its ends nor to the cost. A flow far more expensive than the mean is never dust, since
// potentials are as large as it is, and a reader of the plan must see why.
func (c *Core) isDust(v graph.Vertex, one *arc, paid payment) bool {
	const ofAPoint, farAboveMean = 0x1p-34, 0x1p20
	if !one.ships(v) || math.Abs(one.cost) > farAboveMean*paid.reference {
		return false
	}
	share := func(mass *big.Int) float64 { return wide.Float(mass, -paid.carried.BitLen()) }
	size, whole := share(&one.flow), share(paid.carried)
	negligible := tolerance * paid.reference * whole / float64(2+c.size())
	if size >= speck*whole || size*math.Abs(one.cost) > negligible {
		return false
	}
	return size < ofAPoint*min(share(c.massOf(v)), share(c.massOf(one.other)))
}

// reported returns the mass that a plan lists for the arc under v, which may be none.
func (a *arc) reported(v graph.Vertex, scale *mass.Scale) float64 {
	if a.dust || !a.ships(v) {
		return 0
	}
	return scale.Reported(&a.flow)
}

// find returns the arc of a pair and the end that it is under, from the arcs by vertex.
func find(pair graph.Pair, at func(graph.Vertex) *arc) (graph.Vertex, *arc) {
	if a := at(pair.Source); a.exists() && a.other == pair.Target {
		return pair.Source, a
	}
	if a := at(pair.Target); a.exists() && a.other == pair.Source {
		return pair.Target, a
	}
	return graph.None, &noArc
}
