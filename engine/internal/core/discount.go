package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// Under a cost for switching, the pairs of the standing plan are discounted while the
// next plan is chosen. The table keeps the discounts under which the present plan was
// chosen, since its potentials hold for those. So each version begins by bringing the
// discounts in line with the plan, which takes what the last version changed.

// lagging lists the pairs whose discount may not fit the plan, unless all may.
type lagging struct {
	pairs []graph.Pair
	// known is false if the pairs have not been listed.
	known bool
}

// withDiscounts returns a change that also gives the discount to the pairs of the standing
// plan, and to no others.
func (c *Core) withDiscounts(change *Change) *Change {
	discount := valueOr(change.Rules.SwitchCost, 0)
	if discount == 0 && c.costs.DiscountCount() == 0 {
		return change
	}
	next := *change
	next.Updates, next.Costs = slices.Clone(change.Updates), slices.Clip(change.Costs)
	placeOf := make(map[graph.Vertex]int, len(change.Updates))
	for i, u := range change.Updates {
		placeOf[u.Vertex] = i
	}
	// A point that is inserted or removed loses its discounts anyway.
	wiped := func(v graph.Vertex) bool {
		i, named := placeOf[v]
		return named && (next.Updates[i].Inserted || !next.Updates[i].Point.Present)
	}
	alsoStanding := make(map[graph.Pair]bool, len(change.AlsoStanding))
	for _, pair := range change.AlsoStanding {
		alsoStanding[pair] = true
	}
	for _, pair := range c.laggingPairs(change) {
		standing := c.outcome.Status == Optimal && c.massOn(pair, c.arcs.at) > 0
		wanted := discount > 0 && (standing || alsoStanding[pair])
		if wanted == c.costs.IsDiscounted(pair) || wiped(pair.Source) || wiped(pair.Target) {
			continue
		}
		cost := PairCost{Pair: pair, Discount: true}
		if wanted {
			cost.Cost = -discount
		}
		next.Costs = append(next.Costs, cost)
		if _, named := placeOf[pair.Source]; !named {
			placeOf[pair.Source] = len(next.Updates)
			next.Updates = append(next.Updates, Update{Vertex: pair.Source, Point: *c.Point(pair.Source)})
			next.discounted++
		}
		next.Updates[placeOf[pair.Source]].Repriced = true
	}
	return &next
}

// laggingPairs returns, in order, some pairs that include all whose discount must change.
func (c *Core) laggingPairs(change *Change) []graph.Pair {
	pairs := slices.Clone(change.AlsoStanding)
	if c.lagging.known && !differs(c.rules.SwitchCost, change.Rules.SwitchCost) {
		pairs = append(pairs, c.lagging.pairs...)
	} else {
		pairs = append(pairs, c.discountedPairs()...)
		for _, f := range c.Flows() {
			pairs = append(pairs, f.Pair)
		}
	}
	slices.SortFunc(pairs, graph.Pair.Compare)
	return slices.Compact(pairs)
}

// noteLagging follows a version, with the flows that it has changed.
func (c *Core) noteLagging(change *Change, changes []FlowChange) {
	c.lagging = lagging{}
	if c.costs.Discount == 0 {
		return
	}
	c.lagging = lagging{pairs: slices.Clone(change.AlsoStanding), known: true}
	for _, f := range changes {
		if !f.Gone {
			c.lagging.pairs = append(c.lagging.pairs, f.Pair)
		}
	}
	for _, u := range change.Updates {
		if !u.Inserted {
			continue
		}
		for _, f := range c.FlowsOf(u.Vertex) {
			c.lagging.pairs = append(c.lagging.pairs, f.Pair)
		}
	}
}

func (c *Core) discountedPairs() (pairs []graph.Pair) {
	for slot := 1; len(pairs) < c.costs.DiscountCount(); slot++ {
		source := graph.At(graph.Sources, slot)
		for _, e := range c.costs.Discounts(source) {
			pairs = append(pairs, graph.Pair{Source: source, Target: graph.At(graph.Targets, e.Slot)})
		}
	}
	return pairs
}

// Discounted returns the allowed pairs that were discounted when the plan was chosen.
func (c *Core) Discounted() []graph.Pair {
	return slices.DeleteFunc(c.discountedPairs(), func(pair graph.Pair) bool { return math.IsInf(c.costs.Cost(pair), 1) })
}
