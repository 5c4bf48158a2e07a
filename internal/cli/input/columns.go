package input

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/otnode/otnode/engine"
)

// The column names that are not coordinates.
const (
	idColumn      = "id"
	weightColumn  = "weight"
	penaltyColumn = "penalty"
)

// columnName is the form in which names are compared.
func columnName(cell string) string {
	return norm.NFC.String(strings.ToLower(strings.Join(strings.Fields(strings.TrimLeft(cell, "#\ufeff")), " ")))
}

// namesColumns reports whether a row has a name that marks it as a header.
func (g *grid) namesColumns(cells []string) bool {
	wanted := []string{idColumn, weightColumn, "unnamed: 0"}
	for _, given := range append([]string{g.ID, g.Weight, g.Source, g.Target, g.Cost}, g.Coordinates...) {
		if given != "" && !isValue(given) {
			wanted = append(wanted, columnName(given))
		}
	}
	return slices.ContainsFunc(cells, func(cell string) bool { return slices.Contains(wanted, columnName(cell)) })
}

// columns sorts a grid's columns by what they hold.
type columns struct {
	*grid
	// names is the header in the form for comparing.
	names []string
	// id, weight and penalty are -1 if there is no such column.
	id, weight, penalty int
	// idIsPlain is set if the IDs' column is set aside even when it is not used.
	idIsPlain bool
	// rest holds the columns that are not these three, an index, blank or ignored.
	rest    []int
	ignored map[int]bool
	// takesRow, unless nil, sees each row first, and takes those that are no point.
	takesRow func() (taken bool, err error)
}

// sortColumns finds the IDs and, if weighted, the weights.
func sortColumns(g *grid, weighted bool) (*columns, error) {
	c := &columns{grid: g, weight: -1, penalty: -1, ignored: map[int]bool{}}
	for _, cell := range g.header {
		c.names = append(c.names, columnName(cell))
	}
	err := c.findIgnored()
	if err != nil {
		return nil, err
	}
	if c.id, err = c.choose("--id-column", g.ID, idColumn); err != nil {
		return nil, err
	}
	if weighted {
		if c.weight, err = c.choose("--weight-column", g.Weight, weightColumn); err != nil {
			return nil, err
		}
	}
	if weighted && g.Penalties {
		if c.penalty, err = c.named(penaltyColumn); err != nil {
			return nil, err
		}
	}
	if c.id >= 0 && c.id == c.weight {
		return nil, g.refuseCell(c.id, engine.InvalidRequest, "the column cannot hold both IDs and weights; give --id-column none or --weight-column none")
	}
	for column := range g.width {
		switch {
		case column == c.id, column == c.weight, column == c.penalty, g.blank[column], c.ignored[column]:
		case c.isIndex(column):
			if c.id < 0 && g.ID != None && (!g.words || g.Coordinates == nil) {
				c.id = column
			}
		// A flag has put another column in the place of these.
		case c.names != nil && (c.names[column] == idColumn || weighted && c.names[column] == weightColumn):
		default:
			c.rest = append(c.rest, column)
		}
	}
	c.idIsPlain = c.id >= 0 && (c.isIndex(c.id) || c.names != nil && c.names[c.id] == idColumn)
	return c, nil
}

// findIgnored marks the columns of --ignore-columns. A name stands for every
// column that has it.
func (c *columns) findIgnored() error {
	var ignored []int
	for _, given := range c.Ignore {
		found := c.where(func(column int) bool { return c.names != nil && c.names[column] == columnName(given) })
		if found == nil {
			var err error
			if found, err = c.findRange("--ignore-columns", given); err != nil {
				return err
			}
		}
		ignored = append(ignored, found...)
	}
	for _, column := range ignored {
		c.ignored[column] = true
	}
	return nil
}

// isUnclaimed reports whether a column holds something that has not been taken as
// the IDs, the weights or the penalties, nor left out as an index or by a flag.
func (c *columns) isUnclaimed(column int) bool {
	taken := column == c.id || column == c.weight || column == c.penalty
	return !taken && !c.blank[column] && !c.ignored[column] && !c.isIndex(column) && !c.isImplied(column)
}

// where returns the columns that pass a test.
func (c *columns) where(test func(column int) bool) (found []int) {
	for column := range c.width {
		if test(column) {
			found = append(found, column)
		}
	}
	return found
}

// takeNamedIDs sets aside the columns with names such as store_id. The first
// gives the IDs, unless another column does.
func (c *columns) takeNamedIDs() {
	c.rest = slices.DeleteFunc(c.rest, func(column int) bool {
		isID := c.title(column).isID()
		if isID && c.id < 0 && c.ID == "" {
			c.id = column
		}
		return isID
	})
	c.idIsPlain = c.idIsPlain || c.id >= 0 && c.title(c.id).isID()
}

