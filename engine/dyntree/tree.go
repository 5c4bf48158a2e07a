// Package dyntree is the basis of the network simplex: a spanning tree with its
// Euler tour and its exact flows.
//
// The tree is always rooted at graph.Root, and an arc goes by the name of its
// lower end, its child. A flow counts from source to target, and is negative
// only while the basis is infeasible.
//
// It is a part of the server, frozen, and not meant for import: use package engine.
package dyntree

import (
	"iter"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// Arc is what the tree keeps for one of its arcs.
type Arc struct {
	Flow big.Int
	// Cost is the true cost of the arc, which the tree only carries.
	Cost float64
	// down is the tour's step from the parent to the child.
	down element
}

// Tree is a spanning tree of some vertices of a bipartite graph.
type Tree struct {
	parent []graph.Vertex
	// size counts a vertex and its descendants; it is zero outside the tree.
	size []int32
	arcs []Arc
	tour []link
	// descent is the result of Descent until the tour first changes. Following the
	// tour's links is slow.
	descent []graph.Vertex
	// suspects holds the child of every negative arc, and maybe others;
	// suspected marks its members.
	suspects  []graph.Vertex
	suspected []bool
	// changed lists the children of the arcs that have changed, and isChanged marks
	// them. Both stay empty while allChanged is set.
	changed    []graph.Vertex
	isChanged  []bool
	allChanged bool
	amount     big.Int
	// history is what Record has saved.
	history history
}

// Grow makes room for the vertices below span.
func (t *Tree) Grow(span int) {
	t.arcs = slices.Grow(t.arcs, max(0, span-len(t.arcs)))
	for v := len(t.arcs); v < span; v++ {
		t.arcs = append(t.arcs, Arc{down: visit(graph.Vertex(v)) + 2})
	}
	t.parent = graph.Extend(t.parent, span, graph.None)
	t.size = graph.Extend(t.size, span, 0)
	t.suspected = graph.Extend(t.suspected, span, false)
	t.isChanged = graph.Extend(t.isChanged, span, false)
	t.tour = graph.Extend(t.tour, int(visit(graph.Vertex(span))), link{})
}

// Clone returns a tree that shares no memory with t.
func (t *Tree) Clone() *Tree {
	c := &Tree{
		parent: slices.Clone(t.parent), size: slices.Clone(t.size), arcs: slices.Clone(t.arcs), tour: slices.Clone(t.tour),
		suspects: slices.Clone(t.suspects), suspected: slices.Clone(t.suspected),
		changed: slices.Clone(t.changed), isChanged: slices.Clone(t.isChanged), allChanged: t.allChanged,
	}
	var words wide.Arena
	for v := range c.arcs {
		words.Detach(&c.arcs[v].Flow)
	}
	return c
}

// Changed returns the children of the arcs whose ends or flows may have changed
// since the last call, in no fixed order, or else reports that all may have.
func (t *Tree) Changed() (children []graph.Vertex, all bool) {
	children, all, t.changed, t.allChanged = t.changed, t.allChanged, nil, false
	for _, v := range children {
		t.isChanged[v] = false
	}
	return children, all
}

// Parent returns the vertex above v, or graph.None.
func (t *Tree) Parent(v graph.Vertex) graph.Vertex { return t.parent[v] }

// Size returns the number of vertices at and under v, or zero if v is not in
// the tree.
func (t *Tree) Size(v graph.Vertex) int { return int(t.size[v]) }

// Arc returns the arc above child, until the tree next changes. Its flow is
// the tree's to change.
func (t *Tree) Arc(child graph.Vertex) *Arc { return &t.arcs[child] }

// Arcs yields every arc with its child, in the order of the children.
func (t *Tree) Arcs() iter.Seq2[graph.Vertex, *Arc] {
	return func(yield func(graph.Vertex, *Arc) bool) {
		for v, parent := range t.parent {
			if parent != graph.None && !yield(graph.Vertex(v), &t.arcs[v]) {
				return
			}
		}
	}
}

// Attach adds v as a leaf with no flow. In the tour it comes just ahead of its
// parent.
func (t *Tree) Attach(v, parent graph.Vertex, cost float64) {
	t.save(v)
	t.saveLink(visit(v))
	t.tour[visit(v)] = link{visit(v), visit(v), v}
	t.thread(t.arcs[v].down, v, parent)
	t.parent[v], t.size[v], t.arcs[v].Cost = parent, 1, cost
	t.resize(parent, graph.None, 1)
	t.suspect(v)
}

// Detach removes a leaf that has no flow.
func (t *Tree) Detach(v graph.Vertex) {
	t.save(v)
	t.unthread(t.arcs[v].down)
	t.resize(t.parent[v], graph.None, -1)
	t.parent[v], t.size[v] = graph.None, 0
	t.suspect(v)
}

// Exchange takes out the arc above leaving and brings in one from inside, at
// or under leaving, to outside, which is not. The old arc's flow goes round
// the cycle. In the tour, the subtree now starts at inside and comes just
// ahead of outside.
func (t *Tree) Exchange(leaving, inside, outside graph.Vertex, cost float64) {
	apex := t.apex(inside, outside)
	flow := t.amount.Set(&t.arcs[leaving].Flow)
	if leaving.Side() == inside.Side() {
		flow.Neg(flow)
	}
	t.push(inside, apex, flow)
	t.push(outside, apex, flow)

	moved := t.size[leaving]
	t.resize(t.parent[leaving], apex, -moved)
	t.resize(outside, apex, moved)

	// The entering arc takes over the leaving one's memory.
	t.save(leaving)
	carried := t.arcs[leaving]
	carried.Flow.Neg(flow)
	carried.Cost = cost
	t.unthread(carried.down)
	t.thread(carried.down, inside, outside)

	// Turn the path from inside up to leaving upside down.
	above, size := outside, moved
	for v := inside; above != leaving; {
		next := t.parent[v]
		t.save(v)
		t.arcs[v], carried = carried, t.arcs[v]
		carried.down = carried.down.reverse()
		t.parent[v], t.size[v], size = above, size, moved-t.size[v]
		t.suspect(v)
		above, v = v, next
	}
}

// apex returns the lowest common ancestor of a and b.
func (t *Tree) apex(a, b graph.Vertex) graph.Vertex {
	for a != b {
		if t.size[a] < t.size[b] {
			a = t.parent[a]
		} else {
			b = t.parent[b]
		}
	}
	return a
}

// resize changes the sizes from v up to, but not including, end.
func (t *Tree) resize(v, end graph.Vertex, change int32) {
	for ; v != end; v = t.parent[v] {
		t.save(v)
		t.size[v] += change
	}
}

// Under reports whether v is top or one of its descendants.
func (t *Tree) Under(v, top graph.Vertex) bool {
	for t.size[v] < t.size[top] {
		v = t.parent[v]
	}
	return v == top
}
