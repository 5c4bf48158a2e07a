package pricing

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// This file prices screened costs, where a pass over all pairs takes far longer than
// all else. So a pass keeps more pairs than were asked for, and later pricings read
// only those until they find nothing. What is then left to prove seldom needs a whole
// pass either: see doubt.go.

const (
	// reserved is how many pairs a pass keeps for each point.
	reserved = 32
	// A whole pass takes the place of one over more than this share of all pairs, or of
	// one that would make too many reserves.
	largestPartial = 0.5
	mostReserves   = 12
)

// reserve holds the cheapest pairs of some points of one side, under the potentials
// that the other side had at the time.
type reserve struct {
	side graph.Side
	// sets are the points that it was made for.
	sets     [2]*set
	opposite []int64
	// pairs and floors are by slot. A pair that is not held saturates, or else had a cost
	// less potential of at least its point's floor.
	pairs  [][]heldPair
	floors []int64
}

// noFloor is the floor of a point that a reserve knows nothing of.
const noFloor = -unbounded

// heldPair is a pair, as one of its ends sees it. The cost is split to save padding.
type heldPair struct {
	slot, high int32
	low        uint32
}

func (p heldPair) cost() int64 { return int64(p.high)<<32 | int64(p.low) }

// offer gives a ranking the pairs that are held for a slot.
func (r *reserve) offer(slot int32, opposite []int64, best *ranking) {
	for _, p := range r.pairs[slot] {
		best.offer(p.slot, p.cost()-opposite[p.slot])
	}
}

// hasReserves reports whether there are reserves for this space's own points.
func (s *Space) hasReserves() bool { return len(s.reserves) > 0 && s.reserves[0].sets == s.sets }

// renewReserves passes over all pairs, and keeps so many for each point of a side.
func (s *Space) renewReserves(side graph.Side, opposite []int64, size int) *reserve {
	s.reserves = nil // their memory is needed
	slots := make([]int32, s.Slots(side)-1)
	for i := range slots {
		slots[i] = int32(i + 1)
	}
	s.reserves = []*reserve{s.scan(side, slots, opposite, nil, size)}
	return s.reserves[0]
}

// scan returns a reserve for some slots of a side. If limits is not nil, it holds only
// the pairs whose cost less potential is below their slot's limit.
func (s *Space) scan(side graph.Side, slots []int32, opposite, limits []int64, size int) *reserve {
	r := &reserve{
		side: side, sets: s.sets, opposite: slices.Clone(opposite),
		pairs: make([][]heldPair, s.Slots(side)), floors: graph.Extend([]int64(nil), s.Slots(side), noFloor),
	}
	if len(slots) == 0 {
		return r
	}
	slotOf := s.slotsOf(side.Other())
	query := tiles.Query{Most: size, Scale: s.scale, Potentials: graph.Extend([]int64(nil), len(slotOf), Unreachable)}
	for slot, v := range s.Vertices(side.Other()) {
		query.Potentials[v.Slot()] = opposite[slot]
	}
	for _, slot := range slots {
		r.floors[slot] = unbounded
		if limits != nil {
			r.floors[slot] = limits[slot]
		}
		query.Rows = append(query.Rows, s.Vertices(side)[slot])
		query.Limits = append(query.Limits, r.floors[slot])
	}
	s.columns(side.Other()).Search(query, func(row int, found []tiles.Pair) {
		held := make([]heldPair, len(found))
		for i, p := range found {
			cost := p.Value + query.Potentials[p.Slot]
			held[i] = heldPair{slotOf[p.Slot], int32(cost >> 32), uint32(cost)}
		}
		r.pairs[slots[row]] = held
		if len(found) == size {
			r.floors[slots[row]] = found[size-1].Value
		}
	})
	return r
}

// columns returns rounded points that include those of a side.
func (s *Space) columns(side graph.Side) *tiles.Columns {
	set := s.sets[side]
	if 2*len(set.vertices) > s.costs.Slots(side) {
		return s.screen.Side(side)
	}
	if set.columns == nil {
		set.columns = s.screen.Subset(set.vertices[1:])
	}
	return set.columns
}

