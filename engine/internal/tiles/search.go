package tiles

import (
	"math"
	"math/bits"
	"runtime"
	"time"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Unreachable is the highest potential that hides a slot from a search, and Unbounded
// is a limit that lets every pair through.
const (
	Unreachable = -1 << 61
	Unbounded   = 1 << 61
)

// Query asks for the cheapest pairs of some points with the points of the other side. A
// pair's value is its integer cost less the potential of its other end. Pairs whose
// costs saturate are left out, and so are those with the slack.
type Query struct {
	// Rows are the points, all of one side.
	Rows []graph.Vertex
	// Limits holds, for each row, the value that its pairs must be below.
	Limits []int64
	// Most is how many pairs a row may get.
	Most int
	// Potentials is by slot of the other side, and hides the slots beyond its end. It must
	// hide every point that is not among the columns.
	Potentials []int64
	// Scale turns costs into integers, through kernel.Quantize.
	Scale float64
}

// Pair is a pair that a row has found.
type Pair struct {
	Value int64
	// Slot is that of the other end.
	Slot int32
	// tie orders equal values, differently for each row.
	tie uint32
}

func (a Pair) before(b Pair) bool { return a.Value < b.Value || a.Value == b.Value && a.tie < b.tie }

// blockRows is how many rows pass the columns together. Their codes stay in the
// cache, and each panel is fetched from memory once for all of them.
const blockRows = 40 * kernel.CodeRows

// Search gives found the pairs of each row, the least value first. It calls found from
// several goroutines, which must not keep the slice. The time is that of one integer
// product for each row and column, however low the limits are.
func (c *Columns) Search(q Query, found func(row int, pairs []Pair)) {
	if len(q.Rows) == 0 {
		return
	}
	pacer, threads := c.screen.points.Pacer(), runtime.GOMAXPROCS(0)
	// An elementary step is about as long as 64 products of bytes.
	steps := len(c.places) * (c.grid.codes + 64) / 64
	if len(q.Rows) <= threads*kernel.CodeRows {
		c.searchInParts(q, threads, steps, found)
		return
	}
	size := min(blockRows, (len(q.Rows)/(threads*kernel.CodeRows)+1)*kernel.CodeRows)
	parallel.Ranges(pacer, (len(q.Rows)+size-1)/size, size*steps, func(lo, hi int) {
		b := c.newBlock(q, size)
		for first := lo * size; first < min(hi*size, len(q.Rows)); first += size {
			for i, r := range b.search(first, min(first+size, len(q.Rows)), share{0, 1}) {
				found(first+i, r.best)
			}
		}
	})
}

// searchInParts is Search for so few rows that the threads share out the columns.
func (c *Columns) searchInParts(q Query, parts, steps int, found func(row int, pairs []Pair)) {
	results := make([][]*row, parts)
	parallel.Ranges(c.screen.points.Pacer(), parts, kernel.CodeRows*steps/parts, func(lo, hi int) {
		if hi-lo == parts {
			results[0] = c.newBlock(q, len(q.Rows)).search(0, len(q.Rows), share{0, 1})
			return
		}
		for part := lo; part < hi; part++ {
			results[part] = c.newBlock(q, len(q.Rows)).search(0, len(q.Rows), share{part, parts})
		}
	})
	for i, r := range results[0] {
		for _, other := range results[1:] {
			if other == nil {
				break
			}
			for _, pair := range other[i].best {
				r.keep(pair, q.Most)
			}
		}
		found(i, r.best)
	}
}

// share is one of some equal parts of the columns.
type share struct{ part, parts int }

// block is one goroutine's memory for searching.
type block struct {
	*Columns
	Query
	rows []*row
	// codes, totals and terms are those of the rows in hand, as the kernels take them.
	codes  []int8
	totals []int32
	terms  []kernel.RowTerms
	// unit is the norm that an integer cost of 1 stands for.
	unit float64
	// caution is how much of a bound's allowance for rounding a guess adds to the bound.
	caution float64

	sieve   kernel.Sieve
	sums    kernel.Sums
	heights [kernel.CodeColumns]float64
	// potentials are those of the panel in hand, as heights are.
	potentials [kernel.CodeColumns]int64
	gathered   [kernel.Gathered]int32
	costs      [kernel.Gathered]float64
}

// roundingUp is far more than the relative error of turning an integer into a norm.
const roundingUp = 0x1p-48

func (c *Columns) newBlock(q Query, size int) *block {
	room := size + kernel.CodeRows
	b := &block{
		Columns: c, Query: q, unit: 1 / (q.Scale * c.screen.factor),
		codes: make([]int8, room*c.grid.codes), totals: make([]int32, room), terms: make([]kernel.RowTerms, room),
		// The errors of the coordinates mostly cancel, so an estimate is seldom off by more.
		caution: 1 + min(1, 2/math.Sqrt(float64(c.grid.dims))),
	}
	for range size {
		b.rows = append(b.rows, new(row))
	}
	b.sieve.Squared = c.screen.norm == graph.Length
	b.sieve.Most = min(b.toNorm(kernel.Ceiling), c.screen.points.Limit()/c.screen.factor*(1+roundingUp)+underflow)
	return b
}

// toNorm returns at least the norm that an integer stands for.
func (b *block) toNorm(value int64) float64 {
	norm := float64(value) * b.unit
	return norm + roundingUp*math.Abs(norm) + underflow
}

// toCost returns at most the integer cost of a pair that has a bound.
func (b *block) toCost(bound float64) int64 {
	if positive := bound > 0; !positive {
		return 0
	}
	if b.sieve.Squared {
		bound = math.Sqrt(bound)
	}
	return kernel.Quantize(bound*b.screen.factor, b.Scale)
}

// search finds the pairs that a range of the query's rows have in a share of the columns.
func (b *block) search(lo, hi int, s share) []*row {
	rows := b.rows[:hi-lo]
	for i, r := range rows {
		r.start(b, b.Rows[lo+i], b.Limits[lo+i], s.part == 0)
	}
	b.scan(rows, s)
	var again []*row
	for i, r := range rows {
		if r.guessedTooLow(b.Limits[lo+i], b.Most) {
			r.startAgain(b, b.Limits[lo+i], s.part == 0)
			again = append(again, r)
		}
	}
	b.scan(again, s)
	return rows
}

// scan passes some rows over a share of the columns.
func (b *block) scan(rows []*row, s share) {
	if len(rows) == 0 || len(b.groups) == 0 {
		return
	}
	began := time.Now()
	g, pacer := b.grid, b.screen.points.Pacer()
	for i, r := range rows {
		r.codes = b.codes[i*g.codes:][:g.codes]
		r.terms = &b.terms[i]
		g.locate(&r.rounded, b.screen.points.Position(r.vertex))
		r.lower(b, r.limit)
	}
	pairs := 0
	for index, group := range b.groups {
		panels := group.panels[len(group.panels)*s.part/s.parts : len(group.panels)*(s.part+1)/s.parts]
		for i := 0; len(panels) > 0 && i < len(rows); i++ {
			r := rows[i]
			r.allowance = g.setRow(r.terms, &r.rounded, index)
			b.totals[i] = r.total
		}
		for i, p := range panels {
			if i*len(rows)%256 < len(rows) {
				pacer.Checkpoint()
			}
			b.scanPanel(rows, p)
		}
		pairs += len(rows) * len(panels) * kernel.CodeColumns
	}
	for _, r := range rows {
		r.settle(b)
	}
	pace.Screened(pacer, pairs, time.Since(began))
}

func (b *block) scanPanel(rows []*row, p *panel) {
	var visible uint64
	for j, slot := range p.slots {
		potential := int64(Unreachable)
		if slot != 0 && int(slot) < len(b.Potentials) {
			potential = b.Potentials[slot]
		}
		if potential > Unreachable {
			visible |= 1 << j
		}
		b.potentials[j] = potential
		b.heights[j] = b.toNorm(potential)
	}
	codes := b.grid.codes
	for top := 0; visible != 0 && top < len(rows); top += kernel.CodeRows {
		end := min(top+kernel.CodeRows, len(rows))
		b.grid.multiply(&b.sums, b.codes[top*codes:end*codes], p, (*[kernel.CodeRows]int32)(b.totals[top:]))
		if !b.sieve.Sift(&b.sums, b.terms[top:end], &p.ColumnTerms, &b.heights) {
			continue
		}
		for i, r := range rows[top:end] {
			for passed := b.sieve.Passed[i] & visible; passed != 0; passed &= passed - 1 {
				j := bits.TrailingZeros64(passed)
				bound := p.Bound(r.terms, j, b.sums[i][j])
				guess := bound + b.caution*(r.allowance+r.terms.Radius*p.Radius[j])
				r.consider(b, p.slots[j], b.toCost(bound)-b.potentials[j], b.toCost(guess)-b.potentials[j])
			}
		}
	}
}
