package input

import (
	"fmt"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
)

// Table reads one side's points.
type Table struct {
	c      *columns
	metric engine.Metric
	// coordinates holds columns, in the order of a position.
	coordinates []int
	// axes names the coordinates; it is nil if their names say nothing.
	axes []string
	// keepsAll is set by --coordinates all.
	keepsAll bool
	// guessed is set if nothing chose the coordinates, until their values have been
	// checked. padded marks those with a number such as 007.
	guessed bool
	padded  map[int]bool
}

// OpenTable reads as far as the first row. With live set, no call waits for more
// rows than it returns, so the table can follow a pipe. The caller closes it.
func OpenTable(f File, metric engine.Metric, limits Limits, live bool) (*Table, error) {
	t, err := openTable(f, metric, limits, use{live: live, appended: true, checkShape: checkTableShape})
	return t, aimed(err, []File{f}, 0, nil)
}

func openTable(f File, metric engine.Metric, limits Limits, u use) (*Table, error) {
	g, err := openGrid(f, limits, u)
	if err != nil {
		return nil, err
	}
	t, err := newTable(g, metric)
	if err != nil {
		g.close()
	}
	return t, err
}

func checkTableShape(g *grid, rows, columns int) error {
	if err := g.checkPoints(rows); err != nil {
		return err
	}
	// Columns that flags may set aside are counted once they are known.
	if (g.Coordinates != nil || g.Ignore != nil) && rows > 0 || (g.ID != "" || g.Weight != "") && !over(columns-2, g.limits.Dimensions) {
		return nil
	}
	return g.checkDimensions(columns)
}

func newTable(g *grid, metric engine.Metric) (*Table, error) {
	c, err := sortColumns(g, true)
	if err != nil {
		return nil, err
	}
	t := &Table{c: c, metric: metric, coordinates: slices.Clone(c.rest), padded: map[int]bool{}}
	if g.width == 0 && g.at == 0 {
		return t, nil // an empty JSON list
	}
	if err := t.chooseCoordinates(); err != nil {
		return nil, err
	}
	if len(t.coordinates) == 0 {
		return nil, g.refuse(engine.InvalidRequest, "there are no coordinates; add a column besides id and weight, or give the costs with --costs")
	}
	g.numeric = t.coordinates
	return t, g.checkDimensions(len(t.coordinates))
}

// chooseCoordinates goes by the flags, the metric or the format, or else takes the other columns.
func (t *Table) chooseCoordinates() (err error) {
	c := t.c
	if slices.Equal(c.Coordinates, []string{All}) && !slices.Contains(c.names, All) {
		t.keepsAll = true
		c.Coordinates = nil
	}
	switch {
	case c.Coordinates != nil:
		err = t.takeGivenCoordinates()
	case t.metric == engine.Haversine:
		t.takePlainWeights(true)
	case c.geo != nil:
		t.takeGeoPosition()
	default:
		err = t.takeOtherColumns()
	}
	switch {
	case err != nil:
	case t.metric == engine.Haversine:
		err = t.orderGeographic()
		c.degrees = t.coordinates
	case c.Coordinates == nil && len(t.coordinates) > 0:
		t.nameAxes()
	}
	return err
}

// takeOtherColumns takes for coordinates the columns that are nothing else.
func (t *Table) takeOtherColumns() error {
	t.c.takeNamedIDs()
	t.coordinates = slices.Clone(t.c.rest)
	if t.keepsAll {
		t.coordinates = t.c.where(t.c.isUnclaimed)
	}
	t.guessed = !t.keepsAll
	t.takePlainWeights(slices.ContainsFunc(t.coordinates, func(column int) bool { return t.c.listOf(column) != "" }))
	if t.c.use.mixed {
		return nil // Package drift judges what a column holds.
	}
	if t.c.hasLists {
		if err := t.takeList(); err != nil {
			return err
		}
	}
	if err := t.checkHeader(); err != nil || t.keepsAll {
		return err
	}
	return t.checkNames()
}

