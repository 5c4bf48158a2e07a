package input

import (
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// Points reads a problem from two CSV files. Positions follow the order of the
// sources' columns, except that latitude comes first under haversine. The notes
// say, for each file, what was taken as what.
func Points(sourcesPath, targetsPath string, metric engine.Metric, limits Limits) (p engine.Problem, notes []string, err error) {
	sources, err := readTable(sourcesPath, metric, limits)
	if err != nil {
		return p, nil, err
	}
	targets, err := readTable(targetsPath, metric, limits)
	if err != nil {
		return p, nil, err
	}
	if sources.header != nil && targets.header != nil {
		err = alignByName(sources, targets)
	} else {
		err = alignByPlace(sources, targets)
	}
	if err != nil {
		return p, nil, err
	}
	p = engine.Problem{Metric: metric, Sources: sources.points, Targets: targets.points}
	return p, []string{sources.describe(), targets.describe()}, nil
}

// alignByName puts the targets' coordinates in the sources' order.
func alignByName(sources, targets *table) error {
	order, err := sources.findIn(targets)
	if err != nil {
		return err
	}
	if _, err := targets.findIn(sources); err != nil {
		return err
	}
	read := make(engine.Position, len(order))
	for _, p := range targets.points {
		copy(read, p.Position)
		for i, from := range order {
			p.Position[i] = read[from]
		}
	}
	targets.names = sources.names
	return nil
}

// findIn gives the place of each of t's coordinates among other's.
func (t *table) findIn(other *table) ([]int, error) {
	places := map[string]int{}
	for i, name := range other.names {
		places[name] = i
	}
	order := make([]int, len(t.names))
	for i, name := range t.names {
		var found bool
		if order[i], found = places[name]; !found {
			return nil, wire.Errorf(engine.DimensionMismatch,
				"%s has the column %.40q and %s, whose coordinates are %s, does not; give both the same coordinate names, or remove the column",
				t.name, t.header[t.coordinates[i]], other.name, other.describeCoordinates())
		}
	}
	return order, nil
}

// alignByPlace checks that columns can be paired in the order written.
func alignByPlace(sources, targets *table) error {
	if len(sources.coordinates) != len(targets.coordinates) {
		return wire.Errorf(engine.DimensionMismatch,
			"%s has %d coordinates and %s has %d; without a header every column is a coordinate, so add one such as id,x,y,weight",
			sources.name, len(sources.coordinates), targets.name, len(targets.coordinates))
	}
	for _, pair := range [][2]*table{{sources, targets}, {targets, sources}} {
		if !slices.IsSorted(pair[0].coordinates) {
			return wire.Errorf(engine.InvalidRequest,
				"%s has longitude first and %s has no header, so its order is unknown; begin it with lat,lon or lon,lat", pair[0].name, pair[1].name)
		}
	}
	return nil
}
