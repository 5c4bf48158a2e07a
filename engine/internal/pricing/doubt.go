package pricing

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// This file finds the few points that must be searched again, to prove that no pair outside
// the reserves has a negative reduced cost.
//
// A point's margin in a reserve is its floor less its potential. A pair that is not held is
// safe if that margin is at least the rise in the other end's potential since the reserve was
// made. So for any level, a reserve clears its points with a margin of that much, provided
// that the opposite points with a greater rise are searched.

// doubt returns those points by side, and the share of all pairs that they are in.
func (s *Space) doubt(potentials [2][]int64) (doubted [2][]int32, share float64) {
	// A point that is open must be searched unless a reserve clears it. One that a partial
	// reserve relies on must be searched in any case.
	var open, reliedOn [2][]bool
	for side := range open {
		open[side] = graph.Extend([]bool(nil), len(potentials[side]), graph.Side(side) == s.reserves[0].side)
		reliedOn[side] = make([]bool, len(potentials[side]))
	}
	for i, r := range s.reserves {
		other := r.side.Other()
		if i == 0 {
			r.clear(potentials, open[r.side], open[other])
		} else {
			r.clear(potentials, open[r.side], reliedOn[other])
		}
	}
	for side := range open {
		for slot := 1; slot < len(open[side]); slot++ {
			if open[side][slot] || reliedOn[side][slot] {
				doubted[side] = append(doubted[side], int32(slot))
			}
		}
		share += float64(len(doubted[side])) / float64(len(open[side]))
	}
	return doubted, share
}

// clear unmarks some of the open points of the reserve's side, and marks the opposite
// points that must be searched for that. It keeps the sum of the two low.
func (r *reserve) clear(potentials [2][]int64, open, searched []bool) {
	own, opposite := potentials[r.side], potentials[r.side.Other()]
	rise := func(slot int) int64 {
		if r.opposite[slot] == Unreachable {
			return math.MaxInt64
		}
		return opposite[slot] - r.opposite[slot]
	}
	var margins, rises []int64
	for slot := 1; slot < len(own); slot++ {
		if open[slot] && r.floors[slot] != noFloor {
			margins = append(margins, r.floors[slot]-own[slot])
		}
	}
	for slot := 1; len(margins) > 0 && slot < len(opposite); slot++ {
		if !searched[slot] {
			rises = append(rises, rise(slot))
		}
	}
	level := bestLevel(margins, rises, len(own), len(opposite))
	for slot := 1; slot < len(own); slot++ {
		if r.floors[slot] != noFloor && r.floors[slot]-own[slot] >= level {
			open[slot] = false
		}
	}
	for slot := 1; slot < len(opposite); slot++ {
		searched[slot] = searched[slot] || rise(slot) > level
	}
}

// bestLevel returns the level at which the fewest pairs are searched, from the points with
// margins below it and those with rises above it. The sides have so many slots.
func bestLevel(margins, rises []int64, own, opposite int) int64 {
	slices.Sort(margins)
	slices.Sort(rises)
	level, fewest, within := int64(math.MaxInt64), len(margins)*opposite, 0
	for below, margin := range margins {
		for within < len(rises) && rises[within] <= margin {
			within++
		}
		if pairs := below*opposite + (len(rises)-within)*own; pairs < fewest {
			level, fewest = margin, pairs
		}
	}
	return level
}
