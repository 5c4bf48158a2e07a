package shortlist

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// search is the working memory of a matching's phases. A phase starts from its
// *roots*, the free points of one side, and labels the points of the other side.
type search struct {
	// lists holds the shortlist by each side.
	lists  [2]*list
	labels []label
	// touched lists the slots that have labels, and reached those whose distance
	// is final, nearest first.
	touched, reached []int32
	// served marks the roots that have found a partner.
	served []bool
	// doublings counts how often the size of a phase has been doubled: see phaseSize.
	doublings int
}

type label struct {
	// value is the distance plus the slot's potential.
	value int64
	// from is the slot before this one on its path, and root the path's start.
	from, root int32
}

const (
	unlabelled = math.MaxInt64
	// maxDistance ends a search before it could make potentials overflow.
	maxDistance = maxReach / 64
	// reachedPerCheckpoint is how often a search yields to the pacer.
	reachedPerCheckpoint = 256
	// leastPhase is the first size of a phase, in units of √(roots·points). In a random
	// graph, that is about where the balls round the two sides' roots begin to meet.
	leastPhase = 2
	// A phase did well if it served over one root in fruitfulShare.
	fruitfulShare = 4
)

func newSearch(slots int) search {
	s := search{labels: slices.Repeat([]label{{value: unlabelled}}, slots), served: make([]bool, slots)}
	s.labels[slack].value = math.MinInt64 // no path beats this, so none takes the slack
	return s
}

// phase augments the matching along one path in each tree of a search that finds a
// free partner. The trees share no point, so neither do the paths. It reports false if
// the shortlist leads to no free partner at all.
//
// A search that reaches its limit makes all of its trees tight, with a partner or not.
// The next one, from the other side, then has only to touch them. So the two work as a
// search from both ends does.
func (m *matching) phase(side graph.Side, roots []int32) bool {
	limit := m.phaseSize(len(roots))
	ends, within := m.findPaths(side, roots, limit)
	if len(m.reached) == limit {
		within = limit
	}
	if within > 0 {
		m.makeTight(side, roots, m.reached[:within])
	}
	for _, end := range ends {
		m.served[m.labels[end].root] = false
		m.augment(side, end)
	}
	for _, slot := range m.touched {
		m.labels[slot].value = unlabelled
	}
	m.searched += len(m.reached)
	m.adaptPhaseSize(len(roots), len(ends))
	return within > 0
}

// phaseSize returns how many points a phase from so many roots may reach.
func (m *matching) phaseSize(roots int) int {
	size := leastPhase * math.Sqrt(float64(roots)*float64(m.points()))
	return int(min(math.Ldexp(size, m.doublings), float64(m.points()+1)))
}

// adaptPhaseSize doubles the size after a phase that served few of its roots, and halves
// it after any other.
func (m *matching) adaptPhaseSize(roots, served int) {
	if fruitfulShare*served > roots {
		m.doublings = max(0, m.doublings-1)
	} else {
		m.doublings++
	}
}

// findPaths runs Dijkstra's algorithm from all roots at once, until it has reached all
// free points or so many in all. It returns the nearest free point in each root's tree,
// and how many points it reached up to the last of those.
func (m *matching) findPaths(side graph.Side, roots []int32, limit int) (ends []int32, within int) {
	mates := m.mates[side.Other()]
	m.queue.reset()
	m.touched, m.reached = m.touched[:0], m.reached[:0]
	for _, root := range roots {
		m.relax(side, root, root)
	}
	for freeLeft := len(roots); freeLeft > 0 && len(m.reached) < limit; {
		slot, ok := m.queue.pop()
		if !ok || m.queue.now > maxDistance {
			break
		}
		if m.distance(side, slot) != m.queue.now {
			continue // it was queued again, nearer
		}
		m.reached = append(m.reached, slot)
		if len(m.reached)%reachedPerCheckpoint == 0 {
			m.space.Pacer().Checkpoint()
		}
		root := m.labels[slot].root
		if mates[slot] != unmatched {
			m.relax(side, mates[slot], root)
			continue
		}
		freeLeft--
		if !m.served[root] {
			m.served[root] = true
			ends = append(ends, slot)
			within = len(m.reached)
		}
	}
	return ends, within
}

// distance returns that of a labelled slot, in a search from a side.
func (m *matching) distance(side graph.Side, slot int32) int64 {
	return m.labels[slot].value - m.potentials[side.Other()][slot]
}

// relax follows the arcs of a slot that lies at the queue's present distance.
func (m *matching) relax(side graph.Side, from, root int32) {
	to, cost := m.lists[side].arcs(from)
	cost = cost[:len(to)]
	labels, opposite := m.labels, m.potentials[side.Other()]
	start := m.queue.now - m.potentials[side][from]
	for i, slot := range to {
		value := start + cost[i]
		old := labels[slot].value
		if value >= old {
			continue
		}
		if old == unlabelled {
			m.touched = append(m.touched, slot)
		}
		labels[slot] = label{value, from, root}
		m.queue.push(slot, value-opposite[slot])
	}
}

// makeTight shifts the potentials so that the shortest paths to some points, which
// are the nearest that the search reached, have reduced costs of zero.
func (m *matching) makeTight(side graph.Side, roots, nearest []int32) {
	own, opposite := m.potentials[side], m.potentials[side.Other()]
	radius := m.distance(side, nearest[len(nearest)-1])
	for _, slot := range nearest {
		shift := radius - m.distance(side, slot)
		opposite[slot] -= shift
		if mate := m.mates[side.Other()][slot]; mate != unmatched {
			own[mate] += shift
		}
	}
	for _, root := range roots {
		own[root] += radius
	}
}

// augment swaps the matched and the unmatched arcs on the path back from a free point
// to its root. Each swap counts as a pivot.
func (m *matching) augment(side graph.Side, end int32) {
	for slot := end; slot != unmatched; {
		from := m.labels[slot].from
		displaced := m.mates[side][from]
		m.mates[side][from] = slot
		m.mates[side.Other()][slot] = from
		slot = displaced
		m.pivots++
	}
}
