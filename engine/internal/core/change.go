package core

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Change is the net effect of a batch on the problem.
type Change struct {
	// Dims and Rules are those after the batch. Dims changes only with the first point.
	Dims  int
	Rules Rules
	// Updates names no slot twice. A new slot is the next after its side's last.
	Updates []Update
	// Costs is in the order of the batch. Each has an end whose update is Repriced, and
	// none has an end that the batch removes.
	Costs []PairCost
	// AlsoStanding lists pairs that count as part of the standing plan, though the core's
	// own has no flow on them.
	AlsoStanding []graph.Pair
	// discounted counts the updates that only change discounts.
	discounted int
}

// Update gives a slot a new content, which is Vacant to remove its point.
type Update struct {
	Vertex graph.Vertex
	Point  Point
	// Repriced is set if any of the point's costs changes, and Moved if all do.
	Repriced, Moved bool
	// Inserted is set if the point starts with no costs of its own and no adjustments.
	Inserted bool
	// Replaced is set if it starts with no costs of its own, and keeps its adjustments.
	Replaced bool
	// Displaces is set if the point is not the one that the slot held. That costs no
	// more than a move.
	Displaces bool
}

// PairCost sets the cost of one pair under metric.Matrix or metric.Sparse, or its adjustment.
type PairCost struct {
	graph.Pair
	Cost       float64
	Adjustment bool
	// Discount, which only the core sets, takes the discount from a pair if Cost is zero,
	// and otherwise gives it.
	Discount bool
}

// steps is a change as the methods need it.
type steps struct {
	*Change
	// placed lists the points with new costs. The first so many of them have been given those.
	placed []*Update
	given  int
	// costsOf lists the pair costs by the place, in placed, of the point that sets them. It
	// is nil until points are placed one at a time.
	costsOf [][]PairCost
	removed []graph.Vertex
	// reweighted lists the slots whose weight changes, removed ones included.
	reweighted []graph.Vertex
	// named counts the slots that change, and turnover those where a point arrives or leaves.
	named, turnover int
	// rescaled is set if the mass of every weight changes.
	rescaled bool
}

// Apply makes the next version, and returns it with the flows that it changes. Those are
// in no fixed order, and hold until the next call.
func (c *Core) Apply(change *Change) (Outcome, []FlowChange) {
	change = c.withDiscounts(change)
	c.edit.begin(c.version, change, false)
	defer c.edit.end()
	return c.makeVersion(change)
}

// DryRun is Apply under another pacer, but then reverses the version's edit. It leaves the
// core as it was even if the pacer cuts it short with a panic.
func (c *Core) DryRun(change *Change, pacer pace.Pacer) (Outcome, []FlowChange) {
	lasting, finished := c.pacer, false
	change = c.withDiscounts(change)
	c.edit.begin(c.version, change, true)
	defer func() {
		c.pacer = lasting
		c.edit.before.costs.Pace = lasting
		c.reverse(finished)
	}()
	c.SetPacer(pacer)
	outcome, changes := c.makeVersion(change)
	finished = true
	return outcome, changes
}

func (c *Core) makeVersion(change *Change) (Outcome, []FlowChange) {
	c.outcome.Pivots, c.outcome.Method, c.outcome.Steps = 0, NoMethod, 0
	if !c.solveNext(c.record(change)) {
		c.noteLagging(change, nil)
		return c.outcome, nil
	}
	c.conclude()
	changes := c.flowChanges()
	// A matching must itself hold the plan, since the next repair starts from its mates.
	_, isMatched := c.solution.(*matched)
	if isMatched && c.reduceChanges(changes, c.edit.basis) {
		changes = c.flowChanges()
	}
	if c.keepStandingPlan(changes) {
		changes = nil
	} else if !isMatched && c.reduceChanges(changes, c.edit.basis) {
		changes = c.flowChanges()
	}
	c.noteLagging(change, changes)
	return c.outcome, changes
}

// reverse takes back the edit of a dry run, which may not have finished.
func (c *Core) reverse(finished bool) {
	c.unfile()
	for _, undo := range slices.Backward(c.edit.undo) {
		undo()
	}
	c.version = c.edit.before
	c.edit.end()
	if !finished {
		// A basis's list may be in the middle of a step.
		c.renewBasis()
	}
	if c.costs.Shrink() {
		// Everything else has room for as many points as the table had.
		outcome := c.outcome
		c.points = [2][]Point{slices.Clone(c.points[graph.Sources]), slices.Clone(c.points[graph.Targets])}
		c.renewBasis()
		c.mustAdopt(c.State())
		c.outcome = outcome
	}
}

// record writes a change into the points and the rules.
func (c *Core) record(change *Change) *steps {
	s := &steps{Change: change}
	for i := range change.Updates {
		u := &change.Updates[i]
		old := c.setPoint(u.Vertex, u.Point)
		reweighted := !old.Weight.Equal(u.Point.Weight)
		if reweighted {
			s.reweighted = append(s.reweighted, u.Vertex)
		}
		if u.Repriced {
			s.placed = append(s.placed, u)
		}
		if !u.Point.Present {
			s.removed = append(s.removed, u.Vertex)
		}
		if u.Inserted || !u.Point.Present {
			s.turnover++
		}
		if u.Repriced || reweighted || !u.Point.Present {
			s.named++
		}
	}
	c.dims, c.rules = change.Dims, change.Rules
	if len(s.reweighted) > 0 || differs(c.edit.before.rules.Ship, c.rules.Ship) {
		c.scale = mass.NewScale(c.mode, &c.totals, c.rules.Ship)
		s.rescaled = !c.scale.Keeps(&c.edit.before.scale)
	}
	return s
}

// setPoint gives a slot a new content, and returns the old.
func (c *Core) setPoint(v graph.Vertex, p Point) (old Point) {
	side, slots := v.Side(), len(c.points[v.Side()])
	c.points[side] = graph.Extend(c.points[side], v.Slot()+1, Vacant)
	old = c.swapPoint(v, p)
	if c.edit.dryRun {
		c.edit.onUndo(func() {
			c.swapPoint(v, old)
			c.points[side] = c.points[side][:slots]
		})
	}
	return old
}

func (c *Core) swapPoint(v graph.Vertex, p Point) (old Point) {
	slot := c.Point(v)
	old = *slot
	*slot = p
	if old.Present != p.Present || old.Penalty != p.Penalty || !old.Weight.Equal(p.Weight) {
		c.count(v.Side(), &old, -1)
		c.count(v.Side(), &p, 1)
	}
	return old
}

func differs(a, b *float64) bool {
	if a == nil || b == nil {
		return a != b
	}
	return *a != *b
}

func valueOr(p *float64, absent float64) float64 {
	if p == nil {
		return absent
	}
	return *p
}
