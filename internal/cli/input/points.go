package input

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Points reads a problem from two tables. Positions follow the order of the
// sources' columns, except that latitude comes first under haversine. The notes
// say, for each file, what was taken as what.
func Points(sourceFile, targetFile File, metric engine.Metric, limits Limits) (engine.Problem, []string, error) {
	p, _, notes, err := NamedPoints(sourceFile, targetFile, metric, limits)
	return p, notes, err
}

// NamedPoints is Points, and also returns the coordinates' names, if a header gives them.
func NamedPoints(sourceFile, targetFile File, metric engine.Metric, limits Limits) (_ engine.Problem, names, notes []string, _ error) {
	files := []File{sourceFile, targetFile}
	var tables [2]*Table
	var sides [2][]engine.Point
	var misfit error
	err := readBoth(files, func(side int, f File) error {
		t, err := openTable(f, metric, limits, use{checkShape: checkTableShape})
		if err != nil {
			return err
		}
		defer t.Close()
		if first := tables[0]; first != nil {
			misfit = cmp.Or(checkCRS(first, t), align([2]*Table{first, t}, files))
		}
		sides[side], err = t.read(0)
		if err == nil {
			tables[side] = t
		}
		return err
	})
	// A column of text or of IDs is better reported as that than as one too many.
	if err := cmp.Or(err, misfit); err != nil {
		return engine.Problem{}, nil, nil, err
	}
	sources, targets := tables[0], tables[1]
	p := engine.Problem{Metric: metric, Sources: sides[0], Targets: sides[1]}
	notes = []string{
		sources.Note(fmt.Sprintf("sources: %d", len(p.Sources))),
		targets.Note(fmt.Sprintf("targets: %d", len(p.Targets))),
	}
	if sources.couldBeImage(p.Sources) && targets.couldBeImage(p.Targets) {
		notes = append(notes, "each row was read as a point; if the files are images, give --grid")
	}
	if names = sources.names(); names == nil {
		names = targets.names()
	}
	return p, names, notes, nil
}

// align puts the targets' coordinates in the sources' order.
func align(tables [2]*Table, files []File) error {
	sources, targets := tables[0], tables[1]
	switch {
	case len(sources.coordinates) == 0 || len(targets.coordinates) == 0:
		return nil
	case sources.axes == nil || targets.axes == nil:
		return alignByPlace(tables, files)
	}
	order, onlyInSources := sources.findIn(targets)
	_, onlyInTargets := targets.findIn(sources)
	switch {
	case onlyInSources == nil && onlyInTargets == nil:
		targets.coordinates = order
		return nil
	// The numbers that pandas gives to columns are not names.
	case counts(sources.axes) || counts(targets.axes):
		return alignByPlace(tables, files)
	case onlyInSources == nil:
		return refuseUnmatched(tables, files, 1, onlyInTargets)
	}
	return refuseUnmatched(tables, files, 0, onlyInSources)
}

// findIn gives, for each of t's coordinates, other's column of that name. It
// also returns t's columns that have none.
func (t *Table) findIn(other *Table) (order, unmatched []int) {
	columns := map[string]int{}
	for i, name := range other.axes {
		columns[name] = other.coordinates[i]
	}
	for i, name := range t.axes {
		column, found := columns[name]
		if order = append(order, column); !found {
			unmatched = append(unmatched, t.coordinates[i])
		}
	}
	return order, unmatched
}

// refuseUnmatched refuses columns that only tables[at] has.
func refuseUnmatched(tables [2]*Table, files []File, at int, columns []int) error {
	t, other := tables[at], tables[1-at]
	refusal := func(fix string) error {
		return wire.Errorf(engine.DimensionMismatch, "%s has the column %s and %s, whose coordinates are %s, does not; %s",
			t.c.name, t.c.label(columns[0]), other.c.name, other.describeCoordinates(), fix)
	}
	const readable = 8
	switch n := len(t.coordinates); {
	case n == len(other.coordinates) && n <= readable:
		return refusal(fmt.Sprintf("use the same names, or pair the columns in the order of --coordinates %s --coordinates %s",
			tables[0].c.reference(tables[0].coordinates...), tables[1].c.reference(tables[1].coordinates...)))
	case len(columns) < n:
		return aimed(refusal("use the same names, or give "+t.c.ignoring(columns...)), files, at, nil)
	}
	return refusal("use the same names, or choose as many columns of each file (--coordinates)")
}

// alignByPlace checks that columns can be paired in the order written.
func alignByPlace(tables [2]*Table, files []File) error {
	for at, t := range tables {
		other := tables[1-at]
		if len(t.coordinates) > len(other.coordinates) {
			return aimed(wire.Errorf(engine.DimensionMismatch,
				"%s has %d coordinates and %s has %d; name any column of IDs (--id-column) or weights (--weight-column), or leave some out, as in %s",
				t.c.name, len(t.coordinates), other.c.name, len(other.coordinates), t.c.ignoring(t.coordinates[len(other.coordinates):]...)), files, at, nil)
		}
		if other.metric == engine.Haversine && other.axes != nil && !slices.IsSorted(other.coordinates) && t.c.header == nil && t.c.Coordinates == nil {
			return aimed(wire.Errorf(engine.InvalidRequest,
				"%s has longitude first and %s has no header, so its order is unknown; give --coordinates %s if it has longitude first too, or else --coordinates %s",
				other.c.name, t.c.name, t.c.reference(t.coordinates[1], t.coordinates[0]), t.c.reference(t.coordinates...)), files, at, nil)
		}
	}
	return nil
}
