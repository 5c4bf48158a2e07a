package tiles

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// ranked is a point with its squared distance from another.
type ranked struct {
	vertex   graph.Vertex
	position kernel.Position
	square   float64
}

// Arrange orders some points so that each aligned run of so many, which is a power of two,
// tends to lie close together. One point of each run then stands for all far better than a
// random sample does. The order depends only on the positions and on the order given.
func (s *Screen) Arrange(vertices []graph.Vertex, run int) {
	if len(vertices) <= run {
		return
	}
	points := make([]ranked, len(vertices))
	for i, v := range vertices {
		points[i] = ranked{vertex: v, position: s.points.Position(v)}
	}
	x := s.sortFrom(points[0].position, points, nil)
	s.halve(points, run, x)
	for i, p := range points {
		vertices[i] = p.vertex
	}
}

// halve makes a vantage-point tree. It parts some points by their distance from the last,
// which an earlier sort has left at their edge, and then each part in turn.
func (s *Screen) halve(points []ranked, run int, buffer []float64) {
	for len(points) > run {
		s.sortFrom(points[len(points)-1].position, points, buffer)
		half := 1 << (bits.Len(uint(len(points)-1)) - 1)
		s.halve(points[:half], run, buffer)
		points = points[half:]
	}
}

// sortFrom sorts points by their distance from a position, whose coordinates it returns in buffer.
func (s *Screen) sortFrom(from kernel.Position, points []ranked, buffer []float64) []float64 {
	x := from.Floats(buffer)
	var positions [kernel.Gathered]kernel.Position
	var squares [kernel.Gathered]float64
	for first := 0; first < len(points); first += kernel.Gathered {
		if first%1024 == 256 {
			s.points.Pacer().Checkpoint()
		}
		some := points[first:min(first+kernel.Gathered, len(points))]
		for i, p := range some {
			positions[i] = p.position
		}
		kernel.Distances(&squares, x, positions[:len(some)], false)
		for i := range some {
			some[i].square = squares[i]
		}
	}
	slices.SortFunc(points, func(a, b ranked) int {
		if a.square != b.square {
			return cmp.Compare(a.square, b.square)
		}
		return cmp.Compare(a.vertex, b.vertex)
	})
	return x
}
