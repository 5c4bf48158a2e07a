package certificate

import (
	"fmt"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/screen"
	"github.com/otnode/otnode/internal/sched/pace"
	"github.com/otnode/otnode/internal/textbook"
)

// leastToScreen is the number of points on each side from which screening saves
// more than its tree costs.
const leastToScreen = 200

var screenGeometries = map[string]screen.Geometry{
	sqEuclidean: screen.Squares, euclidean: screen.Lengths, manhattan: screen.Blocks,
	cosine: screen.HalfSquares, haversine: screen.Arcs,
}

// pairTest looks for one kind of fault in every pair. Unless it is adjusted or discounted, a
// pair can be faulty only if it is allowed, and if the heights of its two points
// exceed its cost by more than slack.
type pairTest struct {
	faulty func(source, target int) bool
	height func(*entry) float64
	slack  float64
}

// underpriced finds the pairs that cost less than their potentials.
func (c *certificate) underpriced() pairTest {
	height := func(e *entry) float64 { return e.potential.value }
	if c.tiered() {
		// This is above both parts together, by more than a sum of two is rounded.
		height = func(e *entry) float64 { return e.potential.value + 0x1p-50*math.Abs(e.potential.value) }
	}
	return pairTest{c.violates, height, c.allowance(0, potential{}, potential{})}
}

func (c *certificate) violates(i, j int) bool {
	u, v := c.sides[0][i].potential, c.sides[1][j].potential
	cost, blur := c.price(i, j, false)
	over := excess(u, v, cost)
	return over > 0 && over > c.allowance(cost, u, v)+blur
}

// uncovered finds the allowed pairs that have no end in the cover.
func (c *certificate) uncovered() pairTest {
	const aboveAnyDistance = 1e250
	return pairTest{
		faulty: func(i, j int) bool {
			if c.sides[0][i].covered || c.sides[1][j].covered {
				return false
			}
			cost, _ := c.price(i, j, false)
			return !math.IsInf(cost, 1)
		},
		height: func(e *entry) float64 {
			if e.covered {
				return -2 * aboveAnyDistance
			}
			return aboveAnyDistance
		},
	}
}

func (c *certificate) checkPairs(Plan) error {
	i, j, found := c.firstFault(c.underpriced())
	if !found {
		return nil
	}
	source, target := c.sides[0][i], c.sides[1][j]
	cost, _ := c.price(i, j, false)
	return fmt.Errorf("the pair from %q to %q costs %v, less than its potentials' sum %v", source.id, target.id, cost, source.potential.value+target.potential.value)
}

// firstFault returns the first source that is in a faulty pair, with its first such target.
func (c *certificate) firstFault(test pairTest) (i, j int, found bool) {
	sources := c.testAllPairs
	if c.pairs != nil {
		sources = c.pairs.test
	} else if c.problem.Metric != matrix && min(len(c.sides[0]), len(c.sides[1])) >= leastToScreen {
		sources = c.screenPairs
	}
	if i = slices.Index(sources(test), true); i < 0 {
		return 0, 0, false
	}
	for !test.faulty(i, j) {
		j++
	}
	return i, j, true
}

// testAllPairs reports for each source whether it is in a faulty pair.
func (c *certificate) testAllPairs(test pairTest) []bool {
	faulty := make([]bool, len(c.sides[0]))
	parallel.Ranges(pace.Free{}, len(faulty), 16*len(c.sides[1]), func(lo, hi int) {
		// Sources vary fastest, so that a range of them stays in cache.
		for j := range c.sides[1] {
			for i := lo; i < hi; i++ {
				if test.faulty(i, j) {
					faulty[i] = true
				}
			}
		}
	})
	return faulty
}

// test reports for each source whether one of its listed pairs is faulty.
func (l listing) test(test pairTest) []bool {
	faulty := make([]bool, len(l))
	for i, row := range l {
		faulty[i] = slices.ContainsFunc(row, func(e listed) bool { return test.faulty(i, e.target) })
	}
	return faulty
}

// screenPairs gives the same answer as testAllPairs, without pricing most pairs.
func (c *certificate) screenPairs(test pairTest) []bool {
	metric := c.problem.Metric
	var sides [2]screen.Side
	for side, points := range c.problem.Sides {
		positions := positionsOf(points)
		if metric == cosine {
			positions = textbook.Directions(positions)
		}
		sides[side] = screen.Side{Count: len(points), Point: func(row int) ([]float64, float64) {
			return positions[row], test.height(&c.sides[side][row])
		}}
	}
	faulty := screen.Check{
		Geometry: screenGeometries[metric], Sources: sides[0], Targets: sides[1],
		Violates: test.faulty, Slack: test.slack, Limit: c.limit,
		TellsApart: func(i int) bool { return len(c.adjustments[i])+len(c.discounts[i]) > 0 || c.tags != nil || c.tiered() },
	}.Faulty()
	// Geometry says nothing of a pair that an adjustment or a discount makes cheaper.
	for _, cheaper := range []listing{c.adjustments, c.discounts} {
		for i, found := range cheaper.test(test) {
			faulty[i] = faulty[i] || found
		}
	}
	return faulty
}
