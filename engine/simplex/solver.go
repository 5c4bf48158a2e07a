// Package simplex keeps a transport problem optimal with primal and dual
// network simplex pivots, on integer costs and exact masses.
//
// Every choice depends only on the costs, the masses, the seed and the Euler
// tour of the basis, so a solver resumed from its Walk pivots like the original.
//
// It is a part of package engine, which is the one to import.
package simplex

import (
	"errors"
	"math/big"

	"github.com/otnode/otnode/engine/dyntree"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/solist"
)

// Problem is what a solver starts from.
type Problem struct {
	Costs graph.Costs
	// Scale turns costs into integers, through kernel.Quantize.
	Scale float64
	Seed  uint64
	// Masses is indexed by vertex. None is negative, and the sides' totals are
	// equal. The solver takes the slice over.
	Masses []big.Int
}

// Solver holds a basis whose reduced costs are never negative between calls.
// After Settle, its flows are not negative either, and it is optimal.
type Solver struct {
	problem Problem
	basis   *dyntree.Tree
	reduced *solist.List
	pivots  int
	// patience is how many degenerate pivots in a row the fast rules may take,
	// before a rule that provably ends takes over.
	patience int
	amount   big.Int
}

const defaultPatience = 64

// Solve solves a problem over some vertices, which start with the two slacks.
func Solve(p Problem, vertices []graph.Vertex) *Solver {
	s := &Solver{problem: p, patience: defaultPatience}
	s.restart(vertices)
	return s
}

// Resume returns the solver whose Walk is given. It takes no pivots, and fails
// if that basis is not optimal.
func Resume(p Problem, walk []graph.Vertex) (*Solver, error) {
	s := &Solver{problem: p, patience: defaultPatience}
	if err := s.adopt(walk); err != nil {
		return nil, err
	}
	if _, least, _ := s.reduced.Min(graph.Root, graph.Root); least < 0 || len(s.basis.Negative()) > 0 {
		return nil, errors.New("the basis is not optimal")
	}
	return s, nil
}

// adopt derives flows, potentials and reduced costs from a tour.
func (s *Solver) adopt(walk []graph.Vertex) error {
	p := s.problem
	s.reduced = nil // its memory is needed for the next
	basis, err := dyntree.New(graph.Span(p.Costs), walk)
	if err != nil {
		return err
	}
	potentials := make([]int64, graph.Span(p.Costs))
	for _, v := range basis.Descent() {
		cost := p.Costs.Cost(graph.Join(v, basis.Parent(v)))
		basis.Arc(v).Cost = cost
		potentials[v] = kernel.Quantize(cost, p.Scale) - potentials[basis.Parent(v)]
	}
	basis.SetMasses(p.Masses)
	s.basis, s.reduced = basis, solist.New(p.Costs, p.Scale, p.Seed, basis.Ring(), potentials)
	return nil
}

// Basis returns the basis, for reading.
func (s *Solver) Basis() *dyntree.Tree { return s.basis }

// Potential returns the potential of v, in quantized cost.
func (s *Solver) Potential(v graph.Vertex) int64 { return s.reduced.Potential(v) }

// Mass returns the mass of v, for reading.
func (s *Solver) Mass(v graph.Vertex) *big.Int { return &s.problem.Masses[v] }

// Pivots returns the number of pivots since it was last called.
func (s *Solver) Pivots() int {
	n := s.pivots
	s.pivots = 0
	return n
}

// Grow must follow every rise in the costs' number of slots.
func (s *Solver) Grow() {
	span := graph.Span(s.problem.Costs)
	s.problem.Masses = graph.Extend(s.problem.Masses, span, big.Int{})
	s.basis.Grow(span)
	s.reduced.Grow()
}

// SetMass changes the mass of one vertex. The totals must be equal again by
// the next Settle.
func (s *Solver) SetMass(v graph.Vertex, mass *big.Int) {
	s.basis.AddMass(v, s.amount.Sub(mass, s.Mass(v)))
	s.Mass(v).Set(mass)
}

// SetMasses lets change rewrite any of the masses in place.
func (s *Solver) SetMasses(change func(masses []big.Int)) {
	change(s.problem.Masses)
	s.basis.SetMasses(s.problem.Masses)
}

func (s *Solver) reducedCost(p graph.Pair, cost float64) int64 {
	return kernel.Quantize(cost, s.problem.Scale) - s.Potential(p.Source) - s.Potential(p.Target)
}

// cheapestAcross returns the pair of least reduced cost between the subtree
// that has been cut off and the rest, with its inside end on the given side.
func (s *Solver) cheapestAcross(subtree graph.Vertex, inside graph.Side) (graph.Pair, int64, bool) {
	if inside == graph.Sources {
		return s.reduced.Min(subtree, graph.Root)
	}
	return s.reduced.Min(graph.Root, subtree)
}

// cut begins a pivot, and exchange ends it.
func (s *Solver) cut(leaving graph.Vertex) { s.reduced.Cut(s.basis.Span(leaving)) }

// exchange swaps the arc that was cut for entering, whose end on the inside
// side is under leaving, and restores complementary slackness.
func (s *Solver) exchange(leaving graph.Vertex, entering graph.Pair, inside graph.Side, reducedCost int64) {
	if entering != graph.Join(leaving, s.basis.Parent(leaving)) {
		s.pivots++
	}
	in, out := entering.On(inside), entering.On(inside.Other())
	s.reduced.Shift(inside, reducedCost)
	s.reduced.Link(in, out)
	s.basis.Exchange(leaving, in, out, s.problem.Costs.Cost(entering))
}
