package input

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// grid is a table in any format, read a row at a time.
type grid struct {
	*stream
	rows
	limits Limits
	use    use

	// header holds the columns' names as written; it is nil if they have none.
	header []string
	width  int
	// blank marks the columns that hold nothing, such as a spreadsheet's margin.
	blank map[int]bool
	// degrees holds the columns of latitude and longitude, which have no thousands.
	degrees []int
	// at is the line, or in an array the row, that is being read.
	at   int
	unit string
	// headerAt is what at was before the first row.
	headerAt int
	// values counts the numbers kept so far, for the limit on memory.
	values int64
	// rowsRead counts the rows kept. skipped counts the rows left out as incomplete,
	// or among costs the pairs that are forbidden for having none.
	rowsRead, skipped int
	// peeked, unless nil, stands in for the next advance.
	peeked func() error

	// numeric holds the columns that are read as coordinates or costs, and hasIDs
	// is set if another gives the IDs. They shape the advice for a bad cell.
	numeric []int
	hasIDs  bool

	// shape is an array's.
	shape []int
	// These mark word vectors, a workbook's sheet, and a format in which a name
	// such as "a[0]" means an element of a list.
	words, isSheet, hasLists bool
	// geo is nil unless the format is one for maps.
	geo *geoColumns
}

// rows is what a format provides.
type rows interface {
	// advance moves to the next row and sets the grid's at, or returns io.EOF.
	advance() error
	text(column int) string
	// number may return NaN or an infinity. Its errors give their place.
	number(column int) (float64, error)
	// settle refuses the rows so far if their numbers can be read in two ways.
	settle() error
}

// A use says what a grid is opened for.
type use struct {
	kind content
	// live keeps a reader from waiting for rows beyond the one asked for.
	live bool
	// mixed says that any column may hold text, so a row need have no number.
	mixed bool
	// appended says that the rows join other points, so the caller numbers them.
	appended bool
	// checkShape refuses a size that a header declares.
	checkShape func(g *grid, rows, columns int) error
}

// content is what a grid's cells hold.
type content int

const (
	ofPoints content = iota
	ofCosts
	ofPairs
	ofWeights
	ofImage
)

// openGrid finds the format from the content. The caller closes the grid.
func openGrid(f File, limits Limits, u use) (*grid, error) {
	s, err := open(f)
	if err != nil {
		return nil, err
	}
	g, err := readGrid(s, limits, u)
	if err != nil {
		s.close()
	}
	return g, err
}

func readGrid(s *stream, limits Limits, u use) (*grid, error) {
	g := &grid{stream: s, limits: limits, use: u, unit: "line"}
	err := g.start()
	g.headerAt = g.at
	return g, err
}

func (g *grid) start() error {
	switch err := g.unpack(g.limits.FileBytes); {
	case err != nil:
		return err
	case g.isArray():
		return g.startArray()
	case g.isZip():
		return g.startZip()
	case g.isParquet():
		return g.startParquet()
	case g.isPNG():
		return g.startPNG()
	}
	switch err := g.decode(); {
	case err != nil:
		return err
	case !g.isJSON():
		return g.startText()
	case g.isGeoJSON():
		return g.startGeoJSON()
	}
	return g.startJSON()
}

// advance moves to the next row, or returns io.EOF.
func (g *grid) advance() error {
	if peeked := g.peeked; peeked != nil {
		g.peeked = nil
		return peeked()
	}
	return g.rows.advance()
}

// peek returns the cells of the next row without using it up. It returns nil if
// there is none, or if advance will refuse it.
func (g *grid) peek() (cells []string) {
	before, err := g.at, g.advance()
	for column := 0; err == nil && column < g.width; column++ {
		cells = append(cells, g.text(column))
	}
	after := g.at
	g.at, g.peeked = before, func() error {
		g.at = after
		return err
	}
	return cells
}

