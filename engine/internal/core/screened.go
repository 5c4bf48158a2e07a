package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// This file spares screened costs the reading of whole lines.

// reachOnScreen calls reach for each vertex that is not inside, and that one of some points
// of a side may be paired with. It takes about one row of the screen for each point.
func (c *Core) reachOnScreen(points []graph.Vertex, inside []bool, reach func(graph.Vertex)) {
	// At this scale every allowed cost is zero, so the search returns any that it meets.
	const scale, atOnce = 0x1p-760, 32
	other := points[0].Side().Other()
	for _, v := range points {
		if slack := graph.At(other, 0); !math.IsInf(c.costs.Cost(graph.Join(v, slack)), 1) {
			reach(slack)
		}
	}
	for len(points) > 0 {
		q := tiles.Query{Rows: points, Limits: slices.Repeat([]int64{tiles.Unbounded}, len(points)), Most: atOnce, Scale: scale}
		q.Potentials = make([]int64, len(c.points[other]))
		for slot := range q.Potentials {
			if w := graph.At(other, slot); inside[w] || !c.has(w) {
				q.Potentials[slot] = tiles.Unreachable
			}
		}
		found := make([][]tiles.Pair, len(points))
		c.costs.Screen().Side(other).Search(q, func(row int, pairs []tiles.Pair) { found[row] = slices.Clone(pairs) })
		points = nil
		for row, pairs := range found {
			for _, p := range pairs {
				reach(graph.At(other, int(p.Slot)))
			}
			if len(pairs) == atOnce {
				points = append(points, q.Rows[row])
			}
		}
	}
}

// costBound returns at least highestCost, from the box around the points.
func (c *Core) costBound() float64 {
	const rounding = 1 + 1e-6
	_, adjustment := c.adjustmentRange()
	bound := float64(rounding*c.distanceBound(c.boundingBox())) + adjustment
	for _, v := range c.vertices()[2:] {
		if cost := c.stayingCost(v); !math.IsInf(cost, 1) {
			bound = max(bound, cost)
		}
	}
	return bound
}
