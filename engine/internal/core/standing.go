package core

import (
	"maps"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
)

// Among several optimal plans, a method may go from one to another for no reason that a
// user can see. So the changes of each version are looked at. If the plan without them
// fits the new masses, and the new potentials prove it, it stays. All other flows are
// the new optimum's, so only the changes need reading.

// sameMass is the share by which two sums of flows may differ through rounding.
const sameMass = 0x1p-48

// keepStandingPlan overrides some changes, and reports so, if the plan before them is
// still optimal.
func (c *Core) keepStandingPlan(changes []FlowChange) bool {
	if len(changes) == 0 || c.outcome.Status != Optimal {
		return false
	}
	extraCost, about := c.extraCost(changes)
	if !about {
		return false
	}
	potential := c.potentialReader()
	for _, change := range changes {
		if change.Before > 0 && !c.tight(change.Pair, potential) {
			return false
		}
	}
	if !c.fitsMasses(changes, potential) {
		return false
	}
	overrides := map[graph.Pair]float64{}
	maps.Copy(overrides, c.overrides)
	for _, change := range changes {
		c.override(overrides, change.Pair, change.Before)
	}
	c.overrides = overrides
	c.outcome.Cost += extraCost
	if c.mode == mass.Penalized && extraShipped(changes) != 0 {
		var shipped compensated
		for _, f := range c.Flows() {
			shipped = shipped.plus(f.Mass)
		}
		c.outcome.Shipped = shipped.value()
	}
	return true
}

// override gives a pair a mass in some overrides, unless the arcs give it that.
func (c *Core) override(overrides map[graph.Pair]float64, pair graph.Pair, mass float64) {
	if v, one := find(pair, c.arcs.at); one.reported(v, &c.scale) == mass {
		delete(overrides, pair)
	} else {
		overrides[pair] = mass
	}
}

// leeway returns by how much the old plan may miss a cost of some size.
func (c *Core) leeway(size float64) float64 {
	if c.paid.tiered() || c.asMaximal {
		size = 0
	}
	return float64(2 * tolerance * (c.paid.reference + math.Abs(size)))
}

// extraCost returns how much more the plan would truly cost without some changes, and
// whether it would be as good to within tolerance. For most versions it would not.
func (c *Core) extraCost(changes []FlowChange) (extra float64, about bool) {
	if slices.ContainsFunc(changes, func(change FlowChange) bool { return change.Gone }) {
		return 0, false
	}
	var sum, discounts compensated
	var allowed float64
	for _, change := range changes {
		cost, more := c.costs.Cost(change.Pair), change.Before-change.After
		if math.IsInf(cost, 1) {
			return 0, false
		}
		sum = sum.plus(float64(more * cost))
		size := math.Abs(cost)
		for side := graph.Sources; c.mode == mass.Penalized && side <= graph.Targets; side++ {
			spared := c.penalty(change.On(side))
			sum = sum.plus(float64(-more * spared))
			size += spared
		}
		if c.costs.IsDiscounted(change.Pair) {
			discounts = discounts.plus(float64(more * c.costs.TrueCost(change.Pair))).plus(float64(-more * cost))
		}
		allowed += float64(max(change.Before, change.After) * c.leeway(size))
	}
	// The whole plan's bound catches a sliver at a great cost.
	whole := float64(c.leeway(0)*c.scale.Reported(c.paid.carried)) + float64(2*tolerance*math.Abs(c.outcome.Cost))
	return sum.plus(discounts.sum).plus(discounts.lost).value(), math.Abs(sum.value()) <= 2*min(allowed, whole)
}

// tight reports whether a pair costs what its potentials sum to, within tolerance.
func (c *Core) tight(pair graph.Pair, potential func(graph.Vertex) compensated) bool {
	cost, u, v := c.costs.Cost(pair), potential(pair.Source), potential(pair.Target)
	allowed := c.leeway(cost)
	if !c.paid.tiered() && !c.asMaximal {
		allowed += float64(0x1p-51 * (math.Abs(u.sum) + math.Abs(v.sum)))
	}
	return math.Abs(compensated{sum: cost}.minus(u).minus(v).value()) <= allowed
}

func extraShipped(changes []FlowChange) float64 {
	var sum compensated
	for _, change := range changes {
		sum = sum.plus(change.Before).plus(-change.After)
	}
	return sum.value()
}

// fitsMasses reports whether the plan without some changes ships what it must, and leaves
// mass behind only where the potentials allow that.
func (c *Core) fitsMasses(changes []FlowChange, potential func(graph.Vertex) compensated) bool {
	if c.mode != mass.Penalized && math.Abs(extraShipped(changes)) > sameMass*c.outcome.Shipped {
		return false
	}
	// extra is how much more each point would ship.
	extra := map[graph.Vertex]compensated{}
	for _, change := range changes {
		for _, v := range [2]graph.Vertex{change.Source, change.Target} {
			extra[v] = extra[v].plus(change.Before).plus(-change.After)
		}
	}
	// A point that would ship more keeps mass in the new optimum, and so has the
	// potential that keeping mass takes.
	var keepers []graph.Vertex
	staying := [2]graph.Vertex{graph.None, graph.None}
	for v, more := range extra {
		weight := c.scale.Reported(c.massOf(v))
		switch {
		case math.Abs(more.value()) <= sameMass*weight:
		case c.scale.Slack[v.Side().Other()].Sign() == 0:
			return false
		case more.value() < 0:
			keepers = append(keepers, v)
		case c.shippedBy(v)+more.value() > weight+float64(sameMass*weight):
			return false
		default:
			staying[v.Side()] = max(staying[v.Side()], v)
		}
	}
	for _, v := range keepers {
		if !c.mayKeepMass(v, staying[v.Side()], potential) {
			return false
		}
	}
	// The sums above are too coarse for a sliver that could now be shipped.
	const sliver = 0x1p-40
	keepers = slices.DeleteFunc(keepers, func(v graph.Vertex) bool { return -extra[v].value() > sliver*c.outcome.Shipped })
	return c.mode != mass.Maximal || len(keepers) == 0 || !slices.ContainsFunc(keepers, c.Covered())
}

// mayKeepMass reports whether the potential of v lets it keep mass. That takes its penalty
// under Penalized, and otherwise the potential of another point that does.
func (c *Core) mayKeepMass(v, other graph.Vertex, potential func(graph.Vertex) compensated) bool {
	if c.mode == mass.Penalized {
		return compensated{sum: c.penalty(v)}.minus(potential(v)).value() <= c.leeway(c.penalty(v))
	}
	return other != graph.None && potential(other).minus(potential(v)).value() <= c.leeway(0)
}

func (c *Core) shippedBy(v graph.Vertex) float64 {
	var sum compensated
	for _, f := range c.FlowsOf(v) {
		sum = sum.plus(f.Mass)
	}
	return sum.value()
}
