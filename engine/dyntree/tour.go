package dyntree

import (
	"errors"
	"iter"

	"github.com/otnode/otnode/engine/internal/graph"
)

// element is a place in the Euler tour: the one visit to a vertex, or a step
// along an arc. Each vertex numbers four: its visit, one unused, and a pair of
// opposite steps that any arc may hold.
type element int32

func visit(v graph.Vertex) element { return element(v) << 2 }

func (e element) isVisit() bool    { return e&2 == 0 }
func (e element) reverse() element { return e ^ 1 }

type link struct {
	next, prev element
	// at is where the tour stands after the element.
	at graph.Vertex
}

func (t *Tree) join(a, b element) {
	t.saveLink(a)
	t.saveLink(b)
	t.tour[a].next, t.tour[b].prev = b, a
	t.descent = nil
}

// unthread drops a step and its reverse, and closes the two tours they joined.
func (t *Tree) unthread(down element) {
	d, u := t.tour[down], t.tour[down.reverse()]
	t.join(d.prev, u.next)
	t.join(u.prev, d.next)
}

// thread joins the tours of child and parent with a step and its reverse.
func (t *Tree) thread(down element, child, parent graph.Vertex) {
	up, c, p := down.reverse(), visit(child), visit(parent)
	t.saveLink(down)
	t.saveLink(up)
	t.tour[down].at, t.tour[up].at = child, parent
	t.join(t.tour[p].prev, down)
	t.join(t.tour[c].prev, up)
	t.join(down, c)
	t.join(up, p)
}

// Span returns the first vertex that the tour visits at or under child, and
// the first that it visits after them.
func (t *Tree) Span(child graph.Vertex) (first, end graph.Vertex) {
	down := t.arcs[child].down
	return t.nextVisit(down), t.nextVisit(down.reverse())
}

func (t *Tree) nextVisit(e element) graph.Vertex {
	for !e.isVisit() {
		e = t.tour[e].next
	}
	return t.tour[e].at
}

// Neighbours yields the vertices that share an arc with v, in tour order.
func (t *Tree) Neighbours(v graph.Vertex) iter.Seq[graph.Vertex] {
	return func(yield func(graph.Vertex) bool) {
		e := t.tour[visit(v)].next
		for !e.isVisit() && yield(t.tour[e].at) {
			e = t.tour[e.reverse()].next
		}
	}
}

// Degree returns the number of arcs at v.
func (t *Tree) Degree(v graph.Vertex) (arcs int) {
	for range t.Neighbours(v) {
		arcs++
	}
	return arcs
}

// elements yields the whole tour, from the visit to the root.
func (t *Tree) elements() iter.Seq[element] {
	return func(yield func(element) bool) {
		for e := visit(graph.Root); yield(e); {
			if e = t.tour[e].next; e == visit(graph.Root) {
				return
			}
		}
	}
}

// Walk returns where the tour stands after each of its elements, from the
// visit to the root. A vertex that repeats the one before it is a visit.
func (t *Tree) Walk() []graph.Vertex {
	walk := make([]graph.Vertex, 0, 3*t.Size(graph.Root))
	for e := range t.elements() {
		walk = append(walk, t.tour[e].at)
	}
	return walk
}

// Ring returns the vertices in the order of their visits, from the root.
func (t *Tree) Ring() []graph.Vertex {
	ring := make([]graph.Vertex, 0, t.Size(graph.Root))
	for e := range t.elements() {
		if e.isVisit() {
			ring = append(ring, t.tour[e].at)
		}
	}
	return ring
}

// Descent returns the vertices other than the root, each after its parent, for reading.
func (t *Tree) Descent() []graph.Vertex {
	if t.descent != nil {
		return t.descent
	}
	order := make([]graph.Vertex, 0, t.Size(graph.Root))
	for e := range t.elements() {
		if v := t.tour[e].at; v != graph.Root && t.arcs[v].down == e {
			order = append(order, v)
		}
	}
	return order
}

var errWalk = errors.New("the walk is not an Euler tour of a bipartite tree")

// New returns the tree, with no flow, whose Walk is given. Its vertices are
// below span.
func New(span int, walk []graph.Vertex) (*Tree, error) {
	t := new(Tree)
	t.Grow(span)
	if len(walk) == 0 || walk[0] != graph.Root || walk[len(walk)-1] != graph.Root {
		return nil, errWalk
	}
	visited, descent := make([]bool, span), make([]graph.Vertex, 0, len(walk)/3)
	at, last := graph.Root, visit(graph.Root)
	t.size[graph.Root] = 1
	for _, v := range walk {
		var e element
		switch {
		case v < 0 || int(v) >= span:
			return nil, errWalk
		case v == at && !visited[v]:
			e, visited[v] = visit(v), true
		case v == t.parent[at] && visited[at]:
			e = t.arcs[at].down.reverse()
			t.size[v] += t.size[at]
		case t.size[v] == 0 && v.Side() != at.Side():
			e = t.arcs[v].down
			t.parent[v], t.size[v], descent = at, 1, append(descent, v)
		default:
			return nil, errWalk
		}
		t.join(last, e)
		t.tour[e].at, at, last = v, v, e
	}
	t.join(last, visit(graph.Root))
	t.descent = descent
	return t, nil
}
