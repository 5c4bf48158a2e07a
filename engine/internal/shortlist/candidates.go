package shortlist

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

const (
	// arcsPerPoint is how many arcs a point puts on the shortlist at a time. Fewer
	// take more rounds of pricing, and more make each scan of the list longer.
	arcsPerPoint = 8
	// sparseArcsPerPoint takes its place under sparse costs, where no coarser level guides
	// the potentials, and so they move further.
	sparseArcsPerPoint = 13
	// crowdedArcsPerPoint is the mean at which the simplex halves its list.
	crowdedArcsPerPoint = 12
	// A side that is lopsided times smaller than the other finds too few arcs in a
	// round to take turns at pricing.
	lopsided = 4
	// A coarse level stops short of its optimum once at most one point in
	// coarseTolerance has a negative reduced cost, and at most that many in all.
	coarseTolerance = 64
)

// candidates is a level's shortlist, with what pricing has learnt so far.
type candidates struct {
	// list is the shortlist, by source.
	list *list
	// gap is the typical reduced cost at which a point's first list ends, on the
	// side where that is greater, and fineGap that on the other. Potentials that
	// have moved by less than a gap seldom need more arcs.
	gap, fineGap int64
	// turn is the side that prices next.
	turn graph.Side
	// found is how many arcs the last pricing brought.
	found int
}

// cheapestArcs returns the cheapest few arcs of each point of a side, and gives those
// points the highest potentials that the other side's allow.
func (l *level) cheapestArcs(side graph.Side) pricing.Arcs {
	l.pricings++
	return l.space.Cheapest(side, l.potentials, l.arcsEach(side))
}

// makeList makes a new shortlist from the cheapest arcs of a side, and those of the
// other side. It leaves the potentials of both feasible.
func (l *level) makeList(first graph.Side, firstArcs pricing.Arcs) {
	secondArcs := l.cheapestArcs(first.Other())
	a, b := l.typicalGap(firstArcs), l.typicalGap(secondArcs)
	l.fineGap, l.gap = min(a, b), max(a, b)
	l.turn = l.larger()
	l.list = slackArcs(l.space).with(append(firstArcs, secondArcs...), l.slots)
}

// arcsEach returns how many arcs a point of a side lists at a time.
func (l *level) arcsEach(side graph.Side) int {
	most := arcsPerPoint
	if l.space.Sparse() {
		most = sparseArcsPerPoint
	}
	return min(most, 2+l.slots[side.Other()]/4)
}

// typicalGap returns the median reduced cost at which a point's list ends. It
// samples the last point of each piece.
func (l *level) typicalGap(arcs pricing.Arcs) int64 {
	gaps := []int64{1}
	for _, piece := range arcs {
		if len(piece) > 0 {
			gaps = append(gaps, max(1, l.reducedCost(piece[len(piece)-1])))
		}
	}
	return median(gaps)
}

func median(values []int64) int64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// price looks at all pairs under some potentials, and reports whether any has a
// negative reduced cost. The points that have one add arcs to the shortlist.
func (l *level) price(potentials [2][]int64) (violated bool) {
	arcs := l.space.Violated(l.turn, potentials, l.arcsEach(l.turn))
	l.pricings++
	if lopsided*l.slots[l.turn.Other()] >= l.slots[l.turn] {
		l.turn = l.turn.Other()
	}
	l.found = arcs.Len()
	if l.found == 0 {
		return false
	}
	// Each round of the simplex lowers the cost, so it ends whatever is dropped.
	if !l.assignment && len(l.list.to) > crowdedArcsPerPoint*l.size() {
		l.list.halve(l.potentials)
	}
	l.list = l.list.with(arcs, l.slots)
	return true
}

// closeEnough reports whether the level may stop short of its optimum, since it
// is only a guide, and the last pricing found little.
func (l *level) closeEnough() bool {
	return l.coarse && l.found/arcsPerPoint <= min(l.slots[l.larger()]/coarseTolerance, coarseTolerance)
}

// cheapestListed returns a source's arc of least reduced cost on the shortlist,
// and the source's potential at which that is zero.
func (l *level) cheapestListed(source int32) (pricing.Arc, int64) {
	to, cost := l.list.arcs(source)
	targets := l.potentials[graph.Targets]
	best := 0
	least := cost[0] - targets[to[0]]
	for i, target := range to {
		if value := cost[i] - targets[target]; value < least {
			best, least = i, value
		}
	}
	return newArc(source, to[best], cost[best]), least
}
