package engine

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/simplex"
)

// sparse reports whether a side has many vacant slots. They take memory, which
// Shape.Memory does not count, and lengthen every line of costs.
func (s *pointSet) sparse() bool {
	return len(s.slots)-len(s.slotOf) > len(s.slotOf)/4+32
}

// compact renumbers the points so that no slot is vacant. It keeps the basis,
// and takes no pivots.
func (in *Instance) compact() {
	walk, renamed := in.solver.Basis().Walk(), make([]graph.Vertex, graph.Span(in.costs))
	var points [2]pointSet
	for i, old := range in.points {
		side := graph.Side(i)
		points[side] = newPointSet(len(old.slotOf))
		points[side].arrivals = old.arrivals
		renamed[graph.At(side, 0)] = graph.At(side, 0)
		for _, slot := range old.byAge() {
			renamed[graph.At(side, slot)] = graph.At(side, len(points[side].slots))
			points[side].add(old.slots[slot])
		}
	}
	for i, v := range walk {
		walk[i] = renamed[v]
	}

	rows := in.costRows()
	in.points, in.costs, in.solver = points, nil, nil
	in.buildCosts(rows)
	solver, err := simplex.Resume(in.solverProblem(in.costs, in.exponent), walk)
	if err != nil {
		panic(err)
	}
	in.solver = solver
}
