package drift

import (
	"math"
	"slices"
	"sort"

	"github.com/otnode/otnode/internal/format/wire"
)

// This file judges the cells of a monitor's window that distances say little about: empty ones,
// numbers that are far out, and categories with no label. They may be so rare that the reference
// has none, so their limits come from Fisher's exact test, and not from drawn windows.

// countLimits are the most cells of each sort that a column of an undrifted window has.
type countLimits struct {
	Empty  int `json:"empty"`
	Filled int `json:"filled"`
	// Outside has a limit for each set of bins that is tested.
	Outside []int `json:"outside"`
}

// outside counts the numbers beyond the fences, or the categories that have no bin of their own.
func (b *bins) outside(counts []float64) float64 {
	last := counts[len(counts)-1]
	if len(b.Cuts) == 0 {
		return last
	}
	return counts[1] + last
}

// withoutNewCategories returns a window's tally, less the unlabelled categories of each column in
// which the reference has none. Their count judges them. Chi-squared would need a much higher
// limit if it had to allow for a few of them.
func (e *encoding) withoutNewCategories(reference, window tally) tally {
	known := slices.Clone(window)
	e.each(func(_ int, f *feature, first int) {
		last := e.starts[first+2] - 1
		if f.Kind == wire.CategoryColumn && reference[last] == 0 {
			known[last] = 0
		}
	})
	return known
}

// learnCountLimits returns limits that at most a share of undrifted windows exceed. Empty
// cells get half of that share, and those that are outside the rest.
func (c *calibrator) learnCountLimits(reference tally, share float64) []countLimits {
	limits := make([]countLimits, len(c.features))
	rows, half := len(c.heldOut), share/float64(2*len(c.features))
	c.each(func(i int, f *feature, first int) {
		empty := int(c.counts(reference, first)[emptyBin])
		limits[i].Empty = mostInWindow(empty, rows, c.settings.Window, half/2)
		limits[i].Filled = mostInWindow(rows-empty, rows, c.settings.Window, half/2)
		for k := 1; k < len(f.Bins); k++ {
			found := int(f.Bins[k].outside(c.counts(reference, first+k)))
			limits[i].Outside = append(limits[i].Outside, mostInWindow(found, rows, c.settings.Window, half/float64(len(f.Bins)-1)))
		}
	})
	return limits
}

// mostInWindow returns the most cells of a sort that Fisher's exact test lets a window have at a
// level, when so many of the reference's rows have one.
func mostInWindow(found, rows, window int, level float64) int {
	return sort.Search(window, func(most int) bool {
		// This is the chance that the window gets more than most, if all such cells are dealt at random.
		cells, chance := found+most+1, 0.0
		for k := most + 1; k <= min(cells, window); k++ {
			chance += math.Exp(logChoose(window, k) + logChoose(rows, cells-k) - logChoose(rows+window, cells))
		}
		return chance <= level
	})
}

func logChoose(n, k int) float64 {
	logFactorial := func(n int) float64 {
		value, _ := math.Lgamma(float64(n + 1))
		return value
	}
	return logFactorial(n) - logFactorial(k) - logFactorial(n-k)
}

// excess returns how far a column's counts are above their limits, as a share of those. It is 0
// if none is. First is the place of the column's first code.
func (m *Monitor) excess(column, first int) float64 {
	over := func(count float64, limit int) float64 { return (count - float64(limit)) / float64(limit+1) }
	limits, cells := m.Limits.Counts[column], m.counts(m.window, first)
	most := max(0, over(cells[emptyBin], limits.Empty), over(sum(cells[1:]), limits.Filled))
	for axis, limit := range limits.Outside {
		found := m.Features[column].Bins[1+axis].outside(m.counts(m.window, first+1+axis))
		most = max(most, over(found, limit))
	}
	return most
}
