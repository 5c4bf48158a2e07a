// Package graphtest has a plain cost matrix for the engine's tests.
package graphtest

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Matrix is a graph.Costs that a test fills in.
type Matrix struct {
	// Open is how many slots of each side are in view.
	Open  [2]int
	lines [2][][]float64
}

// NewMatrix returns a matrix of zeros, but for the forbidden pair of slacks.
func NewMatrix(sources, targets int) *Matrix {
	m := &Matrix{Open: [2]int{sources, targets}}
	for side := range m.lines {
		for range m.Open[side] {
			m.lines[side] = append(m.lines[side], make([]float64, m.Open[1-side]))
		}
		m.lines[side][0][0] = math.Inf(1)
	}
	return m
}

// Fill sets the cost from v to each point of the other side.
func (m *Matrix) Fill(v graph.Vertex, cost func(w graph.Vertex) float64) {
	other := v.Side().Other()
	for slot := 1; slot < len(m.lines[other]); slot++ {
		c := cost(graph.At(other, slot))
		m.lines[v.Side()][v.Slot()][slot], m.lines[other][slot][v.Slot()] = c, c
	}
}

// Slots implements graph.Costs.
func (m *Matrix) Slots(side graph.Side) int { return m.Open[side] }

// Cost implements graph.Costs.
func (m *Matrix) Cost(p graph.Pair) float64 {
	return m.lines[graph.Sources][p.Source.Slot()][p.Target.Slot()]
}

// Line implements graph.Costs.
func (m *Matrix) Line(v graph.Vertex, _ []float64) []float64 {
	return m.lines[v.Side()][v.Slot()][:m.Open[v.Side().Other()]]
}

// Sparse implements graph.Costs.
func (*Matrix) Sparse() bool { return false }

// Listed implements graph.Costs.
func (*Matrix) Listed(graph.Vertex, *[]graph.Entry) []graph.Entry { return nil }

// Tags implements graph.Costs.
func (*Matrix) Tags(graph.Vertex) graph.Tags { return graph.Tags{} }

// Geometry implements graph.Costs.
func (*Matrix) Geometry() *graph.Geometry { return nil }

// Pacer implements graph.Costs.
func (*Matrix) Pacer() pace.Pacer { return pace.Free{} }
