package core

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/pricing"
	"github.com/otnode/otnode/engine/simplex"
)

// State is all that decides a core's answer and its later steps, besides the problem.
// Its slices are indexed by vertex, but for Walk and Flows.
type State struct {
	Status        Status
	Cost, Shipped float64
	Pivots        int
	Exponent      int
	// A basis has an Euler tour, and a matching has mates and their potentials, which are
	// small enough for floats to hold exactly. Points on a line need neither.
	Walk           []graph.Vertex
	Mates          []graph.Vertex
	MatePotentials []int64
	// Potentials is nil unless the answer is not the solution's own. Flows is then its plan.
	// Remainders may be nil even then.
	Potentials, Remainders []float64
	Flows                  []Flow
	// Novel is set if a release that knows nothing of tiers would misread the solution.
	Novel bool
}

// State returns the state of the latest version.
func (c *Core) State() State { return c.state(len(c.overrides) > 0 || c.refined != nil) }

func (c *Core) state(withAnswer bool) State {
	o := c.outcome
	s := State{Status: o.Status, Cost: o.Cost, Shipped: o.Shipped, Pivots: o.Pivots, Exponent: c.exponent}
	c.solution.save(&s, graph.Span(c.costs))
	if withAnswer && o.Status == Optimal {
		s.Potentials, s.Remainders = c.PotentialsInParts()
		s.Flows = c.Flows()
	}
	s.Novel = c.asMaximal || s.Remainders != nil
	return s
}

// Resume takes the place of Solve. It makes a state that of the core, with no pivots, and
// reports whether its solution is an optimal one. The state's vertices must be below
// graph.Span. A negative Shipped stands for all that the mass mode asks.
func (c *Core) Resume(s State) bool {
	fits := (s.Status == Empty) == c.scale.Empty && s.Exponent == clampExponent(s.Exponent)
	if !fits || slices.ContainsFunc(s.Flows, c.isNoFlow) {
		return false
	}
	c.setExponent(s.Exponent)
	if scaled(c.lowestCost(), c.exponent) < -kernel.Ceiling || !c.adopt(s, true) {
		return false
	}
	// An earlier release may have paid a penalty that is now too large for its scale.
	return !c.asMaximal || c.scale.Empty || c.refined != nil || c.strandsLeast()
}

func (c *Core) isNoFlow(f Flow) bool {
	between := f.Source.Slot() != 0 && f.Target.Slot() != 0 && c.has(f.Source) && c.has(f.Target)
	return !between || math.IsNaN(f.Mass) || f.Mass <= 0
}

// adopt is Resume, which checks the reduced costs only if asked to.
func (c *Core) adopt(s State, check bool) bool {
	var ok bool
	switch {
	case c.onLine() && s.Exponent == minExponent && (len(s.Walk) == 0 || s.Potentials != nil):
		c.solution, ok = c.sortLine(), true
	case s.Mates != nil:
		c.solution, ok = c.resumeMatching(s, check)
	default:
		c.solution, ok = c.resumeBasis(s.Walk, check)
	}
	if !ok {
		return false
	}
	c.arcs, c.overrides, c.refined = nil, nil, nil
	c.gap, c.lagging = gap{}, lagging{}
	c.fileArcs()
	c.outcome = Outcome{Status: s.Status, Cost: s.Cost, Shipped: s.Shipped, Pivots: s.Pivots, Method: NoMethod}
	if s.Shipped < 0 {
		c.outcome.Shipped = 0
	}
	switch s.Status {
	case Infeasible:
		c.outcome.Blocked = c.findBlocked()
	case Optimal:
		c.paid = c.payment(c.arcs)
		c.markDust()
		if s.Shipped < 0 {
			c.outcome.Shipped = c.scale.Reported(c.scale.Shipped)
		}
		if s.Potentials != nil {
			c.refined = inOne(s.Potentials, s.Remainders)
			c.show(s.Flows)
		}
	}
	return true
}

