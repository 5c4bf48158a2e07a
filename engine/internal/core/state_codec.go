package core

import (
	"math"

	"github.com/otnode/otnode/engine/internal/codec"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/matching"
)

// matesMark starts a list of mates, where an Euler tour starts with graph.Root.
const matesMark = 1

// WriteSolution writes the solution as a list of vertices and a list of numbers, and then any
// flows that are not its own. The vertices are a basis's Euler tour, or a matching's mates.
// The numbers are a matching's potentials, and then those that go with the flows.
//
// A release of format 2 must solve the problem again where it would misread the solution. It
// finds no tour in the mates, nor in a tour that ends with the root once more.
func (s *State) WriteSolution(out *codec.Writer) {
	out.Uint(uint64(s.Pivots))
	out.Int(s.Exponent)
	vertices := s.Walk
	if s.Mates != nil {
		vertices = s.Mates
		vertices[graph.Root] = matesMark
	} else if s.Novel {
		vertices = append(vertices, graph.Root)
	}
	out.Uint(uint64(len(vertices)))
	for _, v := range vertices {
		out.Uint(uint64(v))
	}
	out.Uint(uint64(len(s.MatePotentials) + len(s.Potentials) + len(s.Remainders)))
	for _, potential := range s.MatePotentials {
		out.Floats(float64(potential))
	}
	out.Floats(s.Potentials...)
	out.Floats(s.Remainders...)
	out.Uint(uint64(len(s.Flows)))
	for _, f := range s.Flows {
		out.Uint(uint64(f.Source.Slot()))
		out.Uint(uint64(f.Target.Slot()))
		out.Floats(f.Mass)
	}
}

// ReadSolution reads what WriteSolution wrote, for a problem with so many slots. It reports
// whether that is of a kind which Resume can check.
func (s *State) ReadSolution(src *codec.Reader, sources, targets int) (usable bool) {
	s.Pivots = src.Below(math.MaxInt)
	s.Exponent = src.Int()
	span := 2 * max(sources, targets)
	vertices := make([]graph.Vertex, src.Count(1))
	for i := range vertices {
		vertices[i] = graph.Vertex(src.Below(span))
	}
	numbers := src.Floats(src.Count(8))
	for range src.Count(10) {
		pair := graph.Pair{Source: graph.At(graph.Sources, src.Below(sources)), Target: graph.At(graph.Targets, src.Below(targets))}
		s.Flows = append(s.Flows, Flow{Pair: pair, Mass: src.Float()})
	}

	usable = true
	if len(vertices) == span && vertices[graph.Root] == matesMark && len(numbers) >= span {
		s.Mates = vertices
		s.MatePotentials = make([]int64, span)
		for v, potential := range numbers[:span] {
			usable = usable && math.Abs(potential) <= matching.Widest
			s.MatePotentials[v] = int64(potential)
		}
		numbers = numbers[span:]
	} else {
		// A tour has three elements for each arc, and one more.
		s.Walk = vertices[:len(vertices)-len(vertices)%3/2]
	}
	if len(numbers) == 2*span {
		numbers, s.Remainders = numbers[:span], numbers[span:]
	}
	if len(numbers) == span {
		s.Potentials = numbers
	}
	return usable
}
