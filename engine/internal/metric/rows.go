package metric

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// rows holds a number for each of some pairs, at both of its ends.
type rows struct {
	// byVertex is no longer than it needs to be. Each row is sorted by slot.
	byVertex [][]graph.Entry
	count    int
}

func (r *rows) of(v graph.Vertex) []graph.Entry {
	if int(v) < len(r.byVertex) {
		return r.byVertex[v]
	}
	return nil
}

func (r *rows) get(p graph.Pair, absent float64) float64 {
	row := r.of(p.Source)
	if i, found := graph.Find(row, p.Target.Slot()); found {
		return row[i].Cost
	}
	return absent
}

// set gives a pair a number, or else drops the pair.
func (r *rows) set(p graph.Pair, number float64, drop bool) {
	r.count += r.setAt(p.Source, graph.Entry{Slot: p.Target.Slot(), Cost: number}, drop)
	r.setAt(p.Target, graph.Entry{Slot: p.Source.Slot(), Cost: number}, drop)
}

// setAt is set in the row of v alone. It returns by how much that grew.
func (r *rows) setAt(v graph.Vertex, e graph.Entry, drop bool) int {
	row := r.of(v)
	i, found := len(row), false
	if i > 0 && row[i-1].Slot >= e.Slot {
		i, found = graph.Find(row, e.Slot)
	}
	switch {
	case found && drop:
		r.byVertex[v] = slices.Delete(row, i, i+1)
		return -1
	case found:
		row[i] = e
	case !drop:
		if len(row) == cap(row) {
			// Rows are many, so they grow by little.
			row = append(make([]graph.Entry, 0, len(row)+len(row)/4+2), row...)
		}
		r.byVertex = graph.Extend(r.byVertex, int(v)+1, nil)
		r.byVertex[v] = slices.Insert(row, i, e)
		return 1
	}
	return 0
}

// clear drops every pair of v.
func (r *rows) clear(v graph.Vertex) {
	for _, e := range r.of(v) {
		r.count += r.setAt(graph.At(v.Side().Other(), e.Slot), graph.Entry{Slot: v.Slot()}, true)
		r.byVertex[v] = nil
	}
}

// clearAll drops every pair. A row keeps its memory for the next pairs, if it used about half.
func (r *rows) clearAll() {
	r.count = 0
	for v, row := range r.byVertex {
		r.byVertex[v] = nil
		if cap(row) <= 2*len(row) {
			r.byVertex[v] = row[:0]
		}
	}
}

// put gives v the pairs of a row.
func (r *rows) put(v graph.Vertex, row []graph.Entry) {
	for _, e := range row {
		r.set(graph.Join(v, graph.At(v.Side().Other(), e.Slot)), e.Cost, false)
	}
}

// Rows holds numbers for some pairs: for each source by slot, its entries in
// the order of their slots.
type Rows [][]graph.Entry

// load fills empty rows, in which it makes just the room that is needed.
func (r *rows) load(given Rows, targets int) {
	counts := make([]int, targets)
	for _, row := range given {
		for _, e := range row {
			counts[e.Slot]++
			r.count++
		}
	}
	if r.count == 0 {
		return
	}
	r.byVertex = make([][]graph.Entry, 2*max(len(given), targets))
	for slot, count := range counts {
		r.byVertex[graph.At(graph.Targets, slot)] = make([]graph.Entry, 0, count)
	}
	for slot, row := range given {
		r.byVertex[graph.At(graph.Sources, slot)] = row
		for _, e := range row {
			column := &r.byVertex[graph.At(graph.Targets, e.Slot)]
			*column = append(*column, graph.Entry{Slot: slot, Cost: e.Cost})
		}
	}
}
