package engine

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
)

// This file stages the numbers that a batch sets for pairs.

// span is a range of change.costs.
type span struct{ from, to int }

// setCosts takes a point's costs in no fixed order, since no two are of the same pair.
func (c *change) setCosts(d *draft, u *Update) *Error {
	first := len(c.costs)
	if u.ReplaceCosts {
		d.replaced, d.replacedAt = true, first
	}
	c.costs = slices.Grow(c.costs, len(u.Costs))
	own := d.reference()
	for id, cost := range u.Costs {
		other, exists := c.refer(d.side.Other(), id)
		if !exists && !u.IfExists || c.shape.checkCost(cost) != nil {
			return c.firstFault(d.side.Other(), u)
		}
		if !exists {
			continue
		}
		pair := graph.Pair{Source: own, Target: other}
		if d.side == graph.Targets {
			pair = graph.Pair{Source: other, Target: own}
		}
		c.costs = append(c.costs, core.PairCost{Pair: pair, Cost: float64(cost)})
	}
	if len(c.costs) > first {
		d.wrote = append(d.wrote, span{first, len(c.costs)})
	}
	return nil
}

// refer returns the reference of the point that has an ID at this stage of the batch.
func (c *change) refer(side graph.Side, id string) (reference graph.Vertex, exists bool) {
	if d, tracked := c.byID[side][id]; tracked {
		return d.reference(), !d.deleted
	}
	slot, exists := c.in.points[side].slotOf[id]
	return graph.At(side, slot), exists
}

// firstFault returns the refusal for the least ID, among an update's costs to a side, that has one.
func (c *change) firstFault(side graph.Side, u *Update) *Error {
	for _, id := range slices.Sorted(maps.Keys(u.Costs)) {
		err := c.shape.checkCost(u.Costs[id])
		if _, exists := c.refer(side, id); !exists && !u.IfExists {
			err = unknownID(side, id)
		}
		if err != nil {
			return err.at("costs[%.60q]", id)
		}
	}
	return nil
}

func (c *change) adjust(u *Update) *Error {
	source, errSource := c.name(graph.Sources, u.Source)
	target, errTarget := c.name(graph.Targets, u.Target)
	by := valueOr(u.By.Value, math.Inf(1))
	if err := cmp.Or(errSource, errTarget, c.shape.checkAdjustment(Cost(by))); err != nil {
		return err
	}
	source.repriced = true
	c.adjusts = true
	pair := graph.Pair{Source: source.reference(), Target: target.reference()}
	source.wrote = append(source.wrote, span{len(c.costs), len(c.costs) + 1})
	c.costs = append(c.costs, core.PairCost{Pair: pair, Cost: by, Adjustment: true})
	c.repriceHolds(source)
	return nil
}

// pairCost returns the plain cost of a pair at this stage of the batch, and its adjustment.
func (c *change) pairCost(source, target *draft) (plain, adjustment float64) {
	pair, table := graph.Pair{Source: source.reference(), Target: target.reference()}, c.in.core.Costs()
	standing := !source.inserted && !target.inserted
	switch {
	case c.shape.Metric != Matrix:
		plain = c.shape.kind().Distance(source.Position, target.Position)
	case standing && !source.replaced && !target.replaced:
		plain = table.PlainCost(pair)
	default:
		plain = math.Inf(1)
	}
	if standing {
		adjustment = entryFor(table.Adjustments(pair.Source), target.slot, 0)
	}
	written := slices.Concat(source.wrote, target.wrote)
	slices.SortFunc(written, func(a, b span) int { return a.from - b.from })
	for _, s := range written {
		for _, cost := range c.costs[s.from:s.to] {
			switch {
			case cost.Pair != pair:
			case cost.Adjustment:
				adjustment = cost.Cost
			case s.from >= max(source.replacedAt, target.replacedAt):
				plain = cost.Cost
			}
		}
	}
	return plain, adjustment
}

// dropReplacedCosts drops the costs that the batch sets for a point before it replaces them.
// The drafts' spans mean nothing afterwards.
func (c *change) dropReplacedCosts() {
	var replacedAt [2]map[graph.Vertex]int
	var writes [2]bool
	for _, d := range c.drafts {
		writes[d.side] = writes[d.side] || len(d.wrote) > 0
	}
	for _, d := range c.drafts {
		// Mostly one side gives all the costs, each point once, and nothing is to be dropped.
		preceded := writes[d.side.Other()] || len(d.wrote) > 0 && d.wrote[0].from < d.replacedAt
		if !d.replaced || !preceded {
			continue
		}
		if replacedAt[d.side] == nil {
			replacedAt[d.side] = map[graph.Vertex]int{}
		}
		replacedAt[d.side][d.reference()] = d.replacedAt
	}
	if len(replacedAt[graph.Sources])+len(replacedAt[graph.Targets]) == 0 {
		return
	}
	kept := c.costs[:0]
	for i, cost := range c.costs {
		if cost.Adjustment || i >= max(replacedAt[graph.Sources][cost.Source], replacedAt[graph.Targets][cost.Target]) {
			kept = append(kept, cost)
		}
	}
	c.costs = kept
}
