package matching

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/near"
)

// Change is what a batch does to one point.
type Change struct {
	Vertex graph.Vertex
	// Removed is set if the slot is now vacant, and Repriced if the point has new costs.
	Removed, Repriced bool
	// Fresh is set if the point has just arrived, maybe in another's place.
	Fresh    bool
	Massless bool
}

// Repair makes the matching optimal again, once the costs have changed for some points
// and the slacks' masses have become so many units. It returns how many pairs it made.
//
// It gives up and reports false if it takes more steps than its budget, or if the optimum
// needs a pair whose cost saturates. The mates and potentials are then only a guide.
func (m *Matching) Repair(changes []Change, units [2]int, budget int) (pairs int, done bool) {
	m.begin()
	m.units = units
	waiting := m.release(changes)
	m.price(changes)
	return m.matchAll(waiting, budget)
}

// Prefer replaces the matching by one as cheap that has the fewest pairs outside an earlier
// one. It is given all the pairs of points that only one of the two has. Of those, tight lists
// the earlier one's that have no reduced cost. It reports false, and is then of no use, if that
// takes more steps than its budget.
func (m *Matching) Prefer(tight, differing []graph.Pair, budget int) bool {
	m.begin()
	var changes []Change
	for _, pair := range differing {
		for _, v := range [2]graph.Vertex{pair.Source, pair.Target} {
			changes = append(changes, Change{Vertex: v, Fresh: true, Massless: m.nodes[v].mate == Massless})
		}
	}
	waiting := m.release(changes)
	for _, pair := range tight {
		if source, target := &m.nodes[pair.Source], &m.nodes[pair.Target]; source.mate == free && target.mate == free {
			m.ship(pair, 1)
			source.standing, target.standing = pair.Target, pair.Source
		}
	}
	_, done := m.matchAll(waiting, budget)
	return done
}

// matchAll augments until no point is free, and no slack has mass to spare or lacks any.
func (m *Matching) matchAll(waiting [2][]graph.Vertex, budget int) (pairs int, done bool) {
	for {
		var starts [2]graph.Vertex
		for side := range starts {
			starts[side], waiting[side] = m.nextStart(graph.Side(side), waiting[side])
		}
		if starts[graph.Sources] == graph.None {
			return pairs, !m.overflowed && m.saturatedPairsHold()
		}
		path := m.shortestPath(starts, budget)
		if path == nil || m.overflowed {
			return pairs, false
		}
		pairs += m.augment(path)
	}
}

// begin makes the present matching the standing one.
func (m *Matching) begin() {
	for _, entry := range m.log {
		n := &m.nodes[entry.vertex]
		n.standing = n.mate
		n.novelty = 0
		n.logged = false
	}
	m.log = m.log[:0]
	m.work = 0
	m.overflowed = false
	m.nodes = graph.Extend(m.nodes, graph.Span(m.costs), node{mate: Vacant, standing: Vacant})
	if m.near == nil || m.near.Crowded() {
		m.NewGraph()
	}
}

// NewGraph starts the graph of near pairs afresh, and returns it.
func (m *Matching) NewGraph() *near.Graph {
	m.near = nil // its memory is needed
	m.near = near.New(m.costs, m.scale, m.points(), m.potential)
	return m.near
}

// release takes the changed points from their mates. It returns the points that may be
// left waiting, by side. Former mates are at like places in the two lists.
func (m *Matching) release(changes []Change) (waiting [2][]graph.Vertex) {
	for _, c := range changes {
		v := c.Vertex
		n := m.edit(v)
		if c.Fresh && n.standing >= 0 && n.standing.Slot() != 0 {
			m.edit(n.standing).standing = free
		}
		if c.Fresh {
			n.standing = free
		}
		if mate := n.mate; mate >= 0 {
			m.ship(graph.Join(v, mate), -1)
			waiting[mate.Side()] = append(waiting[mate.Side()], mate)
		}
		switch {
		case c.Removed:
			n.mate = Vacant
		case c.Massless:
			n.mate = Massless
		default:
			n.mate = free
			waiting[v.Side()] = append(waiting[v.Side()], v)
		}
		if c.Removed || c.Repriced {
			m.near.Drop(v)
		}
	}
	return waiting
}

