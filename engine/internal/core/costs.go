package core

import (
	"iter"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/metric"
)

// This file keeps the table of costs in step with the problem.
//
// Mass that is not shipped goes to the other side's slack. That pair costs a point's
// penalty under Penalized, and for a source under Maximal as much as a forbidden pair.

// Given holds the numbers that a problem gives for pairs, by slot.
type Given struct {
	// Row, unless nil, fills in the costs from a source to the targets from slot 1 on,
	// under metric.Matrix. Without it, every pair is forbidden.
	Row                func(source int, costs []float64)
	Pairs, Adjustments metric.Rows
	// Discounts marks the pairs that were discounted when the standing plan was chosen.
	Discounts metric.Rows
}

// buildCosts makes the table.
func (c *Core) buildCosts(given Given) {
	sources, targets := len(c.points[graph.Sources]), len(c.points[graph.Targets])
	c.costs = metric.New(c.kind, c.dims, sources, targets)
	c.costs.Pace = c.pacer
	c.costs.Load(given.Pairs, given.Adjustments, given.Discounts)
	c.layRules()
	if given.Row != nil && targets > 1 {
		row := make([]float64, targets-1)
		for source := 1; source < sources; source++ {
			given.Row(source, row)
			for j, cost := range row {
				c.costs.Set(graph.Pair{Source: graph.At(graph.Sources, source), Target: graph.At(graph.Targets, j+1)}, cost)
			}
		}
	}
	points := c.vertices()[2:]
	for _, v := range points {
		c.costs.SetTags(v, c.Point(v).Tags)
	}
	if c.hasPositions() {
		for _, v := range points {
			c.costs.Share(v, c.Point(v).Position)
		}
		c.costs.Refresh(points[:c.counts[graph.Sources]])
	}
}

func (c *Core) hasPositions() bool { return c.kind != metric.Matrix && c.kind != metric.Sparse }

func (c *Core) mayBeNegative() bool { return !c.hasPositions() || !c.costs.Plain() }

// layRules gives the table new rules.
func (c *Core) layRules() {
	c.asMaximal = c.needsMaximal()
	c.layRulesAsSet()
}

func (c *Core) layRulesAsSet() {
	c.costs.Rules = metric.Rules{MaxCost: valueOr(c.rules.MaxCost, math.Inf(1)), Discount: valueOr(c.rules.SwitchCost, 0)}
	if !c.mode.Optional() {
		return
	}
	for side := range c.points {
		c.costs.Staying[side] = make([]float64, len(c.points[side]))
	}
	for _, v := range c.vertices()[2:] {
		c.costs.Staying[v.Side()][v.Slot()] = c.stayingCost(v)
	}
}

// stayingCost returns the cost of a point's pair with the other side's slack.
func (c *Core) stayingCost(v graph.Vertex) float64 {
	switch {
	case !c.maximal():
		return c.penalty(v)
	case v.Side() == graph.Sources:
		return math.Inf(1)
	}
	return 0
}

func (c *Core) penalty(v graph.Vertex) float64 {
	return valueOr(c.Point(v).Penalty, valueOr(c.rules.Penalty, 0))
}

// prepareCosts makes room in the table for some steps. The first point needs a new table,
// and new rules change the costs of all points.
func (c *Core) prepareCosts(s *steps, first, ruled bool) {
	if first {
		c.buildCosts(Given{})
	} else if c.edit.dryRun {
		points := slices.Clone(s.removed)
		for _, u := range s.placed {
			points = append(points, u.Vertex)
		}
		c.edit.onUndo(c.costs.Save(points))
	}
	for side, points := range c.points {
		c.costs.Grow(graph.Side(side), len(points))
	}
	if ruled {
		c.layRules()
	}
}

// placeNext gives one more point its new costs, and changes those of no other.
func (c *Core) placeNext(s *steps) {
	if s.costsOf == nil {
		s.groupCosts()
	}
	c.place(s.placed[s.given:s.given+1], s.costsOf[s.given])
	s.given++
}

// groupCosts gives each pair's cost to the later of its ends, since placing an inserted
// point wipes its costs.
func (s *steps) groupCosts() {
	s.costsOf = make([][]PairCost, len(s.placed))
	if len(s.Costs) == 0 {
		return
	}
	turn := make(map[graph.Vertex]int, len(s.placed))
	for i, u := range s.placed {
		turn[u.Vertex] = i
	}
	for _, cost := range s.Costs {
		later := max(turn[cost.Source], turn[cost.Target])
		s.costsOf[later] = append(s.costsOf[later], cost)
	}
}