// isIndex recognises the row labels that pandas and R write first, with no name.
// pandas calls them "Unnamed: 0" when it has read them back, and has another name
// for them in Parquet. The words of word vectors are such labels too.
func (c *columns) isIndex(column int) bool {
	if c.names == nil {
		return c.words && column == 0
	}
	name := c.names[column]
	return name == "" && column == 0 || strings.HasPrefix(name, "unnamed: 0") || strings.HasPrefix(name, "__index_level_")
}

// choose returns the column that a flag gives, or else the one of the usual name.
func (c *columns) choose(flag, given, usual string) (int, error) {
	switch given {
	case None:
		return -1, nil
	case "":
		return c.named(usual)
	}
	return c.find(flag, given)
}

// named returns the column of a name, or -1.
func (c *columns) named(name string) (int, error) {
	found := c.where(func(column int) bool { return c.names != nil && c.names[column] == name && !c.ignored[column] })
	if len(found) > 1 {
		return 0, c.refuseTwin(found[0], found[1])
	}
	return append(found, -1)[0], nil
}

func (c *columns) refuseTwin(first, second int) error {
	return c.refuseCell(second, engine.InvalidRequest, "columns %d and %d have the same name; rename one, or leave one out, as in %s", first+1, second+1, c.ignoring(second))
}

// find looks for a name first, since pandas names columns by numbers from 0.
func (c *columns) find(flag, given string) (int, error) {
	if column, err := c.named(columnName(given)); column >= 0 || err != nil {
		return column, err
	}
	if number, err := strconv.Atoi(given); err == nil && 1 <= number && number <= c.width {
		return number - 1, nil
	}
	if c.names == nil {
		return 0, c.refuse(engine.InvalidRequest, "%s %.40q is not a column; there is no header, so give a number from 1 to %d, or %[1]s auto", flag, given, c.width)
	}
	return 0, c.refuse(engine.InvalidRequest, "%s %.40q is not a column; give one of %s, a number from 1 to %d, or %[1]s auto if the file has no such column", flag, given, shortList(c.header), c.width)
}

// findRange returns the columns of one item of a flag: a column, a range, or a list.
func (c *columns) findRange(flag, given string) ([]int, error) {
	found := c.where(func(column int) bool {
		return c.listOf(column) != "" && columnName(c.listOf(column)) == columnName(given)
	})
	first, err := c.find(flag, given)
	from, to, isRange := strings.Cut(given, ":")
	switch {
	case found != nil:
		return found, nil
	case err == nil || !isRange:
		return []int{first}, err
	}
	if first, err = c.find(flag, from); err != nil {
		return nil, err
	}
	last, err := c.find(flag, to)
	if err == nil && last < first {
		err = c.refuse(engine.InvalidRequest, "%s %.40q runs backwards; give the earlier column first", flag, given)
	}
	for column := first; err == nil && column <= last; column++ {
		found = append(found, column)
	}
	return found, err
}

// describe says what was taken as what. The taken columns are those besides the
// IDs and weights.
func (c *columns) describe(taken []int, parts ...string) string {
	if c.id >= 0 {
		parts = append(parts, "IDs: column "+c.label(c.id))
	}
	if c.weight >= 0 {
		parts = append(parts, "weights: column "+c.label(c.weight))
	}
	if c.penalty >= 0 {
		parts = append(parts, "penalties: column "+c.label(c.penalty))
	}
	used := map[int]bool{c.id: true, c.weight: true, c.penalty: true}
	for _, column := range taken {
		used[column] = true
	}
	var ignored []string
	for column := range c.width {
		if !used[column] && !c.blank[column] {
			ignored = append(ignored, "column "+c.label(column))
		}
	}
	if ignored != nil {
		parts = append(parts, "ignored: "+shortList(ignored))
	}
	switch {
	case !c.SkipIncomplete || c.use.kind == ofWeights:
	case c.use.kind == ofPoints:
		parts = append(parts, fmt.Sprintf("incomplete rows left out: %d", c.skipped))
	default:
		parts = append(parts, fmt.Sprintf("pairs forbidden for having no cost: %d", c.skipped))
	}
	return c.name + ": " + strings.Join(slices.Concat(c.notes, parts), "; ")
}

func shortList(items []string) string {
	const shown = 6
	short := make([]string, min(len(items), shown))
	for i := range short {
		short[i] = fmt.Sprintf("%.40s", items[i])
	}
	if len(items) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(short, ", "), len(items)-shown)
	}
	return strings.Join(short, ", ")
}
