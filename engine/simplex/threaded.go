package simplex

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
)

// threadedTree is the cold start's basis: machine-word flows, and a thread
// through the vertices in preorder.
type threadedTree struct {
	parent     []graph.Vertex
	size       []int32
	flow       []int64
	next, prev []graph.Vertex
	// base is a source's potential, or minus a target's.
	base []int64
	// overflow gathers the high bits of the bases: see inRange.
	overflow uint64
	// path and subtree are working memory.
	path, subtree []graph.Vertex
}

// coldRange bounds the bases, so that no sum of a few overflows.
const coldRange = 1 << 59

func (t *threadedTree) inRange() bool { return t.overflow < 2*coldRange }

func (t *threadedTree) potential(v graph.Vertex) int64 { return v.Side().Sign() * t.base[v] }

func (t *threadedTree) reducedCost(c candidate) int64 {
	return c.cost - t.base[c.Source] + t.base[c.Target]
}

func (t *threadedTree) join(a, b graph.Vertex) { t.next[a], t.prev[b] = b, a }

// plant builds the tree of a spanning set of shipments.
func (t *threadedTree) plant(span int, plan []shipment) {
	*t = threadedTree{
		parent: make([]graph.Vertex, span), size: make([]int32, span), flow: make([]int64, span),
		next: make([]graph.Vertex, span), prev: make([]graph.Vertex, span), base: make([]int64, span),
		subtree: make([]graph.Vertex, span),
	}
	incident := make([][]*shipment, span)
	for i := range plan {
		s := &plan[i]
		incident[s.Source] = append(incident[s.Source], s)
		incident[s.Target] = append(incident[s.Target], s)
	}
	t.parent[graph.Root] = graph.None
	last := graph.Root
	for stack := []graph.Vertex{graph.Root}; len(stack) > 0; {
		v := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		t.join(last, v)
		last, t.size[v] = v, 1
		for _, s := range incident[v] {
			if w := s.On(v.Side().Other()); w != t.parent[v] {
				t.parent[w], t.flow[w], t.base[w] = v, s.flow, t.base[v]+w.Side().Sign()*s.cost
				t.overflow |= uint64(t.base[w] + coldRange)
				stack = append(stack, w)
			}
		}
	}
	t.join(last, graph.Root)
	for v := last; v != graph.Root; v = t.prev[v] {
		t.size[t.parent[v]] += t.size[v]
	}
}

// pivot brings in a pair whose reduced cost is negative.
func (t *threadedTree) pivot(entering graph.Pair, reducedCost int64) {
	// Climb from both ends to their apex. Flow falls on the arcs whose child
	// is on the same side as the end that the climb began from.
	leaving, least := graph.None, int64(math.MaxInt64)
	a, b := entering.Source, entering.Target
	for a != b {
		if t.size[a] < t.size[b] {
			if a.Side() == graph.Sources && t.flow[a] < least {
				leaving, least = a, t.flow[a]
			}
			a = t.parent[a]
		} else {
			if b.Side() == graph.Targets && t.flow[b] < least {
				leaving, least = b, t.flow[b]
			}
			b = t.parent[b]
		}
	}
	apex := a
	inside, outside := entering.On(leaving.Side()), entering.On(leaving.Side().Other())
	moved := t.size[leaving]

	t.path = t.path[:0]
	change := -least
	for v, passed := inside, false; v != apex; v, change = t.parent[v], -change {
		t.flow[v] += change
		if passed {
			t.size[v] -= moved
		} else {
			t.path = append(t.path, v)
			passed = v == leaving
		}
	}
	change = -least
	for v := outside; v != apex; v, change = t.parent[v], -change {
		t.flow[v] += change
		t.size[v] += moved
	}
	t.shift(leaving, inside.Side().Sign()*reducedCost)
	t.rehang(outside, least)
}

// shift adds to the bases at and under top, and lists them in t.subtree.
func (t *threadedTree) shift(top graph.Vertex, amount int64) {
	next, base, overflow := t.next, t.base, t.overflow
	subtree, v := t.subtree[:t.size[top]], top
	for i := range subtree {
		subtree[i] = v
		base[v] += amount
		overflow |= uint64(base[v] + coldRange)
		v = next[v]
	}
	t.overflow = overflow
	t.join(t.prev[top], v)
}

// rehang turns t.path, which climbs to the top of t.subtree, upside down and
// hangs it under parent by an arc with the given flow.
func (t *threadedTree) rehang(parent graph.Vertex, flow int64) {
	moved := t.size[t.path[len(t.path)-1]]
	last, rest := parent, t.next[parent]
	thread := func(from, to int) {
		if from < to {
			t.join(last, t.subtree[from])
			last = t.subtree[to-1]
		}
	}
	// The new preorder is each path vertex's old one, less the part that the
	// vertex before it took. That part is t.subtree[lo:hi].
	lo := 0
	for t.subtree[lo] != t.path[0] {
		lo++
	}
	hi, size := lo, moved
	for _, v := range t.path {
		start := lo
		for t.subtree[start] != v {
			start--
		}
		end := start + int(t.size[v])
		thread(start, lo)
		thread(hi, end)
		lo, hi = start, end
		t.parent[v], parent = parent, v
		t.flow[v], flow = flow, t.flow[v]
		t.size[v], size = size, moved-t.size[v]
	}
	t.join(last, rest)
}

// walk returns an Euler tour, in the form of dyntree's Walk.
func (t *threadedTree) walk() []graph.Vertex {
	walk := append(make([]graph.Vertex, 0, 3*t.size[graph.Root]), graph.Root)
	for at := graph.Root; ; {
		v := t.next[at]
		for at != graph.Root && at != t.parent[v] {
			at = t.parent[at]
			walk = append(walk, at)
		}
		if v == graph.Root {
			return walk
		}
		walk, at = append(walk, v, v), v
	}
}
