package drift

import (
	"math"
	"slices"
	"strconv"

	"github.com/otnode/otnode/internal/format/wire"
)

// This file makes the picture of a column that reports show. No verdict depends on it.

// mostBars bounds the bars of a histogram, apart from those for all that lies beyond them.
const mostBars = 12

// shown returns the number by which a cell appears in a histogram.
func (r reading) shown(numbers []float64) float64 {
	if r.Kind == wire.VectorColumn {
		return min(length(numbers), math.MaxFloat64)
	}
	return numbers[0]
}

// histogramBins cuts sorted values at round numbers, a constant step apart. The lowest and
// the highest hundredth do not stretch the range.
func histogramBins(sorted []float64) bins {
	b := bins{Noise: noiseOf(sorted)}
	if len(sorted) == 0 {
		return b
	}
	low, high := sorted[len(sorted)/100], sorted[len(sorted)-1-len(sorted)/100]
	// Twelve digits show every cut, and values that agree in seven look the same.
	if span := float64(high/2) - float64(low/2); span <= 1e-7*math.Abs(high) || span < 1e-290 || span > 1e290 {
		b.Cuts = []float64{low}
		return b
	}
	step := roundStep((high - low) / (mostBars - 1))
	if !slices.ContainsFunc(sorted, func(x float64) bool { return x != math.Trunc(x) }) {
		step = max(step, 1)
	}
	for k := math.Floor(low / step); len(b.Cuts) == 0 || b.Cuts[len(b.Cuts)-1] <= high; k++ {
		b.Cuts = append(b.Cuts, k*step)
	}
	return b
}

// roundStep returns the least number of the form 1, 2 or 5 times a power of ten that reaches x.
func roundStep(x float64) float64 {
	for exponent := -300; ; exponent++ {
		for _, digit := range []float64{1, 2, 5} {
			if step := digit * math.Pow10(exponent); step >= x {
				return step
			}
		}
	}
}

// histogram returns the bars of two sides' counts in the bins. It leaves out a bar for what
// lies beyond the others, if nothing does.
func (f *feature) histogram(reference, current []float64) []wire.Bar {
	b := f.Bins[0]
	filled := [2]float64{sum(reference[1:]), sum(current[1:])}
	bars := []wire.Bar{}
	add := func(label string, from, to int, always bool) {
		bar := wire.Bar{Label: label, Reference: shareOf(sum(reference[from:to]), filled[0]), Current: shareOf(sum(current[from:to]), filled[1])}
		if always || bar.Reference+bar.Current > 0 {
			bars = append(bars, bar)
		}
	}
	text := func(cut int) string { return strconv.FormatFloat(b.Cuts[cut]+0, 'g', 12, 64) }
	switch last := len(b.Cuts) - 1; {
	case f.Kind == wire.CategoryColumn:
		for i, label := range b.Labels {
			add(label, 1+i, 2+i, true)
		}
		add("(other)", b.count()-1, b.count(), false)
	case last < 0:
		add("(any)", 1, 2, false)
	case last == 0:
		add("< "+text(0), 1, 2, false)
		add(text(0), 2, 3, true)
		add("> "+text(0), 3, 4, false)
	default:
		add("< "+text(0), 1, 2, false)
		// A bar takes a cut and the numbers above it, and is named after the cut if there are none.
		onCuts := true
		for cut := range last {
			onCuts = onCuts && reference[2*cut+3]+current[2*cut+3] == 0
		}
		for cut := range last {
			label := text(cut)
			if !onCuts {
				label += " to " + text(cut+1)
			}
			add(label, 2*cut+2, 2*cut+4, true)
		}
		add("≥ "+text(last), 2*last+2, b.count(), false)
	}
	return bars
}

func shareOf(part, whole float64) float64 {
	if whole <= 0 {
		return 0
	}
	return part / whole
}

// describe returns each column with its two distributions, and no verdict yet.
func (e *encoding) describe(reference, current tally) []wire.ColumnVerdict {
	columns := make([]wire.ColumnVerdict, len(e.features))
	e.each(func(i int, f *feature, first int) {
		before, now := e.counts(reference, first), e.counts(current, first)
		columns[i] = wire.ColumnVerdict{
			Name: f.Name, Kind: f.Kind, Histogram: f.histogram(before, now),
			Missing: [2]float64{shareOf(before[emptyBin], sum(before)), shareOf(now[emptyBin], sum(now))},
		}
	})
	return columns
}
