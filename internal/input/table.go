package input

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// table is one side's CSV file.
type table struct {
	name   string
	metric engine.Metric
	limits Limits
	csv    *csv.Reader

	header      []string // as written; nil if the file has none
	width       int      // the number of columns
	id, weight  int      // columns, or -1
	coordinates []int    // columns, in the order of a position
	names       []string // of the coordinates; nil without a header

	points []engine.Point
	idLine map[string]int
	// maybeHeader is the line of a first point that is 0,1 to the letter.
	maybeHeader int
}

func readTable(path string, metric engine.Metric, limits Limits) (*table, error) {
	file, err := openText(path, limits.FileBytes)
	if err != nil {
		return nil, err
	}
	defer file.close()
	return parseTable(file, file.name, metric, limits)
}

func parseTable(r io.Reader, name string, metric engine.Metric, limits Limits) (*table, error) {
	t := &table{
		name: name, metric: metric, limits: limits, csv: csv.NewReader(r),
		id: -1, weight: -1, points: []engine.Point{}, idLine: map[string]int{},
	}
	t.csv.FieldsPerRecord, t.csv.ReuseRecord = -1, true
	for {
		row, err := t.nextRow()
		switch {
		case errors.Is(err, io.EOF) && t.width == 0:
			return nil, wire.Errorf(engine.InvalidRequest, "%s is empty; a side with no points still needs a header, such as id,x,y", name)
		case errors.Is(err, io.EOF):
			return t, t.checkLastRow()
		case err == nil && t.width == 0:
			err = t.readFirstRow(row)
		case err == nil:
			err = t.readPoint(row)
		}
		if err != nil {
			return nil, err
		}
	}
}

// nextRow returns the trimmed cells of the next row that has any text.
func (t *table) nextRow() ([]string, error) {
	for {
		row, err := t.csv.Read()
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, wire.Errorf(engine.InvalidRequest,
				"%s line %d, character %d: %v; save the file as UTF-8 with commas between columns, and each quote right beside a comma or doubled", t.name, bad.Line, bad.Column, bad.Err)
		} else if errors.Is(err, io.EOF) {
			return nil, err
		} else if err != nil {
			return nil, placed(t.name, err)
		}
		blank := true
		for column, cell := range row {
			if !utf8.ValidString(cell) || strings.Contains(cell, "\x00") {
				return nil, t.refuseCell(column, engine.InvalidRequest, "%.40q is not UTF-8 text; save the file as CSV UTF-8", cell)
			}
			row[column] = strings.TrimSpace(cell)
			blank = blank && row[column] == ""
		}
		if !blank {
			return row, nil
		}
	}
}

func (t *table) readFirstRow(row []string) error {
	t.width = len(row)
	isHeader, err := t.isHeader(row)
	if err != nil {
		return err
	}
	if isHeader {
		if err := t.readHeader(row); err != nil {
			return err
		}
	} else {
		for column := range row {
			t.coordinates = append(t.coordinates, column)
		}
	}
	if limit := t.limits.Dimensions; limit > 0 && len(t.coordinates) > limit {
		return t.refuseLine(engine.LimitExceeded, "%d coordinates are over the limit of %d; raise --max-dimensions", len(t.coordinates), limit)
	}
	if t.metric == engine.Haversine {
		if err := t.orderGeographic(); err != nil {
			return err
		}
	}
	if isHeader {
		return nil
	}
	if len(row) > 1 && countsColumns(row) {
		if t.maybeHeader = t.line(0); len(row) > 2 {
			return t.refuseCountedColumns()
		}
	}
	return t.readPoint(row)
}

// checkLastRow refuses a spreadsheet's row of totals, which is a valid point.
func (t *table) checkLastRow() error {
	if len(t.points) < 2 {
		return nil
	}
	id := t.points[len(t.points)-1].ID
	switch strings.TrimRight(strings.ToLower(id), ":") {
	case "total", "totals", "grand total", "subtotal", "sum", "average", "mean":
		return wire.Errorf(engine.InvalidRequest, "%s line %d, column %q: %q looks like a summary of the rows above; remove it, or move it up if it is a point", t.name, t.idLine[id], t.header[t.id], id)
	}
	return nil
}

func (t *table) refuseCountedColumns() error {
	return wire.Errorf(engine.InvalidRequest, "%s line %d could be a point or the column numbers that pandas writes; remove it if it is a header, or write its 0 as 0.0", t.name, t.maybeHeader)
}

