package engine

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/slab"
)

// This file stages the numbers that a batch sets for pairs.

// span is a range of change.costs.
type span struct{ from, to int }

// partner is what an ID in Batch.Partners was found to stand for.
type partner struct {
	reference graph.Vertex
	// removals is one more than its side had by then, and zero until the ID is found.
	removals int
}

func (c *change) prepareCosts(b Batch) {
	count := 0
	for i := range b.Updates {
		count += len(b.Updates[i].Costs)
		if row := b.Updates[i].Row; row != nil {
			count += len(row.Costs)
		}
	}
	c.costs = slab.Make[core.PairCost](count)[:0]
	c.partners = b.Partners
}

func (c *change) setCosts(d *draft, u *Update) (err *Error) {
	first := len(c.costs)
	if u.ReplaceCosts {
		d.replaced, d.replacedAt = true, first
	}
	if u.Row != nil {
		err = c.setRow(d, u)
	}
	// The order does not matter, since no two costs are of the same pair.
	for id, cost := range u.Costs {
		other, exists := c.refer(d.side.Other(), id)
		if !exists && !u.IfExists || c.shape.checkCost(cost) != nil {
			return c.firstFault(d.side.Other(), u)
		}
		if exists {
			c.setCost(d, other, cost)
		}
	}
	if len(c.costs) > first {
		d.wrote = append(d.wrote, span{first, len(c.costs)})
	}
	return err
}

func (c *change) setCost(d *draft, other graph.Vertex, cost Cost) {
	pair := graph.Pair{Source: d.reference(), Target: other}
	if d.side == graph.Targets {
		pair.Source, pair.Target = pair.Target, pair.Source
	}
	c.costs = append(c.costs, core.PairCost{Pair: pair, Cost: float64(cost)})
}

func (c *change) setRow(d *draft, u *Update) *Error {
	side, row := d.side.Other(), u.Row
	whole := len(row.Partners) == 0 && len(row.Costs) == len(c.partners)
	if !whole && len(row.Partners) != len(row.Costs) {
		return refuse(DimensionMismatch, "row has %d partners and %d costs; give a cost for each, or no partners and a cost for each of the batch's %d",
			len(row.Partners), len(row.Costs), len(c.partners))
	}
	if c.found[side] == nil {
		c.found[side] = make([]partner, len(c.partners))
	}
	limit := c.shape.costLimit()
	for k, cost := range row.Costs {
		place := k
		if !whole {
			place = int(row.Partners[k])
		}
		if place < 0 || place >= len(c.partners) {
			return refuse(InvalidRequest, "row.partners[%d] is %d, and the batch has %d partners; give a place among those, from 0", k, place, len(c.partners))
		}
		other := &c.found[side][place]
		exists := other.removals == 1+c.removals[side] || c.findPartner(side, place)
		if !exists && !u.IfExists {
			return unknownID(side, c.partners[place]).at("costs[%.60q]", c.partners[place])
		}
		if !cost.within(limit) {
			return c.shape.checkCost(cost).at("costs[%.60q]", c.partners[place])
		}
		if exists {
			c.setCost(d, other.reference, cost)
		}
	}
	return nil
}

// findPartner looks up one of the batch's partners, and notes it as found if it exists.
func (c *change) findPartner(side graph.Side, place int) (exists bool) {
	reference, exists := c.refer(side, c.partners[place])
	if exists {
		c.found[side][place] = partner{reference, 1 + c.removals[side]}
	}
	return exists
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
		plain = c.shape.kind().Distance(source.Position.Floats(nil), target.Position.Floats(nil))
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
