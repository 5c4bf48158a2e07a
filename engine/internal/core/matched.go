package core

import (
	"iter"
	"math"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/matching"
	"github.com/otnode/otnode/engine/internal/shortlist"
)

// matched is the solution that augmenting paths work on, while all points that have mass
// have the same. A pair of points is filed under its source, and a point's arc to a
// slack under the point. The arc between the slacks is filed under the targets'.
type matched struct {
	matching *matching.Matching
	// unit is the mass of a point.
	unit *big.Int
	span int
	// filed is false while the arcs of any vertex may have changed.
	filed bool
}

// commonMass returns the mass that all points have which have any, or nil. It stops at
// the first that differs.
func (c *Core) commonMass() *big.Int {
	var unit *big.Int
	for side, points := range c.points {
		first := 0
		for slot := range points {
			switch weight := points[slot].Weight; {
			case weight.Sign() == 0:
			case first == 0:
				first = slot
			case !weight.Equal(points[first].Weight):
				return nil
			}
		}
		if first == 0 {
			continue
		}
		own := c.massOf(graph.At(graph.Side(side), first))
		if own.Sign() == 0 || unit != nil && unit.Cmp(own) != 0 {
			return nil
		}
		unit = own
	}
	return unit
}

// slackUnits returns the slacks' masses as whole numbers of a unit, if they are.
func (c *Core) slackUnits(unit *big.Int) (units [2]int, whole bool) {
	if unit == nil {
		return units, false
	}
	var quotient, rest big.Int
	for side, slack := range c.scale.Slack {
		quotient.QuoRem(slack, unit, &rest)
		if rest.Sign() != 0 {
			return units, false
		}
		units[side] = int(quotient.Int64())
	}
	return units, true
}

// tryMatching turns a basis into a matching, if the masses make it one.
func (c *Core) tryMatching() {
	b, isBasis := c.solution.(*basis)
	if !isBasis || c.smallMethod() != Paths {
		return
	}
	if m := c.asMatched(b); m != nil {
		c.solution = m
		c.gap = gap{} // the matching does not know which potentials the pivots shifted
	}
}

// updateByPaths takes a basis through steps that are too many for the list, as a matching.
// That works if they only give new costs to points that it has, all of one mass.
func (b *basis) updateByPaths(c *Core, s *steps) bool {
	// Paths would start from the basis, and so undo a plan that differs from it among ties.
	// The shortlist puts such a plan back, unless the costs are screened.
	if s.rescaled || len(c.overrides) > 0 && c.costs.Screen() == nil {
		return false
	}
	b.solver.Grow()
	keeps := func(v graph.Vertex) bool {
		return b.solver.Basis().Size(v) > 0 && b.solver.Mass(v).Cmp(c.massOf(v)) == 0
	}
	changesMass := func(u Update) bool { return !u.Point.Present || !keeps(u.Vertex) }
	if slices.ContainsFunc(s.Updates, changesMass) || !keeps(graph.Root) || !keeps(graph.At(graph.Targets, 0)) {
		return false
	}
	m := c.asMatched(b)
	if m == nil || c.pathAllowance(s) == 0 {
		return false
	}
	m.matching.NewGraph()
	return m.update(c, s)
}

// asMatched returns the matching that a basis holds, or nil if the masses make none.
func (c *Core) asMatched(b *basis) *matched {
	unit := c.commonMass()
	if _, whole := c.slackUnits(unit); !whole {
		return nil
	}
	span := graph.Span(c.costs)
	mates, potentials := make([]graph.Vertex, span), make([]int64, span)
	tree := b.solver.Basis()
	for child, arc := range tree.Arcs() {
		potentials[child] = b.potential(child)
		if parent := tree.Parent(child); arc.Flow.Sign() > 0 {
			mates[child], mates[parent] = parent, child
		}
	}
	return c.newMatched(unit, mates, potentials)
}

// newMatched returns the solution with some mates and potentials, which are by vertex, or
// nil if they do not fit. It reads only the mates of the points that have mass.
func (c *Core) newMatched(unit *big.Int, mates []graph.Vertex, potentials []int64) *matched {
	units, whole := c.slackUnits(unit)
	if !whole {
		return nil
	}
	for v := graph.At(graph.Sources, 1); int(v) < len(mates); v++ {
		switch {
		case !c.has(v):
			mates[v] = matching.Vacant
		case c.Point(v).Weight.Sign() == 0:
			mates[v] = matching.Massless
		}
	}
	m := matching.New(c.costs, math.Ldexp(1, c.exponent), mates, potentials, units)
	if m == nil {
		return nil
	}
	return &matched{matching: m, unit: unit, span: len(mates)}
}

