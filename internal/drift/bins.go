package drift

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// A monitor's replicas must agree on every processor. So, from here to the verdict, a product
// that feeds a sum is wrapped in float64(), which forbids a fused multiply-add, and the result
// of a function such as math.Erfinv goes through portable.

// portable rounds away the last digits, in which processors differ.
func portable(x float64) float64 { return math.Round(x*1024) / 1024 }

// normalScore returns the point below which a standard normal variable has that share.
func normalScore(share float64) float64 { return portable(math.Sqrt2 * math.Erfinv(share+share-1)) }

// emptyBin holds the empty cells, in every set of bins.
const emptyBin = 0

// bins sort the values of one coordinate, or the categories of one column.
//
// Numbers have a bin for each cut, and one below, between and above the cuts, so that a
// value which repeats is kept apart from its neighbours. Categories have a bin for each
// label, and a last one for all others. There are fewer than 256 bins.
type bins struct {
	Cuts []float64 `json:"cuts,omitempty"`
	// Noise is the difference that rounding can make to a number near zero.
	Noise  float64  `json:"noise,omitempty"`
	Labels []string `json:"labels,omitempty"`
	// Scores, for numbers, holds the normal score of each bin's middle rank.
	Scores []float64 `json:"scores,omitempty"`
}

func (b *bins) count() int { return 2 + 2*len(b.Cuts) + len(b.Labels) }

func (b *bins) ofNumber(x float64) uint8 {
	above, _ := slices.BinarySearch(b.Cuts, x)
	switch {
	case above > 0 && tied(b.Cuts[above-1], x, b.Noise):
		return uint8(2 * above)
	case above < len(b.Cuts) && tied(b.Cuts[above], x, b.Noise):
		return uint8(2*above + 2)
	}
	return uint8(2*above + 1)
}

func (b *bins) ofLabel(label string) uint8 {
	if i := slices.Index(b.Labels, label); i >= 0 {
		return uint8(1 + i)
	}
	return uint8(1 + len(b.Labels))
}

// rounding is the relative error that arithmetic is taken to leave in a number.
const rounding = 1e-13

// tied reports whether two numbers differ only by rounding: in arithmetic, or because one
// of them was stored in 32 bits.
func tied(a, b, noise float64) bool {
	if math.Abs(a-b) <= max(noise, rounding*math.Abs(a)) {
		return true
	}
	narrow := float64(float32(a))
	return float32(a) == float32(b) && (narrow == a || narrow == b) && narrow != math.Trunc(narrow)
}

// noiseOf returns the rounding error of a typical one of the values.
func noiseOf(values []float64) float64 {
	sizes := make([]float64, len(values))
	for i, x := range values {
		sizes[i] = math.Abs(x)
	}
	slices.Sort(sizes)
	sizes = slices.Compact(sizes)
	if len(sizes) == 0 {
		return 0
	}
	return rounding * sizes[len(sizes)/2]
}

// rankBins cuts sorted values at ranks whose normal scores are evenly spaced, as far out as
// half a row among so many. Bins that are this narrow lose next to nothing of the ranks.
func rankBins(sorted []float64, rows int) bins {
	const spacing = 0.25
	b := bins{Noise: noiseOf(sorted)}
	steps := int(math.Ceil(-normalScore(0.5/float64(rows)) / spacing))
	for step := -steps; step <= steps && len(sorted) > 0; step++ {
		share := math.Erfc(-spacing*float64(step)/math.Sqrt2) / 2
		cut := sorted[min(int(portable(share*float64(len(sorted)))), len(sorted)-1)]
		if len(b.Cuts) == 0 || !tied(b.Cuts[len(b.Cuts)-1], cut, b.Noise) {
			b.Cuts = append(b.Cuts, cut)
		}
	}
	return b
}

// fencedBins is rankBins with its first and last cuts at fences, beyond which a number is far
// out. A fence is three times as far from the median as the fortieth of the values at its end,
// which is about six deviations if they are normal. An end that has no spread keeps its cuts.
func fencedBins(sorted []float64, rows int) bins {
	const tailShare, reach = 40, 3
	b := rankBins(sorted, rows)
	if len(sorted) == 0 {
		return b
	}
	median, tail := sorted[len(sorted)/2], len(sorted)/tailShare
	for _, end := range []float64{sorted[tail], sorted[len(sorted)-1-tail]} {
		fence := median + float64(reach*(end-median))
		if tied(median, end, b.Noise) || math.IsInf(fence, 0) {
			continue
		}
		b.Cuts = slices.DeleteFunc(b.Cuts, func(cut float64) bool {
			return cmp.Compare(cut, fence) == cmp.Compare(end, median) || tied(fence, cut, b.Noise)
		})
		b.Cuts = append(b.Cuts, fence)
		slices.Sort(b.Cuts)
	}
	return b
}

// score sets the bins' scores from their counts. No score lies further out than half a row
// among so many, which is what keeps an outlier from being large.
func (b *bins) score(counts []float64, rows int) {
	b.Scores = make([]float64, len(counts))
	filled, below, edge := max(sum(counts[1:]), 1), 0.0, 0.5/float64(rows)
	for bin := 1; bin < len(counts); bin++ {
		middle := (below + float64(counts[bin]/2)) / filled
		b.Scores[bin] = normalScore(min(max(middle, edge), 1-edge))
		below += counts[bin]
	}
}

// labelBins gives a bin to each of the commonest labels, the commonest first. Rare labels
// share the last bin, where a flood of new ones shows although each comes only once.
func labelBins(counts map[string]int, rows int) bins {
	const mostLabels, fewestRows, rarestShare = 100, 3, 400
	labels := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b))
	})
	labels = slices.DeleteFunc(labels, func(label string) bool { return counts[label] < max(fewestRows, rows/rarestShare) })
	return bins{Labels: labels[:min(len(labels), mostLabels)]}
}

func sum(xs []float64) (total float64) {
	for _, x := range xs {
		total += x
	}
	return total
}
