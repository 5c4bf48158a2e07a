package simplex

import (
	"math"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// Settle makes dual pivots until no flow is negative.
//
// A pivot that moves the potentials raises the dual objective, so there are
// only so many. When too many in a row do not, reroute finishes the work.
func (s *Solver) Settle() { s.SettleWithin(math.MaxInt) }

// SettleWithin is Settle, but gives up and reports false after so many pivots, or once
// their work on near pairs is over its limit.
func (s *Solver) SettleWithin(pivots int) bool {
	for stalled := 0; ; pivots-- {
		negative := s.basis.Negative()
		switch {
		case len(negative) == 0:
			return true
		case pivots <= 0 || s.overworked():
			return false
		case stalled >= s.patience:
			return s.reroute(negative, pivots)
		case s.dualPivot(s.steepest(negative)) == 0:
			stalled++
		default:
			stalled = 0
		}
	}
}

func (s *Solver) overworked() bool {
	return s.problem.Near != nil && s.problem.Near.Work > s.problem.Near.Limit
}

// steepest picks the leaving arc by the steepest-edge rule: the most negative
// flow for the number of potentials that the pivot will move.
func (s *Solver) steepest(negative []graph.Vertex) graph.Vertex {
	length := 0
	for _, v := range negative {
		length = max(length, s.basis.Arc(v).Flow.BitLen())
	}
	all := s.basis.Size(graph.Root)
	best, steepest := graph.None, -1.0
	for _, v := range negative {
		flow, size := wide.Float(&s.basis.Arc(v).Flow, -length), s.basis.Size(v)
		slope := flow * flow / (float64(size) * float64(all-size))
		if slope > steepest || slope == steepest && v < best {
			best, steepest = v, slope
		}
	}
	return best
}

// dualPivot replaces an arc by the cheapest that crosses its cut the other
// way, and returns how far the potentials moved.
func (s *Solver) dualPivot(leaving graph.Vertex) int64 {
	inside := leaving.Side().Other()
	s.cut(leaving)
	entering, reducedCost, ok := s.cheapestAcross(leaving, inside)
	if !ok {
		panic("simplex: the sides' masses differ")
	}
	s.exchange(leaving, entering, inside, reducedCost)
	return reducedCost
}

// reroute raises the negative flows to zero, and then sends what that borrowed
// back along shortest paths. If it gives up after so many pivots, the flows no
// longer fit the masses.
func (s *Solver) reroute(negative []graph.Vertex, pivots int) bool {
	negative = slices.Sorted(slices.Values(negative))
	pairs, debts := make([]graph.Pair, len(negative)), make([]big.Int, len(negative))
	for i, v := range negative {
		pairs[i] = graph.Join(v, s.basis.Parent(v))
		s.basis.Send(pairs[i].Source, pairs[i].Target, debts[i].Neg(&s.basis.Arc(v).Flow))
	}
	for i, pair := range pairs {
		if pivots = s.augment(pair.Target, pair.Source, &debts[i], pivots); pivots < 0 {
			return false
		}
	}
	return true
}

// augment is the paper's weight modification: it sends an amount through the
// tree, and pivots out each arc that runs dry. It returns how many of the
// pivots that it may take are left, which is negative if they were too few.
//
// It ends however ties between entering arcs fall. While nothing can be sent,
// the blocked arc nearest the start leaves, so no pivot shrinks the set that
// mass can reach from the start. A pivot either adds to that set, or is
// followed by one that cuts off a larger subtree around the destination.
func (s *Solver) augment(from, to graph.Vertex, amount *big.Int, pivots int) (left int) {
	for ; pivots >= 0; pivots-- {
		if s.overworked() {
			return -1
		}
		blocked := s.basis.Bottleneck(from, to, false)
		if blocked == graph.None || s.basis.Arc(blocked).Flow.Cmp(amount) >= 0 {
			s.basis.Send(from, to, amount)
			break
		}
		sent := s.amount.Set(&s.basis.Arc(blocked).Flow)
		s.basis.Send(from, to, sent)
		amount.Sub(amount, sent)
		s.dualPivot(blocked)
	}
	return pivots
}
