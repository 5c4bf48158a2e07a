package shortlist

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

const (
	// pieceArcs is the most arcs in a piece.
	pieceArcs = 16
	// scatterPieces is how many pieces stay together in the scattered order, so that
	// memory is read in sequence for a while.
	scatterPieces = 8
	// regionPieces is the size of a region, whose part of the basis fits the cache.
	regionPieces = 512
	// A region is searched again if it gave a pivot for every busyPieces pieces.
	busyPieces = 16
	// Components count as small up to this mean number of vertices.
	smallComponent = 64
	// The penalty may rise once a sweep takes under one pivot for every
	// settledComponents components. The next penalty finds the arcs that are left.
	settledComponents = 8

	// A block has leastBlockArcs arcs, and blockArcsPerStep more for each step of a
	// recent cycle. A longer block has a better arc, which pays only if pivots are
	// expensive.
	leastBlockArcs, blockArcsPerStep = 12, 4
	// cycleMemory is about how many pivots count as recent.
	cycleMemory = 16

	// maxDegenerate bounds the pivots that move no mass. The perturbation makes even
	// one all but impossible, so this many mean that the pivots are cycling.
	maxDegenerate = 1000
	// pivotsPerCheck is how often the pacer and the budget are asked.
	pivotsPerCheck = 32
)

// sweeper is the simplex's pivot rule, block search: it takes the best arc of one
// block of the shortlist after another.
type sweeper struct {
	*level
	basis *basis
	// inOrder holds the pieces of the list divided, by source, so that near pieces are
	// near in space. scattered holds them in a random order.
	divided            *list
	inOrder, scattered []piece
	// recentSteps is a moving sum of the lengths of cycleMemory cycles.
	recentSteps int
	degenerate  int
	// failed is set if the potentials overflowed, the pivots may be cycling, or the
	// budget ran out.
	failed bool
}

// piece is a few arcs of one source, from lo up to hi in the shortlist.
type piece struct {
	source graph.Vertex
	lo, hi int32
}

// optimizeOnList pivots until no listed arc has a negative reduced cost or, while
// the basis has many components, until few have.
func (s *sweeper) optimizeOnList() (pivots int, ok bool) {
	s.divideList()
	for !s.failed {
		swept := s.sweep()
		pivots += swept
		if swept*settledComponents <= s.basis.components {
			break
		}
	}
	return pivots, !s.failed && s.withinBudget()
}

// sweep searches the whole list, and returns the number of pivots that it took.
//
// In small components a pivot changes only what is near, so it pays to finish one
// region while it is in the cache. In large ones, the arcs that are left lie in a few
// places, and a block must be spread over the problem to find one.
func (s *sweeper) sweep() (pivots int) {
	if s.basis.components*smallComponent < s.size() {
		return s.search(s.scattered)
	}
	for region := range slices.Chunk(s.inOrder, regionPieces) {
		for busy := true; busy; {
			found := s.search(region)
			pivots += found
			busy = found*busyPieces > len(region)
		}
	}
	return pivots
}

// search pivots on the best arc of each block of some pieces, and returns how often.
func (s *sweeper) search(pieces []piece) (pivots int) {
	longestBlock := int(math.Sqrt(float64(len(s.list.to)))) / 2
	arcsPerPiece := 1 + len(s.list.to)/len(s.inOrder)
	for len(pieces) > 0 && !s.failed {
		blockArcs := min(longestBlock, leastBlockArcs+blockArcsPerStep*s.recentSteps/cycleMemory)
		block := pieces[:min(1+blockArcs/arcsPerPiece, len(pieces))]
		pieces = pieces[len(block):]
		if best := s.cheapest(block); best.reducedCost < 0 {
			s.pivotOn(best)
			pivots++
		}
	}
	return pivots
}

// cheapest returns the arc of least reduced cost in a block, if that is negative.
func (s *sweeper) cheapest(block []piece) (best enteringArc) {
	tour, list := s.basis.tour, s.list
	// This is tour.height, with its slices held in registers.
	heights, offsets := tour.heights, tour.offsets
	segmentOf := tour.segmentOf[:len(heights)]
	for _, p := range block {
		to, costs := list.to[p.lo:p.hi], list.cost[p.lo:p.hi]
		sourceHeight := heights[p.source] + offsets[segmentOf[p.source]]
		for i, slot := range to {
			target := graph.At(graph.Targets, int(slot))
			reducedCost := costs[i] - sourceHeight + heights[target] + offsets[segmentOf[target]]
			if reducedCost < best.reducedCost {
				best = enteringArc{graph.Pair{Source: p.source, Target: target}, costs[i], reducedCost}
			}
		}
	}
	return best
}

// pivotOn takes one pivot, and keeps the accounts.
func (s *sweeper) pivotOn(arc enteringArc) {
	flow, steps := s.basis.pivot(arc)
	s.pivots++
	s.recentSteps += steps - s.recentSteps/cycleMemory
	if flow == (amount{}) {
		s.degenerate++
	}
	s.failed = s.degenerate > maxDegenerate || !s.basis.keepInRange()
	if s.pivots%pivotsPerCheck == 0 {
		s.space.Pacer().Checkpoint()
		s.failed = s.failed || !s.withinBudget()
	}
}

// divideList cuts the shortlist into pieces, if pricing has replaced it.
func (s *sweeper) divideList() {
	if s.divided == s.list {
		return
	}
	s.divided = s.list
	s.inOrder = slices.Grow(s.inOrder[:0], len(s.list.first)+len(s.list.to)/pieceArcs)
	for slot := range int(s.list.ends()) {
		end := s.list.first[slot+1]
		for lo := s.list.first[slot]; lo < end; lo += pieceArcs {
			s.inOrder = append(s.inOrder, piece{graph.At(graph.Sources, slot), lo, min(lo+pieceArcs, end)})
		}
	}
	s.scattered = append(s.scattered[:0], s.inOrder...)
	group := func(i int) *[scatterPieces]piece { return (*[scatterPieces]piece)(s.scattered[i*scatterPieces:]) }
	for i := range len(s.scattered) / scatterPieces {
		a, b := group(i), group(randomBelow(i+1, i))
		*a, *b = *b, *a
	}
}
