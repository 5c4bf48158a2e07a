package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/metric"
)

// A fresh scale puts the plan's mean cost at 2^meanBits. The mean can then fall
// to 2^leastMeanBits before tolerance is missed, and a flow can cost 4,096 times
// the mean before it saturates. No cost that matters starts beyond 2^topBits.
const (
	meanBits      = 38
	leastMeanBits = 33
	topBits       = 49
	// maxRescales bounds the scales tried for one version, before refine.
	maxRescales = 3
)

// conclude sets the status and the cost, changing the scale until the solver's
// optimum is provably the true one.
func (c *Core) conclude() {
	c.outcome.Status, c.outcome.Cost, c.outcome.Shipped, c.outcome.Blocked = Empty, 0, 0, nil
	c.overrides, c.refined = nil, nil
	for attempt := 0; ; attempt++ {
		c.fileArcs()
		least := c.strandsLeast()
		if c.scale.Empty {
			return
		}
		c.paid = c.payment(c.arcs)
		c.markDust()
		if c.arcs.stranded > 0 && least && !c.maximal() && !c.onlyRounding() {
			c.declareInfeasible()
			return
		}
		if least && c.paid.exact || c.outcome.Method == Sorting {
			c.accept(c.paid)
			return
		}
		next, bound := c.nextExponent(least, attempt)
		if attempt == maxRescales || next == c.exponent {
			c.refine(bound, next == c.exponent && c.arcs.stranded == 0)
			return
		}
		c.solveAt(next, nil)
	}
}

func (c *Core) accept(paid payment) {
	c.paid = paid
	c.outcome.Status, c.outcome.Cost, c.outcome.Shipped = Optimal, paid.cost, c.scale.Reported(paid.shipped)
}

func (c *Core) declareInfeasible() {
	c.outcome.Status, c.outcome.Blocked = Infeasible, c.findBlocked()
}

// nextExponent returns the scale that the standing plan calls for, and a bound on the
// absolute costs that matter. It is told whether no plan strands less.
func (c *Core) nextExponent(least bool, attempt int) (next int, bound float64) {
	bound = max(c.arcs.mostExpensive(), -c.lowestCost())
	if least && c.paysSharedPenalty(bound) {
		// At this scale the penalty is too large to be paid as it is: see needsMaximal.
		return exponentFor(c.paid.reference, -c.lowestCost()), bound
	}
	if least {
		return exponentFor(c.paid.reference, bound), bound
	}
	next = c.decisiveExponent()
	if attempt == 0 && c.maximal() {
		// Paths that could ship more are seldom as expensive as that scale allows for.
		const coarserBits = 4
		next = max(next, clampExponent(c.exponent-coarserBits))
	}
	return next, max(c.highestCost(), bound)
}

// paysSharedPenalty reports whether the greatest cost paid is a penalty that all points
// share, and no one scale serves both it and the rest.
func (c *Core) paysSharedPenalty(greatest float64) bool {
	return c.sharesPenalty() && greatest == valueOr(c.rules.Penalty, 0) && greatest > math.Ldexp(c.paid.reference, oneScaleBits)
}

// belowScale reports whether a cost is too negative for the present scale. A
// cost, its adjustment and its discount may each take an equal part of the room.
func (c *Core) belowScale(cost float64) bool {
	parts := 2.0
	if c.costs.Discount > 0 {
		parts++
	}
	return cost < math.Ldexp(-kernel.Ceiling/parts, -c.exponent)
}

// outgrewScale reports whether most standing arcs, in a sample, now cost nearly the ceiling.
// A solve at this scale would then meet many saturated costs, which tie, and be slow.
func (c *Core) outgrewScale() bool {
	const samples, ceilingShare = 64, 16
	limit := math.Ldexp(kernel.Ceiling/ceilingShare, -c.exponent)
	slots := len(c.points[graph.Sources])
	var sampled, over int
	for slot := 1; slot < slots; slot += 1 + slots/samples {
		source := graph.At(graph.Sources, slot)
		standing := c.arcs.at(source)
		if !standing.ships(source) || !c.has(source) || !c.has(standing.other) {
			continue
		}
		sampled++
		if c.costs.Cost(graph.Join(source, standing.other)) > limit {
			over++
		}
	}
	return 2*over > sampled
}