// placeRest gives all points their new costs that still lack them, and drops those of
// the removed points.
func (c *Core) placeRest(s *steps) {
	if s.given == 0 && c.costs.Sparse() && c.replacesASide(s.placed) {
		c.costs.ForgetPairs()
	}
	if s.given < len(s.placed) {
		costs := s.Costs
		if s.costsOf != nil {
			costs = slices.Concat(s.costsOf[s.given:]...)
		}
		c.place(s.placed[s.given:], costs)
		s.given = len(s.placed)
	}
	for _, v := range s.removed {
		c.costs.Forget(v)
	}
}

// replacesASide reports whether all points of a side lose their costs, so that no pair is left.
func (c *Core) replacesASide(placed []*Update) bool {
	var replaced [2]int
	for _, u := range placed {
		if u.Replaced || u.Inserted {
			replaced[u.Vertex.Side()]++
		}
	}
	whole := func(side graph.Side) bool { return replaced[side] > 0 && replaced[side] == c.counts[side] }
	return whole(graph.Sources) || whole(graph.Targets)
}

func (c *Core) place(updates []*Update, costs []PairCost) {
	var moved []graph.Vertex
	for _, u := range updates {
		v := u.Vertex
		if u.Inserted {
			c.costs.Forget(v)
		} else if u.Replaced {
			c.costs.ForgetCosts(v)
		}
		if u.Moved && c.hasPositions() {
			c.costs.Share(v, u.Point.Position)
			moved = append(moved, v)
		}
		c.costs.SetTags(v, u.Point.Tags)
		if c.mode.Optional() {
			c.costs.Staying[v.Side()][v.Slot()] = c.stayingCost(v)
		}
	}
	for _, cost := range costs {
		switch {
		case cost.Adjustment:
			c.costs.Adjust(cost.Pair, cost.Cost)
		case cost.Discount:
			c.costs.SetDiscounted(cost.Pair, cost.Cost != 0)
		default:
			c.costs.Set(cost.Pair, cost.Cost)
		}
	}
	c.costs.Refresh(moved)
}

// partners returns a function that yields the slots, vacant ones among them, that
// a vertex may be paired with, and their costs.
func (c *Core) partners() func(v graph.Vertex) iter.Seq2[int, float64] {
	scratch, entries := graph.Scratch(c.costs, nil), []graph.Entry(nil)
	return func(v graph.Vertex) iter.Seq2[int, float64] {
		return func(yield func(int, float64) bool) {
			offer := func(slot int, cost float64) bool { return math.IsInf(cost, 1) || yield(slot, cost) }
			if !c.costs.Sparse() || v.Slot() == 0 {
				for slot, cost := range c.costs.Line(v, scratch) {
					if !offer(slot, cost) {
						return
					}
				}
				return
			}
			for _, e := range c.costs.Listed(v, &entries) {
				if !offer(e.Slot, e.Cost) {
					return
				}
			}
			offer(0, c.costs.Cost(graph.Join(v, graph.At(v.Side().Other(), 0))))
		}
	}
}

// GivenFor returns what the table was given, as if the points had their slots in the
// order listed for each side. Its Row holds until the costs next change.
func (c *Core) GivenFor(order [2][]int) (given Given) {
	table, sources, targets := c.costs, order[graph.Sources], order[graph.Targets]
	if c.kind == metric.Matrix {
		given.Row = func(source int, costs []float64) {
			line := table.PlainLine(graph.At(graph.Sources, sources[source-1]), nil)
			for j, slot := range targets {
				costs[j] = line[slot]
			}
		}
	}
	if pairs, adjustments := table.Counts(); pairs+adjustments+table.DiscountCount() == 0 {
		return given
	}
	renamed := make([]int, table.Slots(graph.Targets))
	for j, slot := range targets {
		renamed[slot] = j + 1
	}
	rows := func(of func(graph.Vertex) []graph.Entry) metric.Rows {
		rows := make(metric.Rows, 1+len(sources))
		for i, slot := range sources {
			row := slices.Clone(of(graph.At(graph.Sources, slot)))
			for k := range row {
				row[k].Slot = renamed[row[k].Slot]
			}
			rows[i+1] = graph.SortedBySlot(row)
		}
		return rows
	}
	given.Pairs, given.Adjustments = rows(table.Pairs), rows(table.Adjustments)
	given.Discounts = rows(table.Discounts)
	return given
}
