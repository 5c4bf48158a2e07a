package dyntree

import (
	"maps"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine/internal/graph"
)

const span = 40

// model is the naive tree: a set of arcs, searched afresh for every question.
type model struct {
	*testing.T
	*rand.Rand
	tree   *Tree
	arcs   map[graph.Pair]float64
	masses map[graph.Vertex]int64
}

// reach returns the path to each vertex that is reached without the cut arc.
func (m *model) reach(from graph.Vertex, cut graph.Pair) map[graph.Vertex][]graph.Vertex {
	paths := map[graph.Vertex][]graph.Vertex{from: {from}}
	for grew := true; grew; {
		grew = false
		for arc := range m.arcs {
			a, b := arc.Source, arc.Target
			if paths[a] == nil {
				a, b = b, a
			}
			if arc != cut && paths[a] != nil && paths[b] == nil {
				paths[b], grew = append(slices.Clone(paths[a]), b), true
			}
		}
	}
	return paths
}

func (m *model) pair(child graph.Vertex) graph.Pair { return graph.Join(child, m.tree.Parent(child)) }

func (m *model) under(child graph.Vertex) []graph.Vertex {
	return slices.Sorted(maps.Keys(m.reach(child, m.pair(child))))
}

func (m *model) pick(ok func(graph.Vertex) bool) graph.Vertex {
	for _, v := range m.Perm(span) {
		if ok(graph.Vertex(v)) {
			return graph.Vertex(v)
		}
	}
	return graph.None
}

func (m *model) has(v graph.Vertex) bool {
	_, ok := m.masses[v]
	return ok
}

func (m *model) step() {
	v, cost := m.pick(func(v graph.Vertex) bool { return v != graph.Root }), m.Float64()
	switch {
	case !m.has(v):
		if parent := m.pick(func(w graph.Vertex) bool { return m.has(w) && w.Side() != v.Side() }); parent != graph.None {
			m.arcs[graph.Join(v, parent)], m.masses[v] = cost, 0
			m.tree.Attach(v, parent, cost)
		}
	case len(m.under(v)) == 1 && m.IntN(3) == 0:
		m.tree.AddMass(v, big.NewInt(-m.masses[v]))
		delete(m.arcs, m.pair(v))
		delete(m.masses, v)
		m.tree.Detach(v)
	case m.IntN(4) == 0:
		to, amount := m.pick(m.has), int64(m.IntN(3))
		m.masses[v] += amount * v.Side().Sign()
		m.masses[to] -= amount * to.Side().Sign()
		m.tree.Send(v, to, big.NewInt(amount))
	default:
		under := m.under(v)
		inside := under[m.IntN(len(under))]
		outside := m.pick(func(w graph.Vertex) bool {
			return m.has(w) && w.Side() != inside.Side() && !slices.Contains(under, w)
		})
		if outside != graph.None {
			delete(m.arcs, m.pair(v))
			m.arcs[graph.Join(inside, outside)] = cost
			m.tree.Exchange(v, inside, outside, cost)
		}
	}
}

func (m *model) checkArcs() {
	ring, paths := m.tree.Ring(), m.reach(graph.Root, graph.Pair{})
	var negative []graph.Vertex
	for v, arc := range m.tree.Arcs() {
		under, flow := m.under(v), int64(0)
		for _, w := range under {
			flow += m.masses[w] * w.Side().Sign() * v.Side().Sign()
		}
		if flow < 0 {
			negative = append(negative, v)
		}
		if m.tree.Parent(v) != paths[v][len(paths[v])-2] || m.tree.Size(v) != len(under) || arc.Flow.Int64() != flow || arc.Cost != m.arcs[m.pair(v)] {
			m.Fatalf("vertex %d has parent %d, size %d and arc %v; want path %v, size %d and flow %d", v, m.tree.Parent(v), m.tree.Size(v), arc, paths[v], len(under), flow)
		}
		first, end := m.tree.Span(v)
		i := slices.Index(ring, first)
		if !slices.Equal(slices.Sorted(slices.Values(ring[i:i+len(under)])), under) || ring[(i+len(under))%len(ring)] != end {
			m.Fatalf("%d to %d of ring %v is not the subtree %v", first, end, ring, under)
		}
	}
	if got := slices.Sorted(slices.Values(m.tree.Negative())); !slices.Equal(got, negative) || len(ring) != len(m.masses) {
		m.Fatalf("got negative arcs %v and %d vertices, want %v and %d", got, len(ring), negative, len(m.masses))
	}
}

