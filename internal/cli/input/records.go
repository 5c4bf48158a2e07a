package input

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

// Records reads a table as it is, for drift: a cell may be a number, text, a vector or empty.
// What a column holds is left to package drift.
type Records struct {
	t *Table
	// Heading has the table's name and columns, and no rows.
	Heading drift.Table
	// sources holds the grid's columns for each of the heading's. A list has several.
	sources [][]int
	// weight is the column that a flag has named as the weights, or -1.
	weight int
	// skipsWeightless gives a weight of 0 to a row that lacks one, instead of refusing it.
	skipsWeightless bool
	// hasText marks the grid's columns in which text has been seen.
	hasText []bool
	// summary is the refusal of the latest row if it is the last, and summaries counts such rows.
	summary   error
	summaries int
}

// OpenRecords reads as far as the first row. Live is as for OpenTable. The caller closes it.
func OpenRecords(f File, metric engine.Metric, limits Limits, live bool) (*Records, error) {
	r := &Records{weight: -1, skipsWeightless: f.SkipIncomplete}
	// Every row is taken, and a table may have more of them than an instance has points.
	f.SkipIncomplete = true
	anyLength := func(g *grid, rows, columns int) error { return checkTableShape(g, min(rows, 1), columns) }
	g, err := openGrid(f, limits, use{live: live, mixed: true, checkShape: anyLength})
	if err != nil {
		return nil, err
	}
	if err := r.chooseColumns(g, metric); err != nil {
		g.close()
		return nil, err
	}
	return r, nil
}

// Close closes the file.
func (r *Records) Close() { r.t.Close() }

// Place names the row last read.
func (r *Records) Place() string { return r.t.Place() }

// chooseColumns gives the cost the coordinates that a table of points would have, and keeps
// the other columns beside them.
func (r *Records) chooseColumns(g *grid, metric engine.Metric) error {
	c, err := sortColumns(g, true)
	if err != nil {
		return err
	}
	t := &Table{c: c, metric: metric, coordinates: slices.Clone(c.rest)}
	r.t = t
	r.hasText = make([]bool, g.width)
	if g.Weight != "" {
		r.weight = c.weight
	}
	if err := t.chooseCoordinates(); err != nil {
		return err
	}
	chosen := drift.Chosen
	if t.guessed {
		chosen = drift.Auto
	}
	r.Heading = drift.Table{Name: g.name, ByPlace: g.Coordinates != nil || c.names == nil || counts(t.axes)}
	for _, column := range t.coordinates {
		r.add(column, chosen)
	}
	if metric == engine.Haversine {
		r.Heading.ByPlace = t.axes == nil
		r.Heading.Columns[0].Key, r.Heading.Columns[1].Key = "lat", "lon"
	}
	for column := range g.width {
		switch {
		case slices.Contains(t.coordinates, column), column == r.weight, g.blank[column], c.ignored[column], g.isImplied(column):
		case column == c.weight:
			r.add(column, drift.Weights)
		case column == c.id && g.ID != "":
			r.Heading.Ignored = append(r.Heading.Ignored, wire.IgnoredColumn{Name: r.nameOf(column), Reason: "IDs"})
		case g.Coordinates == nil:
			r.add(column, drift.Aside)
		}
	}
	return g.checkDimensions(len(t.coordinates))
}

// add gives a column of the grid to the heading. The elements of a list join in one column.
func (r *Records) add(column int, use drift.Use) {
	c, last := r.t.c, len(r.sources)-1
	if list := c.listOf(column); list != "" && last >= 0 && list == c.listOf(r.sources[last][0]) {
		r.sources[last] = append(r.sources[last], column)
		return
	}
	name := r.nameOf(column)
	r.sources = append(r.sources, []int{column})
	r.Heading.Columns = append(r.Heading.Columns, drift.Column{Name: name, Key: columnName(name), Use: use})
}

// nameOf numbers a column that has no name from 0, as the coordinates of a problem are.
func (r *Records) nameOf(column int) string {
	c := r.t.c
	if c.header == nil && c.words && column == 0 {
		return idColumn
	}
	if c.header == nil {
		place := slices.Index(r.t.coordinates, column)
		if place < 0 {
			return "column " + strconv.Itoa(column+1)
		}
		return strconv.Itoa(place)
	}
	name := strings.ToValidUTF8(c.spelling(column), "\ufffd")
	if name == "" && c.isIndex(column) {
		return "index"
	}
	return cmp.Or(c.listOf(column), name, "column "+strconv.Itoa(column+1))
}

// Next moves to the next row, and reports whether there is one.
func (r *Records) Next() (bool, error) {
	c := r.t.c
	err := c.advance()
	if errors.Is(err, io.EOF) {
		// A label such as "average" that other rows have too is a category.
		if r.summary != nil && r.summaries == 1 && c.rowsRead > 1 {
			return false, r.summary
		}
		return false, c.settle()
	} else if err != nil {
		return false, err
	}
	// A stream of JSON may have brought new fields.
	for column := len(r.hasText); column < c.width; column++ {
		r.hasText = append(r.hasText, false)
		r.add(column, drift.Aside)
	}
	c.rowsRead++
	r.summary = c.checkSummary()
	if r.summary != nil {
		r.summaries++
	}
	return true, nil
}

