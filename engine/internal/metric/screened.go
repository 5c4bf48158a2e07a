package metric

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// This file computes the costs of a screened table. Each has the bits that it would
// have if it were stored.

// Screen returns nil unless the table is screened.
func (t *Table) Screen() *tiles.Screen { return t.screen }

// Position implements tiles.Points. Under Cosine, it gives a direction.
func (t *Table) Position(v graph.Vertex) kernel.Position { return t.positions[v.Side()][v.Slot()] }

// Limit implements tiles.Points.
func (t *Table) Limit() float64 { return t.MaxCost }

// CostsTo implements tiles.Points.
func (t *Table) CostsTo(costs *[kernel.Gathered]float64, v graph.Vertex, x []float64, slots []int32) {
	other := v.Side().Other()
	var positions [kernel.Gathered]kernel.Position
	for i, slot := range slots {
		positions[i] = t.positions[other][slot]
	}
	t.compute(costs, x, positions[:len(slots)])
	for i, slot := range slots {
		costs[i] = t.ruled(graph.Join(v, graph.At(other, int(slot))), costs[i])
	}
}

// startScreening drops the stored costs.
func (t *Table) startScreening() {
	t.panels = [2][][]float64{}
	t.lines = [2][][]float64{}
	t.spare = [2][]float64{}
	norm, factor := t.kind.norm()
	t.screen = tiles.New(t, norm, factor)
}

// storeAll computes and stores every cost of a table that was screened.
func (t *Table) storeAll() {
	var sources []graph.Vertex
	for side, positions := range t.positions {
		for slot, p := range positions[:t.slots[side]] {
			v := graph.At(graph.Side(side), slot)
			t.hold(v, p)
			if v.Side() == graph.Sources && slot > 0 {
				sources = append(sources, v)
			}
		}
	}
	t.Refresh(sources)
}

// compute gives the plain costs from x to a few positions.
func (t *Table) compute(costs *[kernel.Gathered]float64, x []float64, positions []kernel.Position) {
	kernel.Distances(costs, x, positions, t.kind == Manhattan)
	t.kind.finish(costs[:])
	for i, p := range positions {
		if t.kind == Euclidean && costs[i] < tinyDistance {
			costs[i] = tinyLength(x, p.Floats(nil), 1)
		}
	}
}

func (t *Table) computeCost(p graph.Pair) float64 {
	source, target := t.Position(p.Source), t.Position(p.Target)
	if source.Dims() == 0 || target.Dims() == 0 {
		return 0
	}
	// Up to this many coordinates need no allocation.
	var x [1024]float64
	var costs [kernel.Gathered]float64
	t.compute(&costs, source.Floats(x[:]), []kernel.Position{target})
	return costs[0]
}

// computeLine reads all the other side's coordinates.
func (t *Table) computeLine(line []float64, v graph.Vertex) {
	x, positions := t.Position(v).Floats(nil), t.positions[v.Side().Other()]
	clear(line)
	if len(x) == 0 {
		return
	}
	parallel.Ranges(t.Pace, len(line), t.dims, func(lo, hi int) {
		var costs [kernel.Gathered]float64
		for lo < hi {
			some := positions[lo:min(lo+kernel.Gathered, hi)]
			if unused := slices.Index(some, kernel.Position{}); unused == 0 {
				lo++
				continue
			} else if unused > 0 {
				some = some[:unused]
			}
			t.compute(&costs, x, some)
			lo += copy(line[lo:], costs[:len(some)])
			if lo%256 < kernel.Gathered {
				t.Pace.Checkpoint()
			}
		}
	})
}
