package simplex

import (
	"math"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// aside is a drop in potential that makes every pair of a vertex dearer than
// any other, whatever its costs.
const aside = 1 << 56

// Insert adds a vertex with no mass. Its costs must be in place.
func (s *Solver) Insert(v graph.Vertex) {
	s.list().Insert(v)
	pair, reducedCost, _ := s.cheapestAcross(v, v.Side())
	parent := pair.On(v.Side().Other())
	s.reduced.Shift(v.Side(), reducedCost)
	s.reduced.Link(v, parent)
	s.basis.Attach(v, parent, s.problem.Costs.Cost(pair))
}

// Remove takes a vertex out, with its mass. Its slot can then be used again.
func (s *Solver) Remove(v graph.Vertex) {
	s.isolate(v, slices.Collect(s.basis.Neighbours(v)))
	s.SetMass(v, new(big.Int))
	s.cut(v)
	s.reduced.Remove()
	s.basis.Detach(v)
}

// Move takes note that the costs of v have changed. Those of no other vertex
// may have.
func (s *Solver) Move(v graph.Vertex) {
	neighbours := slices.Collect(s.basis.Neighbours(v))
	switch {
	case s.problem.Costs.Sparse() && s.undisturbed(v, neighbours):
		s.list().Reprice(v, 0)
	case s.problem.Near == nil && len(neighbours) >= hub && s.Slight(v) && len(s.basis.Negative()) == 0:
		s.movePrimal(v, neighbours)
	default:
		s.moveDual(v, neighbours)
	}
}

// undisturbed reports, under sparse costs, whether the arcs of v cost what they
// did, and none of its pairs has a negative reduced cost. A pair that has become
// forbidden costs no less than before.
func (s *Solver) undisturbed(v graph.Vertex, neighbours []graph.Vertex) bool {
	costs, slack := s.problem.Costs, graph.Join(v, graph.At(v.Side().Other(), 0))
	changed := func(w graph.Vertex) bool { return s.basis.Arc(s.lower(v, w)).Cost != costs.Cost(graph.Join(v, w)) }
	negative := func(e graph.Entry) bool {
		w := graph.At(v.Side().Other(), e.Slot)
		return s.basis.Size(w) > 0 && s.reducedCost(graph.Join(v, w), e.Cost) < 0
	}
	return !slices.ContainsFunc(neighbours, changed) && !slices.ContainsFunc(costs.Listed(v, new([]graph.Entry)), negative) &&
		s.reducedCost(slack, costs.Cost(slack)) >= 0
}

// hub is the number of arcs from which a slight move is best made by primal
// pivots. Dual pivots replace every arc but one however slight the move, and
// are the faster way otherwise: see BenchmarkMove.
const hub = 4

// Slight reports, ahead of Move, whether the arcs of v cost about what they did.
func (s *Solver) Slight(v graph.Vertex) bool {
	var size, change float64
	for w := range s.basis.Neighbours(v) {
		old := s.basis.Arc(s.lower(v, w)).Cost
		size += math.Abs(old)
		change += math.Abs(s.problem.Costs.Cost(graph.Join(v, w)) - old)
	}
	if s.problem.Costs.Geometry() == nil {
		// In many dimensions all costs are alike, and a small share of one is a long way.
		return change < size/256
	}
	return change < size/4
}

// moveDual makes v a leaf, and hangs it from its cheapest pair. The flows that
// this turns negative are left for Settle.
func (s *Solver) moveDual(v graph.Vertex, neighbours []graph.Vertex) {
	s.isolate(v, neighbours)
	s.cut(v)
	entering, reducedCost, _ := s.cheapestAcross(v, v.Side())
	s.exchange(v, entering, v.Side(), reducedCost)
}

// isolate sets v aside, and pivots out all its arcs but the one with the most
// flow. That leaves v a leaf, and the other reduced costs not negative.
func (s *Solver) isolate(v graph.Vertex, neighbours []graph.Vertex) {
	s.list().Reprice(v, -aside)
	kept := slices.MaxFunc(neighbours, func(a, b graph.Vertex) int {
		return s.basis.Arc(s.lower(v, a)).Flow.Cmp(&s.basis.Arc(s.lower(v, b)).Flow)
	})
	for _, w := range neighbours {
		if w == kept {
			continue
		}
		// Try an arc that crosses the cut the same way. If only v has one, the
		// slack of its side is across the cut, and has one the other way.
		leaving := s.lower(v, w)
		inside := leaving.Side()
		s.cut(leaving)
		entering, reducedCost, _ := s.cheapestAcross(leaving, inside)
		if entering.On(v.Side()) == v {
			inside = inside.Other()
			entering, reducedCost, _ = s.cheapestAcross(leaving, inside)
		}
		s.exchange(leaving, entering, inside, reducedCost)
	}
}

// lower returns the child of the arc between two neighbours.
func (s *Solver) lower(a, b graph.Vertex) graph.Vertex {
	if s.basis.Parent(a) == b {
		return a
	}
	return b
}
