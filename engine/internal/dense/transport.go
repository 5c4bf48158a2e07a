package dense

import (
	"math"
	"slices"
)

const (
	// massBits is the size of each side's total, once the weights are integers.
	massBits = 60
	// massError bounds the share of the total by which those integers differ from the weights.
	massError = 0x1p-49
	// leastShare is the lightest weight that keeps its precision as such an integer.
	leastShare = 0x1p-26
	// A flow is dust, left by weights such as 1/3 that do not quite add up, if it is under
	// dustOfTotal of all the mass and under dustOfPoint of each of its ends.
	dustOfTotal = 0x1p-50
	dustOfPoint = 0x1p-34
	// maxImbalance is a little under the engine's limit on the difference of two totals.
	maxImbalance = 0.99e-6
	// maxSimplexPoints is about the size from which the general engine is faster than the simplex.
	maxSimplexPoints = 2048
)

// side is the points of one side that have weight.
type side struct {
	// places has the row or column of each.
	places  []int
	weights []float64
	total   float64
}

// newSide takes no weights for weights of 1. It fails for weights that are bad or far apart.
func newSide(weights []float64, count int) (side, bool) {
	s := side{places: make([]int, 0, count), weights: make([]float64, 0, count)}
	lightest, lost := math.Inf(1), 0.0
	for k := range count {
		weight := 1.0
		if len(weights) > 0 {
			weight = weights[k]
		}
		if weight == 0 {
			continue
		}
		s.places = append(s.places, k)
		s.weights = append(s.weights, weight)
		lightest = min(lightest, weight)
		// Kahan's summation, which massError relies on.
		term := weight - lost
		sum := s.total + term
		lost = sum - s.total - term
		s.total = sum
	}
	return s, s.total > 1e-90 && s.total < 1e90 && lightest >= leastShare*s.total
}

func (s side) even() bool { return slices.Min(s.weights) == slices.Max(s.weights) }

// Transport ships the weights of the rows to the columns. No weights stand for weights of 1. With
// normalize each side is scaled to a total of 1. Without it the totals must agree.
func (s *Solver) Transport(costs Matrix, rowWeights, columnWeights []float64, normalize bool) (Solution, bool) {
	sources, soundSources := newSide(rowWeights, costs.Rows)
	targets, soundTargets := newSide(columnWeights, costs.Columns)
	balanced := math.Abs(sources.total-targets.total) <= maxImbalance*sources.total
	if !soundSources || !soundTargets || !normalize && !balanced {
		return Solution{}, false
	}
	if len(sources.places) == costs.Rows && len(targets.places) == costs.Columns {
		return s.transport(costs, sources, targets, normalize)
	}
	// The potentials of weightless points come from their costs, which must then be finite.
	if usable := largest(costs.Values, 0) <= maxCost; !usable {
		return Solution{}, false
	}
	found, ok := s.transport(s.pick(costs, sources.places, targets.places), sources, targets, normalize)
	if !ok {
		return Solution{}, false
	}
	return found.spread(costs, sources.places, targets.places), true
}

func (s *Solver) pick(costs Matrix, rows, columns []int) Matrix {
	s.copied = s.copied[:0]
	for _, i := range rows {
		for _, j := range columns {
			s.copied = append(s.copied, costs.at(i, j))
		}
	}
	return Matrix{len(rows), len(columns), s.copied}
}

// spread turns the solution for some rows and columns into one for the whole matrix. Each other
// point gets the highest potential that its costs allow.
func (s Solution) spread(costs Matrix, rows, columns []int) Solution {
	whole := Solution{s.Cost, s.Flows, make([]float64, costs.Rows), make([]float64, costs.Columns)}
	for k, f := range s.Flows {
		whole.Flows[k] = Flow{rows[f.Source], columns[f.Target], f.Mass}
	}
	fill(whole.V, math.Inf(1))
	for k, i := range rows {
		for j, cost := range costs.row(i) {
			whole.V[j] = min(whole.V[j], cost-s.U[k])
		}
	}
	for j, v := range whole.V {
		whole.V[j] = roundedDown(v)
	}
	for k, j := range columns {
		whole.V[j] = s.V[k]
	}
	for i := range whole.U {
		j := cheapest(costs.row(i), whole.V)
		whole.U[i] = roundedDown(costs.at(i, j) - whole.V[j])
	}
	for k, i := range rows {
		whole.U[i] = s.U[k]
	}
	return whole
}

// roundedDown returns a float below the exact difference that was rounded to x. A weightless
// point's costs may be far above those that the plan pays, and its rounding with them.
func roundedDown(x float64) float64 { return x - float64(0x1p-52*math.Abs(x)) }

// transport solves a problem in which every point has weight.
func (s *Solver) transport(costs Matrix, sources, targets side, normalize bool) (Solution, bool) {
	if costs.Rows == costs.Columns && sources.even() && targets.even() {
		found, ok := s.paths.solve(costs)
		if normalize {
			found.divide(float64(costs.Rows))
		} else {
			found.multiply(sources.weights[0])
		}
		return found, ok
	}
	if costs.Rows+costs.Columns > maxSimplexPoints {
		return Solution{}, false
	}
	highest := largest(costs.Values, 0)
	if usable := highest <= maxCost; !usable {
		return Solution{}, false
	}
	// Scaling each side by the other's total leaves whole weights exact.
	_, exponent := math.Frexp(sources.total * targets.total)
	scale := math.Ldexp(1, massBits-exponent)
	masses := integerMasses(sources, targets, scale)
	defer s.simplex.costs.forget()
	if !s.simplex.solve(costs, masses) {
		return Solution{}, false
	}
	found, dust := s.simplex.solution(masses)
	mean, proved := found.prove(costs)
	// To change the masses by a share changes the optimum by at most that share of the highest cost.
	if !proved || (massError+dust)*highest > tolerance*mean {
		return Solution{}, false
	}
	unit := float64(scale * targets.total)
	if normalize {
		unit *= sources.total
	}
	found.divide(unit)
	return found, true
}

// integerMasses returns the masses of the sources and then of the targets, with equal totals.
func integerMasses(sources, targets side, scale float64) []int64 {
	masses := make([]int64, 0, len(sources.weights)+len(targets.weights))
	var surplus int64
	for _, weight := range sources.weights {
		mass := int64(weight * targets.total * scale)
		masses = append(masses, mass)
		surplus += mass
	}
	for _, weight := range targets.weights {
		mass := int64(weight * sources.total * scale)
		masses = append(masses, mass)
		surplus -= mass
	}
	heaviest := slices.Index(targets.weights, slices.Max(targets.weights))
	masses[len(sources.weights)+heaviest] += surplus
	return masses
}
