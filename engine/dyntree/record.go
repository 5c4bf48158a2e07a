package dyntree

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// history holds the parts of a tree that have changed since Record, as they were.
type history struct {
	recording bool
	vertices  []savedVertex
	// isSaved marks those vertices.
	isSaved []bool
	links   []savedLink
	words   wide.Arena
}

type savedVertex struct {
	vertex, parent graph.Vertex
	size           int32
	arc            Arc
}

type savedLink struct {
	element element
	link    link
}

// Record returns a function that takes the tree back to how it is now, in a time of the
// order of what has changed by then. The tree must not grow before that is called.
func (t *Tree) Record() (rollBack func()) {
	h := &t.history
	h.recording = true
	h.isSaved = graph.Extend(h.isSaved, len(t.parent), false)
	return func() {
		for i := range h.vertices {
			saved := &h.vertices[i]
			v := saved.vertex
			t.parent[v] = saved.parent
			t.size[v] = saved.size
			t.arcs[v].Flow.Set(&saved.arc.Flow)
			t.arcs[v].Cost = saved.arc.Cost
			t.arcs[v].down = saved.arc.down
			h.isSaved[v] = false
		}
		for _, saved := range slices.Backward(h.links) {
			t.tour[saved.element] = saved.link
		}
		*h = history{isSaved: h.isSaved}
		t.Changed()
	}
}

// save must precede every change to the parent, the size or the arc of v.
func (t *Tree) save(v graph.Vertex) {
	if t.history.recording && !t.history.isSaved[v] {
		t.saveVertex(v)
	}
}

func (t *Tree) saveVertex(v graph.Vertex) {
	h := &t.history
	h.isSaved[v] = true
	h.vertices = append(h.vertices, savedVertex{v, t.parent[v], t.size[v], t.arcs[v]})
	h.words.Detach(&h.vertices[len(h.vertices)-1].arc.Flow)
}

// saveLink must precede every change to an element of the tour.
func (t *Tree) saveLink(e element) {
	if t.history.recording {
		t.history.links = append(t.history.links, savedLink{e, t.tour[e]})
	}
}
