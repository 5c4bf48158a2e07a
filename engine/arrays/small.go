package arrays

import (
	"sync"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/dense"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/metric"
)

// Beyond about so many pairs, the general engine is faster than a matrix of their costs,
// since it can use the positions. On a line it only sorts.
const (
	maxPairsOfPoints = 1 << 18
	maxPairsOnLine   = 1 << 12
)

// workspace is the memory that one small solve leaves to the next.
type workspace struct {
	solver dense.Solver
	costs  []float64
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// solveDense tries the dense solver. What that declines, bad input included, is left to the general engine.
func (p Problem) solveDense() (Solution, bool) {
	shape := p.Shape()
	if !p.plain() || !p.suitsMatrix(shape) {
		return Solution{}, false
	}
	assignment := shape.Mass == engine.Partial && between(p.Sources.Weights, 1, 1) && between(p.Targets.Weights, 1, 1)
	if !assignment && shape.Mass != engine.Normalize && shape.Mass != engine.Balanced {
		return Solution{}, false
	}
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	costs := dense.Matrix{Rows: shape.Sources, Columns: shape.Targets, Values: p.Costs}
	if shape.Metric != engine.Matrix {
		w.costs = p.appendCosts(w.costs[:0], shape)
		costs.Values = w.costs
	}
	var found dense.Solution
	var ok bool
	if assignment {
		found, ok = w.solver.Assign(costs)
	} else {
		found, ok = w.solver.Transport(costs, p.Sources.Weights, p.Targets.Weights, shape.Mass == engine.Normalize)
	}
	return Solution{Status: engine.Optimal, Cost: found.Cost, Flows: found.Flows, SourcePotentials: found.U, TargetPotentials: found.V}, ok
}

// plain reports whether the problem has only costs and weights. A seed asks for the general
// engine's way of breaking ties.
func (p Problem) plain() bool {
	settings := p.MaxCost != nil || p.Penalty != nil || p.Ship != nil
	penalties := len(p.Sources.Penalties) + len(p.Targets.Penalties)
	return !settings && penalties == 0 && p.Seed == 0
}

// suitsMatrix reports whether the problem has a matrix of costs, or valid positions and so
// few pairs that one is worth making.
func (p Problem) suitsMatrix(shape engine.Shape) bool {
	pairs := shape.Sources * shape.Targets
	_, known := kinds[shape.Metric]
	switch {
	case pairs == 0 || shape.Sparse || !known:
		return false
	case shape.Metric == engine.Matrix:
		return shape.Dimensions == 0
	case pairs > maxPairsOfPoints, shape.Dimensions == 1 && pairs > maxPairsOnLine:
		return false
	}
	return p.Sources.plainlyPlaced(shape) && p.Targets.plainlyPlaced(shape)
}

// appendCosts computes the cost of each pair, with the same bits as the general engine.
func (p Problem) appendCosts(costs []float64, shape engine.Shape) []float64 {
	table := metric.New(kinds[shape.Metric], shape.Dimensions, 1+shape.Sources, 1+shape.Targets)
	sources := make([]graph.Vertex, shape.Sources)
	for i := range sources {
		sources[i] = graph.At(graph.Sources, 1+i)
		table.Place(sources[i], p.Sources.position(i))
	}
	for j := range shape.Targets {
		table.Place(graph.At(graph.Targets, 1+j), p.Targets.position(j))
	}
	table.Refresh(sources)
	scratch := graph.Scratch(table, nil)
	for _, source := range sources {
		costs = append(costs, table.Line(source, scratch)[1:]...)
	}
	return costs
}
