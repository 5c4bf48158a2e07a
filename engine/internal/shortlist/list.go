package shortlist

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
	"github.com/otnode/otnode/engine/internal/slab"
)

// list is a set of arcs, grouped by one of their ends, as in a compressed sparse
// row matrix. In the shortlist that end is the source, and a source's first arc is
// the one to the slack.
type list struct {
	// The arcs of end i are those from first[i] up to first[i+1].
	first []int32
	// to is each arc's other end.
	to   []int32
	cost []int64
}

func (l *list) ends() int32 { return int32(len(l.first) - 1) }

func (l *list) arcs(end int32) (to []int32, cost []int64) {
	lo, hi := l.first[end], l.first[end+1]
	return l.to[lo:hi], l.cost[lo:hi]
}

// builder makes a list by a counting sort: count all arcs, allocate, and put them all.
type builder struct {
	list
	// next holds each end's count of arcs, and after allocate the place of its next.
	next []int32
}

func newBuilder(ends int) *builder { return &builder{next: make([]int32, ends)} }

func (b *builder) count(end int32, arcs int) { b.next[end] += int32(arcs) }

func (b *builder) allocate() {
	b.first = make([]int32, len(b.next)+1)
	for end, count := range b.next {
		b.first[end+1] = b.first[end] + count
	}
	copy(b.next, b.first)
	total := b.first[len(b.next)]
	b.to = slab.Make[int32](int(total))
	b.cost = slab.Make[int64](int(total))
}

func (b *builder) put(end, to int32, cost int64) {
	at := b.next[end]
	b.to[at], b.cost[at] = to, cost
	b.next[end]++
}

func (b *builder) putAll(end int32, to []int32, cost []int64) {
	copy(b.to[b.next[end]:], to)
	copy(b.cost[b.next[end]:], cost)
	b.next[end] += int32(len(to))
}

// slackArcs returns the list, by source, of every arc that has a slack at one
// end. They keep any shortlist connected.
func slackArcs(space *pricing.Space) *list {
	sources, targets := space.Slots(graph.Sources), space.Slots(graph.Targets)
	b := newBuilder(sources)
	b.count(slack, targets-1)
	for source := range int32(sources) {
		b.count(source, 1)
	}
	b.allocate()
	for source := range int32(sources) {
		b.put(source, slack, space.Cost(source, slack))
	}
	for target := int32(1); target < int32(targets); target++ {
		b.put(slack, target, space.Cost(slack, target))
	}
	return &b.list
}

// with returns a list by source that has more arcs, and none twice.
func (l *list) with(more pricing.Arcs, slots [2]int) *list {
	b := newBuilder(slots[graph.Sources])
	for source := range l.ends() {
		b.count(source, int(l.first[source+1]-l.first[source]))
	}
	for _, arcs := range more {
		for i := range arcs {
			b.count(arcs[i].Ends[graph.Sources], 1)
		}
	}
	b.allocate()
	for source := range l.ends() {
		to, cost := l.arcs(source)
		b.putAll(source, to, cost)
	}
	for _, arcs := range more {
		for _, arc := range arcs {
			b.put(arc.Ends[graph.Sources], arc.Ends[graph.Targets], arc.Cost)
		}
	}
	lastSource := slices.Repeat([]int32{-1}, slots[graph.Targets])
	b.filter(func(source, target int32, _ int64) bool {
		repeated := lastSource[target] == source
		lastSource[target] = source
		return !repeated
	})
	return &b.list
}

// filter drops the arcs that are not wanted. It asks about them in order.
func (l *list) filter(wanted func(end, to int32, cost int64) bool) {
	kept := int32(0)
	for end := range l.ends() {
		to, cost := l.arcs(end)
		l.first[end] = kept
		for i := range to {
			if wanted(end, to[i], cost[i]) {
				l.to[kept], l.cost[kept] = to[i], cost[i]
				kept++
			}
		}
	}
	l.first[l.ends()] = kept
	l.to, l.cost = l.to[:kept], l.cost[:kept]
}

// halve drops from a list by source about half of its arcs, those of the greatest
// reduced costs. The slacks keep theirs.
func (l *list) halve(potentials [2][]int64) {
	const samples = 256
	reducedCost := func(source, target int32, cost int64) int64 {
		return cost - potentials[graph.Sources][source] - potentials[graph.Targets][target]
	}
	sample := make([]int64, samples)
	for k := range sample {
		i := int32(randomBelow(len(l.to), k))
		after, _ := slices.BinarySearch(l.first, i+1)
		sample[k] = reducedCost(int32(after-1), l.to[i], l.cost[i])
	}
	limit := median(sample)
	l.filter(func(source, target int32, cost int64) bool {
		return source == slack || target == slack || reducedCost(source, target, cost) <= limit
	})
}

// transposed returns the same arcs, grouped by their other ends, which are so many.
func (l *list) transposed(ends int) *list {
	b := newBuilder(ends)
	for _, to := range l.to {
		b.count(to, 1)
	}
	b.allocate()
	for end := range l.ends() {
		to, cost := l.arcs(end)
		for i := range to {
			b.put(to[i], end, cost[i])
		}
	}
	return &b.list
}
