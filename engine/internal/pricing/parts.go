package pricing

import (
	"cmp"
	"slices"
	"sync"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// partFinder reads no whole line. It takes a point's pairs in four parts: the one
// with the slack, those that are listed, those that the geometry describes, and
// those that saturate, which includes all that are forbidden.
type partFinder struct {
	space    *Space
	side     graph.Side
	opposite []int64
	// slots turns a slot of the problem, on the other side, into one of the space.
	// Zero stands for none.
	slots func() []int32
	// highest is the highest of the other side's points' potentials, and
	// byPotential lists their slots from that one down.
	highest     int64
	byPotential func() []int32

	tree treeFinder
	// held, unless nil, stands for both the listed pairs and the geometry.
	held    *reserve
	scratch []graph.Entry
}

func (s *Space) partFinders(side graph.Side, opposite []int64, held *reserve) func() finder {
	shared := partFinder{space: s, side: side, opposite: opposite, highest: Unreachable, held: held}
	if s.geometry != nil {
		shared.tree.tree = s.newTree(side, opposite)
	}
	for _, p := range opposite[1:] {
		shared.highest = max(shared.highest, p)
	}
	shared.slots = sync.OnceValue(func() []int32 { return s.slotsOf(side.Other()) })
	shared.byPotential = sync.OnceValue(func() []int32 {
		order := make([]int32, len(opposite)-1)
		for i := range order {
			order[i] = int32(i + 1)
		}
		slices.SortFunc(order, func(a, b int32) int { return cmp.Or(cmp.Compare(opposite[b], opposite[a]), int(a-b)) })
		return order
	})
	return func() finder { return new(shared) }
}

// slotsOf returns the space's slot for each of the problem's on a side, or zero.
func (s *Space) slotsOf(side graph.Side) []int32 {
	slots := make([]int32, s.costs.Slots(side))
	for slot, v := range s.Vertices(side) {
		slots[v.Slot()] = int32(slot)
	}
	return slots
}

func (f *partFinder) find(slot int32, best *ranking) {
	s := f.space
	if slot%16 == 1 {
		s.Pacer().Checkpoint()
	}
	best.offer(0, s.SlackCost(f.side, slot)-f.opposite[0])
	var listed []graph.Entry
	if f.held != nil {
		f.held.offer(slot, f.opposite, best)
	} else if s.fine() {
		listed = s.costs.Listed(s.Vertices(f.side)[slot], &f.scratch)
	}
	if len(listed) > 0 {
		slots := f.slots()
		for _, e := range listed {
			if other, cost := slots[e.Slot], kernel.Quantize(e.Cost, s.scale); other != 0 && cost < kernel.Ceiling {
				best.offer(other, cost-f.opposite[other])
			}
		}
	}
	if f.tree.tree != nil {
		f.tree.find(slot, listed, best)
	}
	f.offerSaturated(slot, best)
}

// offerSaturated offers pairs that saturate, if one could be the best of all. The
// best of them is the one with the highest potential. A few others follow, from
// ever further down, so that not every point lists the same.
func (f *partFinder) offerSaturated(slot int32, best *ranking) {
	if kernel.Ceiling-f.highest >= best.toBeat() {
		return
	}
	order := f.byPotential()
	for lo, hi := 0, 1; lo < len(order); lo, hi = hi, min(4*hi, len(order)) {
		var ends [2]int32
		other := order[lo+int(best.tie(int32(lo))%uint32(hi-lo))]
		if ends[f.side], ends[f.side.Other()] = slot, other; f.space.Cost(ends[graph.Sources], ends[graph.Targets]) == kernel.Ceiling {
			best.offer(other, kernel.Ceiling-f.opposite[other])
		}
	}
}
