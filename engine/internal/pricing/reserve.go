package pricing

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// This file prices screened costs, where a pass over all pairs takes far longer than
// all else. So a pass keeps more pairs than were asked for, and later pricings read
// only those until they find nothing. What is then left to prove seldom needs a whole
// pass either.

const (
	// reserved is how many pairs a pass keeps for each point.
	reserved = 32
	// mostPartial is how many passes' worth of partial passes a reserve may lead to,
	// before a whole pass replaces it.
	mostPartial = 0.7
)

// reserve holds the cheapest pairs of the points of one side, under the potentials
// that the other side had at the time.
type reserve struct {
	// sets are the points that it was made for.
	sets     [2]*set
	opposite []int64
	// pairs and floors are by slot. A pair that is not held saturates, or else had a cost
	// less potential of at least its point's floor.
	pairs  [][]heldPair
	floors []int64
	// partial adds up the partial passes, as a share of all pairs.
	partial float64
}

// heldPair is a pair, as one of its ends sees it. The cost is split to save padding.
type heldPair struct {
	slot, high int32
	low        uint32
}

func (p heldPair) cost() int64 { return int64(p.high)<<32 | int64(p.low) }

// reserveOf returns the reserve of a side, or nil.
func (s *Space) reserveOf(side graph.Side) *reserve {
	if r := s.reserves[side]; r != nil && r.sets == s.sets {
		return r
	}
	return nil
}

// renewReserve passes over all pairs, and keeps so many for each point of a side.
func (s *Space) renewReserve(side graph.Side, opposite []int64, size int) {
	s.reserves[side] = nil // its memory is needed
	slots := make([]int32, s.Slots(side)-1)
	for i := range slots {
		slots[i] = int32(i + 1)
	}
	s.reserves[side] = s.scan(side, slots, opposite, nil, size)
}

// scan returns a reserve for some slots of a side. If limits is not nil, it holds only
// the pairs whose cost less potential is below their slot's limit.
func (s *Space) scan(side graph.Side, slots []int32, opposite, limits []int64, size int) *reserve {
	r := &reserve{sets: s.sets, opposite: slices.Clone(opposite), pairs: make([][]heldPair, s.Slots(side)), floors: make([]int64, s.Slots(side))}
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

// offer gives a ranking the pairs that are held for a slot.
func (r *reserve) offer(slot int32, opposite []int64, best *ranking) {
	for _, p := range r.pairs[slot] {
		best.offer(p.slot, p.cost()-opposite[p.slot])
	}
}

// violatedOnScreen is Violated for screened costs.
func (s *Space) violatedOnScreen(side graph.Side, potentials [2][]int64, k int) Arcs {
	// Without a reserve, every point is in doubt.
	best := doubt{share: math.Inf(1)}
	for _, from := range [2]graph.Side{side, side.Other()} {
		r := s.reserveOf(from)
		if r == nil {
			continue
		}
		if arcs := s.violated(from, potentials, k, r); arcs.Len() > 0 {
			return arcs
		}
		if d := r.doubt(from, potentials); d.share < best.share {
			best = d
		}
	}
	// A reserve made while points are hidden would be of no use afterwards.
	hiding := slices.Contains(potentials[0][1:], Unreachable) || slices.Contains(potentials[1][1:], Unreachable)
	if best.reserve == nil && (k == 0 || hiding) {
		best = s.doubtAll(side, potentials[side])
	} else if best.reserve == nil || best.reserve.partial+best.share > mostPartial && !hiding {
		s.renewReserve(side, potentials[side.Other()], reserved)
		return s.violated(side, potentials, k, s.reserves[side])
	}
	best.reserve.partial += best.share
	var arcs Arcs
	for i, slots := range best.slots {
		if from := graph.Side(i); len(slots) > 0 || from == side {
			found := s.scan(from, slots, potentials[from.Other()], potentials[from], max(k, 1))
			arcs = append(arcs, s.violated(from, potentials, k, found)...)
		}
	}
	return arcs
}

// doubt lists some points by side. A pair that a reserve does not hold can have a
// negative reduced cost only if it has an end among them.
type doubt struct {
	reserve *reserve
	slots   [2][]int32
	// share is the part of all pairs that a search from those points passes over.
	share float64
}

// doubtAll doubts every point of a side that is not hidden.
func (s *Space) doubtAll(side graph.Side, potentials []int64) doubt {
	d := doubt{reserve: new(reserve), share: 1}
	for slot := 1; slot < len(potentials); slot++ {
		if potentials[slot] != Unreachable {
			d.slots[side] = append(d.slots[side], int32(slot))
		}
	}
	return d
}

// doubt finds few points to doubt, for a reserve of a side. A point's margin is its floor
// less its potential. A pair that is not held is safe if that margin is at least the rise
// in the other end's potential. So for any level, it is enough to doubt the points with a
// margin below it, and those opposite with a rise above it.
func (r *reserve) doubt(side graph.Side, potentials [2][]int64) doubt {
	own, opposite := potentials[side], potentials[side.Other()]
	margins, rises := make([]int64, len(own)-1), make([]int64, len(opposite)-1)
	for i := range margins {
		margins[i] = math.MaxInt64
		if own[i+1] != Unreachable {
			margins[i] = r.floors[i+1] - own[i+1]
		}
	}
	for i := range rises {
		switch {
		case opposite[i+1] == Unreachable:
			rises[i] = math.MinInt64
		case r.opposite[i+1] == Unreachable:
			rises[i] = math.MaxInt64
		default:
			rises[i] = opposite[i+1] - r.opposite[i+1]
		}
	}
	level, share := bestLevel(slices.Sorted(slices.Values(margins)), slices.Sorted(slices.Values(rises)))
	d := doubt{reserve: r, share: share}
	for i, margin := range margins {
		if margin < level {
			d.slots[side] = append(d.slots[side], int32(i+1))
		}
	}
	for i, rise := range rises {
		if rise > level {
			d.slots[side.Other()] = append(d.slots[side.Other()], int32(i+1))
		}
	}
	return d
}

// bestLevel returns the level with the least share of sorted margins below it, plus share
// of sorted rises above it, and that sum.
func bestLevel(margins, rises []int64) (level int64, share float64) {
	level, share = math.MaxInt64, 1
	within := 0
	for below, margin := range margins {
		for within < len(rises) && rises[within] <= margin {
			within++
		}
		sum := float64(below)/float64(len(margins)) + float64(len(rises)-within)/float64(max(len(rises), 1))
		if sum < share {
			level, share = margin, sum
		}
	}
	return level, share
}
