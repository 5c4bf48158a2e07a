package solist

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// A cell with no pair in it holds about infinite: offsets are added to it, but
// never bring it down to finite.
const (
	infinite = 1 << 62
	finite   = 1 << 61
)

// scratch is the working memory of one goroutine's rebuilds.
type scratch struct {
	least []int64
	line  []float64
}

// Min returns the pair of least reduced cost, and that cost, among the sources
// in the ring of one vertex and the targets in the ring of another, or of the
// same. It reports false if there is no such pair.
func (l *List) Min(sourcesWith, targetsWith graph.Vertex) (graph.Pair, int64, bool) {
	k := len(l.tiers) - 1
	top := &l.tiers[k]
	rows, columns := l.topOf(sourcesWith), l.topOf(targetsWith)
	for g := range top.ring(rows) {
		l.refresh(k, g, graph.Sources)
	}
	for h := range top.ring(columns) {
		l.refresh(k, h, graph.Targets)
	}
	least, row, column := int64(finite), int32(unused), int32(unused)
	for g := range top.ring(rows) {
		for h := range top.ring(columns) {
			if c := top.cell(g, h); c < least {
				least, row, column = c, g, h
			}
		}
	}
	if row == unused {
		return graph.Pair{}, 0, false
	}
	for ; k > 0; k-- {
		row, column = l.descend(k, row, column)
	}
	return graph.Pair{Source: graph.Vertex(row), Target: graph.Vertex(column)}, least, true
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
				cost := l.costs.Cost(graph.Pair{Source: graph.Vertex(x), Target: graph.Vertex(y)})
				if kernel.Quantize(cost, l.scale)-below.offset[x]+below.offset[y] == want {
					return x, y
				}
			}
		}
	}
	panic("solist: a cell disagrees with its members")
}

// refresh rebuilds the stale strips of one side at and under a group.
func (l *List) refresh(k int, g int32, side graph.Side) {
	t := &l.tiers[k]
	if !t.stale[g][side] {
		return
	}
	if k > 1 {
		for x := range l.tiers[k-1].members(t.first[g]) {
			l.refresh(k-1, x, side)
		}
	}
	l.rebuild(k, g, side, &l.scratch)
	t.stale[g][side] = false
}

// rebuild computes the cells between one side of g and all groups of tier k.
// It folds the members' contiguous lines into one, and then gathers that line
// by group.
func (l *List) rebuild(k int, g int32, side graph.Side, s *scratch) {
	below, t := &l.tiers[k-1], &l.tiers[k]
	sign := side.Sign()
	strip := t.cells[side][int(g)*t.room:][:t.used]
	reset(strip)
	if k > 1 {
		least := s.reset(below.used)
		for x := range below.members(t.first[g]) {
			kernel.FoldCells(least, below.cells[side][int(x)*below.room:], -sign*below.offset[x])
		}
		gather(strip, least, below.parent, below.offset, 1, sign)
	} else if least := l.foldLeaf(g, side, s); least != nil {
		other := side.Other()
		gather(strip, least, below.parent[other:], below.offset[other:], 2, sign)
	}
	across := t.cells[side.Other()][g:]
	for h, c := range strip {
		across[h*t.room] = c
	}
}

// foldLeaf returns nil if the leaf has no vertex on the side.
func (l *List) foldLeaf(g int32, side graph.Side, s *scratch) (least []int64) {
	vertices := &l.tiers[0]
	s.line = graph.Scratch(l.costs, s.line)
	for x := range vertices.members(l.tiers[1].first[g]) {
		if v := graph.Vertex(x); v.Side() == side {
			line := l.costs.Line(v, s.line)
			if least == nil {
				least = s.reset(len(line))
			}
			kernel.FoldCosts(least, line, l.scale, -side.Sign()*vertices.offset[x])
		}
	}
	return least
}

// gather lowers the cell of each item's parent to the item's entry in least.
// The items are step apart in parent and offset.
func gather(strip, least []int64, parent []int32, offset []int64, step int, sign int64) {
	offset = offset[:len(parent)]
	for i, c := range least {
		h := parent[i*step]
		strip[h] = min(strip[h], c+sign*offset[i*step])
	}
}

func (s *scratch) reset(n int) []int64 {
	if len(s.least) < n {
		s.least = make([]int64, n+n/8)
	}
	return reset(s.least[:n])
}

func reset(cells []int64) []int64 {
	cells[0] = infinite
	for n := 1; n < len(cells); n *= 2 {
		copy(cells[n:], cells[:n])
	}
	return cells
}
