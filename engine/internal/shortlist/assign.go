package shortlist

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// An assignment is handed to the simplex when one of these limits is passed. That
// happens if the potentials are far off, or the points lie along a curve. Phases then
// find few paths each.
const (
	// maxRounds bounds the rounds of pricing.
	maxRounds = 40
	// At most one point in strandedShare may find no partner on the list, and a few more.
	strandedShare, fewStranded = 32, 4
	// At most one source in undoneShare may lose its partner to one round of pricing.
	undoneShare = 4
	// Searches may reach each point leastSearches times, and once more for each
	// point along the side of a square. The simplex's work grows in the same way.
	leastSearches = 8
	// screenedPatience multiplies the rounds and the searches on screened costs. Pivots
	// there are slow to find the few arcs between clusters, and a round prices only the
	// pairs in reserve.
	screenedPatience = 4
)

// matching is the state of an assignment problem, whose points all have the same
// mass. No reduced cost on the shortlist is negative, and that of a matched pair is zero.
type matching struct {
	*level
	// mates is by side and slot.
	mates [2][]int32
	// searchLimit is the level's count of points searched at which to give up.
	searchLimit int
	search
}

// unmatched is the mate of a free point. The slacks take no part in a matching.
const unmatched = slack

// assign solves a level by shortest augmenting paths, from the tight arcs of a forest.
// It reports false if the simplex should take over.
func (l *level) assign(forest []pricing.Arc) bool {
	m := newMatching(l, forest)
	for round := 0; round < l.patience()*maxRounds && l.withinBudget(); round++ {
		side, free := m.matchOnList()
		if !m.normalizePotentials() || m.stalled(free) {
			return false
		}
		switch {
		case free > 0:
			m.widen(side)
		case l.coarse:
			if !l.price(l.potentials) || l.closeEnough() {
				return true
			}
		default:
			// The proof must hold for the potentials of a basis, which are more extreme.
			tree := l.span(m.pairs())
			potentials := [2][]int64{make([]int64, m.points()+1), make([]int64, m.points()+1)}
			if !tree.writePotentials(potentials) {
				return false
			}
			if !l.price(potentials) {
				l.parent, l.potentials = tree.parent, potentials
				return true
			}
		}
		if m.unmatchViolated() > m.points()/undoneShare {
			return false
		}
	}
	return false
}

func (l *level) patience() int {
	if l.space.Screened() {
		return screenedPatience
	}
	return 1
}

func newMatching(l *level, forest []pricing.Arc) *matching {
	slots := l.slots[graph.Sources]
	m := &matching{
		level:       l,
		mates:       [2][]int32{make([]int32, slots), make([]int32, slots)},
		searchLimit: l.searched + l.patience()*slots*(leastSearches+int(math.Sqrt(float64(slots)))),
		search:      newSearch(slots),
	}
	for _, arc := range forest {
		m.matchIfTight(arc)
	}
	// A greedy pass does most of what a first phase would, and reads memory in order.
	for source := range l.list.ends() {
		to, cost := l.list.arcs(source)
		for i := 0; i < len(to) && m.isFree(graph.Sources, source); i++ {
			if m.matchIfTight(newArc(source, to[i], cost[i])) {
				l.pivots++
			}
		}
	}
	return m
}

// matchIfTight matches the ends of an arc, if both are free and its reduced cost is zero.
func (m *matching) matchIfTight(arc pricing.Arc) bool {
	source, target := arc.Ends[graph.Sources], arc.Ends[graph.Targets]
	if m.reducedCost(arc) != 0 || !m.isFree(graph.Sources, source) || !m.isFree(graph.Targets, target) {
		return false
	}
	m.mates[graph.Sources][source] = target
	m.mates[graph.Targets][target] = source
	return true
}

// points returns the number of points on each side.
func (m *matching) points() int { return m.slots[graph.Sources] - 1 }

func (m *matching) isFree(side graph.Side, slot int32) bool {
	return slot != slack && m.mates[side][slot] == unmatched
}

// stalled reports whether to give up, when the list has left so many sources free.
func (m *matching) stalled(free int) bool {
	return free > m.points()/strandedShare+fewStranded || free > 0 && m.searched >= m.searchLimit
}

