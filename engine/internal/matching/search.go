package matching

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/near"
)

// A shortest path is found by Dijkstra's algorithm from both of its ends. The sources'
// search goes from a source to a target over any pair, and on from a target to its mate.
// The targets' search is its mirror image. So each search scans the pairs of its own side,
// and reaches the other.
//
// Which pairs are listed must not show in the result. So before a search passes a
// distance, it has seen every pair that ends at that distance or nearer. Vertices at the
// same distance are taken in the order of their numbers.

// distance is a sum of reduced costs. The second objective breaks ties in the first.
type distance struct {
	cost    int64
	novelty int32
}

func (d distance) plus(e distance) distance  { return distance{d.cost + e.cost, d.novelty + e.novelty} }
func (d distance) minus(e distance) distance { return distance{d.cost - e.cost, d.novelty - e.novelty} }

func (d distance) less(e distance) bool {
	return d.cost < e.cost || d.cost == e.cost && d.novelty < e.novelty
}

// label is what one search knows of a vertex.
type label struct {
	cost    int64
	novelty int32
	// from is the vertex before this one on its path, or graph.None at the start.
	from  graph.Vertex
	state state
}

func (l *label) distance() distance { return distance{l.cost, l.novelty} }

type state uint8

const (
	unreached state = iota
	queued
	// settled is for a vertex whose distance is final.
	settled
	// raised is for a settled one whose cover the search has had to raise.
	raised
)

type search struct {
	side  graph.Side
	queue queue
	// radius is a distance within which every vertex is settled.
	radius distance
	// labelled lists the vertices that have labels, and settled the settled ones.
	labelled, settled []graph.Vertex
	// hidden counts the settled vertices that have been hidden in the graph.
	hidden int
	// slacks lists the settled slacks whose arcs have not been followed. They are so
	// many that the search waits for the other one to come to the slack.
	slacks []graph.Vertex
	work   int
}

// meeting is the shortest path found so far. It steps from ends[graph.Sources], on a path
// of the sources' search, to ends[graph.Targets], on one of the targets'. Where one search
// has found the whole path, the other's end is graph.None.
type meeting struct {
	length distance
	ends   [2]graph.Vertex
}

// shortestPath returns a path of least reduced cost from a vertex that has mass to send
// to one that lacks some, and shifts the potentials so that it costs nothing. The searches
// start from the vertices given. It returns nil if it finds none within the budget.
func (m *Matching) shortestPath(starts [2]graph.Vertex, budget int) []graph.Vertex {
	m.near.CatchUp()
	defer m.clearSearches()
	m.meeting = meeting{length: distance{cost: math.MaxInt64}}
	for side := range m.searches {
		s := &m.searches[side]
		s.side = graph.Side(side)
		m.relax(s, graph.None, starts[side], distance{})
	}
	for steps := 1; !m.met(); steps++ {
		if steps%128 == 0 {
			m.costs.Pacer().Checkpoint()
		}
		if m.work > budget || !m.advance(m.nextSearch()) {
			return nil
		}
	}
	m.shiftPotentials()
	return m.path()
}

// met reports whether no path can be shorter than the meeting.
func (m *Matching) met() bool {
	return !m.searches[graph.Sources].radius.plus(m.searches[graph.Targets].radius).less(m.meeting.length)
}

// nextSearch returns the search that has done less, unless that waits at a slack.
func (m *Matching) nextSearch() *search {
	first, second := &m.searches[graph.Sources], &m.searches[graph.Targets]
	if second.work < first.work {
		first, second = second, first
	}
	if len(first.slacks) > 0 && len(second.slacks) == 0 {
		return second
	}
	return first
}

// advance settles one more vertex of a search, or widens its radius until the searches
// meet. It reports false if there is no way on.
func (m *Matching) advance(s *search) bool {
	if len(s.slacks) > 0 {
		m.followSlacks(s)
		return true
	}
	other := &m.searches[s.side.Other()]
	for {
		found := m.meeting.length.cost < math.MaxInt64
		if found && (len(s.queue) == 0 || !s.queue[0].distance().plus(other.radius).less(m.meeting.length)) {
			s.radius = m.meeting.length.minus(other.radius)
			return true
		}
		if len(s.queue) == 0 {
			return false
		}
		next := s.queue.pop()
		switch {
		case next.novelty == marginEnds:
			m.lookFurther(s, next.vertex, next.cost)
		case m.nodes[next.vertex].labels[s.side].state == queued:
			s.radius = next.distance()
			m.settle(s, next.vertex)
			return true
		}
	}
}

