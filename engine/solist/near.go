package solist

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/near"
)

// nearPairs spares a list the reading of whole lines of costs, which waits on memory. The
// cells are then built from the pairs that package near lists, and those of the slacks.
//
// The reduced cost of any other pair is at least the margins of its two ends. So a minimum
// that is below the least margins of its rings holds for all pairs. Where it is not, a
// cover is raised. The answers are thus those that whole lines would give.
type nearPairs struct {
	*near.Graph
	// ceilings bounds the covers that count, by side. The two add up to a saturated cost,
	// so the margins hold for those pairs too, which are never listed.
	ceilings [2]int64
	// start holds the potentials that the graph began with, by vertex.
	start []int64
	// credit counts the lines that were spared, less those that were read. If the
	// potentials move so far that it runs out, the list goes back to whole lines.
	credit int
}

const (
	// uncovered is the cover of a point that is not in the graph, and covered that of a slack.
	uncovered, covered = -1 << 59, 1 << 60
	// A vertex starts with about typicalNear pairs.
	typicalNear = 12
	// raiseLines is the work of raising a cover, in lines read.
	raiseLines = 16
)

// findNear returns the near pairs under the present potentials. It returns nil if
// lines are cheap to read, or if ties make too many pairs near.
func (l *List) findNear(credit int) *nearPairs {
	sources, targets := l.costs.Slots(graph.Sources), l.costs.Slots(graph.Targets)
	if l.costs.Geometry() != nil || l.costs.Sparse() || min(sources, targets) < 4*typicalNear || credit <= 0 {
		return nil
	}
	var points []graph.Vertex
	highest := [2]int64{uncovered, uncovered}
	for v := graph.At(graph.Sources, 1); int(v) < len(l.tiers[0].parent); v++ {
		if l.tiers[0].parent[v] != unused {
			points = append(points, v)
			highest[v.Side()] = max(highest[v.Side()], l.Potential(v))
		}
	}
	room := kernel.Ceiling - highest[graph.Sources] - highest[graph.Targets]
	if room <= 0 || slices.Contains(highest[:], uncovered) {
		return nil
	}
	n := &nearPairs{Graph: near.New(l.costs, l.scale, points, l.Potential), credit: credit}
	n.ceilings[graph.Sources] = highest[graph.Sources] + room/2
	n.ceilings[graph.Targets] = kernel.Ceiling - n.ceilings[graph.Sources]
	if !n.Screened() && !n.Widen(points, typicalNear) {
		return nil
	}
	n.start = make([]int64, len(l.tiers[0].parent))
	for _, v := range points {
		n.start[v] = l.Potential(v)
	}
	return n
}

// cover returns the cover that counts for a vertex.
func (n *nearPairs) cover(v graph.Vertex) int64 {
	switch {
	case v.Slot() == 0:
		return covered
	case !n.Has(v):
		return uncovered
	}
	return min(n.Cover(v), n.ceilings[v.Side()])
}

// foldNear lowers the cells of a strip to fit the pairs of one vertex.
func (l *List) foldNear(strip []int64, v graph.Vertex, s *scratch) {
	below, sign, other := &l.tiers[0], v.Side().Sign(), v.Side().Other()
	lower := func(w graph.Vertex, cost int64) {
		h := below.parent[w]
		strip[h] = min(strip[h], cost+sign*(below.offset[w]-below.offset[v]))
	}
	if v.Slot() == 0 {
		s.lines[0] = graph.Scratch(l.costs, s.lines[0])
		for slot, cost := range l.costs.Line(v, s.lines[0]) {
			lower(graph.At(other, slot), kernel.Quantize(cost, l.scale))
		}
		return
	}
	slack := graph.At(other, 0)
	lower(slack, kernel.Quantize(l.costs.Cost(graph.Join(v, slack)), l.scale))
	if l.near.Has(v) {
		for _, p := range l.near.Pairs(v) {
			lower(p.Other, p.Cost)
		}
	}
}

// cost returns the integer cost of a pair, or false if it is not near and so is no minimum.
func (l *List) cost(p graph.Pair) (int64, bool) {
	if l.near == nil || p.Source.Slot() == 0 || p.Target.Slot() == 0 {
		return kernel.Quantize(l.costs.Cost(p), l.scale), true
	}
	if l.near.Has(p.Source) {
		for _, listed := range l.near.Pairs(p.Source) {
			if listed.Other == p.Target {
				return listed.Cost, true
			}
		}
	}
	return 0, false
}

// uncover forgets the pairs of a point that leaves, or whose costs change.
func (n *nearPairs) uncover(v graph.Vertex) {
	if n != nil && v.Slot() != 0 {
		n.Drop(v)
	}
}

// raise raises the cover of a point past a few more pairs. If that takes more room or
// credit than there is, all near pairs are found anew, or none.
func (l *List) raise(v graph.Vertex) {
	n := l.near
	if !n.Screened() {
		// Whole lines of screened costs are never the faster.
		n.credit -= raiseLines
	}
	switch {
	case n.credit < 0 || n.Crowded() || n.cover(v) == n.ceilings[v.Side()]:
		l.fill(n.credit - l.slots()/2)
		return
	case n.Has(v):
		n.Raise(v, n.Cover(v)+1)
	default:
		n.Drop(v) // which makes room for it
		n.Join(v, -near.Unbounded)
	}
	l.invalidate(1, l.tiers[0].parent[v])
}