func (t *table) readPoint(row []string) error {
	if len(row) != t.width {
		return t.refuseLine(engine.DimensionMismatch, "this line has %d columns and the first has %d; make them equal, and remove any title, comment or total", len(row), t.width)
	}
	if limit := t.limits.Points; limit > 0 && len(t.points) == limit {
		return t.refuseLine(engine.LimitExceeded, "the file has more than the limit of %d points a side; raise --max-points", limit)
	}
	// Among whole numbers 0,1 is an ordinary point. Above decimals it is suspect.
	if t.maybeHeader != 0 && len(t.points) == 1 && strings.Contains(row[0], ".") && strings.Contains(row[1], ".") {
		return t.refuseCountedColumns()
	}
	p := engine.Point{Position: make(engine.Position, len(t.coordinates))}
	var err error
	for i, column := range t.coordinates {
		if p.Position[i], err = t.number(row, column); err != nil {
			return err
		}
	}
	if t.metric == engine.Haversine && math.Abs(p.Position[0]) > 90 {
		return t.refuseCell(t.coordinates[0], engine.InvalidNumber, "%v is not a latitude, which runs from -90 to 90; check that the header names lat and lon rightly", p.Position[0])
	}
	if t.weight >= 0 {
		weight, err := t.number(row, t.weight)
		if err != nil {
			return err
		}
		if weight < 0 {
			return t.refuseCell(t.weight, engine.NegativeWeight, "%v is negative; a weight is zero or more", weight)
		}
		p.Weight = &weight
	}
	if t.id >= 0 {
		if p.ID, err = t.readID(row[t.id]); err != nil {
			return err
		}
	}
	t.points = append(t.points, p)
	return nil
}

func (t *table) readID(id string) (string, error) {
	if id == "" {
		return "", t.refuseCell(t.id, engine.InvalidRequest, "the ID is empty; give one, or remove the column to number the rows")
	}
	if limit := t.limits.IDBytes; limit > 0 && len(id) > limit {
		return "", t.refuseCell(t.id, engine.LimitExceeded, "an ID of %d bytes is over the limit of %d; raise --max-id-bytes", len(id), limit)
	}
	if line, twice := t.idLine[id]; twice {
		return "", t.refuseCell(t.id, engine.DuplicateID, "%.40q is also on line %d; give each point its own ID", id, line)
	}
	// A cell shares its memory with the whole line.
	id = strings.Clone(id)
	t.idLine[id] = t.line(t.id)
	return id, nil
}

func (t *table) number(row []string, column int) (float64, error) {
	cell := row[column]
	x, err := strconv.ParseFloat(cell, 64)
	switch {
	case cell == "":
		return 0, t.refuseCell(column, engine.InvalidNumber, "the cell is empty; give a number, or remove the row")
	case errors.Is(err, strconv.ErrRange):
		return 0, t.refuseCell(column, engine.InvalidNumber, "%.40s is too large for a 64-bit float", cell)
	// ParseFloat also takes Go's own spellings, NaN and infinities.
	case err != nil || strings.ContainsAny(cell, "xX_nN"):
		fix := "write it like -1234.5"
		if len(t.points) == 0 && t.header != nil && strings.HasPrefix(t.header[0], "#") {
			fix = "the first line was taken as the header, so remove any comments above the real one"
		} else if !isValue(cell) && column != t.weight {
			fix = "every column but id and weight is a coordinate, so correct the cell or remove the column"
		}
		return 0, t.refuseCell(column, engine.InvalidNumber, "%.40q is not a number; %s", cell, fix)
	}
	return x, nil
}

// line gives the line on which a cell of the row last read begins.
func (t *table) line(column int) int {
	line, _ := t.csv.FieldPos(column)
	return line
}

func (t *table) refuseLine(code engine.Code, format string, args ...any) error {
	return wire.Errorf(code, "%s line %d: %s", t.name, t.line(0), fmt.Sprintf(format, args...))
}

func (t *table) refuseCell(column int, code engine.Code, format string, args ...any) error {
	label := strconv.Itoa(column + 1)
	if column < len(t.header) {
		label = fmt.Sprintf("%.40q", t.header[column])
	}
	return wire.Errorf(code, "%s line %d, column %s: %s", t.name, t.line(column), label, fmt.Sprintf(format, args...))
}

// describeCoordinates lists the coordinates in order, or counts them.
func (t *table) describeCoordinates() string {
	const shown = 6
	switch {
	case t.header == nil:
		return fmt.Sprintf("%d unnamed", len(t.coordinates))
	case len(t.names) > shown:
		return fmt.Sprintf("%s and %d more", strings.Join(t.names[:shown], ", "), len(t.names)-shown)
	}
	return strings.Join(t.names, ", ")
}

// describe says what was taken as what.
func (t *table) describe() string {
	parts := []string{fmt.Sprintf("points: %d", len(t.points)), "coordinates: " + t.describeCoordinates()}
	if t.header == nil {
		parts = slices.Insert(parts, 0, "no header")
	}
	if t.id < 0 {
		parts = append(parts, "IDs are row numbers from 0")
	}
	if t.weight < 0 {
		parts = append(parts, "weights are 1")
	}
	return t.name + ": " + strings.Join(parts, "; ")
}