// cheapestOnScreen returns the pairs among which Cheapest chooses. Just after a pass from
// the other side, the points that are in enough of its pairs make do with those.
func (s *Space) cheapestOnScreen(side graph.Side, opposite []int64, k int) *reserve {
	if k == 1 {
		return s.renewReserves(side, opposite, 1)
	}
	if !s.justListed || !s.hasReserves() || s.reserves[0].side == side {
		s.justListed = true
		return s.renewReserves(side, opposite, max(k, reserved))
	}
	s.justListed = false
	turned := s.reserves[0].turned(s.Slots(side))
	var few []int32
	for slot := 1; slot < len(turned.pairs); slot++ {
		if len(turned.pairs[slot]) < k {
			few = append(few, int32(slot))
		}
	}
	scanned := s.scan(side, few, opposite, nil, max(k, reserved))
	s.reserves = append(s.reserves, scanned)
	for _, slot := range few {
		turned.pairs[slot] = scanned.pairs[slot]
	}
	return turned
}

// turned returns the same pairs as their other ends see them, which have so many slots.
func (r *reserve) turned(slots int) *reserve {
	counts, total := make([]int, slots), 0
	for _, pairs := range r.pairs {
		for _, p := range pairs {
			counts[p.slot]++
		}
		total += len(pairs)
	}
	turned, room := &reserve{side: r.side.Other(), pairs: make([][]heldPair, slots)}, make([]heldPair, total)
	for slot, count := range counts {
		turned.pairs[slot], room = room[:0:count], room[count:]
	}
	for slot, pairs := range r.pairs {
		for _, p := range pairs {
			turned.pairs[p.slot] = append(turned.pairs[p.slot], heldPair{int32(slot), p.high, p.low})
		}
	}
	return turned
}

// violatedOnScreen is Violated for screened costs.
func (s *Space) violatedOnScreen(side graph.Side, potentials [2][]int64, k int) (arcs Arcs) {
	s.justListed = false
	// A caller that hides points is looking for pairs that are not among the cheapest, and a
	// reserve made meanwhile would be of no use afterwards.
	hiding := slices.Contains(potentials[0][1:], Unreachable) || slices.Contains(potentials[1][1:], Unreachable)
	if hiding || k == 0 {
		from, slots := s.visible(side, potentials)
		return s.violated(from, potentials, k, s.scan(from, slots, potentials[from.Other()], potentials[from], max(k, 1)))
	}
	if !s.hasReserves() {
		return s.violated(side, potentials, k, s.renewReserves(side, potentials[side.Other()], reserved))
	}
	for _, r := range s.reserves {
		arcs = append(arcs, s.violated(r.side, potentials, k, r)...)
	}
	if arcs.Len() > 0 {
		return arcs
	}
	doubted, share := s.doubt(potentials)
	if share > largestPartial || share > 0 && len(s.reserves) >= mostReserves {
		return s.violated(side, potentials, k, s.renewReserves(side, potentials[side.Other()], reserved))
	}
	for i, slots := range doubted {
		if from := graph.Side(i); len(slots) > 0 {
			r := s.scan(from, slots, potentials[from.Other()], nil, reserved)
			s.reserves = append(s.reserves, r)
			arcs = append(arcs, s.violated(from, potentials, k, r)...)
		}
	}
	return arcs
}

// visible returns the points of a side that are not hidden, or those of the other side if
// they are a far lesser share of it.
func (s *Space) visible(side graph.Side, potentials [2][]int64) (graph.Side, []int32) {
	var slots [2][]int32
	for i, own := range potentials {
		for slot := 1; slot < len(own); slot++ {
			if own[slot] != Unreachable {
				slots[i] = append(slots[i], int32(slot))
			}
		}
	}
	if other := side.Other(); 2*len(slots[other])*s.Slots(side) < len(slots[side])*s.Slots(other) {
		side = other
	}
	return side, slots[side]
}