// finite reads a cell that must hold an ordinary number.
func (g *grid) finite(column int) (float64, error) {
	x, err := g.number(column)
	if err == nil && (math.IsNaN(x) || math.IsInf(x, 0)) {
		fix := "give one, or remove the row"
		if isMissing(g.text(column)) {
			fix = g.fixForMissing()
		}
		return 0, g.refuseCell(column, engine.InvalidNumber, "%.40q is not a finite number; %s", cmp.Or(g.text(column), "null"), fix)
	}
	return x, err
}

// parseText reads a number that a format holds as text. where, unless empty,
// starts the advice.
func (g *grid) parseText(column int, where string) (float64, error) {
	text := strings.TrimSpace(g.text(column))
	x, err := parseNumber(text)
	if err == nil {
		return x, nil
	}
	fix := "write it like -1234.5"
	if isText(text) {
		fix = g.fixForText(column)
	}
	return 0, g.refuseNumber(column, text, err, where+fix)
}

// lacksNumber reports whether a cell is empty, or says that it has no number.
func (g *grid) lacksNumber(column int) bool {
	x, err := g.number(column)
	return (err != nil || math.IsNaN(x) || math.IsInf(x, 0)) && isMissing(g.text(column))
}

// savedWhole is a whole number as numpy.savetxt writes it, with 18 decimals.
var savedWhole = regexp.MustCompile(`^-?\d\.\d{15,}e\+\d\d$`)

// idText returns a cell as an ID. A row's number is the same ID in text as in an array.
func (g *grid) idText(column int) string {
	text := g.text(column)
	if len(text) > 20 && text[len(text)-3] == '+' && savedWhole.MatchString(text) {
		if x, err := strconv.ParseFloat(text, 64); err == nil && x == math.Trunc(x) && math.Abs(x) < 1<<53 {
			return strconv.FormatFloat(x, 'f', -1, 64)
		}
	}
	return text
}

// keep refuses to hold more numbers than fit in the limit on memory.
func (g *grid) keep(values int) error {
	g.values += int64(values)
	return g.checkMemory(g.values)
}

func (g *grid) checkMemory(values int64) error {
	if over(8*values, g.limits.Memory) {
		return g.refuse(engine.LimitExceeded, "%d numbers need more than the limit of %d bytes of memory; use fewer, or raise --max-memory", values, g.limits.Memory)
	}
	return nil
}

func (g *grid) checkPoints(points int) error {
	if over(points, g.limits.Points) {
		return g.refuse(engine.LimitExceeded, "%d points are over the limit of %d a side; use fewer, or raise --max-points", points, g.limits.Points)
	}
	return nil
}

func (g *grid) checkDimensions(dimensions int) error {
	if over(dimensions, g.limits.Dimensions) {
		return g.refuse(engine.LimitExceeded, "%d coordinates are over the limit of %d; use fewer, or raise --max-dimensions", dimensions, g.limits.Dimensions)
	}
	return nil
}

// place names the row that is being read, or the file before there is one.
func (g *grid) place() string {
	if g.at == 0 {
		return g.name
	}
	return fmt.Sprintf("%s %s %d", g.name, g.unit, g.at)
}

// label names a column in a message.
func (g *grid) label(column int) string {
	if column < len(g.header) && g.header[column] != "" {
		return fmt.Sprintf("%.40q", g.header[column])
	}
	return strconv.Itoa(column + 1)
}

func (g *grid) refuse(code engine.Code, format string, args ...any) error {
	return wire.Errorf(code, "%s: %s", g.place(), fmt.Sprintf(format, args...))
}

func (g *grid) refuseCell(column int, code engine.Code, format string, args ...any) error {
	return wire.Errorf(code, "%s, column %s: %s", g.place(), g.label(column), fmt.Sprintf(format, args...))
}

// refuseNumber words an error from parseNumber.
func (g *grid) refuseNumber(column int, written string, err error, fix string) error {
	switch {
	case written == "":
		return g.refuseCell(column, engine.InvalidNumber, "the cell is empty; %s", g.fixForMissing())
	case isMissing(written):
		fix = g.fixForMissing()
	}
	return g.refuseCell(column, engine.InvalidNumber, "%.40q %v; %s", written, err, fix)
}
