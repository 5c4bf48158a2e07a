package matching

import "github.com/otnode/otnode/engine/internal/graph"

// entry is a vertex that waits at a distance.
type entry struct {
	cost    int64
	novelty int32
	vertex  graph.Vertex
}

func (e entry) distance() distance { return distance{e.cost, e.novelty} }

func (e entry) before(f entry) bool {
	if e.cost != f.cost {
		return e.cost < f.cost
	}
	return e.novelty < f.novelty || e.novelty == f.novelty && e.vertex < f.vertex
}

// queue is a heap whose first entry is the nearest. Four children share a cache line.
type queue []entry

const children = 4

func (q *queue) push(e entry) {
	*q = append(*q, e)
	heap := *q
	i := len(heap) - 1
	for i > 0 && e.before(heap[(i-1)/children]) {
		heap[i] = heap[(i-1)/children]
		i = (i - 1) / children
	}
	heap[i] = e
}

func (q *queue) pop() entry {
	heap := *q
	nearest, last := heap[0], heap[len(heap)-1]
	heap = heap[:len(heap)-1]
	*q = heap
	if len(heap) == 0 {
		return nearest
	}
	i := 0
	for first := 1; first < len(heap); first = children*i + 1 {
		least := first
		for child := first + 1; child < min(first+children, len(heap)); child++ {
			if heap[child].before(heap[least]) {
				least = child
			}
		}
		if !heap[least].before(last) {
			break
		}
		heap[i] = heap[least]
		i = least
	}
	heap[i] = last
	return nearest
}
