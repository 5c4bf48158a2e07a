package shortlist

import (
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// simplex solves a level by the primal network simplex, from a forest of listed arcs.
//
// The first basis fits the potentials, and ships only as much mass as it can. The
// rest stays unshipped, and pays a penalty that starts small and rises until none
// is left. So the potentials move gradually, and the shortlist keeps up with them.
// And until near the end, the basis falls into many small components, within which
// a pivot is cheap.
func (l *level) simplex(forest []pricing.Arc) bool {
	b := newBasis(l.span(forest), l.masses, l.potentials)
	penalty := l.firstPenalty()
	sweeper := &sweeper{level: l, basis: b}
	for b.setPenalty(penalty) {
		pivots, ok := sweeper.optimizeOnList()
		if !ok {
			return false
		}
		violated := false
		if b.shipsAll() || l.outgrowsList(penalty) {
			b.writePotentials(l.potentials)
			violated = l.price(l.potentials)
		}
		switch {
		case b.shipsAll() && (!violated || l.closeEnough()):
			l.parent = b.parents()
			return true
		case b.shipsAll():
			// Only the new arcs are left to pivot on.
		case penalty < maxPenalty:
			penalty = l.nextPenalty(penalty, pivots)
		case pivots == 0 && !violated:
			return false // this cannot be, unless the potentials were out of range
		}
	}
	return false
}

const (
	// The first penalty is this share of a gap: so small that the first pivots only
	// choose among arcs that are all but tight.
	firstPenaltyShare = 16
	// A penalty had little effect if it led to fewer pivots than this share of the
	// vertices. The next is then four times as high, and not twice.
	idleShare = 256
	// maxPenalty ships all mass in any problem. No cost is beyond the ceiling, so the
	// first potentials of a source and a target sum to no less than -3 ceilings.
	maxPenalty = 8 * kernel.Ceiling
)

func (l *level) firstPenalty() int64 { return max(1, l.fineGap/firstPenaltyShare) }

// nextPenalty returns the penalty that follows one which led to so many pivots.
func (l *level) nextPenalty(penalty int64, pivots int) int64 {
	if pivots < l.size()/idleShare {
		return min(4*penalty, maxPenalty)
	}
	return min(2*penalty, maxPenalty)
}

// outgrowsList reports whether a penalty may have moved the potentials so far that
// arcs off the list have negative reduced costs. Both ends of an arc can rise by it.
func (l *level) outgrowsList(penalty int64) bool { return 2*penalty >= l.gap }