// Row returns the row that Next has moved to.
func (r *Records) Row() (row drift.Row, err error) {
	c := r.t.c
	if c.id >= 0 {
		row.ID = strings.Clone(c.idText(c.id))
		if err := c.checkID(c.id, row.ID); err != nil {
			return row, err
		}
	}
	if r.weight >= 0 && r.skipsWeightless && c.lacksNumber(r.weight) {
		row.Weight = new(0.0)
	} else if r.weight >= 0 {
		row.Weight, err = c.readWeight(r.weight)
	}
	row.Cells = make([]any, len(r.sources))
	for i := 0; i < len(r.sources) && err == nil; i++ {
		if columns := r.sources[i]; len(columns) > 1 {
			row.Cells[i] = r.list(columns)
		} else {
			row.Cells[i], err = r.cell(columns[0])
		}
	}
	if err == nil && r.t.metric == engine.Haversine {
		latitude, _ := row.Cells[0].(float64)
		longitude, _ := row.Cells[1].(float64)
		err = r.t.checkDegrees(latitude, longitude)
	}
	return row, err
}

// Named returns a row's cells by the names of their columns, as a monitor takes them.
func (r *Records) Named(row drift.Row) (wire.Row, error) {
	named := make(wire.Row, len(row.Cells))
	for i, column := range r.Heading.Columns {
		if _, twice := named[column.Name]; twice {
			return nil, wire.Errorf(engine.InvalidRequest, "%s has two columns named %.60q; rename one", r.Heading.Name, column.Name)
		}
		named[column.Name] = row.Cells[i]
	}
	return named, nil
}

// list returns the cell of a list. One that has another length than the first is its text.
func (r *Records) list(columns []int) any {
	c := r.t.c
	vector := make([]float64, len(columns))
	for i, column := range columns {
		var err error
		vector[i], err = c.number(column)
		if err != nil {
			return textCell(c.text(column))
		}
	}
	return drift.Cell(vector)
}

func (r *Records) cell(column int) (any, error) {
	c := r.t.c
	// Wording the refusal of a number takes long, so text is looked for first where it is usual.
	if r.hasText[column] {
		if text := c.text(column); text == "" || isText(text) {
			return textCell(text), nil
		}
	}
	x, err := c.number(column)
	if err == nil {
		return drift.Cell(x), nil
	}
	text := c.text(column)
	// A number that can be read in two ways, such as 1,234, must not pass for a category.
	if isValue(text) && !isMissing(text) && !r.hasText[column] {
		return nil, err
	}
	r.hasText[column] = r.hasText[column] || isText(text)
	return textCell(text), nil
}

// textCell also reads a vector as pandas and NumPy write one into a cell: [1, 2] or [1 2].
func textCell(text string) any {
	text = strings.TrimSpace(text)
	if isMissing(text) {
		return nil
	}
	if !strings.HasPrefix(text, "[") || !strings.HasSuffix(text, "]") {
		// A cell shares its memory with the whole line.
		return strings.Clone(text)
	}
	var vector []float64
	for _, item := range strings.Fields(strings.ReplaceAll(text[1:len(text)-1], ",", " ")) {
		x, err := parseNumber(item)
		if err != nil {
			return strings.Clone(text)
		}
		vector = append(vector, x)
	}
	return drift.Cell(vector)
}

// Sample reads all rows, and returns the table of those that the sampling keeps.
func (r *Records) Sample(sampling drift.Sampling) (drift.Table, error) {
	c, table := r.t.c, r.Heading
	err := sampling.Fill(&table, c.width, r.Next, func() (drift.Row, error) {
		// A cell takes the room of three numbers.
		if err := c.checkMemory(3 * int64(len(table.Rows)) * int64(c.width)); err != nil {
			return drift.Row{}, err
		}
		return r.Row()
	})
	return table, err
}

// Note says what the reader made of the file. It is empty if there is nothing to say.
func (r *Records) Note() string {
	c := r.t.c
	parts := slices.Clone(c.notes)
	if c.weight >= 0 && !c.isImplied(c.weight) {
		parts = append(parts, "weights: column "+c.label(c.weight))
	}
	if len(parts) == 0 {
		return ""
	}
	return c.name + ": " + strings.Join(parts, "; ")
}

// DriftTables reads samples of a reference and of a current table, with notes on how.
func DriftTables(files []File, metric engine.Metric, limits Limits, sampling drift.Sampling) (tables [2]drift.Table, notes []string, _ error) {
	var read [2]*Table
	err := readBoth(files, func(side int, f File) error {
		r, err := OpenRecords(f, metric, limits, false)
		if err != nil {
			return err
		}
		defer r.Close()
		read[side] = r.t
		tables[side], err = r.Sample(sampling)
		if note := r.Note(); note != "" {
			notes = append(notes, note)
		}
		return err
	})
	if err != nil {
		return tables, nil, err
	}
	return tables, notes, checkCRS(read[0], read[1])
}
