package drift

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// feature is a column with its bins.
type feature struct {
	reading
	// Bins[0] is for the histogram that people see, and counts the empty cells. Then come
	// the bins that are tested: one set, or one for each coordinate of a vector.
	Bins []bins `json:"bins"`
	// HasEmpty is set if the column had empty cells when it was learned.
	HasEmpty bool `json:"has_empty,omitempty"`
}

// encoding turns a row into codes: its bin in each set of bins of each feature, in order.
type encoding struct {
	features []feature
	// starts[k] is where the counts for code k begin in a tally. A last entry ends them.
	starts []int
}

// A tally holds the weight of some rows in every bin of an encoding.
type tally []float64

func newEncoding(features []feature) *encoding {
	e := &encoding{features: features, starts: []int{0}}
	for _, f := range features {
		for _, b := range f.Bins {
			e.starts = append(e.starts, e.starts[len(e.starts)-1]+b.count())
		}
	}
	return e
}

// learnBins finds the bins of each column from some of a pool's rows. Cut gives those of a
// coordinate's sorted values.
func learnBins(p *pool, rows []int, cut func(sorted []float64) bins) *encoding {
	features := make([]feature, len(p.columns))
	for i, c := range p.columns {
		f := feature{reading: c.reading}
		if c.Kind == wire.CategoryColumn {
			f.Bins = learnLabels(c, rows)
		} else {
			f.Bins = learnCuts(c, rows, cut)
		}
		features[i] = f
	}
	return newEncoding(features)
}

func learnLabels(c pooledColumn, rows []int) []bins {
	counts := map[string]int{}
	for _, row := range rows {
		if label, ok := c.label(c.cells[row]); ok {
			counts[label]++
		}
	}
	tested := labelBins(counts, len(rows))
	return []bins{{Labels: tested.Labels[:min(len(tested.Labels), mostBars)]}, tested}
}

func learnCuts(c pooledColumn, rows []int, cut func(sorted []float64) bins) []bins {
	// values[0] is what the histogram shows, and the coordinates follow.
	values := make([][]float64, 1+c.Width)
	for _, row := range rows {
		numbers, ok := c.numbers(nil, c.cells[row])
		if !ok {
			continue
		}
		values[0] = append(values[0], c.shown(numbers))
		for axis, x := range numbers {
			values[1+axis] = append(values[1+axis], x)
		}
	}
	learned := make([]bins, len(values))
	for k := range values {
		slices.Sort(values[k])
		if k == 0 {
			learned[k] = histogramBins(values[k])
		} else {
			learned[k] = cut(values[k])
		}
	}
	return learned
}

// width is the number of codes of a row.
func (e *encoding) width() int { return len(e.starts) - 1 }

// encode appends the codes of a cell. It reports whether the cell holds a value of the kind.
func (f *feature) encode(codes []uint8, cell any) ([]uint8, bool) {
	if f.Kind == wire.CategoryColumn {
		if label, ok := f.label(cell); ok {
			return append(codes, f.Bins[0].ofLabel(label), f.Bins[1].ofLabel(label)), true
		}
	} else if numbers, ok := f.numbers(make([]float64, 0, 1), cell); ok {
		codes = append(codes, f.Bins[0].ofNumber(f.shown(numbers)))
		for axis, x := range numbers {
			codes = append(codes, f.Bins[1+axis].ofNumber(x))
		}
		return codes, true
	}
	return append(codes, make([]uint8, len(f.Bins))...), false
}

// encodePool returns the codes of each of a pool's rows, and notes which columns have empty cells.
func (e *encoding) encodePool(p *pool) [][]uint8 {
	rows := make([][]uint8, len(p.rows))
	for row := range rows {
		rows[row] = make([]uint8, 0, e.width())
		for i := range e.features {
			f := &e.features[i]
			var filled bool
			rows[row], filled = f.encode(rows[row], p.columns[i].cells[row])
			f.HasEmpty = f.HasEmpty || !filled
		}
	}
	return rows
}

func (e *encoding) newTally() tally { return make(tally, e.starts[e.width()]) }

func (e *encoding) add(t tally, codes []uint8, weight float64) {
	starts := e.starts[:len(codes)]
	for k, code := range codes {
		t[starts[k]+int(code)] += weight
	}
}

// tallyOf counts rows, each with a weight of 1.
func (e *encoding) tallyOf(rows [][]uint8) tally {
	t := e.newTally()
	for _, codes := range rows {
		e.add(t, codes, 1)
	}
	return t
}

// counts returns the part of a tally that belongs to code k.
func (e *encoding) counts(t tally, k int) []float64 { return t[e.starts[k]:e.starts[k+1]] }

// each calls visit with every feature, and the place of its first code.
func (e *encoding) each(visit func(i int, f *feature, first int)) {
	first := 0
	for i := range e.features {
		visit(i, &e.features[i], first)
		first += len(e.features[i].Bins)
	}
}

// learnScores gives every bin of numbers its normal score, by the ranks of the tallied rows.
func (e *encoding) learnScores(t tally, resolution int) {
	e.each(func(_ int, f *feature, first int) {
		for k := 1; k < len(f.Bins) && f.Kind != wire.CategoryColumn; k++ {
			f.Bins[k].score(e.counts(t, first+k), resolution)
		}
	})
}

// mostIndicators is how many of a column's commonest categories have an axis in the joint cost.
const mostIndicators = 7

// position places a row for the joint cost. A number becomes its normal score, or 0 if it is
// empty. A category, and whether a cell is empty, become indicators.
func (e *encoding) position(codes []uint8) (position engine.Position) {
	indicate := func(holds bool) {
		if holds {
			position = append(position, 1)
		} else {
			position = append(position, 0)
		}
	}
	e.each(func(_ int, f *feature, first int) {
		if f.HasEmpty {
			indicate(codes[first] == emptyBin)
		}
		if f.Kind == wire.CategoryColumn {
			for bin := 1; bin <= min(max(len(f.Bins[1].Labels), 1), mostIndicators); bin++ {
				indicate(int(codes[first+1]) == bin)
			}
			return
		}
		// At this scale a whole vector adds as much noise to the cost as one number does.
		scale := 1 / math.Sqrt(math.Sqrt(float64(f.Width)))
		for k := 1; k < len(f.Bins); k++ {
			position = append(position, scale*f.Bins[k].Scores[codes[first+k]])
		}
	})
	return position
}
