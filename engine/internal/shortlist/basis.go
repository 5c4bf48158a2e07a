package shortlist

import (
	"github.com/otnode/otnode/engine/internal/graph"
)

// basis is the spanning tree of the primal simplex, with rounded flows.
//
// Besides the level's vertices it has two artificial ones, a source and a target,
// which are joined and lie at the top. Below them hang the *components*. The flow
// on the artificial arc above a component is the mass that it leaves unshipped. That
// arc costs the first potential of its lower end, plus the penalty. An artificial
// arc that has left never enters again, so components only merge.
type basis struct {
	// nodes, flows and arcOf are by vertex, and the last two describe the arc to its
	// parent. They lie apart because a climb waits for each node in turn.
	nodes []node
	flows []amount
	arcOf []int32
	// costs is by arc. An entering arc takes the leaving one's number.
	costs []int64
	// top is the artificial source, and the vertex after it the artificial target.
	top        graph.Vertex
	components int
	penalty    int64

	// tour has an element for each vertex, and then two for each arc: the step to its
	// source, and the step to its target. The height of a source is its potential,
	// and that of a target is minus its potential.
	tour *tour
	// reach bounds the distance of any height from that of graph.Root.
	reach int64
	// paths is working memory: see climb.
	paths [2][]graph.Vertex
}

type node struct {
	parent graph.Vertex
	// size counts the vertex and its descendants.
	size int32
}

// maxReach bounds the potentials, so that no sum of a few overflows.
const maxReach = 1 << 59

// newBasis returns the basis that ships what it can along the arcs of a tree. From
// the leaves up, each vertex sends its remaining mass to its parent. If the parent
// cannot take it all, the vertex heads a component instead. Call setPenalty next.
func newBasis(tree spanningTree, masses [2][]amount, potentials [2][]int64) *basis {
	top := graph.Vertex(len(tree.parent))
	b := &basis{top: top, nodes: make([]node, top+2), flows: make([]amount, top+2), arcOf: make([]int32, top+2)}
	b.costs = make([]int64, 0, len(masses[graph.Sources])+len(masses[graph.Targets])+1)
	for v := range b.nodes {
		b.nodes[v] = node{parent: graph.None, size: 1}
	}
	for side := range graph.Side(2) {
		for slot, mass := range masses[side] {
			b.flows[graph.At(side, slot)] = mass
		}
	}
	for _, v := range leavesFirst(tree.parent) {
		parent := tree.parent[v]
		if parent == graph.None || b.flows[parent].below(b.flows[v]) {
			b.hang(v, b.artificial(v.Side().Other()), potentials[v.Side()][v.Slot()])
			b.components++
			continue
		}
		b.flows[parent] = b.flows[parent].minus(b.flows[v])
		b.hang(v, parent, tree.cost[v])
	}
	// The arc between the artificial vertices has more flow than any pivot can take.
	b.flows[b.artificial(graph.Targets)] = amount{high: 2 << (totalBits - 64)}
	b.hang(b.artificial(graph.Targets), top, 0)
	b.perturb()
	b.tour = newTour(b.eulerTour(), len(b.nodes), len(b.nodes)+2*len(b.costs))
	return b
}

func (b *basis) artificial(side graph.Side) graph.Vertex { return b.top + graph.Vertex(side) }

// heads reports whether one of the level's vertices is at the top of a component.
func (b *basis) heads(v graph.Vertex) bool { return b.nodes[v].parent >= b.top }

// shipsAll reports whether no mass is unshipped. The sides' totals are equal, so a
// component can have some left only if another does.
func (b *basis) shipsAll() bool { return b.components == 1 }

// hang adds the arc from a vertex, whose subtree is complete, to its parent.
func (b *basis) hang(v, parent graph.Vertex, cost int64) {
	b.nodes[v].parent = parent
	b.nodes[parent].size += b.nodes[v].size
	b.arcOf[v] = int32(len(b.costs))
	b.costs = append(b.costs, cost)
}

