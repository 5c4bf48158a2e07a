package engine

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// steps is a change in the solver's terms. A point inserted into the slot of
// one that the same batch deletes is a move, and costs no more than one.
type steps struct {
	// placed lists the points with new costs, and edits the costs that each sets.
	placed     []*draft
	edits      map[*draft][]edit
	removed    []graph.Vertex
	reweighted []graph.Vertex
}

// commit carries out a change, and leaves the solver optimal at its scale.
func (in *Instance) commit(c *change) {
	first := in.dims != c.shape.Dimensions
	in.dims = c.shape.Dimensions
	s := in.record(c)
	old := in.measure
	if len(s.reweighted) > 0 {
		in.measure = in.newMeasure()
	}
	if first {
		in.buildCosts(nil)
		in.solveAt(in.guessExponent())
		return
	}
	for side, set := range in.points {
		in.costs.Grow(graph.Side(side), len(set.slots))
	}
	below := in.belowScale(c.edits)
	placed := 0
	if !below && !in.cheaperAfresh(len(s.placed)+len(s.removed)) {
		var done bool
		if placed, done = in.pivotTo(s, old); done {
			return
		}
	}
	for _, d := range s.placed[placed:] {
		in.place(d, s.edits[d])
	}
	in.forget(s.removed)
	if below {
		in.exponent = in.guessExponent()
	}
	in.solveAt(in.exponent)
}

// record writes a change into the point sets.
func (in *Instance) record(c *change) steps {
	var s steps
	var vacated [2][]int
	for _, d := range c.drafts {
		if set := &in.points[d.side]; d.deleted && !d.inserted {
			delete(set.slotOf, d.id)
			set.slots[d.slot] = vacant
			vacated[d.side] = append(vacated[d.side], d.slot)
			s.reweighted = append(s.reweighted, d.vertex())
		}
	}
	var searched [2]int
	turn := make(map[*draft]int)
	for _, d := range c.drafts {
		set := &in.points[d.side]
		switch {
		case d.deleted:
			continue
		case d.inserted && len(vacated[d.side]) > 0:
			d.slot, vacated[d.side] = vacated[d.side][0], vacated[d.side][1:]
		case d.inserted:
			d.slot = set.vacancy(searched[d.side])
			searched[d.side] = d.slot
		}
		if d.inserted {
			d.arrival = set.arrive()
		}
		set.slots[d.slot], set.slotOf[d.id] = d.point, d.slot
		if d.moved {
			s.placed = append(s.placed, d)
			turn[d] = len(s.placed)
		}
		if d.reweighted {
			s.reweighted = append(s.reweighted, d.vertex())
		}
	}
	for side, slots := range vacated {
		in.points[side].total = c.totals[side]
		for _, slot := range slots {
			s.removed = append(s.removed, graph.At(graph.Side(side), slot))
		}
	}
	// Placing an inserted point wipes its costs, so the later of an edit's two
	// ends is the one to make it.
	s.edits = make(map[*draft][]edit)
	for _, e := range c.edits {
		later := e.a
		if turn[e.b] > turn[e.a] {
			later = e.b
		}
		if !e.a.deleted && !e.b.deleted {
			s.edits[later] = append(s.edits[later], e)
		}
	}
	return s
}

// place changes the costs of one point, and of no other.
func (in *Instance) place(d *draft, edits []edit) {
	if in.metric != Matrix {
		in.costs.Move(d.vertex(), d.position)
		return
	}
	if d.inserted {
		in.costs.Forbid(d.vertex())
	}
	for _, e := range edits {
		in.costs.Set(graph.Join(e.a.vertex(), e.b.vertex()), e.cost)
	}
}

// forget keeps the costs of removed points from affecting the scale.
func (in *Instance) forget(removed []graph.Vertex) {
	for _, v := range removed {
		if in.metric == Matrix {
			in.costs.Forbid(v)
		}
	}
}

// belowScale reports whether an edit is too negative for the present scale.
func (in *Instance) belowScale(edits []edit) bool {
	floor := math.Ldexp(-kernel.Ceiling, -in.exponent)
	for _, e := range edits {
		if e.cost < floor {
			return true
		}
	}
	return false
}

// cheaperAfresh reports whether a solve from scratch is faster than moving so
// many ordinary points. BenchmarkBatch measures where the two meet.
func (in *Instance) cheaperAfresh(points int) bool {
	shape := in.Shape()
	return points > max(32, (shape.Sources+shape.Targets)/16)
}

// pivotTo takes the standing basis through the steps, and returns how many
// points it placed. It gives up at a point that holds so much of the basis
// that it counts as a large batch by itself.
func (in *Instance) pivotTo(s steps, old measure) (placed int, done bool) {
	const arcsPerPoint = 2
	solver := in.solver
	defer func() { in.pivots += solver.Pivots() }()
	solver.Grow()
	for _, d := range s.placed {
		in.place(d, s.edits[d])
		placed++
		switch v := d.vertex(); {
		case solver.Basis().Size(v) == 0:
			solver.Insert(v)
		case in.cheaperAfresh(solver.Basis().Degree(v)/arcsPerPoint) && !solver.Slight(v):
			return placed, false
		default:
			solver.Move(v)
		}
	}
	for _, v := range s.removed {
		if in.cheaperAfresh(solver.Basis().Degree(v) / arcsPerPoint) {
			return placed, false
		}
		solver.Remove(v)
	}
	in.forget(s.removed)
	if in.measure.keeps(old) {
		for _, v := range append(s.reweighted, graph.At(graph.Sources, 0), graph.At(graph.Targets, 0)) {
			solver.SetMass(v, in.massOf(v))
		}
	} else {
		solver.SetMasses(in.fillMasses)
	}
	solver.Settle()
	return placed, true
}
