// Package matching keeps a problem optimal whose points all have the same mass, or none.
// Each point then has one partner. A point that changes gives up its partner, and
// shortest augmenting paths on the near pairs match everyone again.
//
// It keeps no spanning tree, so a repair reads only the points whose potentials must move.
// Of the optimal matchings, it finds one with the fewest new pairs. Every step depends
// only on the costs, the partners and the potentials.
package matching

import (
	"iter"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/near"
)

// The mate of a point that has none says why.
const (
	// Vacant is for a slot with no point.
	Vacant graph.Vertex = -3
	// Massless is for a point with no mass, which still has a potential.
	Massless graph.Vertex = -2
	// free is for a point that waits for a mate, during a repair.
	free graph.Vertex = -1
)

// Widest bounds the potentials, so that floats hold them exactly.
const Widest = 1 << 53

// Matching holds a mate and a potential for each point. A mate is a point of the other
// side, or that side's slack, which can have many. No reduced cost is negative, and
// that of two mates is zero.
type Matching struct {
	costs graph.Costs
	scale float64
	// nodes is by vertex.
	nodes []node
	// near is nil until a repair needs it.
	near *near.Graph
	totals
	// log lists the vertices that the latest repair changed, as they were before it.
	log []logged

	searches [2]search
	meeting  meeting
	// group is working memory.
	group []graph.Vertex
	// work counts the steps of the repair in hand.
	work int
	// overflowed is set once a potential is beyond Widest.
	overflowed bool
}

// totals is the part of a matching that is not about single vertices.
type totals struct {
	// units is each slack's mass, in points. Of that, taken goes to points, and between
	// to the other slack.
	units, taken [2]int
	between      int
	// highest is, by side, no less than the potential of any point.
	highest [2]int64
}

type node struct {
	potential int64
	mate      graph.Vertex
	// standing is the mate before the repair in hand.
	standing graph.Vertex
	// novelty is the potential for the second objective, which counts new pairs. It is
	// zero between repairs.
	novelty int32
	logged  bool
	// labels is by search.
	labels [2]label
}

type logged struct {
	vertex, mate graph.Vertex
	potential    int64
}

// New returns the matching with some mates and potentials, which are indexed by vertex.
// The slacks' own mates are ignored, and units is their mass, in points. It returns nil
// if the mates do not fit each other, the masses or the potentials. It does not check
// that no reduced cost is negative.
func New(costs graph.Costs, scale float64, mates []graph.Vertex, potentials []int64, units [2]int) *Matching {
	m := &Matching{costs: costs, scale: scale, nodes: make([]node, len(mates)), totals: totals{units: units}}
	for i, mate := range mates {
		v := graph.Vertex(i)
		if v.Slot() == 0 {
			mate = Massless
		}
		m.nodes[v] = node{potential: potentials[v], mate: mate, standing: mate}
		if mate == free || max(potentials[v], -potentials[v]) > Widest {
			return nil
		}
		if mate < 0 {
			continue
		}
		if mate.Side() == v.Side() || mate.Slot() != 0 && mates[mate] != v {
			return nil
		}
		if mate.Slot() == 0 {
			m.taken[mate.Side()]++
		}
	}
	m.between = m.units[graph.Sources] - m.taken[graph.Sources]
	if m.between < 0 || m.spare(graph.Targets) != 0 {
		return nil
	}
	m.tighten()
	return m
}

// Tight reports whether every two mates have a reduced cost of zero.
func (m *Matching) Tight() bool {
	tight := func(v, w graph.Vertex) bool { return m.cost(v, w) == m.potential(v)+m.potential(w) }
	for v := range m.nodes {
		if mate := m.nodes[v].mate; mate >= 0 && !tight(graph.Vertex(v), mate) {
			return false
		}
	}
	return m.between == 0 || tight(graph.At(graph.Sources, 0), graph.At(graph.Targets, 0))
}

// Mate returns the mate of a point, or Vacant or Massless. In a matching whose repair
// gave up, it may be graph.None.
func (m *Matching) Mate(v graph.Vertex) graph.Vertex {
	if int(v) >= len(m.nodes) {
		return Vacant
	}
	return m.nodes[v].mate
}

// Between returns the mass that goes from one slack to the other, in points.
func (m *Matching) Between() int { return m.between }

// Potential returns the potential of v, in integer cost.
func (m *Matching) Potential(v graph.Vertex) int64 {
	if m.Mate(v) == Vacant {
		return 0
	}
	return m.nodes[v].potential
}

// Work returns how many steps the latest repair took.
func (m *Matching) Work() int { return m.work }

// Changed yields the vertices whose mates or potentials the latest repair may have changed.
func (m *Matching) Changed() iter.Seq[graph.Vertex] {
	return func(yield func(graph.Vertex) bool) {
		for _, entry := range m.log {
			if !yield(entry.vertex) {
				return
			}
		}
	}
}

func (m *Matching) potential(v graph.Vertex) int64 { return m.nodes[v].potential }

func (m *Matching) cost(v, w graph.Vertex) int64 {
	return kernel.Quantize(m.costs.Cost(graph.Join(v, w)), m.scale)
}

// spare returns the mass of a side's slack that goes nowhere yet. It is negative if the
// slack has given out more than it has.
func (m *Matching) spare(side graph.Side) int { return m.units[side] - m.taken[side] - m.between }

// points returns the vertices other than the slacks.
func (m *Matching) points() []graph.Vertex {
	points := make([]graph.Vertex, 0, len(m.nodes))
	for v := graph.At(graph.Sources, 1); int(v) < len(m.nodes); v++ {
		if m.nodes[v].mate != Vacant {
			points = append(points, v)
		}
	}
	return points
}

// tighten lowers highest to fit the potentials.
func (m *Matching) tighten() {
	m.highest = [2]int64{-near.Unbounded, -near.Unbounded}
	for v := graph.At(graph.Sources, 1); int(v) < len(m.nodes); v++ {
		if m.nodes[v].mate != Vacant {
			m.highest[v.Side()] = max(m.highest[v.Side()], m.nodes[v].potential)
		}
	}
}

// edit returns a node that is about to change.
func (m *Matching) edit(v graph.Vertex) *node {
	n := &m.nodes[v]
	if !n.logged {
		n.logged = true
		m.log = append(m.log, logged{v, n.mate, n.potential})
	}
	return n
}

func (m *Matching) setPotential(v graph.Vertex, potential int64) {
	m.edit(v).potential = potential
	m.overflowed = m.overflowed || max(potential, -potential) > Widest
	if v.Slot() != 0 {
		m.highest[v.Side()] = max(m.highest[v.Side()], potential)
		m.near.Shifted(v, potential)
	}
}

// ship adds one unit of flow to a pair, or with a change of -1 takes one away.
func (m *Matching) ship(pair graph.Pair, change int) {
	if pair.Source.Slot() == 0 && pair.Target.Slot() == 0 {
		m.between += change
		return
	}
	for side := range graph.Side(2) {
		switch v := pair.On(side); {
		case v.Slot() == 0:
			m.taken[side] += change
		case change > 0:
			m.edit(v).mate = pair.On(side.Other())
		default:
			m.edit(v).mate = free
		}
	}
}
