package tiles

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// row gathers the best pairs of one point, as the columns pass.
//
// Most pairs that are among the best so far are beaten later. So a row puts off their
// true costs, and lowers its limit by guesses that are a little above the estimates.
// At the end, the true costs show whether the limit fell too far. If it did, the row
// is searched again without guessing.
type row struct {
	vertex graph.Vertex
	tags   graph.Tags
	rounded
	terms     *kernel.RowTerms
	allowance float64

	// limit is above the value of every pair that is still wanted.
	limit int64
	// guesses is a heap of the least guesses, with the greatest of those first.
	guesses  []int64
	guessing bool
	// pending holds pairs with bounds in place of values.
	pending []Pair
	// best holds pairs with true values, in order.
	best []Pair
	// listed holds the pairs whose costs the positions do not bound.
	listed, scratch []graph.Entry
}

// start readies the row for a point. Of the rows that share a point, one takes its
// listed pairs.
func (r *row) start(b *block, v graph.Vertex, limit int64, takesListed bool) {
	r.vertex = v
	r.tags = b.screen.points.Tags(v)
	r.limit = limit
	r.guessing = true
	r.guesses = r.guesses[:0]
	r.best = r.best[:0]
	r.listed = b.screen.points.Listed(v, &r.scratch)
	for i := 0; takesListed && i < len(r.listed); i++ {
		if e := r.listed[i]; e.Slot < len(b.Potentials) && b.Potentials[e.Slot] > Unreachable {
			r.offer(b, int32(e.Slot), e.Cost)
		}
	}
}

// guessedTooLow reports whether a pair that is wanted may have been dismissed.
func (r *row) guessedTooLow(limit int64, most int) bool { return r.limit < limit && len(r.best) < most }

// startAgain readies the row for a search without guesses.
func (r *row) startAgain(b *block, limit int64, takesListed bool) {
	r.start(b, r.vertex, limit, takesListed)
	r.guessing = false
}

func (r *row) lower(b *block, limit int64) {
	r.limit = limit
	r.terms.Limit = b.toNorm(limit)
}

// pair hashes the slot for its tie. Each step can be undone, so no two get the same.
func (r *row) pair(slot int32, value int64) Pair {
	tie := (uint32(slot) + uint32(r.vertex)*0x85ebca6b) * 0x9e3779b1
	return Pair{Value: value, Slot: slot, tie: (tie ^ tie>>15) * 0xc2b2ae35}
}

// wants reports whether a pair could be among the best.
func (r *row) wants(p Pair, most int) bool {
	return p.Value < r.limit && (len(r.best) < most || p.before(r.best[most-1]))
}

// consider takes a pair that the screen has not dismissed.
func (r *row) consider(b *block, slot int32, bound, guess int64) {
	p := r.pair(slot, bound)
	if !r.wants(p, b.Most) || len(r.listed) > 0 && graph.Holds(r.listed, int(slot)) {
		return
	}
	if other := graph.At(r.vertex.Side().Other(), int(slot)); !r.tags.Allow(b.screen.points.Tags(other)) {
		return
	}
	r.pending = append(r.pending, p)
	if r.guessing && guess < r.limit-1 {
		r.guesses = pushLeast(r.guesses, guess, b.Most)
		if len(r.guesses) == b.Most {
			r.lower(b, min(r.limit, r.guesses[0]+1))
		}
	}
	room := 64
	if r.guessing {
		room += 12 * b.Most
	}
	if len(r.pending) < room {
		return
	}
	r.pending = slices.DeleteFunc(r.pending, func(p Pair) bool { return p.Value >= r.limit })
	if len(r.pending) > room*3/4 {
		r.settle(b)
	}
}

// settle computes the true costs of the pending pairs that are still wanted.
func (r *row) settle(b *block) {
	slots := b.gathered[:0]
	for i, p := range r.pending {
		if r.wants(p, b.Most) {
			slots = append(slots, p.Slot)
		}
		if len(slots) == kernel.Gathered || len(slots) > 0 && i == len(r.pending)-1 {
			b.screen.points.CostsTo(&b.costs, r.vertex, r.x, slots)
			for k, slot := range slots {
				r.offer(b, slot, b.costs[k])
			}
			slots = slots[:0]
		}
	}
	r.pending = r.pending[:0]
	r.dropFrom(r.limit)
	if len(r.best) == b.Most {
		r.lower(b, r.best[b.Most-1].Value+1)
	}
}

// dropFrom drops the best pairs that a guess has since put beyond the limit. Others as
// good may have been dismissed.
func (r *row) dropFrom(limit int64) {
	for len(r.best) > 0 && r.best[len(r.best)-1].Value >= limit {
		r.best = r.best[:len(r.best)-1]
	}
}

func (r *row) offer(b *block, slot int32, cost float64) {
	if whole := kernel.Quantize(cost, b.Scale); whole < kernel.Ceiling && whole-b.Potentials[slot] < r.limit {
		r.keep(r.pair(slot, whole-b.Potentials[slot]), b.Most)
	}
}

// keep puts a pair among the best, if it belongs there.
func (r *row) keep(p Pair, most int) {
	if len(r.best) < most {
		r.best = append(r.best, p)
	} else if r.best[most-1].before(p) {
		return
	}
	i := len(r.best) - 1
	for ; i > 0 && p.before(r.best[i-1]); i-- {
		r.best[i] = r.best[i-1]
	}
	r.best[i] = p
}

// pushLeast adds a value to a heap that has its greatest first. If the heap has the
// size given, the value replaces that greatest, and must be below it.
func pushLeast(heap []int64, value int64, size int) []int64 {
	at := len(heap)
	if at < size {
		heap = append(heap, value)
		for ; at > 0 && heap[(at-1)/2] < value; at = (at - 1) / 2 {
			heap[at] = heap[(at-1)/2]
		}
		heap[at] = value
		return heap
	}
	at = 0
	for child := 1; child < size; child = 2*at + 1 {
		if child+1 < size && heap[child+1] > heap[child] {
			child++
		}
		if heap[child] <= value {
			break
		}
		heap[at] = heap[child]
		at = child
	}
	heap[at] = value
	return heap
}
