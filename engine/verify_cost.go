package engine

import (
	"math"
	"slices"

	"github.com/otnode/otnode/internal/textbook"
)

// tariff gives the costs of a valid problem, by the rows of a pair's points.
type tariff struct {
	// plain is the cost before max_cost and adjustments.
	plain func(source, target int) float64
	// The solver's plain cost may differ by noise, plus fuzz times itself.
	noise, fuzz float64
	limit       float64
	// pairs is nil unless the problem is sparse.
	pairs, adjustments listing
	// lowest is zero, or else the most negative cost or adjustment.
	lowest float64
}

// listing holds a number for some pairs: by source, in the order of the targets.
type listing [][]listed

type listed struct {
	target int
	value  float64
}

func (l listing) find(source, target int, unlisted float64) float64 {
	if k, found := slices.BinarySearchFunc(l[source], target, func(e listed, j int) int { return e.target - j }); found {
		return l[source][k].value
	}
	return unlisted
}

func newTariff(p Problem, rowOf [2]map[string]int) tariff {
	t := tariff{limit: valueOr(p.MaxCost, math.Inf(1)), adjustments: make(listing, len(p.Sources))}
	if t.plain, t.noise = plainCost(p); p.Metric != Matrix {
		t.fuzz = leeway
	}
	if p.Pairs != nil {
		pairs := make(listing, len(p.Sources))
		t.pairs, t.plain = pairs, func(i, j int) float64 { return pairs.find(i, j, math.Inf(1)) }
	}
	list := func(l listing, source, target string, value Cost) {
		i := rowOf[0][source]
		l[i], t.lowest = append(l[i], listed{rowOf[1][target], float64(value)}), min(t.lowest, float64(value))
	}
	for _, pair := range p.Pairs {
		list(t.pairs, pair.Source, pair.Target, pair.Cost)
	}
	for _, a := range p.Adjustments {
		list(t.adjustments, a.Source, a.Target, a.By)
	}
	for _, row := range slices.Concat(t.pairs, t.adjustments) {
		slices.SortFunc(row, func(a, b listed) int { return a.target - b.target })
	}
	for _, row := range p.Costs {
		for _, cost := range row {
			t.lowest = min(t.lowest, float64(cost))
		}
	}
	return t
}

// price returns a pair's cost, which is infinite if the pair is forbidden, and the
// error that an adjustment leaves in it by cancelling most of the plain cost.
//
// A pair within rounding of max_cost may be on either side of it for the solver.
// It counts as allowed only if the plan has used it.
func (t *tariff) price(i, j int, used bool) (cost, blur float64) {
	plain := t.plain(i, j)
	doubt := t.noise + t.fuzz*math.Abs(plain)
	if used {
		doubt = -doubt
	}
	if math.IsInf(plain, 1) || plain+doubt > t.limit {
		return math.Inf(1), 0
	}
	if len(t.adjustments[i]) > 0 {
		if by := t.adjustments.find(i, j, 0); by != 0 {
			return plain + by, t.fuzz * plain
		}
	}
	return plain, 0
}

// plainCost returns the textbook cost function of a valid problem, and a bound
// on the absolute error that its formula adds to the relative one.
func plainCost(p Problem) (cost func(source, target int) float64, noise float64) {
	if p.Metric == Matrix {
		return func(i, j int) float64 { return float64(p.Costs[i][j]) }, 0
	}
	return textbook.Costs(string(p.Metric), positionsOf(p.Sources), positionsOf(p.Targets))
}

func positionsOf(points []Point) [][]float64 {
	positions := make([][]float64, len(points))
	for i := range points {
		positions[i] = points[i].Position
	}
	return positions
}
