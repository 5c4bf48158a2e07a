package solist

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// This file checks a minimum of the near pairs against the margins: see nearPairs.

// marginOf returns the least margin on one side of an item of tier k, were the
// base of its parent zero.
func (l *List) marginOf(k int, item int32, side graph.Side) int64 {
	t, margin := &l.tiers[k], int64(infinite)
	if v := graph.Vertex(item); k > 0 {
		margin = t.margins[item][side]
	} else if v.Side() == side {
		margin = l.near.cover(v)
	}
	return margin - side.Sign()*t.offset[item]
}

// tightest returns the member of a group of tier k that has its least margin.
func (l *List) tightest(k int, g int32, side graph.Side) (member int32, least int64) {
	least = infinite
	for x := range l.tiers[k-1].members(l.tiers[k].first[g]) {
		if margin := l.marginOf(k-1, x, side); margin < least {
			member, least = x, margin
		}
	}
	return member, least
}

// proves reports whether the least reduced cost of the near pairs between two
// rings, given by side, holds for all their pairs. If not, it raises a cover.
func (l *List) proves(least int64, with [2]graph.Vertex) bool {
	top := len(l.tiers) - 1
	groups, margins := [2]int32{}, [2]int64{finite, finite}
	for side, v := range with {
		for g := range l.tiers[top].ring(l.topOf(v)) {
			if margin := l.marginOf(top, g, graph.Side(side)); margin < margins[side] {
				groups[side], margins[side] = g, margin
			}
		}
	}
	if max(margins[0], margins[1]) == finite || least < min(finite, margins[0]+margins[1]) {
		return true
	}
	// Raise the cover with the lesser margin. But if neither margin is used up, the least
	// pair is dear, as it often is around a small ring. That has fewer covers to raise.
	drift := l.drift()
	margins[graph.Sources], margins[graph.Targets] = margins[graph.Sources]-drift, margins[graph.Targets]+drift
	side := graph.Sources
	if margins[graph.Targets] < margins[side] {
		side = graph.Targets
	}
	if margins[side] >= 0 && l.small(with[side.Other()]) && margins[side.Other()] < covered/2 {
		side = side.Other()
	}
	item := groups[side]
	for k := top; k > 0; k-- {
		item, _ = l.tightest(k, item, side)
	}
	if graph.Vertex(item).Slot() == 0 {
		return true // that side of the ring has only its slack, all of whose pairs are in the cells
	}
	l.raise(graph.Vertex(item))
	return false
}

// drift returns how far the margins of most sources have risen, and those of most
// targets have fallen. Such a common shift of potentials changes no reduced cost.
func (l *List) drift() int64 {
	const samples = 15
	drifts := make([]int64, 0, samples)
	for i := range samples {
		side := graph.Side(i % 2)
		if v := graph.At(side, (2*i+1)*l.costs.Slots(side)/(2*samples)); l.near.Has(v) {
			drifts = append(drifts, side.Sign()*(l.near.start[v]-l.Potential(v)))
		}
	}
	if slices.Sort(drifts); len(drifts) == 0 {
		return 0
	}
	return drifts[len(drifts)/2]
}

// small reports whether the ring of a vertex has only a few leaves.
func (l *List) small(v graph.Vertex) bool {
	const few = 8
	leaves := 0
	for range l.tiers[1].ring(l.tiers[0].parent[v]) {
		if leaves++; leaves > few {
			return false
		}
	}
	return true
}
