package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// Where all masses are equal, a version should make as few new pairs as any optimum can.
// Augmenting paths do so as they go. Pivots and the shortlist do not, so if they meet ties,
// augmenting paths are run afterwards, on the pairs that have no reduced cost.

// reduceChanges replaces the plan by an optimal one with the fewest new pairs, and reports
// whether it has. It is given the plan's changes, and the basis that led to them.
func (c *Core) reduceChanges(changes []FlowChange, b *basis) bool {
	// A line of screened costs takes as long as a whole update.
	if b == nil || c.refined != nil || c.outcome.Status != Optimal || c.costs.Screen() != nil {
		return false
	}
	var dropped, made []graph.Pair
	for _, change := range changes {
		switch {
		case change.Before == 0:
			made = append(made, change.Pair)
		case change.After == 0 && !change.Gone:
			dropped = append(dropped, change.Pair)
		}
	}
	if len(made) == 0 || len(dropped) == 0 {
		return false
	}
	scale := math.Ldexp(1, c.exponent)
	tight := slices.DeleteFunc(slices.Clone(dropped), func(pair graph.Pair) bool {
		return kernel.Quantize(c.costs.Cost(pair), scale) != b.potential(pair.Source)+b.potential(pair.Target)
	})
	if len(tight) == 0 || c.commonMass() == nil || !c.showsTies(b, made) && !c.showsTies(b, tight) {
		return false
	}
	m := c.asMatched(b)
	if m == nil || !m.matching.Prefer(tight, slices.Concat(made, dropped), tieStepsPerPoint*(c.size()+solveOverhead)) {
		return false
	}
	c.outcome.Steps += m.matching.Work()
	return c.adoptPlan(m)
}

// tieStepsPerPoint bounds the search for fewer changes, which counts tied pairs as steps.
const tieStepsPerPoint = 64

// showsTies reports whether a source, in a sample of some pairs, has an allowed pair with no
// reduced cost that is not an arc of the basis. If no point has one, the optimum is unique.
func (c *Core) showsTies(b *basis, pairs []graph.Pair) bool {
	const samples = 8
	potentials := graph.Extend([]int64(nil), c.costs.Slots(graph.Targets), pricing.Unreachable)
	for slot := range potentials {
		if target := graph.At(graph.Targets, slot); c.has(target) {
			potentials[slot] = b.potential(target)
		}
	}
	scale, scratch := math.Ldexp(1, c.exponent), graph.Scratch(c.costs, nil)
	for i := 0; i < len(pairs); i += 1 + len(pairs)/samples {
		source := pairs[i].Source
		line, arcs := c.costs.Line(source, scratch), slices.Collect(b.neighbours(source))
		for slot := 0; ; slot++ {
			slot += kernel.FirstBelow(line[slot:], potentials[slot:], scale, b.potential(source)+1)
			if slot == len(line) {
				break
			}
			allowed := slot == 0 || !math.IsInf(line[slot], 1)
			if allowed && !slices.Contains(arcs, graph.At(graph.Targets, slot)) {
				return true
			}
		}
	}
	return false
}

// adoptPlan makes a matching with the solution's potentials the plan, if it is exact. It takes
// the solution's place too, unless that is a basis.
func (c *Core) adoptPlan(m *matched) bool {
	a := c.newArcs(m, c.exponent, kernel.Ceiling)
	paid := c.payment(a)
	if !paid.exact || a.stranded > 0 && !c.maximal() {
		return false
	}
	if _, isMatched := c.solution.(*matched); isMatched {
		c.unfile()
		c.solution, c.arcs = m, a
	} else {
		c.show(c.flowsOf(a, paid))
	}
	c.accept(paid)
	return true
}
