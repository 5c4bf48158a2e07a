package certificate

import (
	"fmt"
	"iter"
	"math"
	"slices"
)

// pairCosts gives the costs of a valid problem, by the rows of a pair's points.
type pairCosts struct {
	// plain is the cost before max_cost and adjustments.
	plain func(source, target int) float64
	// The solver's plain cost may differ by noise, plus fuzz times itself.
	noise, fuzz float64
	limit       float64
	// pairs is nil unless the problem is sparse.
	pairs, adjustments listing
	adjusted           bool
	// discounts lists the pairs that count as cheaper by discount.
	discounts listing
	discount  float64
	// tags is nil unless a point requires any. It holds, by side and row, a bit for each tag
	// that a point has, and then for each that it requires.
	tags [][][2]uint64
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

func newPairCosts(p Problem, rowOf [2]map[string]int) pairCosts {
	sources := len(p.Sides[0])
	t := pairCosts{
		plain: p.Plain, noise: p.Noise, limit: valueOr(p.MaxCost, math.Inf(1)), tags: tagBits(p),
		discounts: make(listing, sources), discount: valueOr(p.SwitchCost, 0),
	}
	list := func(given iter.Seq2[PairIDs, float64]) listing {
		l := make(listing, sources)
		for pair, value := range given {
			i := rowOf[0][pair.Source]
			l[i] = append(l[i], listed{rowOf[1][pair.Target], value})
			t.lowest = min(t.lowest, value)
		}
		l.sort()
		return l
	}
	t.adjustments = list(p.Adjustments)
	t.adjusted = slices.ContainsFunc(t.adjustments, func(row []listed) bool { return len(row) > 0 })
	switch {
	case p.Metric != matrix:
		t.fuzz = leeway
	case p.Pairs != nil:
		pairs := list(p.Pairs)
		t.pairs = pairs
		t.plain = func(i, j int) float64 { return pairs.find(i, j, math.Inf(1)) }
	default:
		for i := range sources {
			for j := range p.Sides[1] {
				t.lowest = min(t.lowest, t.plain(i, j))
			}
		}
	}
	t.lowest -= t.discount
	return t
}

func (l listing) sort() {
	for _, row := range l {
		slices.SortFunc(row, func(a, b listed) int { return a.target - b.target })
	}
}

func tagBits(p Problem) (sides [][][2]uint64) {
	requires := func(point Point) bool { return len(point.Requires) > 0 }
	if !slices.ContainsFunc(p.Sides[0], requires) && !slices.ContainsFunc(p.Sides[1], requires) {
		return nil
	}
	bitOf := map[string]uint64{}
	bits := func(names []string) (set uint64) {
		for _, name := range names {
			if bitOf[name] == 0 {
				bitOf[name] = 1 << len(bitOf)
			}
			set |= bitOf[name]
		}
		return set
	}
	sides = make([][][2]uint64, 2)
	for side, points := range p.Sides {
		for _, point := range points {
			sides[side] = append(sides[side], [2]uint64{bits(point.Tags), bits(point.Requires)})
		}
	}
	return sides
}

// lacksTags reports whether an end of a pair lacks a tag that the other requires.
func (t *pairCosts) lacksTags(i, j int) bool {
	if t.tags == nil {
		return false
	}
	source, target := t.tags[0][i], t.tags[1][j]
	return source[0]&target[1] != target[1] || target[0]&source[1] != source[1]
}

func (t *pairCosts) readDiscounts(pairs []PairIDs, rowOf [2]map[string]int) error {
	for _, pair := range pairs {
		i, isSource := rowOf[0][pair.Source]
		j, isTarget := rowOf[1][pair.Target]
		if !isSource || !isTarget {
			return fmt.Errorf("the discounted pair from %q to %q is not between two of the points", pair.Source, pair.Target)
		}
		t.discounts[i] = append(t.discounts[i], listed{j, t.discount})
	}
	t.discounts.sort()
	return nil
}

// discounted returns what a pair counted as when the plan was chosen, from its true cost.
func (t *pairCosts) discounted(i, j int, cost float64) float64 {
	if len(t.discounts[i]) == 0 {
		return cost
	}
	return cost - t.discounts.find(i, j, 0)
}

// price is truePrice with any discount taken off.
func (t *pairCosts) price(i, j int, used bool) (cost, blur float64) {
	undiscounted, blur := t.truePrice(i, j, used)
	cost = t.discounted(i, j, undiscounted)
	if cost != undiscounted && t.fuzz > 0 {
		blur += roundingOfASum * math.Abs(cost)
	}
	return cost, blur
}

// A sum with a computed cost in it may round otherwise for the solver, by this share.
const roundingOfASum = 0x1p-51

// truePrice returns a pair's cost, which is infinite if the pair is forbidden, and by how much
// the solver's may differ, beside noise.
//
// A pair within rounding of max_cost may be on either side of it for the solver.
// It counts as allowed only if the plan has used it.
func (t *pairCosts) truePrice(i, j int, used bool) (cost, blur float64) {
	plain := t.plain(i, j)
	doubt := t.noise + t.fuzz*math.Abs(plain)
	if used {
		doubt = -doubt
	}
	if math.IsInf(plain, 1) || plain+doubt > t.limit || t.lacksTags(i, j) {
		return math.Inf(1), 0
	}
	cost, blur = plain, t.fuzz*math.Abs(plain)
	if len(t.adjustments[i]) > 0 {
		cost += t.adjustments.find(i, j, 0)
	}
	if cost != plain && t.fuzz > 0 && !math.IsInf(cost, 1) {
		blur += roundingOfASum * math.Abs(cost)
	}
	return cost, blur
}

func positionsOf(points []Point) [][]float64 {
	positions := make([][]float64, len(points))
	for i := range points {
		positions[i] = points[i].Position
	}
	return positions
}
