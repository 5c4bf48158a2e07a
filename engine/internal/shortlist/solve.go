// Package shortlist solves a whole problem, afresh or from a standing basis. It
// optimizes on a short list of cheap pairs, prices all pairs, adds those with a
// negative reduced cost to the list, and repeats until there are none.
//
// The list is made anew for each solve, so every step depends only on the
// costs, the masses and the start.
package shortlist

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// Problem is what to solve.
type Problem struct {
	Costs graph.Costs
	// Scale turns costs into integers, through kernel.Quantize.
	Scale float64
	// Vertices starts with the two slacks.
	Vertices []graph.Vertex
	// Masses is indexed by vertex. None is negative, and the sides' totals are equal.
	Masses []big.Int
}

// Start is the solution of an earlier problem. Its slices are indexed by vertex.
type Start struct {
	// Parent is its basis. Vertices may have come and gone since.
	Parent []graph.Vertex
	// Potentials are at the scale of the new problem.
	Potentials []int64
	// Moved marks the vertices that are new or have new costs.
	Moved []bool
	// SamePoints is set if only the scale of the costs has changed.
	SamePoints bool
}

// NewStart returns a start with no arcs and potentials of zero, for the vertices below span.
func NewStart(span int) *Start {
	return &Start{Parent: graph.Extend([]graph.Vertex(nil), span, graph.None), Potentials: make([]int64, span), Moved: make([]bool, span)}
}

// Solve returns the Euler tour of a basis that has no negative reduced cost, and
// the number of pivots that led to it. It goes on from start, unless that is nil
// or takes more work than a fresh solve would.
//
// It works on masses that are rounded to about 2^-80 of their total, so exact
// flows can be negative by that much. It returns no tour if the potentials
// outgrow their integers, as they can along a long path of saturated costs.
func Solve(p Problem, start *Start) (walk []graph.Vertex, pivots int) {
	// A point with no mass would only crowd the shortlist.
	var weighty, weightless [2][]graph.Vertex
	for _, v := range p.Vertices[2:] {
		if p.Masses[v].Sign() > 0 {
			weighty[v.Side()] = append(weighty[v.Side()], v)
		} else {
			weightless[v.Side()] = append(weightless[v.Side()], v)
		}
	}
	space := pricing.New(p.Costs, p.Scale, weighty)
	masses, equal := roundMasses(space, p.Masses)
	l := newLevel(space, masses, equal)
	if start == nil || !l.solveFrom(start) {
		tried := l
		l = newLevel(space, masses, equal)
		if pivots, l.guide = tried.pivots, tried.guide; !l.solveAfresh() {
			return nil, pivots + l.pivots
		}
	}
	parent := graph.Extend([]graph.Vertex(nil), len(p.Masses), graph.None)
	for side := range l.slots {
		own, opposite := space.Vertices(graph.Side(side)), space.Vertices(graph.Side(side).Other())
		for slot, v := range own {
			if v != graph.Root {
				parent[v] = opposite[l.parent[graph.At(graph.Side(side), slot)].Slot()]
			}
		}
	}
	hangLeaves(space, l.potentials, weightless, parent)
	return graph.Walk(parent), pivots + l.pivots
}

// roundMasses returns the masses in the slots of a space, and whether they make
// an assignment problem.
func roundMasses(space *pricing.Space, exact []big.Int) (masses [2][]amount, equal bool) {
	var total, scratch big.Int
	sources := space.Vertices(graph.Sources)
	for _, v := range sources {
		total.Add(&total, &exact[v])
	}
	equal = len(sources) > 1
	for side := range masses {
		vertices := space.Vertices(graph.Side(side))
		masses[side] = make([]amount, len(vertices))
		for slot, v := range vertices {
			masses[side][slot] = rounded(&exact[v], totalBits-total.BitLen(), &scratch)
			equal = equal && (slot == 0 && exact[v].Sign() == 0 || slot > 0 && exact[v].Cmp(&exact[sources[1]]) == 0)
		}
	}
	return masses, equal
}

// solveFrom solves the level from an earlier solution, within about the work that a
// fresh solve takes.
func (l *level) solveFrom(start *Start) bool {
	l.budget = 4 * (l.slots[0] + l.slots[1] + coarsest)
	// slotOf is one more than a vertex's slot in the space, or zero.
	slotOf := make([]int32, len(start.Parent))
	var moved [2]int
	l.potentials = l.space.BySlot(start.Potentials)
	for side := range l.slots {
		for slot, v := range l.space.Vertices(graph.Side(side)) {
			if slotOf[v] = int32(slot) + 1; start.Moved[v] {
				moved[side]++
			}
		}
	}
	var forest []pricing.Arc
	for v, w := range start.Parent {
		if w != graph.None && slotOf[v] > 0 && slotOf[w] > 0 {
			pair := graph.Join(graph.Vertex(v), w)
			source, target := slotOf[pair.Source]-1, slotOf[pair.Target]-1
			forest = append(forest, pricing.Arc{Ends: [2]int32{source, target}, Cost: l.space.Cost(source, target)})
		}
	}
	// The side that moved more gets its potentials from the other, and only from
	// the points there that stood still, if those are the most.
	first := graph.Sources
	if moved[graph.Targets]*l.slots[graph.Sources] > moved[graph.Sources]*l.slots[graph.Targets] {
		first = graph.Targets
	}
	if other := first.Other(); 2*moved[other] < l.slots[other] {
		for slot, v := range l.space.Vertices(other) {
			if start.Moved[v] {
				l.potentials[other][slot] = pricing.Unreachable
			}
		}
	}
	// If the plan stands, the simplex has only to prove it.
	l.equal = l.equal && !start.SamePoints
	return l.optimize(l.makeList(first, forest))
}

// hangLeaves hangs each of some points from its pair of least reduced cost. The
// potentials are those of the basis on space.
func hangLeaves(space *pricing.Space, potentials [2][]int64, leaves [2][]graph.Vertex, parent []graph.Vertex) {
	if len(leaves[0])+len(leaves[1]) == 0 {
		return
	}
	byVertex := make([]int64, len(parent))
	var placed [2][]graph.Vertex
	for side := range placed {
		placed[side] = append(placed[side], space.Vertices(graph.Side(side))[1:]...)
		for slot, v := range space.Vertices(graph.Side(side)) {
			byVertex[v] = potentials[side][slot]
		}
	}
	for i, points := range leaves {
		if len(points) == 0 {
			continue
		}
		side := graph.Side(i)
		around := space.With(side, points).With(side.Other(), placed[side.Other()])
		own, opposite := around.Vertices(side), around.Vertices(side.Other())
		potentials = around.BySlot(byVertex)
		for _, piece := range around.Cheapest(side, potentials, 1) {
			for _, arc := range piece {
				if slot := arc.Ends[side]; slot > 0 {
					parent[own[slot]], byVertex[own[slot]] = opposite[arc.Ends[side.Other()]], potentials[side][slot]
				}
			}
		}
		placed[side] = append(placed[side], points...)
	}
}
