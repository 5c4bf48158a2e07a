// Package simplex keeps a transport problem optimal with primal and dual
// network simplex pivots, on integer costs and exact masses.
//
// Every choice depends only on the costs, the masses, the seed and the Euler
// tour of the basis, so a solver resumed from its Walk pivots like the original.
//
// It is a part of the server, frozen, and not meant for import: use package engine.
package simplex

import (
	"errors"
	"math/big"

	"github.com/otnode/otnode/engine/dyntree"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/near"
	"github.com/otnode/otnode/engine/internal/pricing"
	"github.com/otnode/otnode/engine/internal/shortlist"
	"github.com/otnode/otnode/engine/internal/tiles"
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
	// Near, unless nil, makes pivots read the near pairs around each cut in place of the
	// skip orthogonal list, and counts their work.
	Near *near.Tally
}

// reducedCosts is what pivots need of solist.List, which documents the methods, or of near.Ring.
type reducedCosts interface {
	Cut(first, end graph.Vertex)
	Link(first, before graph.Vertex)
	Insert(v graph.Vertex)
	Remove()
	Shift(side graph.Side, amount int64)
	Reprice(v graph.Vertex, amount int64)
	Potential(v graph.Vertex) int64
	Min(sourcesWith, targetsWith graph.Vertex) (graph.Pair, int64, bool)
	Grow()
}

// Solver holds a basis whose reduced costs are never negative between calls.
// After Settle, its flows are not negative either, and it is optimal.
type Solver struct {
	problem Problem
	basis   *dyntree.Tree
	// reduced takes a pass over all pairs to build, so it is nil until a pivot
	// needs it. Until then, potentials holds the potentials by vertex.
	reduced    reducedCosts
	potentials []int64
	pivots     int
	// patience is how many degenerate pivots in a row the fast rules may take,
	// before a rule that provably ends takes over.
	patience int
	amount   big.Int
	// undo is nil except in a fork. It lists how to take back changes to the masses.
	undo *[]func()
}

const defaultPatience = 64

// Solve solves a problem over some vertices, which start with the two slacks.
func Solve(p Problem, vertices []graph.Vertex) *Solver { return SolveFrom(p, vertices, nil) }

// SolveFrom is Solve from the solution of an earlier problem, unless that is nil.
func SolveFrom(p Problem, vertices []graph.Vertex, start *shortlist.Start) *Solver {
	s := &Solver{problem: p, patience: defaultPatience}
	s.restart(vertices, start)
	return s
}

var errNotOptimal = errors.New("the basis is not optimal")

// Resume returns the solver whose Walk is given. It takes no pivots, and fails
// if that basis is not optimal.
func Resume(p Problem, walk []graph.Vertex) (*Solver, error) {
	s, err := Adopt(p, walk)
	if err == nil && !s.dualFeasible() {
		return nil, errNotOptimal
	}
	return s, err
}

// Adopt is Resume for a basis that is known to have no negative reduced cost.
func Adopt(p Problem, walk []graph.Vertex) (*Solver, error) {
	s := &Solver{problem: p, patience: defaultPatience}
	if err := s.adopt(walk); err != nil {
		return nil, err
	}
	if len(s.basis.Negative()) > 0 {
		return nil, errNotOptimal
	}
	return s, nil
}

// dualFeasible reports whether no reduced cost is negative. Where pivots go through
// the list, the pass over all pairs that this takes may as well build it.
func (s *Solver) dualFeasible() bool {
	if s.widestPotential() > primalRange {
		return false
	}
	if s.problem.Near != nil && tiles.Of(s.problem.Costs) != nil {
		potentials := s.potentials
		return s.list().(*near.Ring).NewGraph().Feasible(s.basis.Ring(), potentials)
	}
	if s.problem.Near != nil {
		return pricing.Feasible(s.problem.Costs, s.problem.Scale, s.basis.Ring(), s.potentials)
	}
	_, least, _ := s.list().Min(graph.Root, graph.Root)
	return least >= 0
}

// adopt derives flows and potentials from a tour.
func (s *Solver) adopt(walk []graph.Vertex) error {
	p := s.problem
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
	s.basis, s.reduced, s.potentials = basis, nil, potentials
	return nil
}

// list returns the list of reduced costs, and builds it if need be.
func (s *Solver) list() reducedCosts {
	switch p := &s.problem; {
	case s.reduced != nil:
	case p.Near != nil:
		s.reduced = near.NewRing(p.Costs, p.Scale, s.basis.Ring(), s.potentials, p.Near)
	default:
		s.reduced = solist.New(p.Costs, p.Scale, p.Seed, s.basis.Ring(), s.potentials)
	}
	s.potentials = nil
	return s.reduced
}

// Prepare builds what the first pivot would.
func (s *Solver) Prepare() {
	if ring, isRing := s.list().(*near.Ring); isRing {
		ring.NewGraph().CatchUp()
	}
}

// Basis returns the basis, for reading.
func (s *Solver) Basis() *dyntree.Tree { return s.basis }

// Potential returns the potential of v, in quantized cost.
func (s *Solver) Potential(v graph.Vertex) int64 {
	if s.reduced == nil {
		return s.potentials[v]
	}
	return s.reduced.Potential(v)
}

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
	if s.reduced == nil {
		s.potentials = graph.Extend(s.potentials, span, 0)
	} else {
		s.reduced.Grow()
	}
}

// SetMass changes the mass of one vertex. The totals must be equal again by
// the next Settle.
func (s *Solver) SetMass(v graph.Vertex, mass *big.Int) {
	s.saveMass(v)
	s.basis.AddMass(v, s.amount.Sub(mass, s.Mass(v)))
	s.Mass(v).Set(mass)
}

// SetMasses lets change rewrite any of the masses in place.
func (s *Solver) SetMasses(change func(masses []big.Int)) {
	s.saveMasses()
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
func (s *Solver) cut(leaving graph.Vertex) { s.list().Cut(s.basis.Span(leaving)) }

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
