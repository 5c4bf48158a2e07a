package drift

import (
	"fmt"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// pool holds the rows of one table or two, the reference's first, and the columns that
// can be tested.
type pool struct {
	rows []Row
	// references is how many of the rows are the reference's.
	references int
	columns    []pooledColumn
	ignored    []wire.IgnoredColumn
}

type pooledColumn struct {
	reading
	use Use
	// cells has one for each of the pool's rows.
	cells []any
}

// inCost reports whether a column gives coordinates to the cost.
func (c pooledColumn) inCost() bool { return c.Width > 0 && c.use <= Chosen }

// newPool pairs the columns of two tables and gives each its kind. The current table may
// be nil. Rows of weight zero are left out.
func newPool(reference Table, current *Table) (*pool, error) {
	tables := []Table{reference}
	if current != nil {
		tables = append(tables, *current)
		matchVectors(tables)
	}
	p := &pool{ignored: []wire.IgnoredColumn{}}
	for side, t := range tables {
		before := len(p.rows)
		for _, row := range t.Rows {
			if row.Weight == nil || *row.Weight != 0 {
				p.rows = append(p.rows, row)
			}
		}
		if len(p.rows) == before {
			return nil, invalid("%s has no rows, or none with a weight, so there is nothing to compare", t.Name)
		}
		if side == 0 {
			p.references = len(p.rows)
		}
		for _, column := range t.Ignored {
			p.ignore(column.Name, column.Reason)
		}
	}
	var labelling []pooledColumn
	for _, places := range pairColumns(tables) {
		side := slices.IndexFunc(places, func(place int) bool { return place >= 0 })
		column := tables[side].Columns[places[side]]
		if last := len(tables) - 1; tables[side].ByPlace && places[last] >= 0 && column.Use != Chosen {
			column.Name = tables[last].Columns[places[last]].Name
		}
		c := pooledColumn{use: column.Use, cells: p.cellsAt(places)}
		var reason string
		c.reading, reason = readingOf(column, c.cells)
		alone := slices.Contains(places, -1)
		if reason == "" && column.Use != Chosen {
			reason = labelsRows(c.reading, p.rows, c.cells)
			if reason != "" && !alone && c.inCost() {
				labelling = append(labelling, c)
			}
		}
		switch {
		case reason != "":
			p.ignore(column.Name, reason)
		case alone && c.inCost():
			return nil, wire.Errorf(engine.DimensionMismatch,
				"%s has the column %.60q and %s does not; use the same names, or leave the column out", tables[side].Name, column.Name, tables[1-side].Name)
		case alone:
			p.ignore(column.Name, "only in "+tables[side].Name)
		default:
			p.columns = append(p.columns, c)
		}
	}
	// Numbers that only look like IDs or times are what is meant, if there is nothing else.
	if len(p.columns) == 0 {
		p.columns = labelling
		p.ignored = slices.DeleteFunc(p.ignored, func(ignored wire.IgnoredColumn) bool {
			return slices.ContainsFunc(labelling, func(c pooledColumn) bool { return c.Name == ignored.Name })
		})
	}
	if len(p.columns) == 0 {
		return nil, invalid("no column holds numbers, categories or vectors; ignored: %s", DescribeIgnored(p.ignored))
	}
	return p, nil
}

func (p *pool) ignore(name, reason string) {
	if !slices.ContainsFunc(p.ignored, func(c wire.IgnoredColumn) bool { return c.Name == name }) {
		p.ignored = append(p.ignored, wire.IgnoredColumn{Name: name, Reason: reason})
	}
}

// DescribeIgnored lists the first few ignored columns, each with its reason.
func DescribeIgnored(ignored []wire.IgnoredColumn) string {
	const shown = 12
	var parts []string
	for _, c := range ignored[:min(len(ignored), shown)] {
		parts = append(parts, fmt.Sprintf("%.40q (%s)", c.Name, c.Reason))
	}
	if len(ignored) > shown {
		parts = append(parts, fmt.Sprintf("and %d more", len(ignored)-shown))
	}
	if len(parts) == 0 {
		return "none"
	}
	return strings.Join(parts, ", ")
}

// cellsAt gathers a column from its place in each table.
func (p *pool) cellsAt(places []int) []any {
	cells := make([]any, len(p.rows))
	for i, row := range p.rows {
		if place := places[p.sideOf(i)]; place >= 0 {
			cells[i] = row.Cells[place]
		}
	}
	return cells
}

// sideOf is 0 for a row of the reference, and 1 for a current one.
func (p *pool) sideOf(row int) int {
	if row < p.references {
		return 0
	}
	return 1
}

// dimensions counts the values of a row.
func (p *pool) dimensions() (count int) {
	for _, c := range p.columns {
		count += max(c.Width, 1)
	}
	return count
}
