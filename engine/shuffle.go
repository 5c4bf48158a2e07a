package engine

import (
	"cmp"
	"context"
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/shuffle"
	"github.com/otnode/otnode/internal/sched/pace"
)

// ShuffledCosts returns what a permutation test compares the cost of p with: the
// optimal costs, in rising order, of count problems, in each of which the points of p
// are dealt at random to two sides of the same sizes. The same p and seed give the
// same costs.
//
// Points of weight zero are left out. Each side keeps its weights, and only positions
// are dealt. If both sides have uneven weights, those may instead follow from the
// positions. So as many problems again are dealt in which a weight, over its side's
// mean, goes with its point, and each rank has the higher cost of the two series.
//
// It works faster with more memory, and takes no more bytes than that, unless that is
// zero or less than p.Shape().Memory(). It gives up with the context's error when
// that ends. Its other errors are of type *Error.
func ShuffledCosts(ctx context.Context, p Problem, count int, seed, memory int64) ([]float64, error) {
	s, shipped, refusal := newShuffler(p, seed)
	if refusal != nil {
		return nil, refusal
	}
	var costs []float64
	err := pace.Until(ctx, pace.From(ctx), func(pacer pace.Pacer) error {
		costs = s.Costs(pacer, max(count, 0), cmp.Or(memory, math.MaxInt64))
		return nil
	})
	for i := range costs {
		costs[i] *= shipped
	}
	return costs, err
}

// newShuffler also returns the mass that p ships.
func newShuffler(p Problem, seed int64) (s *shuffle.Shuffler, shipped float64, err *Error) {
	parsed, err := p.parse()
	if err = cmp.Or(err, p.checkShuffle()); err != nil {
		return nil, 0, err
	}
	shape := p.Shape()
	pooled := shuffle.Problem{Kind: shape.kind(), Seed: seed}
	for side, points := range p.sides() {
		for _, point := range points {
			if weight := weightOrOne(point.Weight); weight > 0 {
				pooled.Positions = append(pooled.Positions, point.Position)
				pooled.Weights[side] = append(pooled.Weights[side], weight)
			}
		}
		if len(pooled.Weights[side]) == 0 {
			return nil, 0, refuse(InvalidRequest, "the %ss have no mass, so there is nothing to compare; add points", sideNames[side])
		}
	}
	shape.Sources, shape.Targets = len(pooled.Weights[graph.Sources]), len(pooled.Weights[graph.Targets])
	pooled.Memory = shape.Memory()
	shipped = 1
	if shape.Mass == Balanced {
		shipped = parsed.totals[graph.Sources].Value().Float()
	}
	return shuffle.New(pooled), shipped, nil
}

// checkShuffle refuses a problem whose cost is not a distance between two distributions.
func (p Problem) checkShuffle() *Error {
	switch shape := p.Shape(); {
	case shape.Metric == Matrix:
		return refuse(InvalidRequest, `a permutation test needs the costs within each side, which metric "matrix" lacks; give the points positions`)
	case shape.Mass != Normalize && shape.Mass != Balanced:
		return refuse(InvalidRequest, "a permutation test compares whole distributions, and mass %q may leave some behind; use normalize or balanced", shape.Mass)
	case p.MaxCost != nil || len(p.Adjustments) > 0 || p.requiresTags():
		return refuse(InvalidRequest, "a permutation test pairs any point with any other, so it takes no max_cost, adjustments or required tags; clear them")
	}
	return nil
}