// settle makes the distance of v final, and follows its arcs.
func (m *Matching) settle(s *search, v graph.Vertex) {
	n := &m.nodes[v]
	own, opposite := &n.labels[s.side], &n.labels[s.side.Other()]
	own.state = settled
	s.settled = append(s.settled, v)
	m.count(s, 1)
	if m.starts(s.side.Other(), v) {
		m.arrive(s, v)
		return
	}
	if opposite.state != unreached {
		m.meet(s, v, opposite.from, s.radius.plus(opposite.distance()))
	}
	switch {
	case v.Slot() == 0:
		m.reachSlack(s, v)
	case v.Side() == s.side:
		m.scan(s, v)
	case n.mate == Massless:
	case n.mate.Slot() == 0:
		m.relax(s, v, n.mate, s.radius)
	default:
		m.setLabel(s, v, n.mate, s.radius)
		m.settle(s, n.mate)
	}
}

func (m *Matching) count(s *search, steps int) {
	s.work += steps
	m.work += steps
}

// arrive ends the searches with a path that one has found alone. It may end elsewhere
// than where the other started, which serves as well.
func (m *Matching) arrive(s *search, v graph.Vertex) {
	m.meeting = meeting{length: s.radius.plus(m.searches[s.side.Other()].radius)}
	m.meeting.ends[s.side] = v
	m.meeting.ends[s.side.Other()] = graph.None
}

// meet offers a path that steps from v, on a path of s, to w, on one of the other search.
func (m *Matching) meet(s *search, v, w graph.Vertex, length distance) {
	offer := meeting{length: length}
	offer.ends[s.side] = v
	offer.ends[s.side.Other()] = w
	best := &m.meeting
	if length.less(best.length) || length == best.length && slices.Compare(offer.ends[:], best.ends[:]) < 0 {
		*best = offer
	}
}

// relax offers a path of some length to w, whose last step is from a settled vertex.
func (m *Matching) relax(s *search, from, w graph.Vertex, length distance) {
	labels := &m.nodes[w].labels
	own, opposite := &labels[s.side], &labels[s.side.Other()]
	switch {
	case own.state >= settled:
	case opposite.state >= settled:
		m.meet(s, from, w, length.plus(opposite.distance()))
	case own.state == unreached || length.less(own.distance()):
		m.setLabel(s, from, w, length)
		s.queue.push(entry{length.cost, length.novelty, w})
	case length == own.distance():
		own.from = min(own.from, from)
	}
}

func (m *Matching) setLabel(s *search, from, w graph.Vertex, length distance) {
	l := &m.nodes[w].labels[s.side]
	if l.state == unreached {
		s.labelled = append(s.labelled, w)
	}
	*l = label{length.cost, length.novelty, from, queued}
}

// relaxPairs follows some pairs of a settled vertex. It returns how many of them have no
// reduced cost and lead to a vertex that is not settled.
func (m *Matching) relaxPairs(s *search, v graph.Vertex, pairs []near.Pair) (tight int) {
	n := &m.nodes[v]
	at := n.labels[s.side].distance()
	base := at.minus(distance{n.potential, n.novelty})
	for _, pair := range pairs {
		w := &m.nodes[pair.Other]
		own := &w.labels[s.side]
		if own.state >= settled {
			continue
		}
		cost := base.cost + pair.Cost - w.potential
		if cost == at.cost {
			tight++
		}
		if own.state == unreached || cost <= own.cost {
			m.relax(s, v, pair.Other, distance{cost, base.novelty + m.novelty(v, pair.Other) - w.novelty})
		}
	}
	return tight
}

func (m *Matching) relaxPair(s *search, v, w graph.Vertex) {
	m.relaxPairs(s, v, []near.Pair{{Other: w, Cost: m.cost(v, w)}})
}

// scan follows the near pairs of a point that has just been settled. It sees every pair
// that has no reduced cost, and counts those as work, since ties can make them many.
func (m *Matching) scan(s *search, v graph.Vertex) {
	potential := m.potential(v)
	if m.near.Cover(v) == potential {
		m.near.Raise(v, potential)
	}
	pairs, bound := m.near.Pairs(v), m.near.Cover(v)
	if bound == potential {
		m.nodes[v].labels[s.side].state = raised // no cover may rise after Beyond
		pairs, bound = m.near.Beyond(v, bound)
	}
	const tiesPerStep = 8
	m.count(s, m.relaxPairs(s, v, pairs)/tiesPerStep)
	m.relaxPair(s, v, graph.At(s.side.Other(), 0))
	m.queueMargin(s, v, bound)
}

// marginEnds marks an entry of the queue at the least distance that a pair could lead to
// which the search has not seen. It comes ahead of every vertex at that distance.
const marginEnds = math.MinInt32 / 2

func (m *Matching) queueMargin(s *search, v graph.Vertex, bound int64) {
	if n := &m.nodes[v]; bound != near.Unbounded {
		s.queue.push(entry{n.labels[s.side].cost + bound - n.potential, marginEnds, v})
	}
}

