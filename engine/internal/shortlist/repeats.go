package shortlist

import (
	"math"
	"math/big"
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// repeatShare is the least share of all points, one in so many, that is worth merging.
// Merging makes equal masses unequal, and the simplex is slower than an assignment.
const repeatShare = 16

// merger joins repeated points, which have the same costs, into one. Left apart, they
// would fill each shortlist with copies of one pair. The first point of each group is
// its *leader*, and stands for it.
type merger struct {
	// points lists the leaders by side, and masses holds their groups' masses by vertex.
	points [2][]graph.Vertex
	masses []big.Int
	// leader and next are by vertex, and nil if nothing was merged. next leads from a
	// leader through the rest of its group, to graph.None.
	leader, next []graph.Vertex
	// own holds the problem's masses.
	own []big.Int
}

// mergeRepeats merges those among some points that repeat another, if they are many.
func mergeRepeats(p Problem, points [2][]graph.Vertex) *merger {
	m := &merger{points: points, masses: p.Masses, own: p.Masses}
	geometry := p.Costs.Geometry()
	if geometry == nil {
		return m
	}
	leader := make([]graph.Vertex, len(p.Masses))
	for v := range leader {
		leader[v] = graph.Vertex(v)
	}
	repeats := 0
	for _, side := range points {
		repeats += findLeaders(p.Costs, geometry, side, leader)
	}
	if repeats*repeatShare <= len(points[graph.Sources])+len(points[graph.Targets]) {
		return m
	}

	m.leader = leader
	m.next = noParents(len(leader))
	m.masses = make([]big.Int, len(leader))
	for v := graph.Vertex(len(leader) - 1); v >= 0; v-- {
		first := leader[v]
		m.masses[first].Add(&m.masses[first], &p.Masses[v])
		if v != first {
			m.next[v] = m.next[first]
			m.next[first] = v
		}
	}
	for side := range points {
		m.points[side] = slices.DeleteFunc(points[side], func(v graph.Vertex) bool { return leader[v] != v })
	}
	return m
}

// findLeaders sets the leader of each of one side's points that repeats an earlier one,
// and returns how many do. A point that has costs of its own repeats none.
func findLeaders(costs graph.Costs, geometry *graph.Geometry, points, leader []graph.Vertex) (repeats int) {
	type identity struct {
		at        graph.Location
		slackCost float64
		tags      graph.Tags
	}
	identify := func(v graph.Vertex) identity {
		return identity{geometry.Coordinates(v), costs.Cost(graph.Join(v, graph.At(v.Side().Other(), slack))), costs.Tags(v)}
	}
	// This is a hash table with open addressing. A map would take several times as
	// long, and most problems have no repeats to pay for that.
	type entry struct {
		leader graph.Vertex
		hash   uint32
	}
	table := make([]entry, 2<<bits.Len(uint(len(points))))
	mask := uint32(len(table) - 1)
	var scratch []graph.Entry
	for _, v := range points {
		if len(costs.Listed(v, &scratch)) > 0 {
			continue
		}
		id := identify(v)
		hash := hashOf(id.slackCost, id.at)
		for i := hash & mask; ; i = (i + 1) & mask {
			if table[i].leader == graph.Root {
				table[i] = entry{v, hash}
				break
			}
			if table[i].hash == hash && identify(table[i].leader) == id {
				leader[v] = table[i].leader
				repeats++
				break
			}
		}
	}
	return repeats
}

func hashOf(slackCost float64, at graph.Location) uint32 {
	hash := mix(math.Float64bits(slackCost))
	for _, x := range at {
		hash = mix(hash + math.Float64bits(x))
	}
	return uint32(hash)
}

// guessFrom returns what a start says about the merged problem, or nil for no start.
func (m *merger) guessFrom(start *Start) *guess {
	if start == nil {
		return nil
	}
	g := &guess{potentials: start.Potentials, moved: start.Moved, samePoints: start.SamePoints}
	g.forest = pairsOf(start.Parent)
	if m.leader == nil {
		return g
	}
	g.forest = m.mergeForest(g.forest)
	// A group takes its potential from a point that stood still, if it has one.
	g.potentials, g.moved = slices.Clone(g.potentials), slices.Clone(g.moved)
	for v, leader := range m.leader {
		if g.moved[leader] && !start.Moved[v] {
			g.potentials[leader] = start.Potentials[v]
			g.moved[leader] = false
		}
	}
	return g
}

// pairsOf returns the arcs of a forest.
func pairsOf(parent []graph.Vertex) []graph.Pair {
	pairs := make([]graph.Pair, 0, len(parent))
	for v, above := range parent {
		if above != graph.None {
			pairs = append(pairs, graph.Join(graph.Vertex(v), above))
		}
	}
	return pairs
}

// mergeForest moves the arcs of a forest to the leaders, and drops each that would
// then close a cycle. It finds those by union-find.
func (m *merger) mergeForest(forest []graph.Pair) (merged []graph.Pair) {
	towardsRoot := slices.Clone(m.leader)
	rootOf := func(v graph.Vertex) graph.Vertex {
		for towardsRoot[v] != v {
			towardsRoot[v] = towardsRoot[towardsRoot[v]]
			v = towardsRoot[v]
		}
		return v
	}
	for _, pair := range forest {
		if a, b := rootOf(pair.Source), rootOf(pair.Target); a != b {
			towardsRoot[a] = b
			merged = append(merged, m.leadersOf(pair))
		}
	}
	return merged
}

func (m *merger) leadersOf(pair graph.Pair) graph.Pair {
	return graph.Pair{Source: m.leader[pair.Source], Target: m.leader[pair.Target]}
}
