package shortlist

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// spanningTree is a tree that hangs from graph.Root. Its slices are by vertex.
type spanningTree struct {
	parent []graph.Vertex
	// cost is that of the arc to the parent.
	cost []int64
}

// span joins a forest into a spanning tree, along shortest paths from the root
// on the shortlist. If the forest's reduced costs are zero and none on the
// shortlist is negative, the same holds under the tree's own potentials.
func (l *level) span(forest []pricing.Arc) spanningTree {
	s := &spanner{
		level:     l,
		tree:      spanningTree{noParents(l.vertexSpan()), make([]int64, l.vertexSpan())},
		forest:    l.byVertex(l.attachIsolated(forest)),
		distances: slices.Repeat([]int64{math.MaxInt64}, l.slots[graph.Targets]),
	}
	l.queue.reset()
	s.absorb(graph.Root)
	for target, ok := l.queue.pop(); ok; target, ok = l.queue.pop() {
		if s.distances[target] != absorbed {
			s.absorb(graph.At(graph.Targets, int(target)))
		}
	}
	return s.tree
}

// spanner is the state of span's search, by Dijkstra's algorithm. The search enters a
// tree of the forest at a target, crosses it for free, and goes on from its sources.
type spanner struct {
	*level
	tree spanningTree
	// forest lists each arc at both of its vertices.
	forest *list
	// distances is by target.
	distances []int64
	stack     []graph.Vertex
}

// absorbed is the distance of a target that has joined the spanning tree.
const absorbed = -1

// absorb adds to the spanning tree the forest's whole tree around a vertex.
func (s *spanner) absorb(entry graph.Vertex) {
	const slotsPerCheckpoint = 64
	s.stack = append(s.stack[:0], entry)
	s.markAbsorbed(entry)
	for len(s.stack) > 0 {
		v := s.stack[len(s.stack)-1]
		s.stack = s.stack[:len(s.stack)-1]
		to, cost := s.forest.arcs(int32(v))
		for i := range to {
			if child := graph.Vertex(to[i]); child != s.tree.parent[v] {
				s.tree.parent[child], s.tree.cost[child] = v, cost[i]
				s.markAbsorbed(child)
				s.stack = append(s.stack, child)
			}
		}
		if v.Side() == graph.Sources {
			s.relax(v)
		}
		if v.Slot()%slotsPerCheckpoint == 0 {
			s.space.Pacer().Checkpoint()
		}
	}
}

func (s *spanner) markAbsorbed(v graph.Vertex) {
	if v.Side() == graph.Targets {
		s.distances[v.Slot()] = absorbed
	}
}

// relax follows the listed arcs of a source that lies at the queue's present distance.
func (s *spanner) relax(source graph.Vertex) {
	to, cost := s.list.arcs(int32(source.Slot()))
	own, targets := s.potentials[graph.Sources][source.Slot()], s.potentials[graph.Targets]
	for i, slot := range to {
		distance := s.queue.now + max(0, cost[i]-own-targets[slot])
		if distance < s.distances[slot] {
			target := graph.At(graph.Targets, int(slot))
			s.tree.parent[target], s.tree.cost[target] = source, cost[i]
			s.distances[slot] = distance
			s.queue.push(slot, distance)
		}
	}
}

// attachIsolated returns a forest in which points that had no arc have their cheapest,
// and gives them the potential that makes it tight. span could not reach a source
// that has none.
func (l *level) attachIsolated(forest []pricing.Arc) []pricing.Arc {
	attached := [2][]bool{make([]bool, l.slots[graph.Sources]), make([]bool, l.slots[graph.Targets])}
	for _, arc := range forest {
		attached[graph.Sources][arc.Ends[graph.Sources]] = true
		attached[graph.Targets][arc.Ends[graph.Targets]] = true
	}
	for _, arc := range l.cheapestOfTargets(attached[graph.Targets]) {
		l.potentials[graph.Targets][arc.Ends[graph.Targets]] += l.reducedCost(arc)
		attached[graph.Sources][arc.Ends[graph.Sources]] = true
		forest = append(forest, arc)
	}
	for source, done := range attached[graph.Sources] {
		if !done {
			arc, potential := l.cheapestListed(int32(source))
			l.potentials[graph.Sources][source] = potential
			forest = append(forest, arc)
		}
	}
	return forest
}

// cheapestOfTargets returns the listed arc of least reduced cost from a point to each
// target that is not to be skipped, where that cost is less than a gap.
func (l *level) cheapestOfTargets(skip []bool) []pricing.Arc {
	arcs := make([]pricing.Arc, len(skip))
	// least is the lowest cost less the source's potential so far.
	least := make([]int64, len(skip))
	for target, potential := range l.potentials[graph.Targets] {
		least[target] = potential + l.gap
		if skip[target] {
			least[target] = math.MinInt64
		}
	}
	for source := int32(1); source < l.list.ends(); source++ {
		to, cost := l.list.arcs(source)
		potential := l.potentials[graph.Sources][source]
		for i, target := range to {
			if value := cost[i] - potential; value < least[target] {
				least[target] = value
				arcs[target] = newArc(source, target, cost[i])
			}
		}
	}
	return slices.DeleteFunc(arcs, func(arc pricing.Arc) bool { return arc.Ends[graph.Sources] == slack })
}

// byVertex lists each of some arcs at both of its vertices.
func (l *level) byVertex(arcs []pricing.Arc) *list {
	b := newBuilder(l.vertexSpan())
	for _, arc := range arcs {
		source, target := endsOf(arc)
		b.count(int32(source), 1)
		b.count(int32(target), 1)
	}
	b.allocate()
	for _, arc := range arcs {
		source, target := endsOf(arc)
		b.put(int32(source), int32(target), arc.Cost)
		b.put(int32(target), int32(source), arc.Cost)
	}
	return &b.list
}

// writePotentials writes the potentials, by side and slot, under which the tree's arcs
// are tight. It fails if they outgrow their integers.
func (t spanningTree) writePotentials(into [2][]int64) bool {
	into[graph.Sources][slack] = 0
	for _, v := range slices.Backward(leavesFirst(t.parent)) {
		parent := t.parent[v]
		if parent == graph.None {
			continue
		}
		potential := t.cost[v] - into[parent.Side()][parent.Slot()]
		if max(potential, -potential) > maxReach {
			return false
		}
		into[v.Side()][v.Slot()] = potential
	}
	return true
}

// leavesFirst returns the vertices of a tree that hangs from graph.Root, each after
// all of its children.
func leavesFirst(parent []graph.Vertex) []graph.Vertex {
	children := make([]int32, len(parent))
	for _, above := range parent {
		if above != graph.None {
			children[above]++
		}
	}
	order := make([]graph.Vertex, 0, len(parent))
	for v, above := range parent {
		if above != graph.None && children[v] == 0 {
			order = append(order, graph.Vertex(v))
		}
	}
	for i := 0; order[i] != graph.Root; i++ {
		above := parent[order[i]]
		children[above]--
		if children[above] == 0 {
			order = append(order, above)
		}
	}
	return order
}
