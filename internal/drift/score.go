package drift

import (
	"cmp"
	"math"
	"slices"

	"github.com/otnode/otnode/internal/format/wire"
)

// distances returns how far two tallies are apart in each set of bins. For a feature's first
// set that is in the share of empty cells, and for the others in the filled cells.
func (e *encoding) distances(a, b tally) []float64 {
	out := make([]float64, e.width())
	e.each(func(_ int, f *feature, first int) {
		x, y := e.counts(a, first), e.counts(b, first)
		out[first] = chi([]float64{x[emptyBin], sum(x[1:])}, []float64{y[emptyBin], sum(y[1:])})
		for k := 1; k < len(f.Bins); k++ {
			x, y := e.counts(a, first+k)[1:], e.counts(b, first+k)[1:]
			if f.Kind == wire.CategoryColumn {
				out[first+k] = chi(x, y)
			} else {
				out[first+k] = wasserstein(x, y, f.Bins[k].Scores[1:])
			}
		}
	})
	return out
}

// wasserstein returns the cost of transport along a line, between two distributions over
// the same rising points. It is 0 if either has no weight.
func wasserstein(a, b, points []float64) (cost float64) {
	totalA, totalB := sum(a), sum(b)
	if totalA == 0 || totalB == 0 {
		return 0
	}
	crossing := 0.0
	for i := range len(points) - 1 {
		crossing += float64(a[i]*totalB) - float64(b[i]*totalA)
		cost += float64(math.Abs(crossing) * (points[i+1] - points[i]))
	}
	return cost / (totalA * totalB)
}

// chi returns the root of Pearson's chi-squared for two rows of counts. It is 0 if either
// has no weight.
func chi(a, b []float64) float64 {
	totalA, totalB := sum(a), sum(b)
	if totalA == 0 || totalB == 0 {
		return 0
	}
	squares := 0.0
	for i := range a {
		if both := a[i] + b[i]; both > 0 {
			gap := float64(a[i]*totalB) - float64(b[i]*totalA)
			squares += gap * gap / both
		}
	}
	return math.Sqrt(squares / (totalA * totalB))
}

// scale standardizes a statistic by its values in undrifted trials: their mean becomes 0, and
// their 99th percentile 1. A standard deviation alone would give too much weight to a
// statistic that is rarely above zero, such as that of a column with one empty cell.
type scale struct {
	Mean float64 `json:"mean"`
	Unit float64 `json:"unit"`
}

func fitScale(values []float64) scale {
	count := float64(len(values))
	mean, squares := sum(values)/count, 0.0
	for _, x := range values {
		squares += float64((x - mean) * (x - mean))
	}
	unit := max(upperQuantile(values, 0.01)-mean, 2*math.Sqrt(squares/count))
	if unit <= tie*mean {
		unit = 0 // the values differ only by rounding
	}
	return scale{mean, unit}
}

func (s scale) standard(x float64) float64 {
	if s.Unit == 0 {
		return 0
	}
	return (x - s.Mean) / s.Unit
}

// tie is the difference within which two statistics count as equal.
const tie = 1e-9

// upperQuantile returns the least of the values that at most the given share of them exceed.
func upperQuantile(values []float64, share float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)-1-int(share*float64(len(sorted)))]
}

// energy is the term of a standardized distance in a sum. Distances lie above about -1/2, so
// this is like the square of the distance itself, which gathers many small changes best.
func energy(standard float64) float64 {
	x := max(standard+0.5, 0)
	return float64(x * x)
}

// columnScales standardize the distances of one column.
type columnScales struct {
	// Distances has a scale for each of the feature's sets of bins.
	Distances []scale `json:"distances"`
	// Boost multiplies the score of the values, where it competes with other columns'.
	Boost float64 `json:"boost"`
	// Largest and Sum are for those statistics of a vector's coordinates.
	Largest scale `json:"largest,omitzero"`
	Sum     scale `json:"sum,omitzero"`
}

// categoryBoost gives a category about four times a number's part of the level. Numbers can
// spare that, since their distance finds more than Kolmogorov-Smirnov's does, while that of
// categories is the usual chi-squared. It was chosen on the cases of scripts/driftbench.py.
const categoryBoost = 1.15

// scorer turns distances into scores that can be compared between columns.
type scorer []columnScales

// fitScorer learns the scales from the distances of undrifted trials.
func fitScorer(e *encoding, trials [][]float64) scorer {
	s := make(scorer, len(e.features))
	values, others := make([]float64, len(trials)), make([]float64, len(trials))
	e.each(func(i int, f *feature, first int) {
		c := &s[i]
		c.Boost = 1
		if f.Kind == wire.CategoryColumn {
			c.Boost = categoryBoost
		}
		for k := range f.Bins {
			for t, distances := range trials {
				values[t] = distances[first+k]
			}
			c.Distances = append(c.Distances, fitScale(values))
		}
		if f.Width > 1 {
			for t, distances := range trials {
				values[t], others[t] = c.overCoordinates(distances[first:])
			}
			c.Largest = fitScale(values)
			c.Sum = fitScale(others)
		}
	})
	return s
}

// overCoordinates returns the largest of a column's standardized distances, and the sum of
// their energies. Distances begins with the column's own.
func (c *columnScales) overCoordinates(distances []float64) (largest, total float64) {
	largest = math.Inf(-1)
	for k := 1; k < len(c.Distances); k++ {
		standard := c.Distances[k].standard(distances[k])
		largest = max(largest, standard)
		total += energy(standard)
	}
	return largest, total
}

// scores say how far two sides are apart, in a way that needs no solve.
type scores struct {
	// columns has the score of each: that of its values or of its empty cells, whichever is higher.
	columns []float64
	// sum gathers the scores of the columns' values.
	sum float64
}

func (s scorer) score(distances []float64) scores {
	out := scores{columns: make([]float64, len(s))}
	for i := range s {
		c := &s[i]
		largest, total := c.overCoordinates(distances)
		overall := largest
		if len(c.Distances) > 2 {
			largest = c.Largest.standard(largest)
			overall = c.Sum.standard(total)
		}
		out.columns[i] = max(c.Distances[0].standard(distances[0]), c.Boost*largest, overall)
		out.sum += energy(overall)
		distances = distances[len(c.Distances):]
	}
	return out
}

// scoreTrials returns the highest score of a column in each trial, and each trial's sum.
func (s scorer) scoreTrials(trials [][]float64) (highest, sums []float64) {
	for _, distances := range trials {
		scored := s.score(distances)
		highest = append(highest, slices.Max(scored.columns))
		sums = append(sums, scored.sum)
	}
	return highest, sums
}

// byScore returns the columns in falling order of their scores.
func byScore(columns []wire.ColumnVerdict, scores []float64) []wire.ColumnVerdict {
	order := indices(len(columns))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(scores[b], scores[a]) })
	return pick(columns, order)
}

// indices returns 0 to count-1.
func indices(count int) []int {
	all := make([]int, count)
	for i := range all {
		all[i] = i
	}
	return all
}

func pick[T any](from []T, places []int) []T {
	picked := make([]T, len(places))
	for i, place := range places {
		picked[i] = from[place]
	}
	return picked
}
