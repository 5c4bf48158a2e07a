package input

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine"
)

// Images reads a problem from two images. Each cell is a point at its row and
// column, counted from 0, with an ID such as r0c2. Its value is its weight.
func Images(sourceFile, targetFile File, metric engine.Metric, limits Limits) (engine.Problem, []string, error) {
	var sides [2][]engine.Point
	notes := make([]string, 2)
	err := readBoth([]File{sourceFile, targetFile}, func(side int, f File) (err error) {
		sides[side], notes[side], err = openImage(f, limits)
		return err
	})
	if err != nil {
		return engine.Problem{}, nil, err
	}
	return engine.Problem{Metric: metric, Sources: sides[0], Targets: sides[1]}, notes, nil
}

var imageUse = use{kind: ofImage, checkShape: func(g *grid, rows, columns int) error {
	return g.checkCells(int(min(float64(rows)*float64(columns), math.MaxInt64/2)))
}}

// checkCells applies the limits to the cells of an image.
func (g *grid) checkCells(cells int) error {
	// A point with its ID, position and weight takes the memory of twelve numbers.
	return cmp.Or(g.checkPoints(cells), g.checkMemory(12*int64(min(cells, math.MaxInt64/128))))
}

func openImage(f File, limits Limits) ([]engine.Point, string, error) {
	g, err := openGrid(f, limits, imageUse)
	if err != nil {
		return nil, "", err
	}
	defer g.close()
	return readImage(g)
}

// columnNumber matches the names that pandas and R give to a matrix's columns.
var columnNumber = regexp.MustCompile(`^[vx]?\d+$`)

func readImage(g *grid) (points []engine.Point, note string, err error) {
	if len(g.shape) > 2 && g.width != g.shape[1] {
		return nil, "", g.refuse(engine.DimensionMismatch, "an image has two axes, and the array has the shape %v; save one image of one channel, such as array[0] or array.mean(axis=2)", g.shape)
	}
	c, err := sortColumns(g, false)
	if err != nil {
		return nil, "", err
	}
	if g.isNamedTable(c.rest) {
		return nil, "", g.refuse(engine.InvalidRequest, "the columns have names, as in a table of points; leave out --grid, or remove the names if this is an image")
	}
	if g.blank[0] {
		g.note("empty cells at the starts of rows left out (write 0 to keep them)")
	}
	points, rows := []engine.Point{}, 0
	for g.numeric, g.hasIDs = c.rest, c.id >= 0; ; rows++ {
		if err := g.advance(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, "", err
		}
		if err := g.checkCells(len(points) + len(c.rest)); err != nil {
			return nil, "", err
		}
		for i, column := range c.rest {
			weight, err := c.readWeight(column)
			if err != nil {
				return nil, "", err
			}
			points = append(points, engine.Point{ID: fmt.Sprintf("r%dc%d", rows, i), Position: engine.Position{float64(rows), float64(i)}, Weight: weight})
		}
		g.rowsRead++
	}
	c.id = -1 // Any labels of the rows are not used.
	err = g.settle()
	return points, c.describe(c.rest, fmt.Sprintf("an image of %s and %s", plural(rows, "row"), plural(len(c.rest), "column"))), err
}

func (g *grid) isNamedTable(columns []int) bool {
	return g.header != nil && g.Header == 0 && slices.ContainsFunc(columns, func(column int) bool {
		return !columnNumber.MatchString(columnName(g.header[column])) && g.listOf(column) == ""
	})
}

// pixelRows are the rows of a PNG. A pixel's value is its brightness, from 0 for
// black or transparent to 255, or to 65535 in an image of 16 bits.
type pixelRows struct {
	g     *grid
	image image.Image
	scale float64
}

func (g *grid) startPNG() error {
	if g.use.kind != ofImage {
		return g.refuseFormat("a PNG image; solve and instance create take two images with --grid")
	}
	data, err := g.readWhole()
	if err != nil {
		return err
	}
	damaged := func(err error) error {
		return g.refuse(engine.InvalidRequest, "the PNG is damaged or cut short (%v); save or copy the file again", err)
	}
	header, err := png.DecodeConfig(bytes.NewReader(data))
	if err != nil {
		return damaged(err)
	}
	if err := g.use.checkShape(g, header.Height, header.Width); err != nil {
		return err
	}
	if over(int64(header.Height)*int64(header.Width), g.limits.FileBytes) {
		return placed(g.name, tooLarge(g.limits.FileBytes))
	}
	rows := pixelRows{g: g, scale: 0xffff / 0xff}
	if rows.image, err = png.Decode(bytes.NewReader(data)); err != nil {
		return damaged(err)
	}
	switch rows.image.(type) {
	case *image.Gray16, *image.RGBA64, *image.NRGBA64:
		rows.scale = 1
	}
	g.rows, g.width, g.unit = rows, header.Width, "row"
	g.note("PNG; weights are brightness, so black has none")
	return nil
}

func (p pixelRows) advance() error {
	if p.g.at == p.image.Bounds().Dy() {
		return io.EOF
	}
	p.g.at++
	return nil
}

func (p pixelRows) brightness(column int) float64 {
	return float64(color.Gray16Model.Convert(p.image.At(column, p.g.at-1)).(color.Gray16).Y) / p.scale
}

func (p pixelRows) text(column int) string {
	return strconv.FormatFloat(p.brightness(column), 'f', -1, 64)
}

func (p pixelRows) number(column int) (float64, error) { return p.brightness(column), nil }

func (p pixelRows) settle() error { return nil }
