package drift

import (
	"context"
	"math"
	"runtime"
	"slices"
	"sync"
)

// columnTest is the outcome of the permutation test of the columns' distances. Its p-values
// allow for all the statistics in it.
type columnTest struct {
	scores  []float64
	columns []float64
	sum     float64
}

// columnTrials returns how many permutations the columns get. They need no solve, so they get
// enough that a few decide nothing.
func columnTrials(level float64) int { return int(min(max(999, 20/level), MaxPermutations)) }

// sumHandicap gives the sum of the columns' scores a third as much of the level as the highest
// score has. A change that is spread over many columns loses little by that.
const sumHandicap = 3

// dealer deals the rows of a pool to two sides of the same sizes as its own.
type dealer struct {
	*encoding
	codes      [][]uint8
	references int
	// weights is nil if the rows of each side weigh the same. Otherwise a side's mean is 1.
	weights []float64
	// all is the tally of every row, unweighted.
	all tally
}

// testColumns runs the test. Uneven weights are dealt as engine.ShuffledCosts deals them:
// they stay in their places, and if both sides have them, a second series moves each with its
// row. Each p-value is then the higher of the two series'.
func (d *dealer) testColumns(ctx context.Context, trials int, seed int64) (columnTest, error) {
	test, err := d.testSeries(ctx, trials, seed, false)
	if err != nil || d.weights == nil || even(d.weights[:d.references]) || even(d.weights[d.references:]) {
		return test, err
	}
	second, err := d.testSeries(ctx, trials, seed, true)
	if err != nil {
		return test, err
	}
	for i := range test.columns {
		test.columns[i] = max(test.columns[i], second.columns[i])
		test.scores[i] = min(test.scores[i], second.scores[i])
	}
	test.sum = max(test.sum, second.sum)
	return test, nil
}

func even(weights []float64) bool { return slices.Min(weights) == slices.Max(weights) }

func (d *dealer) testSeries(ctx context.Context, permutations int, seed int64, weightsMove bool) (columnTest, error) {
	// Trial 0 has the sides as they are. Treating it like the others makes the test exact.
	trials := make([][]float64, 1+permutations)
	var workers sync.WaitGroup
	lanes := runtime.GOMAXPROCS(0)
	for lane := range lanes {
		workers.Go(func() {
			sides := [2]tally{d.newTally(), d.newTally()}
			for k := lane; k < len(trials) && ctx.Err() == nil; k += lanes {
				order := indices(len(d.codes))
				if k > 0 {
					order = newRandom(seed, trialStreams+k).Perm(len(order))
				}
				d.deal(sides, order, weightsMove)
				trials[k] = d.distances(sides[0], sides[1])
			}
		})
	}
	workers.Wait()
	if ctx.Err() != nil {
		return columnTest{}, ctx.Err()
	}

	scorer := fitScorer(d.encoding, trials)
	highest, sums := scorer.scoreTrials(trials)
	pOfHighest, reachingSum := shareReaching(highest), shareReaching(sums)
	pOfSum := func(sum float64) float64 { return sumHandicap * reachingSum(sum) }
	// The lesser of two p-values is itself tested by its permutations, as Westfall and Young do.
	// It is negated, so that high is extreme here too.
	lesser := make([]float64, len(trials))
	for k := range lesser {
		lesser[k] = -min(pOfHighest(highest[k]), pOfSum(sums[k]))
	}
	pOfLesser := shareReaching(lesser)

	test := columnTest{scores: scorer.score(trials[0]).columns, sum: pOfLesser(-pOfSum(sums[0]))}
	for _, score := range test.scores {
		test.columns = append(test.columns, pOfLesser(-pOfHighest(score)))
	}
	return test, nil
}

// shareReaching returns the function that gives the share of the values that are at least x.
func shareReaching(values []float64) func(x float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return func(x float64) float64 {
		below, _ := slices.BinarySearch(sorted, x-tie*max(1, math.Abs(x)))
		return float64(len(sorted)-below) / float64(len(sorted))
	}
}

// deal tallies two sides. Row i takes the place order[i], and the reference has the first places.
func (d *dealer) deal(sides [2]tally, order []int, weightsMove bool) {
	clear(sides[0])
	clear(sides[1])
	// Without weights, the larger side is what the smaller leaves.
	smaller := 0
	if 2*d.references > len(order) {
		smaller = 1
	}
	for row, place := range order {
		side := 0
		if place >= d.references {
			side = 1
		}
		switch {
		case d.weights != nil && weightsMove:
			d.add(sides[side], d.codes[row], d.weights[row])
		case d.weights != nil:
			d.add(sides[side], d.codes[row], d.weights[place])
		case side == smaller:
			d.add(sides[side], d.codes[row], 1)
		}
	}
	if d.weights == nil {
		for bin, count := range d.all {
			sides[1-smaller][bin] = count - sides[smaller][bin]
		}
	}
}

// relativeWeights returns each row's weight over its side's mean, or nil if all are 1.
func (p *pool) relativeWeights() []float64 {
	weights := slices.Repeat([]float64{1}, len(p.rows))
	for i, row := range p.rows {
		if row.Weight != nil {
			weights[i] = *row.Weight
		}
	}
	sides := [][]float64{weights[:p.references], weights[p.references:]}
	if even(sides[0]) && even(sides[1]) {
		return nil
	}
	for _, side := range sides {
		// Dividing by the largest first keeps the sum finite.
		most := slices.Max(side)
		for i := range side {
			side[i] /= most
		}
		mean := sum(side) / float64(len(side))
		for i := range side {
			side[i] /= mean
		}
	}
	return weights
}
