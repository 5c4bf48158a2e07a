// Package tiles finds the cheap pairs among points in many dimensions, without
// computing the costs of the others.
//
// Points are rounded to 8 bits a coordinate. The integer products of a tile of
// such points, and the sizes of their rounding errors, give a proved lower bound on
// each cost. A true cost is computed only where that bound is low enough to matter.
//
// The bounds only decide what is skipped. What a search returns depends on the costs
// and the query alone, never on the processor, the threads or the screen's history.
package tiles

import (
	"sync"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Points is what a screen needs to know of a problem.
type Points interface {
	graph.Costs
	// Position returns that of a point. A slot that was never used has none.
	Position(v graph.Vertex) kernel.Position
	// CostsTo sets costs[i] to the cost from v, whose coordinates are x, to the point in
	// slots[i] of the other side. It takes 1 to kernel.Gathered slots.
	CostsTo(costs *[kernel.Gathered]float64, v graph.Vertex, x []float64, slots []int32)
	// Limit returns the cost, before any adjustment, above which a pair is forbidden.
	Limit() float64
}

// Screen holds the rounded points of a problem. Unless a pair is listed, it must cost
// at least Factor times the Norm between its points.
type Screen struct {
	points Points
	norm   graph.Norm
	factor float64

	// mutex guards the rest, which the first search after a change brings up to date.
	mutex sync.Mutex
	// grid is nil until it is needed, and moves counts the moves since it was fitted.
	grid  *grid
	moves int
	// sides is nil for a side that has not been searched on this grid.
	sides [2]*Columns
	moved [2][]graph.Vertex
}

// New returns a screen, which does no work until it is searched.
func New(points Points, norm graph.Norm, factor float64) *Screen {
	return &Screen{points: points, norm: norm, factor: factor}
}

// Of returns the screen of some costs, or nil if they have none.
func Of(costs graph.Costs) *Screen {
	if screened, ok := costs.(interface{ Screen() *Screen }); ok {
		return screened.Screen()
	}
	return nil
}

// Moved notes that v has a new position. It must not run beside a search.
func (s *Screen) Moved(v graph.Vertex) {
	if s.grid == nil {
		return
	}
	s.moves++
	many := 2*s.moves > s.points.Slots(v.Side()) && 8*s.moves > s.points.Slots(v.Side().Other())
	if many || len(s.grid.centres) == 0 {
		// The points may have left the grid behind.
		s.grid = nil
		s.sides = [2]*Columns{}
		s.moved = [2][]graph.Vertex{}
	} else if s.sides[v.Side()] != nil {
		s.moved[v.Side()] = append(s.moved[v.Side()], v)
	}
}

// Side returns all the points of a side. They are valid until one moves.
func (s *Screen) Side(side graph.Side) *Columns {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.sides[side] == nil {
		s.sides[side] = s.newColumns()
		s.moved[side] = s.placed(side)
	}
	s.sides[side].put(s.moved[side])
	s.moved[side] = nil
	return s.sides[side]
}

// Subset returns some points of one side, which are faster to search than all.
func (s *Screen) Subset(vertices []graph.Vertex) *Columns {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	c := s.newColumns()
	c.put(vertices)
	return c
}

func (s *Screen) newColumns() *Columns {
	if s.grid == nil {
		const sampled = 256
		var sample []kernel.Position
		for side := range s.sides {
			placed := s.placed(graph.Side(side))
			for i := 0; i < len(placed); i += 1 + len(placed)/sampled {
				sample = append(sample, s.points.Position(placed[i]))
			}
		}
		s.grid = fitGrid(sample, s.norm == graph.Blocks)
		s.moves = 0
	}
	return &Columns{screen: s, grid: s.grid, groups: make([]group, len(s.grid.centres))}
}

// placed returns the points of a side that have positions.
func (s *Screen) placed(side graph.Side) (vertices []graph.Vertex) {
	for slot := range s.points.Slots(side) {
		if v := graph.At(side, slot); s.points.Position(v).Dims() > 0 {
			vertices = append(vertices, v)
		}
	}
	return vertices
}
