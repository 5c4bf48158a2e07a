package metric

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/slab"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Pool holds the cost between every two points of one set, so that tables of its
// subsets need compute none. Each cost has the bits that a table would give it.
type Pool struct {
	// costs is a square. Point i has row and column i+1, as it would have that slot.
	costs  []float64
	stride int
}

// PoolMemory returns the bytes of a pool of so many points.
func PoolMemory(dims, points int) float64 {
	slots := wholePanels(points + 1)
	return 8 * float64(slots) * float64(slab.Stride(slots)+dims)
}

// NewPool computes the costs among some positions, for a kind that stores them.
func NewPool(pacer pace.Pacer, kind Kind, positions [][]float64) *Pool {
	slots, dims := wholePanels(len(positions)+1), len(positions[0])
	t, panels := &Table{kind: kind, dims: dims, pieceBits: onePiece}, make([]float64, slots*dims)
	t.panels[graph.Sources] = [][]float64{panels}
	for i, position := range positions {
		t.Place(graph.At(graph.Sources, i+1), position)
	}
	p := &Pool{stride: slab.Stride(slots)}
	p.costs = slab.Make[float64](slots * p.stride)
	parallel.Ranges(pacer, slots/kernel.Panel, kernel.Panel*slots*dims/2, func(lo, hi int) {
		var tile kernel.Tile
		x := make([]float64, dims)
		for top := lo * kernel.Panel; top < hi*kernel.Panel; top += kernel.Panel {
			// Costs are symmetric, so each tile serves on both sides of the diagonal.
			for left := top; left < slots; left += kernel.Panel {
				pacer.Checkpoint()
				if kind == Manhattan || t.tiny {
					for i := range tile {
						t.measure(tile[i][:], t.coordinates(graph.At(graph.Sources, top+i), x), graph.Sources, left)
					}
				} else {
					kernel.SquaresTile(&tile, panels[top*dims:][:kernel.Panel*dims], panels[left*dims:])
					for i := range tile {
						kind.finish(tile[i][:])
					}
				}
				p.store(&tile, top, left)
			}
		}
	})
	return p
}

func (p *Pool) store(tile *kernel.Tile, top, left int) {
	for i := range tile {
		copy(p.costs[(top+i)*p.stride+left:], tile[i][:])
		mirrored := p.costs[(left+i)*p.stride+top:][:kernel.Panel]
		for j := range mirrored {
			mirrored[j] = tile[j][i]
		}
	}
}

// Fill gives a table the costs between two subsets of the pool. Slot i+1 of a side
// stands for the point members[side][i]. Members in rising order are the fastest.
func (p *Pool) Fill(t *Table, members [2][]int) {
	t.pooled = true
	t.resize(t.slots)
	for side, own := range members {
		opposite := members[graph.Side(side).Other()]
		for i, member := range own {
			t.Pace.Checkpoint()
			from, to := p.costs[(member+1)*p.stride+1:], t.lines[side][i+1][1:][:len(opposite)]
			for j, other := range opposite {
				to[j] = from[other]
			}
		}
	}
}