func (t *Table) takeGivenCoordinates() error {
	c := t.c
	t.coordinates = nil
	taken := map[int]bool{}
	for _, given := range c.Coordinates {
		found, err := c.findRange("--coordinates", given)
		if err != nil {
			return err
		}
		for _, column := range found {
			if taken[column] || column == c.id && c.ID != "" || column == c.weight && c.Weight != "" {
				return c.refuseCell(column, engine.InvalidRequest, "the flags choose this column twice; take it out of one (--coordinates, --id-column, --weight-column)")
			}
			taken[column] = true
		}
		t.coordinates = append(t.coordinates, slices.DeleteFunc(found, func(column int) bool { return c.ignored[column] })...)
	}
	// A flag outweighs a name.
	if taken[c.id] {
		c.id = -1
	}
	if taken[c.penalty] {
		c.penalty = -1
	}
	if taken[c.weight] {
		c.weight = -1
	}
	return nil
}

// checkHeader refuses coordinates that could not be matched by name.
func (t *Table) checkHeader() error {
	c := t.c
	if c.names == nil {
		return nil
	}
	seen := map[string]int{}
	for _, column := range t.coordinates {
		name := c.names[column]
		first, twice := seen[name]
		switch seen[name] = column; {
		case name == "" || strings.HasPrefix(name, "unnamed: "):
			return c.refuseCell(column, engine.InvalidRequest, "the column has no name; name it, or leave it out with %s", c.ignoring(column))
		case twice:
			return c.refuseTwin(first, column)
		}
	}
	return nil
}

func (t *Table) nameAxes() {
	if t.c.names == nil || t.c.listOf(t.coordinates[0]) != "" {
		return
	}
	for _, column := range t.coordinates {
		t.axes = append(t.axes, t.c.names[column])
	}
}

// Read returns the next rows, as many as most or all if that is 0. It returns
// none at the end. IDs are unique within what one call returns.
func (t *Table) Read(most int) ([]engine.Point, error) {
	points, err := t.read(most)
	return points, aimed(err, []File{t.c.File}, 0, nil)
}

func (t *Table) read(most int) ([]engine.Point, error) {
	points, err := t.c.readRows(most, t.readPosition)
	// A stream that has begun is not stopped by a guess.
	if err == nil && t.guessed {
		t.guessed = false
		err = t.checkValues(points)
	}
	if err != nil {
		return nil, err
	}
	return points, nil
}

// Skipped counts the incomplete rows that have been left out.
func (t *Table) Skipped() int { return t.c.skipped }

func (t *Table) readPosition(p *engine.Point) error {
	c := t.c
	if err := c.keep(len(t.coordinates)); err != nil {
		return err
	}
	p.Position = make(engine.Position, len(t.coordinates))
	for i, column := range t.coordinates {
		var err error
		if p.Position[i], err = c.finite(column); err != nil {
			return err
		}
	}
	if t.guessed && c.rowsRead < paddingRows {
		t.notePadding()
	}
	if t.metric == engine.Haversine {
		return t.checkDegrees(p.Position[0], p.Position[1])
	}
	if t.metric == engine.Cosine && !slices.ContainsFunc(p.Position, func(x float64) bool { return x != 0 }) {
		return c.refuse(engine.InvalidNumber, "the position is all zeros, so it has no direction; remove the row, or use another --metric")
	}
	return nil
}

// Place names the row last read.
func (t *Table) Place() string { return t.c.place() }

// Close closes the file.
func (t *Table) Close() { t.c.close() }

// Note says what was taken as what, after any words of the caller's.
func (t *Table) Note(parts ...string) string {
	parts = append(parts, "coordinates: "+t.describeCoordinates())
	if t.c.id < 0 {
		parts = append(parts, "no IDs, so rows are numbered")
	}
	if t.c.weight < 0 {
		parts = append(parts, "weights are 1")
	}
	return t.c.describe(t.coordinates, append(parts, t.unusedWeights()...)...)
}

// describeCoordinates lists the coordinates in order, or counts them.
func (t *Table) describeCoordinates() string {
	if t.c.header == nil && t.c.Coordinates == nil || len(t.coordinates) == 0 {
		return fmt.Sprintf("%d unnamed", len(t.coordinates))
	}
	labels := make([]string, len(t.coordinates))
	for i, column := range t.coordinates {
		if labels[i] = "column " + t.c.label(column); t.c.header != nil && t.c.header[column] != "" {
			labels[i] = t.c.header[column]
		}
	}
	return shortList(labels)
}
