package engine

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
)

// forCore gives the inserted points their slots, and returns the change in the core's
// terms. It leaves the instance as it is.
func (c *change) forCore() *core.Change {
	out := &core.Change{Dims: c.shape.Dimensions, Rules: c.settings.rulesBeside(&c.holds), Updates: make([]core.Update, 0, len(c.drafts))}
	c.dropReplacedCosts()
	c.resolvePairs(c.assignSlots())
	for _, d := range c.drafts {
		if d.deleted {
			continue
		}
		set := &c.in.points[d.side]
		displaces := d.inserted && d.slot < len(set.slots) && set.slots[d.slot].id != "" && set.slots[d.slot].id != d.id
		point := d.Point
		point.Weight = c.holds.Left(d.side, d.id, d.Weight)
		out.Updates = append(out.Updates, core.Update{
			Vertex: d.vertex(), Point: point, Replaced: d.replaced,
			Repriced: d.repriced, Moved: d.moved, Inserted: d.inserted, Displaces: displaces,
		})
	}
	for _, v := range c.vacated {
		out.Updates = append(out.Updates, core.Update{Vertex: v, Point: core.Vacant})
	}
	out.Costs = c.costs
	out.AlsoStanding = c.releasedPairs()
	return out
}

// assignSlots gives each inserted point a slot and an arrival, and notes the slots that are
// left vacant. It returns the vertices of the points that the batch deletes.
//
// A point takes the slot of a deleted one with its ID, or else of another deleted one, which
// costs no more than a move. Failing that it takes the first vacant slot, or a new one.
func (c *change) assignSlots() (deleted map[graph.Vertex]bool) {
	var free [2][]int
	var homeless [2][]*draft
	for _, d := range c.drafts {
		set := &c.in.points[d.side]
		switch {
		case d.deleted && !d.inserted:
			if deleted == nil {
				deleted = map[graph.Vertex]bool{}
			}
			deleted[d.vertex()] = true
			if c.byID[d.side][d.id].deleted {
				free[d.side] = append(free[d.side], d.slot)
			}
		case d.inserted && !d.deleted:
			d.arrival = set.arrivals + c.arrived[d.side]
			c.arrived[d.side]++
			d.slot = set.slotOf[d.id]
			if d.slot == 0 {
				homeless[d.side] = append(homeless[d.side], d)
			}
		}
	}
	for side, drafts := range homeless {
		slots := c.in.points[side].withVacancies(free[side], len(drafts))
		for i, d := range drafts {
			d.slot = slots[i]
		}
		for _, slot := range slots[len(drafts):] {
			c.vacated = append(c.vacated, graph.At(graph.Side(side), slot))
		}
	}
	return deleted
}

// withVacancies appends vacant slots to some, and then new ones, until they are so many.
func (s *pointSet) withVacancies(slots []int, count int) []int {
	if len(slots) >= count {
		return slots
	}
	for slot := range s.vacant.rising(s) {
		slots = append(slots, slot)
		if len(slots) == count {
			break
		}
	}
	for slot := len(s.slots); len(slots) < count; slot++ {
		slots = append(slots, slot)
	}
	return slots
}

// resolvePairs puts vertices in place of the references to inserted points, and drops the
// pairs that have lost an end.
func (c *change) resolvePairs(deleted map[graph.Vertex]bool) {
	inserts := slices.ContainsFunc(c.drafts, func(d *draft) bool { return d.inserted })
	if !inserts && len(deleted) == 0 {
		return
	}
	resolve := func(end *graph.Vertex) (exists bool) {
		if *end >= 0 {
			return !deleted[*end]
		}
		d := c.drafts[-1-*end]
		*end = d.vertex()
		return !d.deleted
	}
	kept := c.costs[:0]
	for _, cost := range c.costs {
		if resolve(&cost.Source) && resolve(&cost.Target) {
			kept = append(kept, cost)
		}
	}
	c.costs = kept
}

// labelAfter returns the label that a vertex has once the change is committed.
func (c *change) labelAfter() func(graph.Vertex) label {
	inserted := map[graph.Vertex]*draft{}
	for _, d := range c.drafts {
		if d.inserted && !d.deleted {
			inserted[d.vertex()] = d
		}
	}
	return func(v graph.Vertex) label {
		if d := inserted[v]; d != nil {
			return d.label
		}
		return c.in.label(v)
	}
}

// commit writes into the instance what its core does not hold of a change.
func (in *Instance) commit(c *change) {
	in.version++
	in.dims, in.settings, in.tags = c.shape.Dimensions, c.settings, c.tags
	for _, v := range c.vacated {
		in.points[v.Side()].put(v.Slot(), label{})
	}
	for _, d := range c.drafts {
		if !d.deleted {
			in.points[d.side].put(d.slot, d.label)
		}
	}
	for side := range in.points {
		in.points[side].arrivals += max(c.arrived[side], c.fresh[side])
	}
	if in.points[graph.Sources].thinned() || in.points[graph.Targets].thinned() {
		in.core.Compact(in.renumber())
	}
	c.holds.Commit()
	for _, t := range c.timers {
		in.timers.Put(t)
	}
	in.extended = in.extended || !c.settings.empty() || c.adjusts || in.format() == 3
	in.advanceClock(c.now)
}

// renumber gives the labels slots in the order of their age, with none vacant. It returns
// their old slots in that order, for the core to do the same.
func (in *Instance) renumber() (order [2][]int) {
	for side := range in.points {
		old := in.points[side]
		set := newPointSet(len(old.slotOf))
		set.arrivals, set.since = old.arrivals, old.since
		order[side] = old.byAge()
		for _, slot := range order[side] {
			set.put(len(set.slots), old.slots[slot])
		}
		in.points[side] = set
	}
	return order
}
