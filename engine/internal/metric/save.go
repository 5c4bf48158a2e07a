package metric

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Save returns a function that takes the table back to how it is now. Until then
// it may grow and get new Rules, but no other point's costs may be changed than
// those given. Some of those may be in slots that are still to come.
func (t *Table) Save(points []graph.Vertex) (restore func()) {
	type saved struct {
		v                  graph.Vertex
		coordinates, line  []float64
		position           kernel.Position
		pairs, adjustments []graph.Entry
		discounts          []graph.Entry
		tags               graph.Tags
		staying            float64
	}
	rules, slots := t.Rules, t.slots
	var all []saved
	var placed []graph.Vertex
	for _, v := range points {
		if v.Slot() >= slots[v.Side()] {
			continue
		}
		s := saved{v: v, pairs: slices.Clone(t.pairs.of(v)), adjustments: slices.Clone(t.adjustments.of(v))}
		s.discounts = slices.Clone(t.discounts.of(v))
		s.tags = t.Tags(v)
		if t.dims > graph.MaxDims {
			s.position = t.Position(v)
		} else if t.dims > 0 {
			s.coordinates = t.coordinates(v, make([]float64, t.dims))
		}
		if t.kind == Matrix {
			s.line = slices.Clone(t.PlainLine(v, nil))
		}
		if rules.Staying[v.Side()] != nil {
			s.staying = rules.Staying[v.Side()][v.Slot()]
		}
		all, placed = append(all, s), append(placed, v)
	}
	return func() {
		for _, v := range points {
			if t.kind != Matrix || v.Slot() >= slots[v.Side()] {
				t.Forget(v)
			} else {
				t.forgetRules(v)
			}
		}
		t.Rules = rules
		t.resize(slots)
		for _, s := range all {
			if t.dims > graph.MaxDims {
				t.hold(s.v, s.position)
			} else if t.dims > 0 {
				t.putInPanel(s.v, s.coordinates)
			}
			for slot, cost := range s.line {
				if t.lines[s.v.Side()][s.v.Slot()][slot] != cost {
					t.Set(graph.Join(s.v, graph.At(s.v.Side().Other(), slot)), cost)
				}
			}
			t.pairs.put(s.v, s.pairs)
			t.adjustments.put(s.v, s.adjustments)
			t.discounts.put(s.v, s.discounts)
			t.SetTags(s.v, s.tags)
			if rules.Staying[s.v.Side()] != nil {
				rules.Staying[s.v.Side()][s.v.Slot()] = s.staying
			}
		}
		t.Refresh(placed)
	}
}

// Shrink frees the room that is left of a large growth which has been taken back, and reports
// whether there was any.
func (t *Table) Shrink() bool {
	roomy := func(side graph.Side) bool { return t.room[side] > t.slots[side]*7/5+64 }
	if !roomy(graph.Sources) && !roomy(graph.Targets) {
		return false
	}
	t.room = [2]int{firstRoom(t.slots[graph.Sources]), firstRoom(t.slots[graph.Targets])}
	t.spare = [2][]float64{}
	for side := range graph.Side(2) {
		t.fitPanels(side)
		old := t.lines[side]
		t.lines[side] = nil
		for slot := range min(len(old), t.slots[side]) {
			line := t.newLine(graph.At(side, slot))
			copy(line, old[slot])
			t.lines[side] = append(t.lines[side], line)
			old[slot] = nil
		}
	}
	return true
}