// decisiveExponent returns a scale at which a forbidden pair costs more than any way round it.
func (c *Core) decisiveExponent() int {
	return clampExponent(c.decisiveBits() - magnitude(max(c.highestCost(), -c.lowestCost())))
}

// exponentFor returns the scale for a plan with a mean cost, when costs out to
// bound must not saturate. When that leaves little room, half goes to each end.
func exponentFor(mean, bound float64) int {
	e := meanBits - magnitude(mean)
	if bound > 0 {
		coarsest, finest := leastMeanBits-magnitude(mean), topBits-magnitude(bound)
		e = min(e, finest, (coarsest+finest+1)>>1)
	}
	return clampExponent(e)
}

// lowestCost returns zero, or else the most negative cost or adjustment.
func (c *Core) lowestCost() float64 {
	lowest, _ := c.adjustmentRange()
	if !c.hasPositions() {
		given, _ := c.givenRange()
		lowest = min(lowest, given-c.costs.Discount)
	}
	if c.costs.Discount > 0 {
		lowest *= 1.5 // see belowScale
	}
	return lowest
}

// givenRange returns bounds, around zero, on the costs that were given and forbid nothing.
func (c *Core) givenRange() (lowest, highest float64) {
	widen := func(cost float64) {
		if cost < lowest {
			lowest = cost
		} else if cost > highest && !math.IsInf(cost, 1) {
			highest = cost
		}
	}
	for slot := 1; slot < c.costs.Slots(graph.Sources); slot++ {
		v := graph.At(graph.Sources, slot)
		for _, e := range c.costs.Pairs(v) {
			widen(e.Cost)
		}
		if c.kind == metric.Matrix {
			for _, cost := range c.costs.PlainLine(v, nil) {
				widen(cost)
			}
		}
	}
	return lowest, highest
}

// adjustmentRange returns bounds, around zero, on what adjustments and discounts add to a
// cost without forbidding it.
func (c *Core) adjustmentRange() (lowest, highest float64) {
	_, count := c.costs.Counts()
	for slot := 1; count > 0 && slot < c.costs.Slots(graph.Sources); slot++ {
		for _, e := range c.costs.Adjustments(graph.At(graph.Sources, slot)) {
			if !math.IsInf(e.Cost, 1) {
				lowest, highest = min(lowest, e.Cost), max(highest, e.Cost)
			}
		}
	}
	return lowest - c.costs.Discount, highest
}

// highestCost returns zero, or else the most expensive allowed pair's cost or penalty.
// Under screened costs, it returns a bound on that.
func (c *Core) highestCost() (highest float64) {
	if c.costs.Screen() != nil {
		return c.costBound()
	}
	partners := c.partners()
	for _, v := range c.vertices() {
		if v.Side() == graph.Targets {
			continue
		}
		for slot, cost := range partners(v) {
			if cost > highest && c.has(graph.At(graph.Targets, slot)) {
				highest = cost
			}
		}
	}
	return highest
}

// guessExponent picks a scale before there is a plan, from a sample of the
// sources' nearest and typical costs. A wrong guess only takes another solve.
func (c *Core) guessExponent() int {
	const samples = 16
	var nearest, typical []float64
	vertices := c.vertices()[2:]
	sources, targets := vertices[:c.counts[graph.Sources]], vertices[c.counts[graph.Sources]:]
	scratch := graph.Scratch(c.costs, nil)
	for i := 0; i < len(sources); i += 1 + len(sources)/samples {
		line, least := c.costs.Line(sources[i], scratch), math.Inf(1)
		for j, target := range targets {
			if size := math.Abs(line[target.Slot()]); size > 0 && !math.IsInf(size, 1) {
				least = min(least, size)
				if c.costs.Sparse() || j%(1+len(targets)/samples) == 0 {
					typical = append(typical, size)
				}
			}
		}
		if !math.IsInf(least, 1) {
			nearest = append(nearest, least)
		}
	}
	// A matrix may hold huge costs that no plan pays. Far points are not like that:
	// a plan would send mass straight across, if that cost no more than the ceiling.
	common := percentile(typical, 50)
	if c.hasPositions() {
		common = percentile(typical, 95)
	}
	return exponentFor(percentile(nearest, 50), max(common, -c.lowestCost()))
}

func percentile(xs []float64, percent int) float64 {
	if len(xs) == 0 {
		return 0
	}
	slices.Sort(xs)
	return xs[len(xs)*percent/100]
}
