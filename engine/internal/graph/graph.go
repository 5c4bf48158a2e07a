// Package graph names the parts of the complete bipartite graph that the
// engine's packages share.
package graph

import (
	"cmp"
	"slices"

	"github.com/otnode/otnode/internal/sched/pace"
)

// Side is one of the two point sets, usable as an array index.
type Side int

// The sides.
const (
	Sources Side = 0
	Targets Side = 1
)

// Other returns the opposite side.
func (s Side) Other() Side { return s ^ 1 }

// Sign is +1 for sources and -1 for targets.
func (s Side) Sign() int64 { return 1 - 2*int64(s) }

// Vertex is a slot on one side. The sides interleave, so that one flat array
// serves both.
//
// Slot 0 of each side is its slack: a permanent vertex that reaches every
// point of the other side, at the cost of leaving that point's mass behind. The
// slacks take the unmatched mass, and keep the basis a tree when a side has no points.
type Vertex int32

const (
	// Root is the sources' slack, and the root of the basis tree.
	Root Vertex = 0
	// None stands for no vertex.
	None Vertex = -1
)

// At returns the vertex in a slot.
func At(side Side, slot int) Vertex { return Vertex(2*slot + int(side)) }

// Side returns the side that v is on.
func (v Vertex) Side() Side { return Side(v & 1) }

// Slot returns the place of v within its side.
func (v Vertex) Slot() int { return int(v >> 1) }

// Pair is a source and a target.
type Pair struct{ Source, Target Vertex }

// Join returns the pair of two vertices on opposite sides, given in any order.
func Join(a, b Vertex) Pair {
	if a.Side() == Sources {
		return Pair{a, b}
	}
	return Pair{b, a}
}

// On returns the end of p that is on a side.
func (p Pair) On(side Side) Vertex {
	if side == Sources {
		return p.Source
	}
	return p.Target
}

// Compare orders pairs by source, then by target.
func (p Pair) Compare(q Pair) int {
	return cmp.Or(cmp.Compare(p.Source, q.Source), cmp.Compare(p.Target, q.Target))
}

// Entry is a pair, as one of its ends sees it.
type Entry struct {
	// Slot is that of the other end.
	Slot int
	Cost float64
}

// Find returns where a slot is, or would be, in entries that are sorted by slot.
func Find(entries []Entry, slot int) (int, bool) {
	return slices.BinarySearchFunc(entries, slot, func(e Entry, slot int) int { return e.Slot - slot })
}

// SortedBySlot sorts some entries, and returns them.
func SortedBySlot(entries []Entry) []Entry {
	slices.SortFunc(entries, func(a, b Entry) int { return a.Slot - b.Slot })
	return entries
}

// Holds reports whether entries that are sorted by slot have a slot.
func Holds(entries []Entry, slot int) bool {
	_, found := Find(entries, slot)
	return found
}

// Costs gives the true cost of every pair; positive infinity forbids one. Its
// methods may be called from several goroutines.
type Costs interface {
	// Slots returns how many slots a side has, the unused included.
	Slots(side Side) int
	// Cost returns the cost of one pair.
	Cost(p Pair) float64
	// Line returns the costs from v to every slot of the other side; those of
	// unused slots mean nothing, but can be quantized. It may use scratch, which
	// must come from Scratch, and the caller must not change the result.
	Line(v Vertex, scratch []float64) []float64
	// Sparse reports whether every pair of two points is forbidden unless listed.
	Sparse() bool
	// Listed returns the pairs of a point that have costs of their own, in the order
	// of their slots: those that Sparse allows, or else those that Geometry does
	// not describe. It may use scratch, and the caller must not change the result.
	Listed(v Vertex, scratch *[]Entry) []Entry
	// Tags returns those of a point. A pair that they do not allow is forbidden, though
	// Geometry describes it.
	Tags(v Vertex) Tags
	// Geometry returns nil unless the costs are distances in a few dimensions.
	Geometry() *Geometry
	// Pacer governs the work that is done on these costs.
	Pacer() pace.Pacer
}

// Span returns a number above every vertex of c.
func Span(c Costs) int { return 2 * max(c.Slots(Sources), c.Slots(Targets)) }

// Scratch returns a buffer for c.Line, reusing old when it is long enough.
func Scratch(c Costs, old []float64) []float64 {
	const overrun = 64 // kernels write whole panels
	if need := Span(c)/2 + overrun; len(old) < need {
		return make([]float64, need+need/8)
	}
	return old
}

// Extend lengthens s to at least n elements, filling the new ones.
func Extend[T any](s []T, n int, fill T) []T {
	for s = slices.Grow(s, max(0, n-len(s))); len(s) < n; {
		s = append(s, fill)
	}
	return s
}
