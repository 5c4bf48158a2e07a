package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// The methods take a forbidden pair for a very expensive one. Mass that they send there
// is stranded. A cut proves that no plan strands less: it is a set of vertices that
// holds one end of every stranded flow and not the other, and that no allowed change
// of the plan leads out of. Without one, the scale made forbidden pairs too cheap.

// strandedPairs returns the pairs that are forbidden and have flow.
func (a *arcs) strandedPairs() (pairs []graph.Pair) {
	for v, one := range a.all() {
		if math.IsInf(one.cost, 1) {
			pairs = append(pairs, graph.Join(v, one.other))
		}
	}
	return pairs
}

// strandsLeast reports whether no plan strands less than the standing solution. Under
// Maximal it seldom reads more than the potentials that the version has shifted.
func (c *Core) strandsLeast() bool {
	c.followGap()
	if c.arcs.stranded == 0 {
		return true
	}
	if c.maximal() {
		if c.servesAll(c.arcs) {
			return true
		}
		if !c.gap.open {
			c.gap = c.findGap(c.solution, c.exponent)
			c.outcome.Steps += c.size()
		}
		if c.gap.open && c.arcs.shipped.Sign() > 0 {
			return true
		}
	}
	c.outcome.Steps += c.size()
	return c.cut(c.solution, c.arcs) != nil
}

// cut returns a cut, by vertex, that holds the sources of the stranded flows, or nil.
func (c *Core) cut(s solution, a *arcs) []bool {
	if !c.maximal() {
		return c.search(a, graph.Sources)
	}
	inside := make([]bool, graph.Span(c.costs))
	switch {
	case c.servesAll(a):
		for _, v := range c.vertices()[2:] {
			inside[v] = true
		}
	case a.shipped.Sign() > 0 && c.findGap(s, a.exponent).open:
		for _, v := range c.vertices() {
			inside[v] = aboveMiddle(s, v) > 0
		}
	default:
		return c.search(a, graph.Sources)
	}
	return inside
}

// servesAll reports whether, under Maximal, no target has mass left over.
func (c *Core) servesAll(a *arcs) bool { return a.shipped.Cmp(c.scale.Slack[graph.Sources]) == 0 }

// gap says whether, under Maximal, the potentials show a cut. Those of the sources that
// stay behind lie kernel.Ceiling above those of the targets that do, once anything is
// shipped. If no potential lies within one pair's cost of the middle, no allowed change
// leads from the upper vertices to the lower.
type gap struct {
	open bool
	// cost and adjustment bound the absolute values of those of the allowed pairs.
	cost, adjustment float64
	// within bounds the positions, if the bound on costs rests on that.
	within *box
}

func aboveMiddle(s solution, v graph.Vertex) float64 {
	return float64(v.Side().Sign()*s.potential(v)) - kernel.Ceiling/2
}

// admits reports whether the potential of v is far enough from the middle.
func (g gap) admits(s solution, v graph.Vertex, exponent int) bool {
	const rounding = 2
	return math.Abs(aboveMiddle(s, v)) > float64(scaled(g.cost+g.adjustment, exponent)*(1+tolerance))+rounding
}

// findGap reads all potentials, and all costs that were given.
func (c *Core) findGap(s solution, exponent int) gap {
	lowest, highest := c.adjustmentRange()
	g := gap{cost: valueOr(c.rules.MaxCost, math.Inf(1)), adjustment: max(highest, -lowest)}
	if !c.hasPositions() {
		lowest, highest = c.givenRange()
		g.cost = max(min(highest, g.cost), -lowest)
	} else if c.rules.MaxCost == nil {
		g.within = new(c.boundingBox().widened())
		g.cost = c.distanceBound(*g.within)
	}
	g.open = !slices.ContainsFunc(c.vertices(), func(v graph.Vertex) bool { return !g.admits(s, v, exponent) })
	return g
}

// followGap closes the gap unless the version is sure to leave it open.
func (c *Core) followGap() {
	if !c.gap.open {
		return
	}
	shifted := c.solution.shifted()
	if c.outcome.Method == Shortlist || shifted == nil || c.gap.isExceededBy(c.edit.change, c.costs.Discount) {
		c.gap.open = false
		return
	}
	for v := range shifted {
		// The others are measured from the root.
		if v == graph.Root || c.has(v) && !c.gap.admits(c.solution, v, c.exponent) {
			c.gap.open = false
			return
		}
	}
}

// isExceededBy reports whether a change goes beyond the bounds on costs.
func (g gap) isExceededBy(change *Change, discount float64) bool {
	exceeds := func(p PairCost) bool {
		switch {
		case p.Discount || math.IsInf(p.Cost, 1):
			return false
		case p.Adjustment:
			return max(p.Cost, discount-p.Cost) > g.adjustment
		}
		return math.Abs(p.Cost) > g.cost
	}
	outside := func(u Update) bool { return g.within != nil && !g.within.holds(u.Point.Position.Floats(nil)) }
	return slices.ContainsFunc(change.Costs, exceeds) || slices.ContainsFunc(change.Updates, outside)
}

// search returns the smallest cut that holds the stranded flows' ends on a side, or nil.
func (c *Core) search(a *arcs, side graph.Side) []bool {
	inside := make([]bool, graph.Span(c.costs))
	// sharing lists, for each vertex of the other side, those that it shares an allowed flow with.
	sharing := make([][]graph.Vertex, len(inside))
	for v, one := range a.all() {
		if pair := graph.Join(v, one.other); !math.IsInf(one.cost, 1) {
			sharing[pair.On(side.Other())] = append(sharing[pair.On(side.Other())], pair.On(side))
		}
	}
	var queue []graph.Vertex
	reach := func(v graph.Vertex) {
		if !inside[v] && c.has(v) {
			inside[v] = true
			queue = append(queue, v)
		}
	}
	stranded := a.strandedPairs()
	for _, pair := range stranded {
		reach(pair.On(side))
	}
	partners := c.partners()
	// A screen serves many points at once far faster than one by one.
	var waiting []graph.Vertex
	for i := 0; i < len(queue); i++ {
		v := queue[i]
		for _, w := range sharing[v] {
			reach(w)
		}
		switch {
		case v.Side() != side:
		case v.Slot() != 0 && c.costs.Screen() != nil:
			waiting = append(waiting, v)
		default:
			for slot := range partners(v) {
				reach(graph.At(side.Other(), slot))
			}
		}
		if i == len(queue)-1 && len(waiting) > 0 {
			c.reachOnScreen(waiting, inside, reach)
			waiting = nil
		}
	}
	if slices.ContainsFunc(stranded, func(pair graph.Pair) bool { return inside[pair.On(side.Other())] }) {
		return nil
	}
	return inside
}

// settled returns arcs that strand as little as any plan can, and their cut. They are
// the standing ones, unless cost scaling has had to finish their work.
func (c *Core) settled() (*arcs, []bool) {
	if inside := c.cut(c.solution, c.arcs); inside != nil {
		return c.arcs, inside
	}
	exponent := c.decisiveExponent()
	decisive := c.solveBasis(c.costs, exponent, nil)
	a := c.newArcs(decisive, exponent, kernel.Ceiling)
	return a, c.cut(decisive, a)
}

// Covered returns the test of whether a point is in the vertex cover that proves a plan
// maximal. That has the targets inside the cut and the sources outside it.
func (c *Core) Covered() func(graph.Vertex) bool {
	_, inside := c.settled()
	return func(v graph.Vertex) bool { return inside[v] == (v.Side() == graph.Targets) }
}