// matchOnList runs phases from each side in turn. It returns how many points of a side
// are still free, and if any are, the side from which the shortlist held no way on.
func (m *matching) matchOnList() (side graph.Side, missing int) {
	var free [2][]int32
	for side := range graph.Side(2) {
		for slot := range int32(m.slots[side]) {
			if m.isFree(side, slot) {
				free[side] = append(free[side], slot)
			}
		}
	}
	m.lists = [2]*list{graph.Sources: m.list}
	for side = m.turn; len(free[side]) > 0 && m.searched < m.searchLimit; side = side.Other() {
		if m.lists[side] == nil {
			m.lists[side] = m.list.transposed(m.slots[side])
		}
		if !m.phase(side, free[side]) {
			break
		}
		for side := range graph.Side(2) {
			free[side] = slices.DeleteFunc(free[side], func(slot int32) bool { return !m.isFree(side, slot) })
		}
	}
	return side, len(free[side])
}

// pairs returns the matched pairs.
func (m *matching) pairs() []pricing.Arc {
	pairs := make([]pricing.Arc, 0, m.points()+2) // span adds an arc for each slack
	for source, target := range m.mates[graph.Sources] {
		if target != unmatched {
			cost := m.potentials[graph.Sources][source] + m.potentials[graph.Targets][target]
			pairs = append(pairs, newArc(int32(source), target, cost))
		}
	}
	return pairs
}

// normalizePotentials shifts the potentials so that the highest target's is zero, and
// gives the slacks the highest that they can have. It fails if they are too wide.
func (m *matching) normalizePotentials() bool {
	sources, targets := m.potentials[graph.Sources], m.potentials[graph.Targets]
	highest := slices.Max(targets[1:])
	targets[slack] = math.MaxInt64
	for slot := 1; slot < len(sources); slot++ {
		sources[slot] += highest
		targets[slot] -= highest
		if max(sources[slot], -sources[slot], -targets[slot]) > maxReach/4 {
			return false
		}
		costToSlack := m.list.cost[m.list.first[slot]]
		targets[slack] = min(targets[slack], costToSlack-sources[slot])
	}
	_, sources[slack] = m.cheapestListed(slack)
	return true
}

// unmatchViolated frees each source that has a negative reduced cost on the
// shortlist, and lowers its potential to fit. It returns how many those are.
func (m *matching) unmatchViolated() (count int) {
	sources := m.potentials[graph.Sources]
	for source := int32(1); int(source) < len(sources); source++ {
		_, highest := m.cheapestListed(source)
		if highest >= sources[source] {
			continue
		}
		sources[source] = highest
		target := m.mates[graph.Sources][source]
		m.mates[graph.Sources][source] = unmatched
		m.mates[graph.Targets][target] = unmatched
		count++
	}
	return count
}

// widen lists the cheapest arcs that lead out of what a failed phase from a side
// reached. It prices under potentials in which the reached points of that side have
// risen, until some of them have a negative reduced cost, and the rest are hidden.
func (m *matching) widen(side graph.Side) {
	const firstRise, growth = 4, 8 // in gaps, and the factor from one try to the next
	other := side.Other()
	var trial [2][]int64
	trial[side] = make([]int64, m.slots[side])
	trial[other] = slices.Clone(m.potentials[other])
	trial[other][slack] = pricing.Unreachable
	for _, slot := range m.reached {
		trial[other][slot] = pricing.Unreachable
	}
	for rise := firstRise * m.gap; ; rise *= growth {
		for slot, mate := range m.mates[side] {
			reached := slot != slack && (mate == unmatched || trial[other][mate] == pricing.Unreachable)
			trial[side][slot] = pricing.Unreachable
			if reached {
				trial[side][slot] = m.potentials[side][slot] + rise
			}
		}
		m.turn = side
		if m.price(trial) || rise > maxReach/growth {
			return
		}
		if m.space.Screened() {
			// Each try takes a pass, whatever it finds. So the next one is to find something.
			rise = max(rise, kernel.Ceiling/growth)
		}
	}
}