func (m *model) checkPaths() {
	from, to := m.pick(m.has), m.pick(m.has)
	paths := m.reach(from, graph.Pair{})
	nearest, least := graph.None, graph.None
	for i, v := range paths[to][1:] {
		if v.Side() == graph.Targets {
			continue
		}
		if m.tree.Parent(v) != paths[to][i] {
			v = paths[to][i]
		}
		if nearest == graph.None || m.tree.Arc(v).Flow.Cmp(&m.tree.Arc(nearest).Flow) < 0 {
			nearest, least = v, v
		} else if m.tree.Arc(v).Flow.Cmp(&m.tree.Arc(least).Flow) == 0 && m.pair(v).Compare(m.pair(least)) < 0 {
			least = v
		}
	}
	if a, b := m.tree.Bottleneck(from, to, false), m.tree.Bottleneck(from, to, true); a != nearest || b != least {
		m.Fatalf("path %v has bottlenecks %d and %d, want %d and %d", paths[to], a, b, nearest, least)
	}
	if want := slices.Contains(m.reach(graph.Root, graph.Pair{})[from], to); m.tree.Under(from, to) != want {
		m.Fatalf("Under(%d, %d) is not %v", from, to, want)
	}
	maps.DeleteFunc(paths, func(_ graph.Vertex, path []graph.Vertex) bool { return len(path) != 2 })
	if got := slices.Sorted(m.tree.Neighbours(from)); !slices.Equal(got, slices.Sorted(maps.Keys(paths))) {
		m.Fatalf("vertex %d has neighbours %v, want %v", from, got, paths)
	}
}

// rebuild replaces the tree by one made from its walk.
func (m *model) rebuild() {
	walk := m.tree.Walk()
	tree, err := New(span, walk)
	if err != nil || !slices.Equal(tree.Walk(), walk) {
		m.Fatalf("walk %v does not give the same tour: %v", walk, err)
	}
	masses := make([]big.Int, span)
	for v, mass := range m.masses {
		masses[v].SetInt64(mass)
	}
	tree.SetMasses(masses)
	m.tree = tree
	for v, arc := range tree.Arcs() {
		arc.Cost = m.arcs[m.pair(v)]
	}
}

func TestTreeMatchesANaiveModel(t *testing.T) {
	tree, err := New(span, []graph.Vertex{graph.Root})
	if err != nil {
		t.Fatal(err)
	}
	m := &model{t, rand.New(rand.NewPCG(1, 1)), tree, map[graph.Pair]float64{}, map[graph.Vertex]int64{graph.Root: 0}}
	for i := range 3000 {
		if m.step(); i%100 == 99 {
			m.rebuild()
		}
		m.checkArcs()
		m.checkPaths()
	}
}

func TestNewRefusesWhatIsNoTour(t *testing.T) {
	for name, walk := range map[string][]graph.Vertex{
		"empty":           {},
		"not from root":   {1, 0, 0, 1},
		"not back":        {0, 1, 1},
		"no visit":        {0, 1, 0},
		"two visits":      {0, 1, 1, 1, 0},
		"within one side": {0, 2, 2, 0},
		"cycle":           {0, 1, 1, 2, 2, 3, 3, 0},
		"out of range":    {0, span + 1, span + 1, 0},
	} {
		if _, err := New(span, walk); err == nil {
			t.Errorf("%s: %v was accepted", name, walk)
		}
	}
}
