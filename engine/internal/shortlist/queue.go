package shortlist

import "math/bits"

// queue is the priority queue of Dijkstra's algorithm: no distance that is
// pushed is below the last that was popped.
//
// It is a radix heap, which reads memory in order. A distance waits in the bucket of
// the highest digit in which it differs from now, and of that digit's value.
type queue struct {
	buckets [digits << digitBits][]queued
	// filled has a bit for each bucket that is not empty.
	filled [digits << digitBits / 64]uint64
	// nearest holds, from head on, the slots at the distance now. They are many,
	// and taking them in the order they came spreads a search evenly.
	nearest []int32
	head    int
	now     int64
}

const (
	digitBits = 4
	digits    = 64 / digitBits
)

type queued struct {
	distance int64
	slot     int32
}

func (q *queue) reset() {
	for i := range q.buckets {
		q.buckets[i] = q.buckets[i][:0]
	}
	clear(q.filled[:])
	q.moveTo(0)
}

// moveTo empties the slots at the present distance, and makes another the present one.
func (q *queue) moveTo(distance int64) {
	q.nearest = q.nearest[:0]
	q.head = 0
	q.now = distance
}

func (q *queue) push(slot int32, distance int64) {
	if distance == q.now {
		q.nearest = append(q.nearest, slot)
		return
	}
	digit := uint(bits.Len64(uint64(distance^q.now))-1) / digitBits
	value := uint(distance>>(digit*digitBits)) & (1<<digitBits - 1)
	i := uint8(digit<<digitBits | value)
	q.buckets[i] = append(q.buckets[i], queued{distance, slot})
	q.filled[i/64] |= 1 << (i % 64)
}

// pop returns a slot of the least distance, and leaves that in q.now.
func (q *queue) pop() (slot int32, ok bool) {
	if q.head == len(q.nearest) && !q.advance() {
		return 0, false
	}
	q.head++
	return q.nearest[q.head-1], true
}

// advance moves on to the least distance of the first bucket, and spreads that
// bucket's slots over those before it.
func (q *queue) advance() bool {
	for word, filled := range q.filled {
		if filled == 0 {
			continue
		}
		i := 64*word + bits.TrailingZeros64(filled)
		bucket := q.buckets[i]
		q.buckets[i] = bucket[:0]
		q.filled[word] &^= 1 << (i % 64)
		least := bucket[0].distance
		for _, entry := range bucket[1:] {
			least = min(least, entry.distance)
		}
		q.moveTo(least)
		for _, entry := range bucket {
			q.push(entry.slot, entry.distance)
		}
		return true
	}
	return false
}
