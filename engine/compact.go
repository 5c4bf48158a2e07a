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

// compact renumbers the points so that no slot is vacant. It keeps their order
// and the basis, and takes no pivots.
func (in *Instance) compact() {
	vertices, walk := in.vertices(), in.solver.Basis().Walk()
	renamed := make([]graph.Vertex, graph.Span(in.costs))
	renamed[vertices[1]] = vertices[1]
	points := [2]pointSet{newPointSet(len(in.points[0].slotOf)), newPointSet(len(in.points[1].slotOf))}
	for _, v := range vertices[2:] {
		renamed[v] = graph.At(v.Side(), len(points[v.Side()].slots))
		points[v.Side()].add(*in.point(v))
	}
	for i, v := range walk {
		walk[i] = renamed[v]
	}

	rows := in.costRows()
	in.points, in.costs, in.solver = points, nil, nil
	in.buildCosts(rows, nil)
	solver, err := simplex.Resume(in.solverProblem(in.costs, in.exponent), walk)
	if err != nil {
		panic(err)
	}
	in.solver = solver
}
