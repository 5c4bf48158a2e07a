package metric

import (
	"math/bits"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/slab"
)

// In many dimensions, a side's panels may be most of an instance. They are then cut into pieces,
// so that a growth copies only the last, and needs no long run of free memory.

// onePiece is the pieceBits of panels that are not cut.
const onePiece = 30

// pieceBitsFor returns the logarithm of the number of slots in a piece.
func pieceBitsFor(dims int) uint {
	if dims <= graph.MaxDims {
		return onePiece
	}
	slots := max(slab.PieceBytes()/(8*dims), kernel.Panel)
	return uint(bits.Len(uint(slots)) - 1)
}

// panelsFrom returns a side's panels, from the one that begins at a slot to the end of its piece.
func (t *Table) panelsFrom(side graph.Side, slot int) []float64 {
	within := slot & (1<<t.pieceBits - 1)
	return t.panels[side][slot>>t.pieceBits][within*t.dims:]
}

// fitPanels gives a side's panels just its room.
func (t *Table) fitPanels(side graph.Side) {
	room, perPiece := t.room[side], 1<<t.pieceBits
	count := (room + perPiece - 1) / perPiece
	pieces := graph.Extend(t.panels[side], count, nil)
	clear(pieces[count:])
	t.panels[side] = pieces[:count]
	for i, old := range t.panels[side] {
		if need := min(perPiece, room-i*perPiece) * t.dims; len(old) != need {
			pieces[i] = slab.Make[float64](need)
			copy(pieces[i], old)
		}
	}
}