// price gives each point with new costs the highest potential that they allow.
func (m *Matching) price(changes []Change) {
	m.near.CatchUp()
	var joining [2][]graph.Vertex
	for _, c := range changes {
		if c.Repriced {
			joining[c.Vertex.Side()] = append(joining[c.Vertex.Side()], c.Vertex)
		}
	}
	for _, points := range joining {
		m.near.Expect(points)
		for _, v := range points {
			slack := graph.At(v.Side().Other(), 0)
			m.setPotential(v, m.near.Join(v, m.cost(v, slack)-m.potential(slack)))
		}
	}
}

// nextStart returns a vertex from which a side's search can start, or graph.None, with
// the points that may still be waiting.
func (m *Matching) nextStart(side graph.Side, waiting []graph.Vertex) (graph.Vertex, []graph.Vertex) {
	for ; len(waiting) > 0; waiting = waiting[1:] {
		if m.starts(side, waiting[0]) {
			return waiting[0], waiting
		}
	}
	for slack := range graph.Vertex(2) {
		if m.starts(side, slack) {
			return slack, nil
		}
	}
	return graph.None, nil
}

// starts reports whether a side's search can start from v. For the sources' search, v then
// has mass to send, and for the targets' it lacks some.
func (m *Matching) starts(side graph.Side, v graph.Vertex) bool {
	switch {
	case v.Slot() != 0:
		return v.Side() == side && m.nodes[v].mate == free
	case v.Side() == side:
		return m.spare(side) > 0
	}
	return m.spare(v.Side()) < 0
}

// augment sends one unit along a path, and returns how many new pairs that makes.
func (m *Matching) augment(path []graph.Vertex) (pairs int) {
	// A step from a target takes a flow back, which frees its ends for the other steps.
	for i, v := range path[:len(path)-1] {
		if v.Side() == graph.Targets {
			m.ship(graph.Join(v, path[i+1]), -1)
		}
	}
	for i, v := range path[:len(path)-1] {
		if v.Side() == graph.Sources {
			m.ship(graph.Join(v, path[i+1]), 1)
			pairs += int(m.novelty(v, path[i+1]))
		}
	}
	return pairs
}

// novelty is the cost of a pair for the second objective: 1 for two points that were not mates.
func (m *Matching) novelty(v, w graph.Vertex) int32 {
	if v.Slot() == 0 || w.Slot() == 0 || m.nodes[v].standing == w {
		return 0
	}
	return 1
}

// saturatedPairsHold reports whether the pairs that the searches leave out have no
// negative reduced cost. The one with the two highest potentials has the least.
func (m *Matching) saturatedPairsHold() bool {
	hold := func() bool { return m.highest[graph.Sources]+m.highest[graph.Targets] <= kernel.Ceiling }
	if !hold() {
		m.tighten()
	}
	return hold()
}

// Save returns a function that takes back the next Repair, which gets the same changes.
// That may have been cut short by a panic of the pacer. The function reads no cost.
func (m *Matching) Save(changes []Change) (restore func()) {
	m.begin()
	saved := m.totals
	return func() {
		m.clearSearches()
		for _, c := range changes {
			if c.Removed || c.Repriced {
				m.near.Drop(c.Vertex)
			}
		}
		for _, entry := range m.log {
			n := &m.nodes[entry.vertex]
			n.mate, n.potential = entry.mate, entry.potential
			if entry.vertex.Slot() != 0 && entry.mate != Vacant {
				m.near.Shifted(entry.vertex, entry.potential)
			}
		}
		for _, c := range changes {
			if (c.Removed || c.Repriced) && m.nodes[c.Vertex].mate != Vacant {
				m.near.Enter(c.Vertex)
			}
		}
		m.totals = saved
	}
}
