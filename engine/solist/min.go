package solist

import "github.com/otnode/otnode/engine/internal/graph"

// A cell with no pair in it holds about infinite: offsets are added to it, but
// never bring it down to finite.
const (
	infinite = 1 << 62
	finite   = 1 << 61
)

// Min returns the pair of least reduced cost, and that cost, among the sources
// in the ring of one vertex and the targets in the ring of another, or of the
// same. It reports false if there is no such pair.
func (l *List) Min(sourcesWith, targetsWith graph.Vertex) (graph.Pair, int64, bool) {
	l.folded = 0
	least, row, column := l.topMin(sourcesWith, targetsWith)
	if l.near != nil {
		l.near.credit = min(l.near.credit+l.folded, l.slots())
	}
	// Each further round only spends credit, so this ends.
	for l.near != nil && !l.proves(least, [2]graph.Vertex{sourcesWith, targetsWith}) {
		least, row, column = l.topMin(sourcesWith, targetsWith)
	}
	if row == unused {
		return graph.Pair{}, 0, false
	}
	for k := len(l.tiers) - 1; k > 0; k-- {
		row, column = l.descend(k, row, column)
	}
	return graph.Pair{Source: graph.Vertex(row), Target: graph.Vertex(column)}, least, true
}

// topMin returns the least cell of the top tier between two rings, and its place.
func (l *List) topMin(sourcesWith, targetsWith graph.Vertex) (least int64, row, column int32) {
	k := len(l.tiers) - 1
	top := &l.tiers[k]
	rows, columns := l.topOf(sourcesWith), l.topOf(targetsWith)
	for g := range top.ring(rows) {
		l.refresh(k, g, graph.Sources)
	}
	for h := range top.ring(columns) {
		l.refresh(k, h, graph.Targets)
	}
	least, row, column = finite, unused, unused
	for g := range top.ring(rows) {
		for h := range top.ring(columns) {
			if c := top.cell(g, h); c < least {
				least, row, column = c, g, h
			}
		}
	}
	return least, row, column
}

// cell returns the least reduced cost from the sources of g to the targets of
// h, were the bases of their parents zero.
func (t *tier) cell(g, h int32) int64 {
	return t.cells[graph.Sources][int(g)*t.room+int(h)] - t.offset[g] + t.offset[h]
}

// descend returns the first members of g and h, in ring order, that give the
// two groups' cell its value.
func (l *List) descend(k int, g, h int32) (int32, int32) {
	below, t := &l.tiers[k-1], &l.tiers[k]
	want := t.cells[graph.Sources][int(g)*t.room+int(h)]
	for x := range below.members(t.first[g]) {
		if k == 1 && graph.Vertex(x).Side() != graph.Sources {
			continue
		}
		for y := range below.members(t.first[h]) {
			if k > 1 {
				if below.cell(x, y) == want {
					return x, y
				}
			} else if graph.Vertex(y).Side() == graph.Targets {
				cost, isNear := l.cost(graph.Pair{Source: graph.Vertex(x), Target: graph.Vertex(y)})
				if isNear && cost-below.offset[x]+below.offset[y] == want {
					return x, y
				}
			}
		}
	}
	panic("solist: a cell disagrees with its members")
}
