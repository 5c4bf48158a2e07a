package drift

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// This file tests the cost of the numeric columns, in their own units.

// costProblem makes points of those of the given rows that have a number in every column of
// the cost. It reports false if a side has none.
func (p *pool) costProblem(template engine.Problem, rows []int) (engine.Problem, bool) {
	problem := template
	problem.Columns = p.coordinateNames()
	weighing := slices.IndexFunc(p.columns, pooledColumn.weighs)
	var sides [2][]engine.Point
	var numbers [2][]int
	for _, row := range rows {
		point := engine.Point{ID: p.rows[row].ID, Position: p.coordinates(row), Weight: p.rows[row].Weight}
		if weighing >= 0 && point.Weight == nil {
			weight, ok := p.columns[weighing].cells[row].(float64)
			if !ok {
				continue
			}
			point.Weight = &weight
		}
		noDirection := problem.Metric == engine.Cosine && largest(point.Position) == 0
		if point.Position == nil || noDirection {
			continue
		}
		side := p.sideOf(row)
		sides[side] = append(sides[side], point)
		numbers[side] = append(numbers[side], p.rows[row].Number)
	}
	for side, points := range sides {
		if !slices.ContainsFunc(points, func(p engine.Point) bool { return p.Weight == nil || *p.Weight > 0 }) {
			return problem, false
		}
		if !namedApart(points) {
			for i := range points {
				points[i].ID = strconv.Itoa(numbers[side][i])
			}
		}
	}
	problem.Sources, problem.Targets = sides[0], sides[1]
	mergeTies(slices.Concat(sides[0], sides[1]))
	return problem, true
}

// weighs reports whether a column is named as weights are, and has no number that denies it.
func (c pooledColumn) weighs() bool {
	negative := func(cell any) bool {
		x, _ := cell.(float64)
		return x < 0
	}
	return c.use == Weights && c.Kind == wire.NumberColumn && !slices.ContainsFunc(c.cells, negative)
}

// coordinates returns a row's numbers in the columns of the cost, or nil if one is empty.
func (p *pool) coordinates(row int) (position engine.Position) {
	for _, c := range p.columns {
		if !c.inCost() {
			continue
		}
		var filled bool
		position, filled = c.numbers(position, c.cells[row])
		if !filled {
			return nil
		}
	}
	return position
}

// isLikeImages reports whether the rows are many numbers of one scale, with no empty cell, as
// images and embeddings are.
func (p *pool) isLikeImages() bool {
	const fewestDimensions, mostVarianceOverMean = 100, 10
	if p.dimensions() < fewestDimensions {
		return false
	}
	origin := p.coordinates(0)
	sums, squares := make([]float64, p.dimensions()), make([]float64, p.dimensions())
	for row := range p.rows {
		position := p.coordinates(row)
		if len(position) != len(sums) {
			return false
		}
		for axis, x := range position {
			sums[axis] += x - origin[axis]
			squares[axis] += (x - origin[axis]) * (x - origin[axis])
		}
	}
	for axis := range squares {
		squares[axis] -= sums[axis] * sums[axis] / float64(len(p.rows))
	}
	return slices.Max(squares) <= mostVarianceOverMean*sum(squares)/float64(len(squares))
}

// coordinateNames returns nil where the coordinates are better known by their numbers: if
// they are those of one vector, or if a name is empty or repeats.
func (p *pool) coordinateNames() (names []string) {
	columns := slices.DeleteFunc(slices.Clone(p.columns), func(c pooledColumn) bool { return !c.inCost() })
	for _, c := range columns {
		switch {
		case c.Kind != wire.VectorColumn:
			names = append(names, c.Name)
		case len(columns) > 1:
			for axis := range c.Width {
				names = append(names, fmt.Sprintf("%s[%d]", c.Name, axis))
			}
		}
	}
	if !allDiffer(names) {
		return nil
	}
	return names
}

func namedApart(points []engine.Point) bool {
	ids := make([]string, len(points))
	for i, point := range points {
		ids[i] = point.ID
	}
	return allDiffer(ids)
}

// allDiffer reports whether no name is empty, and none repeats.
func allDiffer(names []string) bool {
	sorted := slices.Sorted(slices.Values(names))
	return !slices.Contains(sorted, "") && len(slices.Compact(sorted)) == len(names)
}

// mergeTies gives one value to the coordinates that differ only by rounding. A permutation
// test would find that difference, however small, if it went with the side.
func mergeTies(points []engine.Point) {
	values := make([]float64, len(points))
	for axis := range points[0].Position {
		for i, point := range points {
			values[i] = point.Position[axis]
		}
		noise := noiseOf(values)
		order := indices(len(points))
		slices.SortFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
		first := values[order[0]]
		for _, i := range order {
			if !tied(first, values[i], noise) {
				first = values[i]
			}
			points[i].Position[axis] = first
		}
	}
}

// costTest is a test of a problem's cost, with its explanation.
type costTest struct {
	wire.Test
	wire.Drivers
	// problem is the one that was tested, and shuffled has its permutations' costs in rising order.
	problem  engine.Problem
	shuffled []float64
}

// testCost solves a problem, tests it and explains it.
func testCost(ctx context.Context, given engine.Problem, r Request) (costTest, error) {
	c := costTest{problem: given}
	if err := cmp.Or(r.Limits.CheckProblem(given), given.Validate()); err != nil {
		return c, err
	}
	if r.Standardize {
		c.problem = standardize(given)
	}
	in, err := engine.NewContext(ctx, c.problem)
	if err != nil {
		return c, err
	}
	solved := wire.Certificate{Problem: c.problem, Plan: in.Plan(), Potentials: in.Potentials()}
	c.Drivers = Explain(solved, r.Top).Drivers
	if r.Standardize {
		solved.Problem = given
		shifts := map[string]float64{}
		for _, raw := range Explain(solved, 0).Coordinates {
			shifts[raw.Name] = raw.Shift
		}
		for i := range c.Coordinates {
			c.Coordinates[i].Shift = shifts[c.Coordinates[i].Name]
		}
	}
	c.Test, c.shuffled, err = Test(ctx, c.problem, in.Result(), r.Settings, r.Limits.Memory)
	return c, err
}

// standardize returns a copy of a valid problem in which each coordinate has mean 0 and
// standard deviation 1, unless it is constant. Both are taken over the two sides together,
// which no permutation changes, so a test stays valid.
func standardize(p engine.Problem) engine.Problem {
	points := slices.Concat(p.Sources, p.Targets)
	for i := range points {
		points[i].Position = slices.Clone(points[i].Position)
	}
	column, count := make([]float64, len(points)), float64(len(points))
	for axis := range p.Shape().Dimensions {
		// Measured from the first value, a constant column is exactly zero.
		mean := 0.0
		for i, point := range points {
			column[i] = point.Position[axis] - points[0].Position[axis]
			mean += column[i] / count
		}
		for i := range column {
			column[i] -= mean
		}
		deviation := length(column) / math.Sqrt(count)
		for i, point := range points {
			point.Position[axis] = 0
			if deviation > 0 {
				point.Position[axis] = column[i] / deviation
			}
		}
	}
	p.Sources, p.Targets = points[:len(p.Sources):len(p.Sources)], points[len(p.Sources):]
	return p
}
