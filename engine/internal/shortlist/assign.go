package shortlist

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// matching solves a level whose points all have the same mass, which is an
// assignment problem, by shortest augmenting paths. No reduced cost on the
// shortlist is ever negative, and that of a matched pair is zero.
type matching struct {
	*level
	// lists holds the shortlist by each side.
	lists [2]*list
	// mate is by side and slot. Zero, the slack, stands for none.
	mate [2][]int32
	// labels is by slot of the side that a search looks for.
	labels []label
	queue  queue
	// touched lists the slots that have labels, and reached those whose distance
	// is final, nearest first.
	touched, reached []int32
	// served marks the roots of a search that have found a partner.
	served []bool
	// searchLimit is the count of points searched at which to give up. It grows as
	// the simplex's work does.
	searchLimit int
}

type label struct {
	// value is the distance plus the slot's potential.
	value int64
	// from is the slot before this one on its path, and root the path's start.
	from, root int32
}

const unlabelled = math.MaxInt64

// assign solves a level, from a matching within a forest. It gives up when the
// potentials turn out to be far off, or the points to lie along a curve. Phases
// then find few paths each, and the simplex does better.
func (l *level) assign(forest []pricing.Arc) bool {
	slots := l.slots[graph.Sources]
	m := &matching{
		level: l, mate: [2][]int32{make([]int32, slots), make([]int32, slots)}, served: make([]bool, slots),
		labels: graph.Extend([]label(nil), slots, label{value: unlabelled}),
	}
	// Pivots on screened costs are slow to find the few arcs between clusters, and each
	// round prices only the pairs in reserve.
	patience := 1
	if l.space.Screened() {
		patience = 4
	}
	m.searchLimit = l.searched + patience*slots*(8+int(math.Sqrt(float64(slots))))
	m.labels[0].value = math.MinInt64 // so that no search takes the slack
	for _, arc := range forest {
		source, target := arc.Ends[graph.Sources], arc.Ends[graph.Targets]
		tight := arc.Cost == l.potentials[graph.Sources][source]+l.potentials[graph.Targets][target]
		if tight && source != 0 && target != 0 && m.mate[graph.Sources][source] == 0 && m.mate[graph.Targets][target] == 0 {
			m.mate[graph.Sources][source], m.mate[graph.Targets][target] = target, source
		}
	}
	ofTree := [2][]int64{make([]int64, slots), make([]int64, slots)}
	const maxRounds = 40
	for round := 0; round < patience*maxRounds && l.withinBudget(); round++ {
		side, free := m.match()
		if !m.centre() {
			return false
		}
		if free > slots/32+4 || free > 0 && l.searched >= m.searchLimit {
			break
		}
		switch {
		case free > 0:
			m.widen(side)
		case l.coarse:
			if !l.renew(l.potentials) || l.closeEnough() {
				return true
			}
		default:
			// The proof must hold for the potentials of a basis, which are more extreme.
			tree := l.span(m.pairs())
			if !tree.potentials(ofTree) {
				return false
			}
			if !l.renew(ofTree) {
				l.parent, l.potentials = tree.parent, ofTree
				return true
			}
		}
		if m.tighten() > slots/4 {
			break
		}
	}
	return false
}

// pairs returns the matched pairs.
func (m *matching) pairs() []pricing.Arc {
	pairs := make([]pricing.Arc, 0, len(m.labels))
	for source, target := range m.mate[graph.Sources] {
		if target != 0 {
			cost := m.potentials[graph.Sources][source] + m.potentials[graph.Targets][target]
			pairs = append(pairs, pricing.Arc{Ends: [2]int32{int32(source), target}, Cost: cost})
		}
	}
	return pairs
}

// centre shifts the potentials so that the highest target's is zero, and gives
// the slacks the highest that they can have. It fails if they are too wide.
func (m *matching) centre() bool {
	sources, targets := m.potentials[graph.Sources], m.potentials[graph.Targets]
	highest := slices.Max(targets[1:])
	targets[0] = math.MaxInt64
	for slot := 1; slot < len(sources); slot++ {
		sources[slot], targets[slot] = sources[slot]+highest, targets[slot]-highest
		if max(sources[slot], -sources[slot], -targets[slot]) > maxReach/4 {
			return false
		}
		targets[0] = min(targets[0], m.list.cost[m.list.first[slot]]-sources[slot])
	}
	_, sources[0] = m.cheapestListed(0)
	return true
}

// tighten unmatches each source that has a negative reduced cost on the
// shortlist, and lowers its potential to fit. It returns how many those are.
func (m *matching) tighten() (unmatched int) {
	sources := m.potentials[graph.Sources]
	for source := int32(1); int(source) < len(sources); source++ {
		if _, highest := m.cheapestListed(source); highest < sources[source] {
			target := m.mate[graph.Sources][source]
			sources[source], m.mate[graph.Sources][source], m.mate[graph.Targets][target] = highest, 0, 0
			unmatched++
		}
	}
	return unmatched
}

