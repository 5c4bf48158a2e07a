package sketch

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"
)

const (
	// maxPoints bounds a sketch's points. A plan is a forest, so it bounds the
	// flows too.
	maxPoints = 1500
	// maxFan bounds the flows that one point brings into a sample.
	maxFan = 20
)

func rank(id string) uint64 {
	sum := sha256.Sum256([]byte(id))
	return binary.BigEndian.Uint64(sum[:])
}

// byRank lists every vertex, in the order in which samples take them.
func (g *graph) byRank() []int {
	order := make([]int, len(g.vertices))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(g.vertices[a].rank, g.vertices[b].rank) })
	return order
}

// sample chooses vertices, and the lines between them. A point comes with the
// other ends of its heaviest flows, since two points chosen apart would rarely
// share one.
func (g *graph) sample(first []int) (vertices, lines []int) {
	chosen := map[int]bool{}
	take := func(v int) {
		chosen[v] = true
		heaviest := slices.Clone(g.vertices[v].lines)
		slices.SortStableFunc(heaviest, func(a, b int) int { return cmp.Compare(g.lines[b].Mass, g.lines[a].Mass) })
		for _, k := range heaviest[:min(len(heaviest), maxFan)] {
			chosen[g.lines[k].Source], chosen[g.lines[k].Target] = true, true
		}
	}
	if g.pinned >= 0 {
		take(g.pinned)
	}
	for _, v := range slices.Concat(first, g.byRank()) {
		if len(g.vertices) > maxPoints && len(chosen)+1+maxFan > maxPoints {
			break
		}
		take(v)
	}
	for k, line := range g.lines {
		if chosen[line.Source] && chosen[line.Target] {
			lines = append(lines, k)
		}
	}
	return slices.Sorted(maps.Keys(chosen)), lines
}
