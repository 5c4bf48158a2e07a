// Package dense solves one problem from a matrix of costs, with none of the state that updates
// need. It is made for small problems, where setting that state up takes longer than the solve.
//
// Its methods work in floats, so their answers are only proposals. Each is checked against
// every pair, with room for rounding, and is returned only if its cost is then proved to be
// within the engine's bound of the optimum. Otherwise the caller turns to the general engine,
// as it also does for bad input and for a problem that takes too much work.
//
// Answers have the same bits on every processor, since the kernels only add, subtract and compare.
package dense

import (
	"math"
	"slices"
)

// tolerance is the error that each of three causes may add to a cost, as a share of the absolute
// costs that the plan pays. Together they stay under the engine's bound of 1e-9.
const tolerance = 0x1p-32

// maxCost is the size up to which the engine takes a cost under every mass mode.
const maxCost = 1e210

// Matrix holds a cost for each pair, row by row. It has at least one row and one column.
type Matrix struct {
	Rows, Columns int
	Values        []float64
}

func (c Matrix) row(i int) []float64 { return c.Values[i*c.Columns:][:c.Columns] }

func (c Matrix) at(i, j int) float64 { return c.Values[i*c.Columns+j] }

// forget lets go of the values, which belong to the caller of a solve.
func (c *Matrix) forget() { c.Values = nil }

// Flow is the mass that a row ships to a column.
type Flow struct {
	Source, Target int
	Mass           float64
}

// Solution is a proved optimum. Flows is in the order of rows and then of columns. U and V are
// the potentials of the rows and of the columns.
type Solution struct {
	Cost  float64
	Flows []Flow
	U, V  []float64
}

// Solver holds working memory, which it keeps from one problem to the next. The zero value
// is ready for use, by one goroutine at a time.
type Solver struct {
	paths   paths
	simplex simplex
	// copied holds a matrix that had to be transposed, or to lose its weightless points.
	copied []float64
}

// prove is given feasible flows and a guess at V. It sets the cost, and the greatest U that
// keeps every pair's potentials within its cost. By weak duality, the plan is then off the
// optimum by at most what its flows cost beyond their potentials.
//
// It reports whether that is within tolerance, and the mean absolute cost of a unit of mass.
// The matrix must have no NaN, and the flows must have finite costs.
func (s *Solution) prove(costs Matrix) (mean float64, proved bool) {
	var paid, shipped float64
	for _, f := range s.Flows {
		cost := float64(f.Mass * costs.at(f.Source, f.Target))
		s.Cost += cost
		paid += math.Abs(cost)
		shipped += f.Mass
	}
	mean = paid / shipped
	if paid == 0 {
		// There is no room for rounding, and potentials of zero have none.
		clear(s.V)
	}
	s.U = make([]float64, costs.Rows)
	for i := range s.U {
		row := costs.row(i)
		j := cheapest(row, s.V)
		s.U[i] = row[j] - s.V[j]
	}
	least, tiered := s.leastOfTiers(costs)
	for _, f := range s.Flows {
		cost, u := costs.at(f.Source, f.Target), s.U[f.Source]
		rounding := float64(0x1p-51 * math.Abs(u))
		excess := cost - s.V[f.Target] - u + rounding
		// This is false of NaN too.
		within := excess <= tolerance*(math.Abs(cost)+mean) && (!tiered || excess <= tolerance*least)
		if !within {
			return mean, false
		}
	}
	// Numbers that come near the smallest float lose their precision.
	return mean, mean > 0x1p-600 || s.paysNothing(costs)
}

// leastOfTiers returns the least absolute cost paid, other than zero. It reports whether so many
// lie so far below the greatest that the engine might hold them to a bound of their own.
func (s *Solution) leastOfTiers(costs Matrix) (least float64, tiered bool) {
	const gap, share = 0x1p11, 8
	least, greatest, paying := math.Inf(1), 0.0, 0
	for _, f := range s.Flows {
		if size := math.Abs(costs.at(f.Source, f.Target)); size > 0 {
			least, greatest = min(least, size), max(greatest, size)
			paying++
		}
	}
	far := 0
	for i := 0; least*gap <= greatest && i < len(s.Flows); i++ {
		if size := math.Abs(costs.at(s.Flows[i].Source, s.Flows[i].Target)); size > 0 && size*gap <= greatest {
			far++
		}
	}
	return least, far > 0 && far*share >= paying
}

func (s *Solution) paysNothing(costs Matrix) bool {
	return !slices.ContainsFunc(s.Flows, func(f Flow) bool { return costs.at(f.Source, f.Target) != 0 })
}

// divide divides the masses, and so the cost.
func (s *Solution) divide(unit float64) {
	s.Cost /= unit
	for k := range s.Flows {
		s.Flows[k].Mass /= unit
	}
}

// multiply multiplies the masses, and so the cost.
func (s *Solution) multiply(factor float64) {
	s.Cost *= factor
	for k := range s.Flows {
		s.Flows[k].Mass *= factor
	}
}

// resize returns a slice of n elements, whose values are left over from earlier use.
func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func fill[T any](s []T, value T) {
	for k := range s {
		s[k] = value
	}
}