// widen lists the cheapest arcs out of what a failed search from a side reached.
func (m *matching) widen(side graph.Side) {
	var masked [2][]int64
	masked[side.Other()] = slices.Clone(m.potentials[side.Other()])
	masked[side.Other()][0] = pricing.Unreachable
	for _, slot := range m.reached {
		masked[side.Other()][slot] = pricing.Unreachable
	}
	// The reached slots rise, in a copy, until some of them have a negative arc.
	for rise := 4 * m.gap; ; rise *= 8 {
		masked[side] = slices.Clone(m.potentials[side])
		for slot, mate := range m.mate[side] {
			if masked[side][slot] += rise; slot == 0 || mate != 0 && masked[side.Other()][mate] != pricing.Unreachable {
				masked[side][slot] = pricing.Unreachable
			}
		}
		if m.turn = side; m.renew(masked) || rise > maxReach/8 {
			return
		}
	}
}

// match runs phases from each side in turn. It returns how many pairs are still
// missing, and if any are, the side from which the shortlist held no way on.
func (m *matching) match() (side graph.Side, missing int) {
	var free [2][]int32
	for side, mates := range m.mate {
		for slot := 1; slot < len(mates); slot++ {
			if mates[slot] == 0 {
				free[side] = append(free[side], int32(slot))
			}
		}
	}
	if len(free[side]) > 0 {
		m.lists = [2]*list{m.list, m.list.transposed(len(m.labels))}
	}
	for side = m.turn; len(free[side]) > 0 && m.searched < m.searchLimit; side = side.Other() {
		if !m.phase(side, free[side]) {
			break
		}
		for side := range free {
			free[side] = slices.DeleteFunc(free[side], func(slot int32) bool { return m.mate[side][slot] != 0 })
		}
	}
	return side, len(free[side])
}

// phase is one search by Dijkstra's algorithm from all the free slots of a side
// at once. Each tree of the search that finds a free partner gets one
// augmenting path, and the potentials shift so that all those paths are tight.
func (m *matching) phase(side graph.Side, roots []int32) bool {
	own, opposite := m.potentials[side], m.potentials[side.Other()]
	mates, labels := m.mate[side.Other()], m.labels
	m.queue.reset()
	m.touched, m.reached = m.touched[:0], m.reached[:0]
	for _, root := range roots {
		m.relax(side, root, root)
	}
	var ends []int32
	// radius is the distance of the last end, and inside counts the slots within it.
	var radius int64
	inside := 0
	for found := 0; found < len(roots); {
		slot, ok := m.queue.pop()
		if !ok || m.queue.now > maxReach/64 {
			break
		}
		at := labels[slot]
		if at.value-opposite[slot] != m.queue.now {
			continue // it was queued again, nearer
		}
		if m.reached = append(m.reached, slot); len(m.reached)%256 == 0 {
			m.space.Pacer().Checkpoint()
		}
		if mates[slot] != 0 {
			m.relax(side, mates[slot], at.root)
		} else if found++; !m.served[at.root] {
			m.served[at.root], ends = true, append(ends, slot)
			radius, inside = m.queue.now, len(m.reached)
		}
	}
	for _, slot := range m.reached[:inside] {
		shift := radius - (labels[slot].value - opposite[slot])
		opposite[slot] -= shift
		own[mates[slot]] += shift
	}
	own[0] = 0 // the free slots' shifts landed here
	for _, root := range roots {
		own[root], m.served[root] = own[root]+radius, false
	}
	for _, slot := range ends {
		for slot != 0 {
			from := labels[slot].from
			mates[slot], m.mate[side][from], slot = from, slot, m.mate[side][from]
			m.pivots++
		}
	}
	for _, slot := range m.touched {
		labels[slot].value = unlabelled
	}
	m.searched += len(m.reached)
	return len(ends) > 0
}

// relax follows the arcs of a slot that lies at the queue's present distance.
func (m *matching) relax(side graph.Side, from, root int32) {
	to, cost := m.lists[side].arcs(from)
	labels, opposite, start := m.labels, m.potentials[side.Other()], m.queue.now-m.potentials[side][from]
	cost = cost[:len(to)]
	for i, slot := range to {
		if at, value := &labels[slot], start+cost[i]; value < at.value {
			if at.value == unlabelled {
				m.touched = append(m.touched, slot)
			}
			*at = label{value, from, root}
			m.queue.push(slot, value-opposite[slot])
		}
	}
}
