package engine

import (
	"cmp"
	"iter"
	"slices"

	"github.com/google/btree"
)

// label is what an instance knows of a slot beyond what its core does. The ID is empty in
// the slack's slot, which is 0, and in a vacant one.
type label struct {
	id string
	// arrival orders the points of a side by age.
	arrival uint64
	// named is when an update last named the point, if its side has a time limit.
	named moment
}

// pointSet holds the labels of one side of a problem.
type pointSet struct {
	slots  []label
	slotOf map[string]int
	// arrivals is above the arrival of every point.
	arrivals uint64
	// since is when the side's time limit began to count.
	since moment
	// vacant, aged and timed spare an update the reading of every slot.
	vacant, aged, timed slotOrder
}

func newPointSet(size int) pointSet {
	return pointSet{
		slots:  append(make([]label, 0, size+1), label{}),
		slotOf: make(map[string]int, size),
		vacant: slotOrder{key: func(l label) (uint64, bool) { return 0, l.id == "" }},
		aged:   slotOrder{key: func(l label) (uint64, bool) { return l.arrival, l.id != "" }},
		timed:  slotOrder{key: func(l label) (uint64, bool) { return uint64(l.named), l.id != "" }},
	}
}

// put gives a slot a label, which is empty to make it vacant. The slot may be the next
// after the last.
func (s *pointSet) put(slot int, l label) {
	isNew := slot == len(s.slots)
	if isNew {
		s.slots = append(s.slots, label{})
	}
	old := s.slots[slot]
	if old == l && !isNew {
		return
	}
	s.slots[slot] = l
	if old.id != l.id && old.id != "" {
		delete(s.slotOf, old.id)
	}
	if old.id != l.id && l.id != "" {
		s.slotOf[l.id] = slot
	}
	for _, order := range []*slotOrder{&s.vacant, &s.aged, &s.timed} {
		order.replace(slot, old, l)
	}
}

// arrive returns the arrival of a new point.
func (s *pointSet) arrive() uint64 {
	s.arrivals++
	return s.arrivals - 1
}

// byAge returns the points' slots, from the oldest point's.
func (s *pointSet) byAge() []int {
	slots := make([]int, 0, len(s.slotOf))
	for slot := range s.all() {
		slots = append(slots, slot)
	}
	slices.SortFunc(slots, func(a, b int) int { return cmp.Or(cmp.Compare(s.slots[a].arrival, s.slots[b].arrival), a-b) })
	return slots
}

func (s *pointSet) idsBySlot() []string {
	ids := make([]string, len(s.slots))
	for slot := range ids {
		ids[slot] = s.slots[slot].id
	}
	return ids
}

func (s *pointSet) idsByAge() []string {
	ids := make([]string, len(s.slotOf))
	for row, slot := range s.byAge() {
		ids[row] = s.slots[slot].id
	}
	return ids
}

// all yields the points with their slots.
func (s *pointSet) all() iter.Seq2[int, *label] {
	return func(yield func(int, *label) bool) {
		for slot := range s.slots {
			if s.slots[slot].id != "" && !yield(slot, &s.slots[slot]) {
				return
			}
		}
	}
}

// thinned reports whether a side has many vacant slots. They take memory, which
// Shape.Memory does not count, and lengthen every line of costs.
func (s *pointSet) thinned() bool {
	const spareShare, spareSlots = 4, 32
	return len(s.slots)-len(s.slotOf) > len(s.slotOf)/spareShare+spareSlots
}

// slotOrder keeps some of a side's slots in the order of a key, and then of their numbers.
// It is built when it is first read, which only a call that changes the instance may do.
type slotOrder struct {
	// key returns the key of a label, and whether its slot belongs in the order.
	key  func(label) (uint64, bool)
	tree *btree.BTreeG[keyedSlot]
}

type keyedSlot struct {
	key  uint64
	slot int
}

func (o *slotOrder) replace(slot int, old, l label) {
	if o.tree == nil {
		return
	}
	oldKey, belonged := o.key(old)
	key, belongs := o.key(l)
	if belonged && (!belongs || key != oldKey) {
		o.tree.Delete(keyedSlot{oldKey, slot})
	}
	if belongs {
		o.tree.ReplaceOrInsert(keyedSlot{key, slot})
	}
}

// of returns the order of a side's slots.
func (o *slotOrder) of(s *pointSet) *btree.BTreeG[keyedSlot] {
	if o.tree == nil {
		const degree = 16
		o.tree = btree.NewG(degree, func(a, b keyedSlot) bool { return a.key < b.key || a.key == b.key && a.slot < b.slot })
		for slot := 1; slot < len(s.slots); slot++ {
			if key, belongs := o.key(s.slots[slot]); belongs {
				o.tree.ReplaceOrInsert(keyedSlot{key, slot})
			}
		}
	}
	return o.tree
}

// rising yields the slots from the least key. The side must not change meanwhile.
func (o *slotOrder) rising(s *pointSet) iter.Seq[int] {
	return func(yield func(int) bool) {
		o.of(s).Ascend(func(k keyedSlot) bool { return yield(k.slot) })
	}
}