// mustAdopt is Resume for a state that is known to be optimal.
func (c *Core) mustAdopt(s State) {
	if !c.adopt(s, false) {
		panic("core: the solution does not fit its own points")
	}
}

func (c *Core) resumeMatching(s State, check bool) (solution, bool) {
	m := c.newMatched(c.commonMass(), s.Mates, s.MatePotentials)
	if m == nil || !check {
		return m, m != nil
	}
	if c.costs.Screen() != nil {
		return m, m.matching.Tight() && m.matching.NewGraph().Feasible(c.vertices(), s.MatePotentials)
	}
	return m, m.matching.Tight() && pricing.Feasible(c.costs, math.Ldexp(1, c.exponent), c.vertices(), s.MatePotentials)
}

func (c *Core) resumeBasis(walk []graph.Vertex, check bool) (solution, bool) {
	if !check {
		return c.adoptBasis(walk, simplex.Adopt)
	}
	vertices, inWalk := c.vertices(), make([]bool, graph.Span(c.costs))
	for _, v := range walk {
		inWalk[v] = true
	}
	if len(walk) != 3*len(vertices)-2 || slices.ContainsFunc(vertices, func(v graph.Vertex) bool { return !inWalk[v] }) {
		return nil, false
	}
	return c.adoptBasis(walk, simplex.Resume)
}

// Renumber gives the points new slots, from 1 and in the order listed for each side,
// with none vacant. It forgets the standing plan, and Solve must follow.
func (c *Core) Renumber(order [2][]int) {
	given := c.GivenFor(order)
	given.Discounts = nil
	c.renumber(order, given)
}

func (c *Core) renumber(order [2][]int, given Given) {
	for side, slots := range order {
		points := append(make([]Point, 0, 1+len(slots)), Vacant)
		for _, slot := range slots {
			points = append(points, c.points[side][slot])
		}
		c.points[side] = points
	}
	// The old table's memory is needed for the next.
	c.costs, c.solution, c.arcs = nil, nil, nil
	c.buildCosts(given)
}

// Compact is Renumber, but keeps the solution and the plan. It takes no pivots.
func (c *Core) Compact(order [2][]int) {
	renamed := graph.Extend([]graph.Vertex(nil), graph.Span(c.costs), graph.None)
	for i, slots := range order {
		side := graph.Side(i)
		renamed[graph.At(side, 0)] = graph.At(side, 0)
		for place, slot := range slots {
			renamed[graph.At(side, slot)] = graph.At(side, place+1)
		}
	}
	// Points at one place on a line are sorted by their slots, and so may change partners.
	_, sorted := c.solution.(*line)
	s, outcome := c.state(sorted || len(c.overrides) > 0 || c.refined != nil), c.outcome
	c.renumber(order, c.GivenFor(order))
	s.rename(renamed, graph.Span(c.costs))
	c.mustAdopt(s)
	c.outcome.Method, c.outcome.Steps = outcome.Method, outcome.Steps+c.size()
}

func (s *State) rename(renamed []graph.Vertex, span int) {
	s.Mates = byNewVertex(s.Mates, renamed, span)
	s.MatePotentials = byNewVertex(s.MatePotentials, renamed, span)
	s.Potentials = byNewVertex(s.Potentials, renamed, span)
	s.Remainders = byNewVertex(s.Remainders, renamed, span)
	for _, vertices := range [][]graph.Vertex{s.Walk, s.Mates} {
		for i, v := range vertices {
			vertices[i] = renamed[v]
		}
	}
	for i, f := range s.Flows {
		s.Flows[i].Pair = graph.Pair{Source: renamed[f.Source], Target: renamed[f.Target]}
	}
}

func byNewVertex[T any](values []T, renamed []graph.Vertex, span int) []T {
	if values == nil {
		return nil
	}
	moved := make([]T, span)
	for v, w := range renamed {
		if w != graph.None {
			moved[w] = values[v]
		}
	}
	return moved
}
