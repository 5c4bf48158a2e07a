package metric

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
)

// Refresh brings the stored costs of some points up to date, after Place.
func (t *Table) Refresh(points []graph.Vertex) {
	if !t.stored() || t.kind == Matrix {
		return
	}
	var slots [2][]int
	for _, v := range points {
		slots[v.Side()] = append(slots[v.Side()], v.Slot())
	}
	for side, slots := range slots {
		// Whole tiles take about as long as this many lines.
		const worthATile = 6
		slices.Sort(slots)
		if rest := len(slots) % kernel.Panel; rest < worthATile {
			for _, slot := range slots[len(slots)-rest:] {
				t.refreshLine(graph.At(graph.Side(side), slot))
			}
			slots = slots[:len(slots)-rest]
		}
		// The panels of this many points stay in the cache while the other side passes.
		for some := range slices.Chunk(slots, kernel.Panel*max(1, 2048/t.dims)) {
			t.refreshTiles(graph.Side(side), some)
		}
	}
}

func (t *Table) refreshLine(v graph.Vertex) {
	other := v.Side().Other()
	x := t.coordinates(v, make([]float64, t.dims))
	line := t.lines[v.Side()][v.Slot()]
	parallel.Ranges(t.Pace, wholePanels(t.slots[other])/kernel.Panel, kernel.Panel*t.dims, func(lo, hi int) {
		t.Pace.Checkpoint()
		lo, hi = lo*kernel.Panel, hi*kernel.Panel
		t.measure(line[lo:hi], x, other, lo)
		for slot := max(lo, 1); slot < min(hi, t.slots[other]); slot++ {
			t.lines[other][slot][v.Slot()] = line[slot]
		}
	})
}

// refreshTiles gathers some slots of a side into panels, and computes their
// costs with each panel of the other side.
func (t *Table) refreshTiles(side graph.Side, slots []int) {
	other, width := side.Other(), kernel.Panel*t.dims
	gathered := make([]float64, wholePanels(len(slots))*t.dims)
	for i, slot := range slots {
		from, to := t.lane(graph.At(side, slot)), gathered[i/kernel.Panel*width+i%kernel.Panel:]
		for k := 0; k < width; k += kernel.Panel {
			to[k] = from[k]
		}
	}
	parallel.Ranges(t.Pace, wholePanels(t.slots[other])/kernel.Panel, len(slots)*width, func(lo, hi int) {
		var tile kernel.Tile
		x := make([]float64, t.dims)
		for left := lo * kernel.Panel; left < hi*kernel.Panel; left += kernel.Panel {
			for top := 0; top < len(slots); top += kernel.Panel {
				t.Pace.Checkpoint()
				rows := slots[top:min(top+kernel.Panel, len(slots))]
				if t.kind == Manhattan || t.tiny {
					for i, slot := range rows {
						t.measure(tile[i][:], t.coordinates(graph.At(side, slot), x), other, left)
					}
				} else {
					kernel.SquaresTile(&tile, gathered[top*t.dims:][:width], t.panelsFrom(other, left))
					for i := range rows {
						t.kind.finish(tile[i][:])
					}
				}
				t.store(&tile, side, rows, left)
			}
		}
	})
}

// store copies a tile into the lines of both sides, but for the slack's part.
func (t *Table) store(tile *kernel.Tile, side graph.Side, rows []int, left int) {
	first, end := max(left, 1), min(left+kernel.Panel, t.slots[side.Other()])
	for i, slot := range rows {
		copy(t.lines[side][slot][first:end], tile[i][first-left:])
	}
	for j, column := range t.lines[side.Other()][first:end] {
		for i, slot := range rows {
			column[slot] = tile[i][first-left+j]
		}
	}
}
