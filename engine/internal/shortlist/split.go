package shortlist

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// splitter deals the flows of a merged basis out to the points of each group. Those
// all get their leader's potential, so any way to do that is optimal.
type splitter struct {
	*merger
	// merged is the basis on the leaders, and flows holds the flow to each one's parent
	// that is yet to be dealt out.
	merged []graph.Vertex
	flows  []big.Int
	// left is the mass of each point that has no arc yet.
	left []big.Int
	// parent is the basis that is being made.
	parent []graph.Vertex
}

// split turns a basis of the merged problem into one of the whole problem. Where it
// can, a point keeps the partner that it had in the start, which may be nil.
func (m *merger) split(merged []graph.Vertex, start *Start) (parent []graph.Vertex) {
	if m.leader == nil {
		return merged
	}
	s := &splitter{merger: m, merged: merged, flows: m.masses, left: make([]big.Int, len(merged)), parent: noParents(len(merged))}
	var arena wide.Arena
	for v := range s.left {
		s.left[v] = m.own[v]
		arena.Detach(&s.left[v])
	}
	order := leavesFirst(merged)
	order = order[:len(order)-1] // the root has no arc above it
	for _, v := range order {
		s.flows[merged[v]].Sub(&s.flows[merged[v]], &s.flows[v])
	}
	if start != nil {
		for _, pair := range pairsOf(start.Parent) {
			s.keep(pair.Source, pair.Target)
			s.keep(pair.Target, pair.Source)
		}
	}
	s.dealRest(order)
	return s.parent
}

// keep makes a point a leaf of its old partner, if the merged plan lets all of its mass
// go there. Leaders are left for dealRest, which needs a point of each group.
func (s *splitter) keep(v, partner graph.Vertex) {
	mass := &s.left[v]
	if s.leader[v] == v || mass.Sign() == 0 || mass.Cmp(&s.left[partner]) > 0 {
		return
	}
	flow := s.flowBetween(s.leader[v], s.leader[partner])
	if flow == nil || mass.Cmp(flow) > 0 {
		return
	}
	s.parent[v] = partner
	flow.Sub(flow, mass)
	s.left[partner].Sub(&s.left[partner], mass)
	mass.SetInt64(0)
}

// flowBetween returns the flow of the merged basis between two leaders, or nil.
func (s *splitter) flowBetween(a, b graph.Vertex) *big.Int {
	switch {
	case s.merged[a] == b:
		return &s.flows[a]
	case s.merged[b] == a:
		return &s.flows[b]
	}
	return nil
}

// dealRest deals out the flow above each of some leaders, which come leaves first. It
// goes by the northwest corner rule: the points of a group take their turns in order,
// and one that has no mass left hangs from its last partner.
//
// The arc above a group is the last to use it, so it takes in all points that remain.
func (s *splitter) dealRest(leaders []graph.Vertex) {
	// current holds, for each leader, the point of its group whose turn it is.
	current := append([]graph.Vertex(nil), s.leader...)
	for _, leader := range leaders {
		below, above := &current[leader], &current[s.merged[leader]]
		for *below != graph.None {
			next := s.following(*above)
			if next != graph.None && s.left[*above].Cmp(&s.left[*below]) < 0 {
				s.exhaust(*above, *below)
				*above = next
			} else {
				s.exhaust(*below, *above)
				*below = s.following(*below)
			}
		}
	}
}

// exhaust hangs a point from a partner, which takes all of its remaining mass.
func (s *splitter) exhaust(v, partner graph.Vertex) {
	s.parent[v] = partner
	s.left[partner].Sub(&s.left[partner], &s.left[v])
}

// following returns the next point of v's group that has no parent yet, or graph.None.
func (s *splitter) following(v graph.Vertex) graph.Vertex {
	v = s.next[v]
	for v != graph.None && s.parent[v] != graph.None {
		v = s.next[v]
	}
	return v
}
