package solist

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// scratch is the working memory of one goroutine's rebuilds.
type scratch struct {
	members []int32
	least   []int64
	strip   []int64
	lines   [kernel.Streams][]float64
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
	if k == 1 {
		l.folded += len(l.scratch.members)
	}
	t.stale[g][side] = false
}

// rebuild computes the cells between one side of g and all groups of tier k.
// It folds the members' contiguous lines into one, and then gathers that line
// by group.
func (l *List) rebuild(k int, g int32, side graph.Side, s *scratch) {
	below, t := &l.tiers[k-1], &l.tiers[k]
	s.members = s.members[:0]
	for x := range below.members(t.first[g]) {
		if k > 1 || graph.Vertex(x).Side() == side {
			s.members = append(s.members, x)
		}
	}
	strip, other := reset(&s.strip, t.used), side.Other()
	switch {
	case k > 1:
		if below.used > 64 {
			l.costs.Pacer().Checkpoint()
		}
		gather(strip, below.foldCells(side, s), below.parent, below.offset, 1, side.Sign())
	case l.near != nil:
		for _, x := range s.members {
			l.foldNear(strip, graph.Vertex(x), s)
		}
	case len(s.members) > 0:
		gather(strip, l.foldCosts(side, s), below.parent[other:], below.offset[other:], 2, side.Sign())
	}
	along, across, room := t.cells[side][int(g)*t.room:][:len(strip)], t.cells[other][g:], t.room
	if l.near == nil {
		for h, c := range strip {
			along[h], across[h*room] = c, c
		}
		return
	}
	// Each write across misses the cache, and most cells of near pairs stay empty.
	for h, c := range strip {
		if along[h] != c && min(along[h], c) < finite {
			along[h], across[h*room] = c, c
		}
	}
	for side := range graph.Side(2) {
		_, t.margins[g][side] = l.tightest(k, g, side)
	}
}

// foldCells returns the least of the members' cells with each group of t.
func (t *tier) foldCells(side graph.Side, s *scratch) []int64 {
	least := reset(&s.least, t.used)
	var lines kernel.Lines[int64]
	for first := 0; first < len(s.members); first += kernel.Streams {
		for k := range kernel.Streams {
			x := s.members[min(first+k, len(s.members)-1)]
			lines.Values[k], lines.Offsets[k] = t.cells[side][int(x)*t.room:], -side.Sign()*t.offset[x]
		}
		kernel.FoldCells(least, &lines)
	}
	return least
}

// foldCosts returns the least of the members' costs to each opposite slot.
func (l *List) foldCosts(side graph.Side, s *scratch) []int64 {
	least := reset(&s.least, l.costs.Slots(side.Other()))
	var lines kernel.Lines[float64]
	for first := 0; first < len(s.members); first += kernel.Streams {
		for k := range kernel.Streams {
			if first+k >= len(s.members) {
				lines.Values[k], lines.Offsets[k] = lines.Values[0], lines.Offsets[0]
				continue
			}
			x := s.members[first+k]
			s.lines[k] = graph.Scratch(l.costs, s.lines[k])
			lines.Values[k], lines.Offsets[k] = l.costs.Line(graph.Vertex(x), s.lines[k]), -side.Sign()*l.tiers[0].offset[x]
		}
		kernel.FoldCosts(least, &lines, l.scale)
	}
	return least
}

// gather lowers the cell of each item's parent to the item's entry in least.
// The items are step apart in parent and offset. Inlined, its loop would run
// short of registers.
//
//go:noinline
func gather(strip, least []int64, parent []int32, offset []int64, step int, sign int64) {
	offset = offset[:len(parent)]
	at := 0
	for _, c := range least {
		h := parent[at]
		strip[h] = min(strip[h], c+sign*offset[at])
		at += step
	}
}

// reset returns n empty cells in a buffer.
func reset(buffer *[]int64, n int) []int64 {
	if len(*buffer) < n {
		*buffer = make([]int64, n+n/8)
	}
	cells := (*buffer)[:n]
	cells[0] = infinite
	for n := 1; n < len(cells); n *= 2 {
		copy(cells[n:], cells[:n])
	}
	return cells
}
