package drift

import (
	"cmp"
	"encoding/json"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Table is a table as it was read, before its columns are given a kind.
type Table struct {
	// Name is what messages call the table.
	Name    string
	Columns []Column
	// ByPlace says that the columns' names mean nothing, so that they are paired with
	// another table's in order.
	ByPlace bool
	// Rows may be a sample, in the table's order. Total counts all rows.
	Rows  []Row
	Total int
	// Ignored lists the columns that the reader has left out.
	Ignored []wire.IgnoredColumn
}

// Column heads a column of a table.
type Column struct {
	Name string
	// Key pairs the column with another table's. Empty means the name.
	Key string
	Use Use
}

func (c Column) key() string { return cmp.Or(c.Key, c.Name) }

// Use says what a column is for.
type Use int

const (
	// Auto is tested, and counts in the cost if it is numeric, unless it holds IDs or times.
	Auto Use = iota
	// Chosen is Auto for a column that the user has asked for, whatever it looks like.
	Chosen
	// Aside is tested, and stays out of the cost.
	Aside
	// Weights is Aside for a column that, by its name alone, also weighs the rows in the cost.
	Weights
)

// Row is a row of a table.
type Row struct {
	// Number is the row's place in the table, from 0.
	Number int
	// ID may be empty, and may repeat.
	ID string
	// Weight is nil unless the user has given weights.
	Weight *float64
	// A cell is nil, a finite float64, a string, a bool or a []float64.
	Cells []any
}

// Cell returns the cell for a value that JSON has decoded, or for a float64. What is
// not finite is empty, and nested data other than a list of numbers becomes its text.
func Cell(value any) any {
	switch v := value.(type) {
	case nil, bool:
		return v
	case string:
		if v == "" {
			return nil
		}
		return value
	case float64:
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return nil
		}
		return value
	case []float64:
		if len(v) == 0 || slices.ContainsFunc(v, func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) }) {
			return nil
		}
		return value
	case []any:
		if vector, ok := asVector(v); ok {
			return Cell(vector)
		}
	}
	text, _ := json.Marshal(value) // it came from JSON
	return string(text)
}

// asVector reads a list of numbers, in which null stands for NaN.
func asVector(list []any) ([]float64, bool) {
	vector := make([]float64, len(list))
	for i, item := range list {
		switch x := item.(type) {
		case float64:
			vector[i] = x
		case nil:
			vector[i] = math.NaN()
		default:
			return nil, false
		}
	}
	return vector, true
}

// columnNames returns the names that occur in any of the rows, sorted.
func columnNames(rows []wire.Row) []string {
	names := map[string]bool{}
	for _, row := range rows {
		for name := range row {
			names[name] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

func tableOf(rows []wire.Row, names []string) Table {
	t := Table{Name: "the reference", Total: len(rows)}
	for _, name := range names {
		t.Columns = append(t.Columns, Column{Name: name})
	}
	for number, row := range rows {
		cells := make([]any, len(t.Columns))
		for i, column := range t.Columns {
			cells[i] = Cell(row[column.Name])
		}
		t.Rows = append(t.Rows, Row{Number: number, Cells: cells})
	}
	return t
}

// The default samples. The columns' tests take time in proportion to the cells, and a
// solve to the square of the rows, so the solves get fewer rows.
const (
	sampledCells    = 600_000
	mostSampledRows = 20_000
	// A table of up to mostSolvedRows is solved whole. Of a longer one, solvedSample are.
	mostSolvedRows = 5_000
	solvedSample   = 2_000
	// jointSample is for the joint cost, which is not shown and so need not be of all rows.
	jointSample = 1_000
)

// Sampling chooses the rows of a table that are tested.
type Sampling struct {
	// Rows is the most that are taken of a table. Zero means all, and nil the default.
	Rows *int
	Seed int64
}

// Fill gives the table a seeded sample of the rows of a source, whose rows each have width
// values. Next moves to the source's next row, if there is one. Read returns that row, and
// is called only if the row enters the sample.
func (s Sampling) Fill(t *Table, width int, next func() (bool, error), read func() (Row, error)) error {
	size := min(max(sampledCells/max(width, 1), mostSolvedRows), mostSampledRows)
	if s.Rows != nil {
		size = cmp.Or(*s.Rows, math.MaxInt)
	}
	random := newRandom(s.Seed, samplingStream)
	for ; ; t.Total++ {
		more, err := next()
		if err != nil {
			return err
		}
		if !more {
			break
		}
		// This is reservoir sampling: once the sample is full, a row may replace an earlier one.
		place := t.Total
		if place >= size {
			place = random.IntN(t.Total + 1)
		}
		if place >= size {
			continue
		}
		row, err := read()
		if err != nil {
			return err
		}
		row.Number = t.Total
		if place == len(t.Rows) {
			t.Rows = append(t.Rows, row)
		} else {
			t.Rows[place] = row
		}
	}
	slices.SortFunc(t.Rows, func(a, b Row) int { return a.Number - b.Number })
	return nil
}

// solvedRows returns those of a pool's rows that enter a solve, in order. By default these are
// at most so many of each side, and otherwise all.
func (s Sampling) solvedRows(p *pool, most [2]int) (rows []int) {
	first := 0
	for side, count := range []int{p.references, len(p.rows) - p.references} {
		places := newRandom(s.Seed, solvingStream).Perm(count)
		if s.Rows == nil {
			places = places[:min(count, most[side])]
		}
		for _, place := range places {
			rows = append(rows, first+place)
		}
		first += count
	}
	slices.Sort(rows)
	return rows
}

// rowsInCost returns how many of a table's rows enter the cost by default.
func (t *Table) rowsInCost() int {
	if t.Total > mostSolvedRows {
		return solvedSample
	}
	return t.Total
}

// Each use of a seed draws from a stream of its own. Trial k has trialStreams + k.
const (
	samplingStream = iota
	solvingStream
	splittingStream
	costStream
	trialStreams
)

func newRandom(seed int64, stream int) *rand.Rand {
	// Nearby seeds of this generator give related numbers, so a first one spreads them.
	spread := rand.NewPCG(uint64(seed), 0x9e3779b97f4a7c15*uint64(stream+1))
	return rand.New(rand.NewPCG(spread.Uint64(), spread.Uint64()))
}

func invalid(format string, args ...any) error {
	return wire.Errorf(engine.InvalidRequest, format, args...)
}
