package dyntree

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// SetMasses computes all flows from the vertices' masses, which are indexed by
// vertex. The root has whatever mass balances the rest.
func (t *Tree) SetMasses(masses []big.Int) {
	order := t.Descent()
	t.allChanged = true
	var words wide.Arena
	for _, v := range order {
		t.save(v)
		words.Reserve(&t.arcs[v].Flow, len(masses[v].Bits()))
		t.arcs[v].Flow.Set(&masses[v])
	}
	for i := len(order) - 1; i >= 0; i-- {
		v := order[i]
		t.suspect(v)
		if parent := t.parent[v]; parent != graph.Root {
			t.arcs[parent].Flow.Sub(&t.arcs[parent].Flow, &t.arcs[v].Flow)
		}
	}
}

// AddMass changes the mass of v, and balances that at the root.
func (t *Tree) AddMass(v graph.Vertex, amount *big.Int) { t.push(v, graph.Root, amount) }

// push makes the flows from v up to its ancestor end carry more of v's mass.
func (t *Tree) push(v, end graph.Vertex, amount *big.Int) {
	if amount.Sign() == 0 {
		return
	}
	for side := v.Side(); v != end; v = t.parent[v] {
		t.save(v)
		if flow := &t.arcs[v].Flow; v.Side() == side {
			flow.Add(flow, amount)
		} else {
			flow.Sub(flow, amount)
		}
		t.suspect(v)
	}
}

// suspect must follow every change to the arc above v.
func (t *Tree) suspect(v graph.Vertex) {
	if !t.allChanged && !t.isChanged[v] {
		t.isChanged[v], t.changed = true, append(t.changed, v)
	}
	if t.arcs[v].Flow.Sign() < 0 && !t.suspected[v] {
		t.suspected[v] = true
		t.suspects = append(t.suspects, v)
	}
}

// Negative returns the children of the arcs with negative flow, in no fixed
// order. The slice holds until the tree next changes.
func (t *Tree) Negative() []graph.Vertex {
	kept := t.suspects[:0]
	for _, v := range t.suspects {
		if t.suspected[v] = t.arcs[v].Flow.Sign() < 0; t.suspected[v] {
			kept = append(kept, v)
		}
	}
	t.suspects = kept
	return kept
}

// Bottleneck looks at the arcs whose flow falls when mass travels along the
// tree from one vertex to another, and returns the child of the one with the
// least flow. A tie goes to the arc nearest the start or, with byName, to the
// least pair. It returns graph.None if no flow falls.
func (t *Tree) Bottleneck(from, to graph.Vertex, byName bool) graph.Vertex {
	apex, least := t.apex(from, to), graph.None
	// order is negative when v should replace least.
	order := func(v graph.Vertex) int {
		if least == graph.None {
			return -1
		}
		if c := t.arcs[v].Flow.Cmp(&t.arcs[least].Flow); c != 0 || !byName {
			return c
		}
		return graph.Join(v, t.parent[v]).Compare(graph.Join(least, t.parent[least]))
	}
	// The path is read backwards on its way down, so later arcs win ties there.
	for v := to; v != apex; v = t.parent[v] {
		if v.Side() == graph.Sources && order(v) <= 0 {
			least = v
		}
	}
	descending := least
	for v := from; v != apex; v = t.parent[v] {
		if v.Side() == graph.Targets {
			if c := order(v); c < 0 || c == 0 && least == descending {
				least = v
			}
		}
	}
	return least
}

// Send moves mass along the tree from one vertex to another.
func (t *Tree) Send(from, to graph.Vertex, amount *big.Int) {
	apex := t.apex(from, to)
	t.push(from, apex, t.signed(amount, from.Side() == graph.Sources))
	t.push(to, apex, t.signed(amount, to.Side() == graph.Targets))
}

func (t *Tree) signed(amount *big.Int, positive bool) *big.Int {
	if positive {
		return amount
	}
	return t.amount.Neg(amount)
}