// lookFurther follows more pairs of v, whose margin ends at a distance. One raise of its
// cover is enough for most points. It is not where all that are settled must shift a long
// way, and raising further would list the pairs among them.
func (m *Matching) lookFurther(s *search, v graph.Vertex, at int64) {
	l := &m.nodes[v].labels[s.side]
	bound := at - l.cost + m.potential(v)
	var pairs []near.Pair
	if l.state == settled && bound == m.near.Cover(v) {
		group := m.withNext(s, v, settled)
		m.near.RaiseGroup(group)
		for _, w := range group {
			m.nodes[w].labels[s.side].state = raised
		}
	}
	if bound < m.near.Cover(v) {
		pairs, bound = m.near.Pairs(v), m.near.Cover(v)
	} else {
		m.hideSettled(s)
		if !m.near.Expects(v) {
			m.near.ExpectBeyond(m.withNext(s, v, raised))
		}
		pairs, bound = m.near.Beyond(v, bound)
	}
	m.relaxPairs(s, v, pairs)
	m.queueMargin(s, v, bound)
}

// withNext returns v, and under screened costs some more points in a state whose margins are
// about to end. The more a search has settled, the more of them it is likely to need.
func (m *Matching) withNext(s *search, v graph.Vertex, in state) []graph.Vertex {
	m.group = append(m.group[:0], v)
	if !m.near.Screened() {
		return m.group
	}
	size := near.Group * min(1+len(s.settled)/1024, 8)
	// The top of a heap is roughly in order.
	for _, e := range s.queue[:min(len(s.queue), 16*size)] {
		if len(m.group) < size && e.novelty == marginEnds && m.nodes[e.vertex].labels[s.side].state == in {
			m.group = append(m.group, e.vertex)
		}
	}
	return m.group
}

func (m *Matching) hideSettled(s *search) {
	for _, v := range s.settled[s.hidden:] {
		if v.Side() != s.side && v.Slot() != 0 {
			m.near.Hide(v)
		}
	}
	s.hidden = len(s.settled)
}

// reachSlack follows the arc from a slack to the other, and leaves its arcs to points for later.
func (m *Matching) reachSlack(s *search, slack graph.Vertex) {
	other := graph.At(slack.Side().Other(), 0)
	if slack.Side() == s.side {
		m.relaxPair(s, slack, other)
	} else if m.between > 0 {
		m.relax(s, slack, other, s.radius)
	}
	if slack.Side() == s.side || m.taken[slack.Side()] > 0 {
		s.slacks = append(s.slacks, slack)
	}
}

// followSlacks follows the arcs from the settled slacks to points, which reads a whole side.
func (m *Matching) followSlacks(s *search) {
	for _, slack := range s.slacks {
		for w := graph.At(slack.Side().Other(), 1); int(w) < len(m.nodes); w += 2 {
			switch mate := m.nodes[w].mate; {
			case slack.Side() == s.side && mate != Vacant:
				m.relaxPair(s, slack, w)
			case slack.Side() != s.side && mate == slack:
				m.relax(s, slack, w, s.radius)
			}
		}
		const arcsPerStep = 8
		m.count(s, m.costs.Slots(slack.Side().Other())/arcsPerStep)
	}
	s.slacks = s.slacks[:0]
}

// shiftPotentials moves each settled vertex by how far it lies inside its search's radius.
// That leaves no reduced cost negative, and none on the path.
func (m *Matching) shiftPotentials() {
	for side := range m.searches {
		s := &m.searches[side]
		for _, v := range s.settled {
			n := &m.nodes[v]
			shift := s.radius.minus(n.labels[side].distance())
			if v.Side() != s.side {
				shift = distance{}.minus(shift)
			}
			if shift.cost != 0 {
				m.setPotential(v, n.potential+shift.cost)
			}
			if shift.novelty != 0 {
				m.edit(v).novelty += shift.novelty
			}
		}
	}
}

// path returns the vertices of the meeting, from the one that has mass to send.
func (m *Matching) path() []graph.Vertex {
	var path []graph.Vertex
	for side, end := range m.meeting.ends {
		for v := end; v != graph.None; v = m.nodes[v].labels[side].from {
			path = append(path, v)
		}
		if graph.Side(side) == graph.Sources {
			slices.Reverse(path)
		}
	}
	return path
}

func (m *Matching) clearSearches() {
	for side := range m.searches {
		s := &m.searches[side]
		for _, v := range s.labelled {
			m.nodes[v].labels[side].state = unreached
		}
		*s = search{queue: s.queue[:0], labelled: s.labelled[:0], settled: s.settled[:0], slacks: s.slacks[:0]}
	}
	m.near.ShowAll()
}
