package shortlist

import "github.com/otnode/otnode/engine/internal/graph"

// tour is an Euler tour with a number, the height, at each visit to a vertex. It
// adds to the heights of a whole subtree in about the root of the tree's size.
//
// The elements lie in one array that pivots do not reorder. They only split it
// into more segments, and link those in a new circular order. A height is stored
// less its segment's offset. When the segments have grown too many, the array is
// laid out afresh.
type tour struct {
	order, spare []int32
	// position and segmentOf are by element.
	position, segmentOf []int32
	// heights is by element too, for the first few: the visit to vertex v is element
	// v. Heights may wrap around, since only their differences count.
	heights  []int64
	segments []segment
	offsets  []int64
	// spent is the work since the last layout, in segments shifted. A layout costs
	// about one for each element.
	spent int
}

// segment is the elements of order from lo up to hi.
type segment struct{ lo, hi, next, previous int32 }

const (
	// leastSegment is the length of a fresh segment in a short tour.
	leastSegment = 16
	// splitWork is what a split adds to spent.
	splitWork = 4
)

func newTour(order []int32, visits, elements int) *tour {
	t := &tour{
		order:     order,
		spare:     make([]int32, len(order)),
		position:  make([]int32, elements),
		segmentOf: make([]int32, elements),
		heights:   make([]int64, visits),
	}
	t.divide()
	return t
}

func (t *tour) height(v graph.Vertex) int64 { return t.heights[v] + t.offsets[t.segmentOf[v]] }

// layOut puts the array in the order of the tour, from the visit to graph.Root.
func (t *tour) layOut() {
	for v := range t.heights {
		t.heights[v] = t.height(graph.Vertex(v))
	}
	laid := t.spare[:0]
	for s := t.startAt(int32(graph.Root)); len(laid) < len(t.order); s = t.segments[s].next {
		laid = append(laid, t.elements(s)...)
	}
	t.order, t.spare = laid, t.order
	t.divide()
}

// divide cuts the array into segments with no offset, of about half the root of its length.
func (t *tour) divide() {
	length := int32(leastSegment)
	for int(length*length) < len(t.order)/4 {
		length *= 2
	}
	t.segments, t.offsets = t.segments[:0], t.offsets[:0]
	t.spent = 0
	end := int32(len(t.order))
	for lo := int32(0); lo < end; lo += length {
		s := int32(len(t.segments))
		t.segments = append(t.segments, segment{lo: lo, hi: min(lo+length, end), next: s + 1, previous: s - 1})
		t.offsets = append(t.offsets, 0)
		for i, element := range t.elements(s) {
			t.position[element] = lo + int32(i)
			t.segmentOf[element] = s
		}
	}
	t.link(int32(len(t.segments)-1), 0)
}

func (t *tour) elements(s int32) []int32 { return t.order[t.segments[s].lo:t.segments[s].hi] }

// link makes segment b follow segment a.
func (t *tour) link(a, b int32) {
	t.segments[a].next = b
	t.segments[b].previous = a
}

// startAt makes an element the first of a segment, and returns that segment.
func (t *tour) startAt(element int32) int32 {
	return t.split(t.segmentOf[element], t.position[element])
}

// isolate gives an element a segment of its own, and returns that.
func (t *tour) isolate(element int32) int32 {
	t.split(t.segmentOf[element], t.position[element]+1)
	return t.startAt(element)
}

// split returns the segment that starts at a position in s, or just after its end.
func (t *tour) split(s, at int32) int32 {
	old := t.segments[s]
	switch at {
	case old.lo:
		return s
	case old.hi:
		return old.next
	}
	added := int32(len(t.segments))
	t.segments = append(t.segments, segment{})
	t.offsets = append(t.offsets, t.offsets[s])
	// The shorter part gets the new number, since its elements must be told.
	head, tail := added, s
	if at-old.lo > old.hi-at {
		head, tail = s, added
	}
	t.segments[head] = segment{lo: old.lo, hi: at, next: tail, previous: old.previous}
	t.segments[tail] = segment{lo: at, hi: old.hi, next: old.next, previous: head}
	if old.next == s {
		t.link(tail, head)
	} else {
		t.link(old.previous, head)
		t.link(tail, old.next)
	}
	for _, element := range t.elements(added) {
		t.segmentOf[element] = added
	}
	t.spent += splitWork
	return tail
}

// cut takes out the two steps along an arc, and closes each of the two parts between
// them into a circle. It returns the steps' segments.
func (t *tour) cut(there, back int32) (int32, int32) {
	there = t.isolate(there)
	back = t.isolate(back)
	a, b := t.segments[there], t.segments[back]
	t.link(a.previous, b.next)
	t.link(b.previous, a.next)
	return there, back
}

// shift adds to all heights in the circle of a vertex.
func (t *tour) shift(v graph.Vertex, by int64) {
	segments, offsets := t.segments, t.offsets
	first := t.segmentOf[v]
	offsets[first] += by
	count := 1
	for s := segments[first].next; s != first; s = segments[s].next {
		offsets[s] += by
		count++
	}
	t.spent += count
}

// join makes one circle of those of the vertices x and y. It goes through the
// segment toX just ahead of x, and through toY just ahead of y.
func (t *tour) join(x, y graph.Vertex, toX, toY int32) {
	atX := t.startAt(int32(x))
	atY := t.startAt(int32(y))
	t.link(t.segments[atY].previous, toX)
	t.link(t.segments[atX].previous, toY)
	t.link(toX, atX)
	t.link(toY, atY)
	if t.spent > len(t.order) {
		t.layOut()
	}
}
