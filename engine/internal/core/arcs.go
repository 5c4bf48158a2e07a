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
// share of that cost plus the plan's mean. Integer costs are lower bounds, so the plan is
// then within twice this of the optimum.
const tolerance = 0x1p-32

// arc is a positive flow, under one of its ends. Its zero value stands for none.
type arc struct {
	// flow is never changed in place.
	flow big.Int
	// cost is the true cost of a unit.
	cost  float64
	other graph.Vertex
	// dust is set if the plan leaves the flow out: see isDust.
	dust bool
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
	// cost is what the arcs pay, penalties included, and rewards the part that is negative.
	cost, rewards wide.Sum
	// shipped is the mass that goes between points, and penalized the mass that pays to stay.
	shipped, penalized big.Int
	// coarse counts the arcs whose integer cost is off by more than tolerance times their
	// cost, and saturated those that are off by a whole integer more than that.
	coarse, saturated int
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
		specks: map[graph.Vertex]bool{}, speckBits: c.speckBits(),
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
		last.cost = c.costs.Cost(graph.Join(v, other))
		a.set(v, last)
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
	carried := &a.penalized
	switch {
	case !one.exists():
		return
	case math.IsInf(one.cost, 1):
		a.stranded += sign
		return
	case one.ships(v):
		carried = &a.shipped
	case one.cost == 0:
		return
	}
	if sign > 0 {
		carried.Add(carried, &one.flow)
	} else {
		carried.Sub(carried, &one.flow)
	}
	a.cost.Add(&one.flow, float64(sign)*one.cost)
	a.rewards.Add(&one.flow, float64(sign)*min(one.cost, 0))

	seen := a.down.times(min(math.Floor(a.up.times(one.cost)), a.ceiling))
	if excess := one.cost - seen - float64(tolerance*math.Abs(one.cost)); excess > 0 {
		a.coarse += sign
		if a.up.times(excess) > 1 {
			a.saturated += sign
		}
	}
	switch {
	case one.flow.BitLen() > a.speckBits:
	case sign > 0:
		a.specks[v] = true
	default:
		delete(a.specks, v)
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

// payment is what some arcs pay in true costs.
type payment struct {
	cost float64
	// carried is the mass that is shipped or penalized.
	shipped, carried *big.Int
	// mean is that of the absolute costs paid, per unit of the mass carried.
	mean float64
	// exact is set if the integer costs prove the arcs optimal, to within tolerance.
	exact bool
}

func (c *Core) payment(a *arcs) payment {
	p := payment{shipped: c.scale.Shipped, carried: c.scale.Shipped}
	if c.mode.Optional() {
		p.shipped = new(big.Int).Set(&a.shipped)
		p.carried = new(big.Int).Add(&a.shipped, &a.penalized)
	}
	if p.carried.Sign() > 0 {
		total, rewards := a.cost.Value(), a.rewards.Value()
		p.cost = mass.Quotient(total, c.scale.Unit)
		absolute := new(big.Float).SetPrec(64).Sub(total, rewards.SetMantExp(rewards, 1))
		p.mean = mass.Quotient(absolute, p.carried)
	}
	// Scaling down can flush a tiny negative cost to zero, which is no lower bound.
	// Only a plan that pays next to nothing at this scale would miss the difference.
	const nextToNothing = 0x1p-900
	meanInteger := math.Ldexp(p.mean, a.exponent)
	flushed := c.mayBeNegative() && a.exponent < 0 && meanInteger < nextToNothing
	p.exact = !flushed && a.saturated == 0 && (a.coarse == 0 || meanInteger >= 1/tolerance)
	return p
}

// isDust reports whether the arc under v is what weights such as 1/3 leave by not quite
// adding up: a flow at the level of their rounding, that matters neither to the points at
// its ends nor to the cost. A flow far more expensive than the mean is never dust, since
// potentials are as large as it is, and a reader of the plan must see why.
func (c *Core) isDust(v graph.Vertex, one *arc, paid payment) bool {
	const ofAPoint, farAboveMean = 0x1p-34, 0x1p20
	if !one.ships(v) || math.Abs(one.cost) > farAboveMean*paid.mean {
		return false
	}
	share := func(mass *big.Int) float64 { return wide.Float(mass, -paid.carried.BitLen()) }
	size, whole := share(&one.flow), share(paid.carried)
	negligible := tolerance * paid.mean * whole / float64(2+c.size())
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