func (m *matched) update(c *Core, s *steps) bool {
	next := &matched{matching: m.matching, unit: m.unitAfter(c, s), span: graph.Span(c.costs), filed: m.filed && !s.rescaled}
	units, whole := c.slackUnits(next.unit)
	budget := c.pathAllowance(s)
	if c.forced.Pivots != nil {
		budget = *c.forced.Pivots
	}
	if !whole || budget == 0 || !c.takesPaths() {
		return false
	}
	changes := s.forMatching()
	if c.edit.dryRun {
		c.edit.onUndo(m.matching.Save(changes))
	}
	c.placeRest(s)
	c.solution = next
	pairs, done := m.matching.Repair(changes, units, budget)
	c.outcome.Method = Paths
	c.outcome.Pivots += pairs
	c.outcome.Steps += m.matching.Work()
	return done
}

// unitAfter returns the mass that all points have after some steps, or nil.
func (m *matched) unitAfter(c *Core, s *steps) *big.Int {
	if s.rescaled {
		return c.commonMass()
	}
	for _, v := range s.reweighted {
		if c.Point(v).Weight.Sign() > 0 && c.massOf(v).Cmp(m.unit) != 0 {
			return nil
		}
	}
	if c.weighted == 0 {
		return nil
	}
	return m.unit
}

func (s *steps) forMatching() []matching.Change {
	changes := make([]matching.Change, 0, s.named)
	reweighted := s.reweighted
	for _, u := range s.Updates {
		isReweighted := len(reweighted) > 0 && reweighted[0] == u.Vertex
		if isReweighted {
			reweighted = reweighted[1:]
		}
		if isReweighted || u.Repriced || !u.Point.Present {
			changes = append(changes, matching.Change{
				Vertex: u.Vertex, Removed: !u.Point.Present, Repriced: u.Repriced,
				Fresh: u.Displaces, Massless: u.Point.Weight.Sign() == 0,
			})
		}
	}
	return changes
}

func (m *matched) file(v graph.Vertex, file filer) {
	switch mate := m.matching.Mate(v); {
	case v == graph.At(graph.Targets, 0):
		between := big.NewInt(int64(m.matching.Between()))
		file(v, graph.Root, between.Mul(between, m.unit))
	case mate >= 0 && (v.Side() == graph.Sources || mate == graph.Root):
		file(v, mate, m.unit)
	default:
		file(v, graph.None, nil)
	}
}

func (m *matched) fileAll(file filer) {
	for v := range graph.Vertex(m.span) {
		m.file(v, file)
	}
	m.filed = true
}

func (m *matched) fileChanged(file filer) bool {
	if !m.filed {
		return false
	}
	for v := range m.matching.Changed() {
		m.file(v, file)
	}
	m.file(graph.At(graph.Targets, 0), file)
	return true
}

func (m *matched) shifted() iter.Seq[graph.Vertex] { return m.matching.Changed() }

func (m *matched) neighbours(v graph.Vertex) iter.Seq[graph.Vertex] {
	return func(yield func(graph.Vertex) bool) {
		if mate := m.matching.Mate(v); mate >= 0 {
			yield(mate)
		}
	}
}

func (m *matched) potential(v graph.Vertex) int64 {
	return m.matching.Potential(v) - v.Side().Sign()*m.matching.Potential(graph.Root)
}

func (m *matched) start(span int) *shortlist.Start {
	start := shortlist.NewStart(span)
	for v := range graph.Vertex(span) {
		if m.matching.Mate(v) != matching.Vacant {
			start.Potentials[v] = m.potential(v)
		}
		m.file(v, func(v, other graph.Vertex, flow *big.Int) {
			if flow != nil && flow.Sign() > 0 {
				start.Parent[v] = other
			}
		})
	}
	return start
}

func (m *matched) save(state *State, span int) {
	state.Mates, state.MatePotentials = make([]graph.Vertex, span), make([]int64, span)
	for v := range graph.Vertex(span) {
		state.Mates[v] = max(m.matching.Mate(v), 0)
		state.MatePotentials[v] = m.matching.Potential(v)
	}
}