// perturb raises every flow by a tiny random amount, as if the masses were a little
// larger. All but certainly, no later basis then has an arc without flow, so each
// pivot lowers the cost. The amounts are far larger than the masses' rounding.
func (b *basis) perturb() {
	const least, randomBits = 1 << 26, 34
	var unshipped [2]amount
	var lastHead [2]graph.Vertex
	for v := range b.top {
		b.flows[v].add(amount{low: least + mix(uint64(v))>>(64-randomBits)})
		if b.heads(v) {
			unshipped[v.Side()].add(b.flows[v])
			lastHead[v.Side()] = v
		}
	}
	if b.shipsAll() {
		return
	}
	// The sides' totals must stay equal.
	lighter := graph.Sources
	if unshipped[graph.Targets].below(unshipped[graph.Sources]) {
		lighter = graph.Targets
	}
	b.flows[lastHead[lighter]].add(unshipped[lighter.Other()].minus(unshipped[lighter]))
}

// stepTo returns the tour's element for the step along an arc to its end on a side.
func (b *basis) stepTo(side graph.Side, arc int32) int32 {
	return int32(len(b.nodes)) + 2*arc + int32(side)
}

// eulerTour returns the tour's elements in order.
func (b *basis) eulerTour() []int32 {
	walk := graph.Walk(b.parentsFromRoot())
	elements := make([]int32, len(walk))
	at := graph.Root
	for i, v := range walk {
		switch {
		case v == at:
			elements[i] = int32(v)
		case b.nodes[v].parent == at:
			elements[i] = b.stepTo(v.Side(), b.arcOf[v])
		default:
			elements[i] = b.stepTo(v.Side(), b.arcOf[at])
		}
		at = v
	}
	return elements
}

// parentsFromRoot returns the same tree, hung from graph.Root.
func (b *basis) parentsFromRoot() []graph.Vertex {
	parents := make([]graph.Vertex, len(b.nodes))
	for v, n := range b.nodes {
		parents[v] = n.parent
	}
	below := graph.None
	for v := graph.Root; v != graph.None; v = b.nodes[v].parent {
		parents[v] = below
		below = v
	}
	return parents
}

// parents returns a basis that ships all mass, without the artificial vertices.
func (b *basis) parents() []graph.Vertex { return b.parentsFromRoot()[:b.top] }

// setPenalty sets the cost of leaving mass unshipped. It fails as setHeights does.
func (b *basis) setPenalty(penalty int64) bool {
	for v := range b.top {
		if b.heads(v) {
			b.costs[b.arcOf[v]] += penalty - b.penalty
		}
	}
	b.penalty = penalty
	return b.setHeights()
}

// setHeights computes the heights from the costs. It fails if they outgrow their
// integers, as they can along a long path of saturated costs.
func (b *basis) setHeights() bool {
	b.tour.layOut()
	b.reach = 0
	var height int64
	for _, element := range b.tour.order {
		step := int(element) - len(b.nodes)
		if step < 0 {
			b.tour.heights[element] = height
			continue
		}
		arc, towards := step/2, graph.Side(step%2)
		height += towards.Sign() * b.costs[arc]
		b.reach = max(b.reach, height, -height)
		if b.reach > maxReach {
			return false
		}
	}
	return true
}

// keepInRange reports whether the heights are safe from overflow. Pivots only ever
// raise the bound on them, so it is made exact again when it has grown too high.
func (b *basis) keepInRange() bool { return b.reach <= 2*maxReach || b.setHeights() }

// writePotentials writes the potentials, by side and slot, with the root's at zero.
func (b *basis) writePotentials(into [2][]int64) {
	root := b.tour.height(graph.Root)
	for side := range graph.Side(2) {
		for slot := range into[side] {
			into[side][slot] = side.Sign() * (b.tour.height(graph.At(side, slot)) - root)
		}
	}
}
