package engine

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
)

// These bounds keep every total and potential finite, and let a refusal depend
// on one number alone, never on the plan.
const (
	maxCoordinate = 1e100
	// Under Normalize, which ships a mass of 1, a weight has no bound.
	maxNormalizedCost = 1e300
	maxCost           = 1e210
	maxWeight         = 1e90
)

const maxDimensions = 1 << 20

var (
	kinds = map[Metric]metric.Kind{
		SqEuclidean: metric.SqEuclidean, Euclidean: metric.Euclidean, Manhattan: metric.Manhattan,
		Cosine: metric.Cosine, Haversine: metric.Haversine, Matrix: metric.Matrix,
	}
	massModes = map[MassMode]mass.Mode{
		Normalize: mass.Normalize, Balanced: mass.Balanced, Partial: mass.Partial, Maximal: mass.Maximal, Penalized: mass.Penalized,
	}
	sideNames = [2]Side{graph.Sources: Source, graph.Targets: Target}
)

func (s Shape) kind() metric.Kind {
	if s.Sparse {
		return metric.Sparse
	}
	return kinds[s.Metric]
}

// optional reports whether the mass mode leaves open how much is shipped.
func (m MassMode) optional() bool { return massModes[m].Optional() }

func (s Side) index() (graph.Side, *Error) {
	if i := slices.Index(sideNames[:], s); i >= 0 {
		return graph.Side(i), nil
	}
	return 0, refuse(InvalidRequest, `side is %.40q; use "source" or "target"`, s)
}

func (p Problem) sides() [2][]Point { return [2][]Point{p.Sources, p.Targets} }

func (p Point) name(row int) string {
	if p.ID == "" {
		return strconv.Itoa(row)
	}
	return p.ID
}

func weightOrOne(weight *float64) float64 { return valueOr(weight, 1) }

// Shape returns the kind and size of p, with the defaults filled in.
func (p Problem) Shape() Shape {
	s := Shape{
		Metric: cmp.Or(p.Metric, SqEuclidean), Mass: cmp.Or(p.Mass, Normalize),
		Sources: len(p.Sources), Targets: len(p.Targets),
		Sparse: p.Pairs != nil, Pairs: len(p.Pairs) + len(p.Adjustments),
	}
	for _, points := range p.sides() {
		if s.Dimensions == 0 && len(points) > 0 && s.Metric != Matrix {
			s.Dimensions = len(points[0].Position)
		}
	}
	if s.Metric != Matrix {
		s.Dimensions = cmp.Or(s.Dimensions, len(p.Columns))
	}
	return s
}

func (s Shape) check() *Error {
	if _, known := kinds[s.Metric]; !known {
		return refuse(InvalidRequest, "metric is %.40q; use sqeuclidean, euclidean, manhattan, cosine, haversine or matrix", s.Metric)
	}
	if _, known := massModes[s.Mass]; !known {
		return refuse(InvalidRequest, "mass is %.40q; use normalize, balanced, partial, maximal or penalized", s.Mass)
	}
	if s.Sparse && s.Metric != Matrix {
		return refuse(InvalidRequest, `pairs is given with metric %q; remove it, or use metric "matrix"`, s.Metric)
	}
	return nil
}

func checkID(id string) *Error {
	if !utf8.ValidString(id) {
		return refuse(InvalidRequest, "the ID is not UTF-8 text")
	}
	return nil
}

func (s Shape) checkPosition(position Position) *Error {
	switch {
	case s.Metric == Matrix && len(position) > 0:
		return refuse(InvalidRequest, `a point has no position under metric "matrix"; give costs in its place`)
	case s.Metric == Matrix:
		return nil
	case len(position) == 0:
		return refuse(InvalidRequest, "position is missing; give a list of coordinates")
	case s.Metric == Haversine && len(position) != 2:
		return refuse(DimensionMismatch, "position has %d coordinates; haversine takes latitude and longitude", len(position))
	case len(position) > maxDimensions:
		return refuse(LimitExceeded, "position has %d coordinates; no instance takes more than %d", len(position), maxDimensions)
	case len(position) != s.Dimensions:
		return refuse(DimensionMismatch, "position has %d coordinates where the other points have %d", len(position), s.Dimensions)
	}
	for k, c := range position {
		if math.IsNaN(c) || math.Abs(c) > maxCoordinate {
			return refuse(InvalidNumber, "position[%d] is %g; keep coordinates within ±%g, so that costs cannot overflow", k, c, maxCoordinate)
		}
	}
	switch {
	case s.Metric == Haversine && math.Abs(position[0]) > 90:
		return refuse(InvalidNumber, "latitude is %g, outside -90 to 90; give latitude first, then longitude, in degrees", position[0])
	case s.Metric == Cosine && !slices.ContainsFunc(position, func(c float64) bool { return c != 0 }):
		return refuse(InvalidNumber, "position is all zeros, so it has no direction; drop the point, or use another metric than cosine")
	}
	return nil
}

func (s Shape) checkWeight(field string, weight float64) *Error {
	switch {
	case math.IsNaN(weight) || math.IsInf(weight, 0):
		return refuse(InvalidNumber, "%s is %g; give a finite number", field, weight)
	case weight < 0:
		return refuse(NegativeWeight, "%s is %g; give zero or more", field, weight)
	case weight > maxWeight && s.Mass != Normalize:
		return refuse(InvalidNumber, "%s is %g; keep it within %g, so that the cost cannot overflow, or use mass normalize", field, weight, maxWeight)
	}
	return nil
}

func (s Shape) costLimit() float64 {
	if s.Mass == Normalize {
		return maxNormalizedCost
	}
	return maxCost
}

// within reports whether a cost forbids its pair, or is a number of at most a size.
func (c Cost) within(limit float64) bool { return math.Abs(float64(c)) <= limit || c > math.MaxFloat64 }

func (s Shape) checkCost(cost Cost) *Error {
	if limit := s.costLimit(); !cost.within(limit) {
		return refuse(InvalidNumber, "the cost is %g; keep it within ±%g, or forbid the pair with null", float64(cost), limit)
	}
	return nil
}

func (s Shape) checkAdjustment(by Cost) *Error {
	if err := s.checkCost(by); err != nil {
		return err.at("by")
	}
	return nil
}

func (s Shape) checkTotals(sources, targets mass.Decimal) *Error {
	if s.Mass == Balanced && !sources.Near(targets, 6) {
		return refuse(Unbalanced, "sources weigh %g and targets %g; make them equal, or use mass normalize or partial", sources.Float(), targets.Float())
	}
	return nil
}
