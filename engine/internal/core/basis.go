package core

import (
	"iter"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/near"
	"github.com/otnode/otnode/engine/internal/shortlist"
	"github.com/otnode/otnode/engine/simplex"
)

// basis is the solution that pivots work on: a spanning tree, whose arcs are filed under
// their lower ends.
type basis struct {
	solver *simplex.Solver
	// near is nil if the pivots go through the skip orthogonal list.
	near *near.Tally
}

// solverProblem pairs the core's masses with some costs.
func (c *Core) solverProblem(costs graph.Costs, exponent int) simplex.Problem {
	p := simplex.Problem{Costs: costs, Scale: math.Ldexp(1, exponent), Seed: uint64(c.seed), Masses: c.masses()}
	if c.smallMethod() != ListPivots {
		p.Near = &near.Tally{Limit: math.MaxInt}
	}
	return p
}

// adoptBasis returns the basis of an Euler tour, by simplex.Adopt or simplex.Resume.
func (c *Core) adoptBasis(walk []graph.Vertex, adopt func(simplex.Problem, []graph.Vertex) (*simplex.Solver, error)) (*basis, bool) {
	p := c.solverProblem(c.costs, c.exponent)
	solver, err := adopt(p, walk)
	return &basis{solver, p.Near}, err == nil
}

// renewBasis replaces a basis by one with the same tour, and nothing else in memory.
func (c *Core) renewBasis() {
	if b, ok := c.solution.(*basis); ok {
		renewed, _ := c.adoptBasis(b.solver.Basis().Walk(), simplex.Adopt)
		renewed.solver.Basis().Changed()
		c.solution = renewed
	}
}

func (b *basis) update(c *Core, s *steps) bool {
	method, pivots, work := ListPivots, math.MaxInt/2, math.MaxInt
	if b.near != nil {
		method = NearPivots
	}
	switch {
	case c.forced.Pivots != nil:
		pivots = *c.forced.Pivots
	case b.near == nil:
		pivots = c.listAllowance(s)
	default:
		work = c.nearAllowance(s)
	}
	if pivots == 0 && b.near == nil && c.takesPaths() {
		return b.updateByPaths(c, s)
	}
	if pivots == 0 || work == 0 || (method == ListPivots) != (c.smallMethod() == ListPivots) {
		return false
	}
	b.solver.Grow()
	if c.edit.dryRun {
		fork, giveBack := b.solver.Fork()
		c.edit.onUndo(giveBack)
		b = &basis{fork, b.near}
		c.solution = b
	}
	if b.near != nil {
		*b.near = near.Tally{Limit: work, Shifted: b.near.Shifted[:0]}
	}
	p := pivoting{basis: b, left: pivots, wary: b.near != nil && c.forced.Pivots == nil}
	done := p.takeSteps(c, s)
	p.charge()
	c.outcome.Method = method
	c.outcome.Pivots += p.taken
	if b.near != nil {
		c.outcome.Steps += b.near.Work
	} else {
		c.outcome.Steps += p.taken * c.size()
	}
	return done
}

// pivoting is a basis on its way through some steps.
type pivoting struct {
	*basis
	// taken and left count pivots.
	taken, left int
	// wary is set if the pivots stop at an early sign that a shortlist will be faster.
	wary bool
}

// takeSteps gives the points their new costs, one at a time, and then their new masses.
func (p *pivoting) takeSteps(c *Core, s *steps) bool {
	solver := p.solver
	for _, u := range s.placed {
		if !p.canAfford(u.Vertex) {
			return false
		}
		c.placeNext(s)
		switch {
		case solver.Basis().Size(u.Vertex) == 0:
			solver.Insert(u.Vertex)
		case p.wary && c.crossesLargePlan(u.Vertex, solver.Basis()):
			return false
		default:
			solver.Move(u.Vertex)
		}
	}
	for _, v := range s.removed {
		if !p.canAfford(v) {
			return false
		}
		solver.Remove(v)
	}
	c.placeRest(s)
	if s.rescaled {
		solver.SetMasses(c.fillMasses)
		// Each negative flow takes a pivot, and many of those cut off a large part.
		if p.wary && c.isMany(len(solver.Basis().Negative())) {
			return false
		}
	} else {
		for _, v := range slices.Concat(s.reweighted, []graph.Vertex{graph.At(graph.Sources, 0), graph.At(graph.Targets, 0)}) {
			solver.SetMass(v, c.massOf(v))
		}
	}
	p.charge()
	return solver.SettleWithin(p.left)
}

func (p *pivoting) charge() {
	spent := p.solver.Pivots()
	p.taken += spent
	p.left -= spent
}

// canAfford reports whether enough of the allowance is left to replace the arcs of v.
func (p *pivoting) canAfford(v graph.Vertex) bool {
	const (
		pivotsPerArc = 4
		// The pivots for one arc of a point with very many read about this many vertices.
		stepsPerArc = 1024
	)
	p.charge()
	if p.solver.Basis().Size(v) == 0 {
		return true
	}
	arcs := p.solver.Basis().Degree(v)
	return arcs < p.left/pivotsPerArc && (p.near == nil || arcs < (p.near.Limit-p.near.Work)/stepsPerArc)
}

func (b *basis) fileAll(file filer) {
	tree := b.solver.Basis()
	tree.Changed()
	for child, arc := range tree.Arcs() {
		file(child, tree.Parent(child), &arc.Flow)
	}
}

func (b *basis) fileChanged(file filer) bool {
	tree := b.solver.Basis()
	children, all := tree.Changed()
	if all {
		return false
	}
	for _, child := range children {
		file(child, tree.Parent(child), &tree.Arc(child).Flow)
	}
	return true
}

func (b *basis) shifted() iter.Seq[graph.Vertex] {
	if b.near == nil || b.near.AllShifted {
		return nil
	}
	return slices.Values(b.near.Shifted)
}

func (b *basis) neighbours(v graph.Vertex) iter.Seq[graph.Vertex] {
	return b.solver.Basis().Neighbours(v)
}

func (b *basis) potential(v graph.Vertex) int64 { return b.solver.Potential(v) }

func (b *basis) start(span int) *shortlist.Start {
	start := shortlist.NewStart(span)
	tree := b.solver.Basis()
	for v := range tree.Arcs() {
		start.Parent[v] = tree.Parent(v)
		start.Potentials[v] = b.potential(v)
	}
	return start
}

func (b *basis) save(state *State, _ int) { state.Walk = b.solver.Basis().Walk() }
