package arrays

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
)

// checkLengths checks that the arrays fit together.
func (p Problem) checkLengths() error {
	shape := p.Shape()
	if err := cmp.Or(p.Sources.checkLengths(engine.Source, shape), p.Targets.checkLengths(engine.Target, shape)); err != nil {
		return err
	}
	wanted := 0
	if shape.Metric == engine.Matrix && !shape.Sparse {
		wanted = shape.Sources * shape.Targets
	}
	if len(p.Costs) != wanted {
		return mismatch("there are %d costs where %d are due; give one for each pair under metric matrix, and none with positions or pairs", len(p.Costs), wanted)
	}
	for k, pair := range p.Pairs {
		if pair.Source < 0 || pair.Source >= shape.Sources || pair.Target < 0 || pair.Target >= shape.Targets {
			return mismatch("pairs[%d] joins rows %d and %d, and there are %d sources and %d targets", k, pair.Source, pair.Target, shape.Sources, shape.Targets)
		}
	}
	return nil
}

func (s Points) checkLengths(side engine.Side, shape engine.Shape) error {
	if s.Count < 0 || len(s.Positions) != s.Count*shape.Dimensions {
		return mismatch("%d %ss have %d coordinates in all; give the same number for every point of both sides", s.Count, side, len(s.Positions))
	}
	if !fits(len(s.Weights), s.Count) || !fits(len(s.Penalties), s.Count) {
		return mismatch("%d %ss have %d weights and %d penalties; give one for each, or none", s.Count, side, len(s.Weights), len(s.Penalties))
	}
	return nil
}

// fits reports whether an optional list has an entry for each point, or none.
func fits(length, points int) bool { return length == 0 || length == points }

func mismatch(format string, args ...any) error {
	return &engine.Error{Code: engine.DimensionMismatch, Detail: fmt.Sprintf(format, args...)}
}

// checkNumbers returns the engine's refusal of a problem, if it has one. To ask the engine takes
// an ID for each point, so it is asked only about a problem that is not plainly valid.
func (p Problem) checkNumbers() error {
	shape := p.Shape()
	settings := engine.Problem{Metric: p.Metric, Mass: p.Mass, MaxCost: p.MaxCost, Penalty: p.Penalty, Ship: p.Ship}
	pointsValid := p.Sources.plainlyValid(shape) && p.Targets.plainlyValid(shape)
	if settings.Validate() == nil && pointsValid && p.costsPlainlyValid(shape) && p.plainlyBalanced(shape) {
		return nil
	}
	named, err := p.WithIDs(nil, nil)
	if err != nil {
		return err
	}
	return named.Validate()
}

// The engine takes numbers up to these sizes under every metric and mass mode.
const (
	plainCoordinate = 1e100
	plainDimensions = 1 << 20
	plainWeight     = 1e90
	plainCost       = 1e210
	plainImbalance  = 0.9e-6
)

// between is false if any value is NaN.
func between(values []float64, low, high float64) bool {
	for _, x := range values {
		if within := low <= x && x <= high; !within {
			return false
		}
	}
	return true
}

func (s Points) plainlyValid(shape engine.Shape) bool {
	penaltiesValid := len(s.Penalties) == 0 || shape.Mass == engine.Penalized && between(s.Penalties, 0, plainCost)
	return penaltiesValid && between(s.Weights, 0, plainWeight) && s.plainlyPlaced(shape)
}

func (s Points) plainlyPlaced(shape engine.Shape) bool {
	if shape.Metric == engine.Matrix {
		return shape.Dimensions == 0
	}
	if shape.Dimensions == 0 || shape.Dimensions > plainDimensions {
		return false
	}
	for row := range s.Count {
		position := s.position(row)
		noDirection := shape.Metric == engine.Cosine && between(position, 0, 0)
		offTheGlobe := shape.Metric == engine.Haversine && (len(position) != 2 || math.Abs(position[0]) > 90)
		if noDirection || offTheGlobe {
			return false
		}
	}
	return between(s.Positions, -plainCoordinate, plainCoordinate)
}

func (p Problem) costsPlainlyValid(shape engine.Shape) bool {
	doubtful := func(cost float64) bool {
		valid := math.Abs(cost) <= plainCost || math.IsInf(cost, 1)
		return !valid
	}
	for k, pair := range p.Pairs {
		// Pairs that rise strictly cannot repeat.
		rises := k == 0 || cmp.Or(pair.Source-p.Pairs[k-1].Source, pair.Target-p.Pairs[k-1].Target) > 0
		if !rises || doubtful(pair.Cost) {
			return false
		}
	}
	return (!shape.Sparse || shape.Metric == engine.Matrix) && !slices.ContainsFunc(p.Costs, doubtful)
}

func (p Problem) plainlyBalanced(shape engine.Shape) bool {
	total := func(s Points) (sum float64) {
		for row := range s.Count {
			sum += s.weight(row)
		}
		return sum
	}
	return shape.Mass != engine.Balanced || math.Abs(total(p.Sources)-total(p.Targets)) < plainImbalance*total(p.Sources)
}
