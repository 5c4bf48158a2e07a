package pricing

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/parallel"
)

// Unreachable is the potential of a slot that no search may find. All other
// potentials must be within ±2^60.
const Unreachable = -1 << 62

// unbounded is above every cost less a potential, unless that is Unreachable.
const unbounded = 1 << 61

// Arc is a pair of slots with its cost.
type Arc struct {
	// Ends holds the slot on each side.
	Ends [2]int32
	Cost int64
}

// Arcs is a list of arcs, in the pieces in which threads found them.
type Arcs [][]Arc

// Len returns the number of arcs.
func (a Arcs) Len() (n int) {
	for _, piece := range a {
		n += len(piece)
	}
	return n
}

// Cheapest returns the k arcs of least reduced cost at each slot of a side, the
// cheapest first, but passes over most that saturate. It sets the potentials of that side to the highest that those
// of the other side allow, which the field calls their c-transform.
//
// Under screened costs, the second of two calls from opposite sides with a k above 1 may
// miss some arcs. Its potentials then only fit the arcs that the two calls return.
func (s *Space) Cheapest(side graph.Side, potentials [2][]int64, k int) Arcs {
	var held *reserve
	if s.screen != nil {
		held = s.cheapestOnScreen(side, potentials[side.Other()], k)
	}
	return s.search(side, potentials[side.Other()], k, held, func(f finder, slot int32, best *ranking) {
		if f.find(slot, best.reset(k, unbounded)); len(best.found) > 0 {
			potentials[side][slot] = best.found[0].value
		}
	})
}

// Violated returns arcs for the slots of a side that have one of negative reduced
// cost. If there are none, the potentials are feasible. A slot with fewer than k
// such arcs gives its k cheapest. Any other gives a sample of them: see ranking.
// Under screened costs, only some of those slots may give arcs, or slots of the other side.
func (s *Space) Violated(side graph.Side, potentials [2][]int64, k int) Arcs {
	if s.screen != nil {
		return s.violatedOnScreen(side, potentials, k)
	}
	return s.violated(side, potentials, k, nil)
}

// violated is Violated among all pairs, or else among those of a reserve.
func (s *Space) violated(side graph.Side, potentials [2][]int64, k int, held *reserve) Arcs {
	return s.search(side, potentials[side.Other()], 0, held, func(f finder, slot int32, best *ranking) {
		if f.find(slot, best.resetToSample(potentials[side][slot])); best.offered > 0 && best.offered < k {
			f.find(slot, best.reset(k, unbounded))
		}
	})
}

// A finder searches one side for the points of the other, on one goroutine.
type finder interface {
	// find offers to best every slot that could enter it.
	find(slot int32, best *ranking)
}

// search runs visit on each slot of a side, and collects what it leaves in the
// ranking. It expects so many arcs from each. Held is nil unless costs are screened.
func (s *Space) search(side graph.Side, opposite []int64, expected int, held *reserve, visit func(finder, int32, *ranking)) Arcs {
	slots := s.Slots(side)
	var finders func() finder
	steps := len(opposite)
	if s.geometry != nil || s.Sparse() || held != nil {
		finders = s.partFinders(side, opposite, held)
		steps = min(steps, 512)
	} else {
		finders = s.lineFinders(side, opposite)
	}
	piece := min(128, 1+slots/16)
	arcs := make(Arcs, (slots+piece-1)/piece)
	parallel.Ranges(s.Pacer(), len(arcs), piece*steps, func(lo, hi int) {
		f, best := finders(), new(ranking)
		for i := lo; i < hi; i++ {
			found := make([]Arc, 0, expected*piece)
			for slot := int32(i * piece); slot < int32(min(slots, (i+1)*piece)); slot++ {
				best.salt = uint32(slot)
				if slot == 0 {
					visit(slackFinder{s, side, opposite}, slot, best)
				} else {
					visit(f, slot, best)
				}
				for _, entry := range best.found {
					if entry.slot < 0 {
						continue
					}
					arc := Arc{Cost: entry.value + opposite[entry.slot]}
					arc.Ends[side], arc.Ends[side.Other()] = slot, entry.slot
					found = append(found, arc)
				}
			}
			arcs[i] = found
		}
	})
	return arcs
}

// slackFinder is the finder for a slack, which has no location.
type slackFinder struct {
	space    *Space
	side     graph.Side
	opposite []int64
}

func (f slackFinder) find(_ int32, best *ranking) {
	for slot, p := range f.opposite {
		best.offer(int32(slot), f.space.SlackCost(f.side.Other(), int32(slot))-p)
	}
}
