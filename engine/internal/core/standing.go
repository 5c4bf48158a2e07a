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

// extraCost returns how much more the plan would cost without some changes, and whether
// that is within tolerance. For most versions it is not.
func (c *Core) extraCost(changes []FlowChange) (extra float64, about bool) {
	if slices.ContainsFunc(changes, func(change FlowChange) bool { return change.Gone }) {
		return 0, false
	}
	var sum compensated
	var allowed float64
	for _, change := range changes {
		cost := c.costs.Cost(change.Pair)
		if math.IsInf(cost, 1) {
			return 0, false
		}
		size := c.paid.mean + math.Abs(cost)
		if c.mode == mass.Penalized {
			spared := c.stayingCost(change.Source) + c.stayingCost(change.Target)
			cost -= spared
			size += spared
		}
		sum = sum.plus(float64((change.Before - change.After) * cost))
		allowed += float64(max(change.Before, change.After) * size)
	}
	// The whole plan's bound catches a sliver at a great cost.
	whole := float64(c.paid.mean*c.scale.Reported(c.paid.carried)) + math.Abs(c.outcome.Cost)
	return sum.value(), math.Abs(sum.value()) <= 4*tolerance*min(allowed, whole)
}

// tight reports whether a pair costs what its potentials sum to, within tolerance.
func (c *Core) tight(pair graph.Pair, potential func(graph.Vertex) float64) bool {
	cost, u, v := c.costs.Cost(pair), potential(pair.Source), potential(pair.Target)
	rounding := float64(0x1p-51 * (math.Abs(u) + math.Abs(v)))
	return math.Abs(cost-(u+v)) <= float64(2*tolerance*(c.paid.mean+math.Abs(cost)))+rounding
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
func (c *Core) fitsMasses(changes []FlowChange, potential func(graph.Vertex) float64) bool {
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
	staying := [2]float64{math.Inf(1), math.Inf(1)}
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
			staying[v.Side()] = min(staying[v.Side()], potential(v))
		}
	}
	for _, v := range keepers {
		if !c.mayKeepMass(v, potential(v), staying[v.Side()]) {
			return false
		}
	}
	// The sums above are too coarse for a sliver that could now be shipped.
	const sliver = 0x1p-40
	keepers = slices.DeleteFunc(keepers, func(v graph.Vertex) bool { return -extra[v].value() > sliver*c.outcome.Shipped })
	return c.mode != mass.Maximal || len(keepers) == 0 || !slices.ContainsFunc(keepers, c.Covered())
}

// mayKeepMass reports whether the potential of v lets it keep mass. That takes its
// penalty under Penalized, and otherwise the potential given.
func (c *Core) mayKeepMass(v graph.Vertex, potential, staying float64) bool {
	if c.mode == mass.Penalized {
		penalty := c.stayingCost(v)
		return penalty-potential <= 2*tolerance*(c.paid.mean+penalty)
	}
	return staying-potential <= 2*tolerance*c.paid.mean
}

func (c *Core) shippedBy(v graph.Vertex) float64 {
	var sum compensated
	for _, f := range c.FlowsOf(v) {
		sum = sum.plus(f.Mass)
	}
	return sum.value()
}
