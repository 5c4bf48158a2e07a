package input

import (
	"fmt"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// This file keeps identifiers, weights and times from passing for coordinates.
// A column is taken as what it plainly is. One that only looks like it is
// refused, with the flags that settle the matter either way.

// meaning is what a column seems to hold.
type meaning string

const (
	identifiers meaning = "identifiers"
	weights     meaning = "weights"
	times       meaning = "times"
)

// takePlainWeights takes a column such as mass for the weights, if the position
// is known without it: by the metric, by the format, or by the other names.
func (t *Table) takePlainWeights(positionIsKnown bool) {
	c := t.c
	if c.weight >= 0 || c.Weight != "" {
		return
	}
	var found []int
	for _, column := range t.coordinates {
		if name := c.title(column); name.is(weightNames) {
			found = append(found, column)
		} else if !name.isAxis() && !positionIsKnown {
			return
		}
	}
	if len(found) == 1 && len(t.coordinates) > 1 {
		c.weight = found[0]
		t.coordinates = slices.DeleteFunc(t.coordinates, func(column int) bool { return column == c.weight })
	}
}

// unusedWeights returns a note on a column that is ignored and could be the
// weights, or nothing.
func (t *Table) unusedWeights() []string {
	c := t.c
	for _, column := range c.rest {
		if c.weight < 0 && c.Weight == "" && c.title(column).mayBeWeightBesidePosition() && !slices.Contains(t.coordinates, column) {
			return []string{fmt.Sprintf("column %s could be the weights (--weight-column)", c.label(column))}
		}
	}
	return nil
}

// takeList narrows the coordinates to a column of lists, such as embeddings,
// if there is one. Text beside it describes the points.
func (t *Table) takeList() error {
	c := t.c
	first := slices.IndexFunc(t.coordinates, func(column int) bool { return c.listOf(column) != "" })
	if first < 0 {
		return nil
	}
	list, row := c.listOf(t.coordinates[first]), c.peek()
	t.coordinates = slices.DeleteFunc(t.coordinates, func(column int) bool {
		if row == nil || c.listOf(column) != "" {
			return false
		}
		_, err := c.number(column)
		return wire.CodeOf(err) == engine.InvalidNumber
	})
	for _, column := range t.coordinates {
		if c.listOf(column) != list && !t.keepsAll {
			return c.refuseCell(column, engine.InvalidRequest, "these numbers stand beside the list %.40q; give --coordinates %s to take the list alone, or --coordinates all", list, shellWord(list))
		}
	}
	return nil
}

// hasPosition reports whether the names include axes such as x and y, which
// makes it less likely that the other columns are coordinates too.
func (t *Table) hasPosition() bool {
	axes := 0
	for _, column := range t.coordinates {
		if t.c.title(column).isAxis() {
			axes++
		}
	}
	return axes >= 2 || axes == 1 && len(t.coordinates) == 2
}

// checkNames refuses a coordinate whose name suggests something else.
func (t *Table) checkNames() error {
	c, hasPosition, several := t.c, t.hasPosition(), len(t.coordinates) > 1
	for i, column := range t.coordinates {
		name := c.title(column)
		var seems meaning
		switch {
		case name.is(idNames):
			seems = identifiers
		case name.is(weightNames), hasPosition && name.mayBeWeightBesidePosition(), len(t.coordinates) == 2 && i == 1 && name.is(countNames):
			seems = weights
		case several && name.isTime(), hasPosition && name.String() == "t":
			seems = times
		case len(t.coordinates) <= 4 && i+1 < len(t.coordinates) && name.is(sourceNames) && c.title(t.coordinates[i+1]).is(targetNames):
			return c.refuse(engine.InvalidRequest, "the names suggest a list of pairs; give it with --pairs, or give --coordinates all if the columns are coordinates")
		default:
			continue
		}
		return t.refuseMeaning(column, "the name suggests", seems)
	}
	return nil
}

// paddingRows is how many rows are searched for numbers such as 007.
const paddingRows = 20

// notePadding marks the columns in which the row has a number such as 007.
func (t *Table) notePadding() {
	for _, column := range t.coordinates {
		if text := t.c.text(column); len(text) >= 3 && text[0] == '0' && strings.Trim(text, "0123456789") == "" {
			t.padded[column] = true
		}
	}
}

// checkValues refuses a coordinate whose values suggest something else. A lone
// column is a coordinate, whatever it holds.
func (t *Table) checkValues(points []engine.Point) error {
	c := t.c
	if len(points) < 2 || len(t.coordinates) < 2 || c.words {
		return nil
	}
	values := func(i int) series {
		s := make(series, len(points))
		for row, p := range points {
			s[row] = p.Position[i]
		}
		return s
	}
	// What is true of the next column too says nothing about this one.
	unlikeNext := func(i int, test func(series) bool) bool { return !test(values((i + 1) % len(t.coordinates))) }
	first, hasPosition := slices.Min(t.coordinates), t.hasPosition()
	for i, column := range t.coordinates {
		// Identifiers, weights and times stand at the edges of a wide table.
		const edge = 8
		name := c.title(column)
		if name == nil && i >= edge && i < len(t.coordinates)-edge || name.isAxis() || c.listOf(column) != "" {
			continue
		}
		var seems meaning
		switch s := values(i); {
		case s.times() && unlikeNext(i, series.times), name.is(periodNames) && s.ordersRows():
			seems = times
		case (name.mayBeID() || hasPosition && column == first) && s.couldBeIDs(),
			name.is(thingNames) && s.natural() && s.ordersRows(),
			len(s) >= 5 && s.countsRows() && unlikeNext(i, series.regular),
			column == first && s.serialNumbers() && !s.regular() && unlikeNext(i, series.serialNumbers),
			t.padded[column] && len(t.padded) < len(t.coordinates) && s.natural():
			seems = identifiers
		case s.shares() && unlikeNext(i, series.shares):
			seems = weights
		default:
			continue
		}
		c.at = c.headerAt
		return t.refuseMeaning(column, "the values suggest", seems)
	}
	return nil
}

func (t *Table) refuseMeaning(column int, evidence string, seems meaning) error {
	c := t.c
	var ways []string
	switch {
	case seems == identifiers && c.id < 0 && c.ID == "":
		ways = append(ways, fmt.Sprintf("--id-column %s to take them as IDs", c.reference(column)))
	case seems == weights && c.weight < 0 && c.Weight == "" && len(t.coordinates) > 1:
		ways = append(ways, fmt.Sprintf("--weight-column %s to take them as weights", c.reference(column)))
	}
	if len(t.coordinates) > 1 {
		ways = append(ways, c.ignoring(column)+" to leave them out")
	}
	if ways = append(ways, "--coordinates all to keep them as a coordinate"); len(ways) > 1 {
		ways[len(ways)-1] = "or " + ways[len(ways)-1]
	}
	return c.refuseCell(column, engine.InvalidRequest, "%s %s; give %s", evidence, seems, strings.Join(ways, ", "))
}

// couldBeImage reports whether bare numbers could as well be an image's pixels.
func (t *Table) couldBeImage(points []engine.Point) bool {
	c, rows, width := t.c, len(points), len(t.coordinates)
	bare := (c.header == nil || counts(t.axes)) && c.Coordinates == nil && !t.keepsAll && c.weight < 0 && !c.words && len(c.shape) <= 2
	shaped := rows >= 2 && (width > 2 || width == rows) && rows <= 4*width && width <= 4*rows
	return bare && shaped && t.metric != engine.Haversine && !slices.ContainsFunc(points, func(p engine.Point) bool { return slices.Min(p.Position) < 0 })
}
