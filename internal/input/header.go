package input

import (
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
)

// The column names that are not coordinates.
const (
	idColumn     = "id"
	weightColumn = "weight"
)

// columnName is the form in which header cells are compared. numpy.savetxt
// writes "# " before a header.
func columnName(cell string) string {
	return strings.ToLower(strings.Join(strings.Fields(strings.TrimLeft(cell, "#\ufeff")), " "))
}

// isHeader decides whether the first row names the columns. A row that mixes
// names and values could be either, unless it has an id or a weight column.
func (t *table) isHeader(row []string) (bool, error) {
	for column, cell := range row {
		switch {
		case strings.Contains(cell, "\r"):
			return false, t.refuseLine(engine.InvalidRequest, "lines end in a bare carriage return; save the file with LF or CRLF line ends")
		case strings.ContainsAny(cell, ";\t|"):
			return false, t.refuseCell(column, engine.InvalidRequest, "%.40q holds a separator other than a comma; save the file with commas between columns and points as decimal marks", cell)
		}
	}
	if slices.ContainsFunc(row, func(cell string) bool { return columnName(cell) == idColumn || columnName(cell) == weightColumn }) {
		return true, nil
	}
	name := slices.IndexFunc(row, func(cell string) bool { return cell != "" && !isValue(cell) })
	if name >= 0 && slices.ContainsFunc(row, isValue) {
		return false, t.refuseCell(name, engine.InvalidNumber, "%.40q is not a number, yet the line has numbers, so it is neither a header nor a point; begin the file with a header such as id,x,y", row[name])
	}
	return name >= 0, nil
}

// isValue reports whether a cell is meant as a number, even a bad or missing one.
func isValue(cell string) bool {
	switch strings.ToLower(cell) {
	case "nan", "inf", "infinity", "na", "n/a", "#n/a", "null", "none":
		return true
	}
	return cell != "" && strings.ContainsRune("0123456789+-.−", []rune(cell)[0])
}

// readHeader sorts the columns into the ID, the weight and coordinates.
func (t *table) readHeader(row []string) error {
	seen := map[string]int{}
	for column, cell := range row {
		name := columnName(cell)
		if first, twice := seen[name]; twice {
			return t.refuseCell(column, engine.InvalidRequest, "%.40q is also the name of column %d; rename or remove one", cell, first+1)
		}
		seen[name] = column
		switch {
		case name == idColumn:
			t.id = column
		case name == weightColumn:
			t.weight = column
		case name == "" && column > 0:
			return t.refuseCell(column, engine.InvalidRequest, "the column has no name; the first line must name every column, so remove any title above the header and any empty column")
		case name == "":
			return t.refuseCell(column, engine.InvalidRequest, "the column has no name; name it id if it labels the rows, or remove it (in pandas, to_csv(index=False))")
		case name == "index" || name == "ids" || strings.HasPrefix(name, "unnamed: "):
			return t.refuseCell(column, engine.InvalidRequest, "%.40q would be read as a coordinate; name it id if it labels the rows, or remove it", cell)
		case name == "weights":
			return t.refuseCell(column, engine.InvalidRequest, "%.40q would be read as a coordinate; name it weight", cell)
		default:
			t.coordinates = append(t.coordinates, column)
			t.names = append(t.names, name)
		}
	}
	if len(t.coordinates) == 0 {
		return t.refuseLine(engine.InvalidRequest, "the header names no coordinates; add a column besides id and weight")
	}
	t.header = slices.Clone(row)
	return nil
}

// The names of the haversine metric's coordinates, in its order.
var geographic = [2][]string{{"lat", "latitude"}, {"lon", "lng", "long", "longitude"}}

// orderGeographic puts latitude before longitude.
func (t *table) orderGeographic() error {
	if len(t.coordinates) == 2 && t.header == nil {
		return nil
	}
	if len(t.names) == 2 && slices.Contains(geographic[0], t.names[1]) {
		slices.Reverse(t.coordinates)
		slices.Reverse(t.names)
	}
	if len(t.names) != 2 || !slices.Contains(geographic[0], t.names[0]) || !slices.Contains(geographic[1], t.names[1]) {
		return t.refuseLine(engine.DimensionMismatch, "haversine takes two coordinates, named lat and lon, but this file has %s; rename or remove columns", t.describeCoordinates())
	}
	t.names = []string{"lat", "lon"}
	return nil
}

// countsColumns reports whether a row is 0,1,2..., the header that pandas
// writes for columns that have no names.
func countsColumns(row []string) bool {
	for column, cell := range row {
		if cell != strconv.Itoa(column) {
			return false
		}
	}
	return true
}
