package shortlist

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// Start is the solution of an earlier problem. Its slices are indexed by vertex.
type Start struct {
	// Parent is its basis, or any forest, such as that of the positive flows.
	// Vertices may have come and gone since.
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
	return &Start{Parent: noParents(span), Potentials: make([]int64, span), Moved: make([]bool, span)}
}

// guess is a Start whose forest is a list of pairs.
type guess struct {
	forest     []graph.Pair
	potentials []int64
	moved      []bool
	samePoints bool
}

// solveFrom solves the level from an earlier solution. It gives up if that is no
// guide, or takes about the work of a fresh solve.
func (l *level) solveFrom(g *guess) bool {
	l.limitWork()
	first := l.adoptPotentials(g)
	forest := l.arcsOf(g)
	cheapest := l.cheapestArcs(first)
	if !g.samePoints && l.farOff(first, cheapest, forest) {
		return false
	}
	l.makeList(first, cheapest)
	forest = l.listFitting(forest)
	// If the plan stands, the simplex has only to prove it.
	l.assignment = l.assignment && !g.samePoints
	return l.optimize(forest)
}

// adoptPotentials takes the potentials of a guess, and returns the side that moved
// more. That side will get its potentials from the other, and only from the points
// there that stood still, if those are the most.
func (l *level) adoptPotentials(g *guess) (first graph.Side) {
	l.potentials = l.space.BySlot(g.potentials)
	var moved [2]int
	for side := range graph.Side(2) {
		for _, v := range l.space.Vertices(side) {
			if g.moved[v] {
				moved[side]++
			}
		}
	}
	if moved[graph.Targets]*l.slots[graph.Sources] > moved[graph.Sources]*l.slots[graph.Targets] {
		first = graph.Targets
	}
	if other := first.Other(); 2*moved[other] < l.slots[other] {
		for slot, v := range l.space.Vertices(other) {
			if g.moved[v] {
				l.potentials[other][slot] = pricing.Unreachable
			}
		}
	}
	return first
}

// arcsOf returns the pairs of a guess whose ends are both in the level, at their new costs.
func (l *level) arcsOf(g *guess) []pricing.Arc {
	const absent = -1
	slotOf := slices.Repeat([]int32{absent}, len(g.potentials))
	for side := range graph.Side(2) {
		for slot, v := range l.space.Vertices(side) {
			slotOf[v] = int32(slot)
		}
	}
	arcs := make([]pricing.Arc, 0, len(g.forest))
	for _, pair := range g.forest {
		source, target := slotOf[pair.Source], slotOf[pair.Target]
		if source != absent && target != absent {
			arcs = append(arcs, newArc(source, target, l.space.Cost(source, target)))
		}
	}
	return arcs
}

// listFitting returns the arcs of a forest that still fit the potentials, and puts
// them on the shortlist.
func (l *level) listFitting(forest []pricing.Arc) []pricing.Arc {
	forest = slices.DeleteFunc(forest, func(arc pricing.Arc) bool { return l.reducedCost(arc) > l.gap && !l.isListed(arc) })
	if len(forest) > 0 {
		l.list = l.list.with(pricing.Arcs{forest}, l.slots)
	}
	return forest
}

// isListed reports whether an arc between two points is among the first of its source on
// the shortlist. A source may have very many, and reading them all would take too long.
func (l *level) isListed(arc pricing.Arc) bool {
	const mostRead = 64
	source, target := arc.Ends[graph.Sources], arc.Ends[graph.Targets]
	to, _ := l.list.arcs(source)
	return source != slack && target != slack && slices.Contains(to[:min(len(to), mostRead)], target)
}
