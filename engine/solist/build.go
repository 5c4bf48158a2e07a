package solist

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/parallel"
)

const (
	// tierLevels is how many of the paper's levels, each of which halves the
	// ring, lie between one stored tier and the next.
	tierLevels = 2
	// topGroups bounds the expected number of groups in the top tier.
	topGroups = 32
	maxTiers  = 12
	// mostLeaves bounds the expected number of leaves.
	mostLeaves = 4096
	// spareGroups covers the unused group and the starts that a cut and a link
	// force on vertices of lesser height.
	spareGroups = 4
)

// shape is the layout of a list.
type shape struct {
	// leafLevels is how many levels are implicit: a leaf holds 2^leafLevels
	// vertices on average.
	leafLevels int
	tiers      int
}

// shapeFor trades the work of a pivot, which grows with the leaves' size,
// against the cells' memory, which grows with the square of their number.
func shapeFor(slots int) shape {
	s := shape{leafLevels: 3, tiers: 2}
	if slots > 4<<10 {
		s.leafLevels++
	}
	for slots>>s.leafLevels > mostLeaves {
		s.leafLevels++
	}
	for groups := slots >> s.leafLevels; groups > topGroups; groups >>= tierLevels {
		s.tiers++
	}
	return s
}

// Memory estimates the bytes of a list over at most so many slots in all.
func Memory(slots int) float64 {
	// These are the most leaves that shapeFor gives up to this size.
	leaves := float64(headroom(min(max(min(slots>>3, 512), slots>>4), mostLeaves)))
	return float64(18*leaves*leaves) + float64(64*float64(slots))
}

func headroom(slots int) int { return slots + slots/16 + 16 }

func (l *List) slots() int { return l.costs.Slots(graph.Sources) + l.costs.Slots(graph.Targets) }

// Grow must follow every rise in the number of slots. No ring may be detached.
func (l *List) Grow() {
	fits := l.shape == shapeFor(l.slots())
	for side, room := range l.room {
		fits = fits && l.costs.Slots(graph.Side(side)) <= room
	}
	if fits {
		return
	}
	var ring []graph.Vertex
	potentials := make([]int64, l.tiers[0].room)
	for item := range l.tiers[0].ring(int32(graph.Root)) {
		ring = append(ring, graph.Vertex(item))
		potentials[item] = l.Potential(graph.Vertex(item))
	}
	l.build(ring, potentials)
}

func (l *List) build(ring []graph.Vertex, potentials []int64) {
	l.allocate()
	// last and base describe the latest item of each tier.
	var last [maxTiers]int32
	var base [maxTiers + 1]int64
	for _, v := range ring {
		height := l.height(v)
		item := int32(v)
		for k := 0; k <= height; k++ {
			if k > 0 {
				item = l.tiers[k].open(item)
			}
			if v != graph.Root {
				l.tiers[k].join(last[k], item)
			}
			last[k], base[k] = item, v.Side().Sign()*potentials[v]
		}
		for k := 0; k <= height; k++ {
			l.tiers[k].parent[last[k]] = last[k+1]
			l.tiers[k].offset[last[k]] = base[k] - base[k+1]
		}
	}
	item := int32(graph.Root)
	for k := range l.tiers {
		l.tiers[k].join(last[k], item)
		item = l.tiers[k].parent[item]
	}
	l.fill(l.slots() / 2)
}

// allocate makes empty tiers with room for every vertex that fits the slots.
func (l *List) allocate() {
	l.shape = shapeFor(l.slots())
	l.tiers = make([]tier, l.shape.tiers)
	var starts [maxTiers]int
	for side := range l.room {
		l.room[side] = headroom(l.costs.Slots(graph.Side(side)))
		for slot := range l.room[side] {
			starts[l.height(graph.At(graph.Side(side), slot))]++
		}
	}
	for k := len(l.tiers) - 1; k > 0; k-- {
		starts[k] += starts[k+1]
		l.tiers[k] = newTier(starts[k]+spareGroups, true)
	}
	l.tiers[0] = newTier(2*max(l.room[0], l.room[1]), false)
}

// fill computes every cell, from near pairs if there is credit for that. The sources'
// strips cover them all.
func (l *List) fill(credit int) {
	l.near = nil // its memory is needed
	l.near = l.findNear(credit)
	for k := 1; k < len(l.tiers); k++ {
		t := &l.tiers[k]
		parallel.Ranges(l.costs.Pacer(), t.used-1, l.slots(), func(lo, hi int) {
			var own scratch
			for g := int32(lo + 1); g <= int32(hi); g++ {
				if t.first[g] != closed {
					l.rebuild(k, g, graph.Sources, &own)
					t.stale[g] = [2]bool{}
				}
			}
		})
	}
}
