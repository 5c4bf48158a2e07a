package input

import (
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/input/parquetfile"
)

// parquetRows are the rows of a Parquet file.
type parquetRows struct {
	g     *grid
	table *parquetfile.Table
}

func (g *grid) startParquet() error {
	data, err := g.readWhole()
	if err != nil {
		return err
	}
	table, err := parquetfile.Open(data, g.limits.FileBytes)
	if errors.Is(err, parquetfile.ErrTooLarge) {
		err = tooLarge(g.limits.FileBytes)
	}
	if err != nil {
		return placed(g.name, err)
	}
	if len(table.Names) == 0 {
		return g.refuse(engine.InvalidRequest, "the file has no columns; a side with no points still needs some, such as id, x, y")
	}
	g.rows = parquetRows{g, table}
	g.unit = "row"
	g.hasLists = true
	g.header, g.width = table.Names, len(table.Names)
	g.note("Parquet")
	if geometry, found := table.Geometry(); found && g.wantsGeometry(geometry.Column) {
		if err := table.AddPosition(geometry); err != nil {
			return placed(g.name, err)
		}
		g.geo = &geoColumns{lon: g.width, lat: g.width + 1, crs: crsName(geometry.CRS), stored: geometry.Column}
		g.header, g.width = table.Names, len(table.Names)
		g.note("GeoParquet")
	}
	if g.use.kind == ofPairs || g.SkipIncomplete {
		return nil // A row need not be a point.
	}
	return g.checkPoints(int(min(table.Rows, math.MaxInt32)))
}

// wantsGeometry reports whether the position is to come from a column of
// geometries. It is not if a flag or the other columns give one.
func (g *grid) wantsGeometry(name string) bool {
	if g.use.kind != ofPoints || slices.Contains(g.Ignore, name) {
		return false
	}
	for column, header := range g.header {
		if isGeographic(header) || g.listOf(column) != "" {
			return false
		}
	}
	return g.Coordinates == nil || slices.Contains(g.Coordinates, All) || slices.ContainsFunc(g.Coordinates, isGeographic)
}

func (p parquetRows) advance() error {
	err := p.table.Next()
	if errors.Is(err, io.EOF) {
		return err
	}
	if p.g.at++; err != nil {
		return placed(p.g.place(), err)
	}
	return nil
}

func (p parquetRows) text(column int) string { return p.table.Text(column) }

func (p parquetRows) number(column int) (float64, error) {
	x, err := p.table.Number(column)
	switch {
	case errors.Is(err, parquetfile.ErrNotNumber):
		return p.g.parseText(column, "")
	case err != nil:
		return 0, p.g.refuseCell(column, engine.DimensionMismatch, "%v; make them equal", err)
	}
	return x, nil
}

func (p parquetRows) settle() error { return nil }

// listOf returns the name of the list that a column is an element of, or "".
func (g *grid) listOf(column int) string {
	if column >= len(g.header) {
		return ""
	}
	list, index, _ := strings.Cut(g.header[column], "[")
	if _, err := strconv.Atoi(strings.TrimSuffix(index, "]")); err != nil || !g.hasLists && list != positionField {
		return ""
	}
	return list
}
