// Package driftreport puts a verdict on drift, and the explanation of a cost, into words, tables and a page.
package driftreport

import (
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/format/wire"
)

// Verdict gives the outcome of a test in a sentence.
func Verdict(t wire.Test) string {
	digits := 4
	for digits < 8 && t.Cost != t.Threshold && figures(t.Cost, digits) == figures(t.Threshold, digits) {
		digits++
	}
	verdict, relation := "No drift found", "within"
	if t.Drift {
		verdict, relation = "Drift", "above"
	}
	return fmt.Sprintf("%s: the cost of %s is %s the %s that chance alone exceeds %s%% of the time (p = %s, from %d permutations).",
		verdict, figures(t.Cost, digits), relation, figures(t.Threshold, digits), number(100*t.Level), number(t.PValue), t.Permutations)
}

// figures rounds to so many significant digits, and never rounds a whole part.
func figures(x float64, digits int) string {
	if size := math.Abs(x); size >= math.Pow10(digits) && size < 1e12 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', digits, 64)
}

func number(x float64) string { return figures(x, 4) }

func signed(x float64) string {
	if x > 0 {
		return "+" + number(x)
	}
	return number(x)
}

func share(part, whole float64) string {
	if whole == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f%%", 100*part/whole)
}

// Tables writes the top coordinates of a cost, and the points of each side under its heading.
func Tables(w io.Writer, cost float64, d wire.Drivers, top int, sources, targets string) error {
	columns := [][]any{{"COLUMN", "COST", "SHARE", "SHIFT"}}
	for _, c := range d.Coordinates[:min(top, len(d.Coordinates))] {
		columns = append(columns, []any{c.Name, number(c.Cost), share(c.Cost, cost), signed(c.Shift)})
	}
	if rest := others(d.Coordinates, top); rest != nil && top > 0 {
		columns = append(columns, []any{rest.Name, number(rest.Cost), share(rest.Cost, cost), "-"})
	}
	points := func(heading string, list []wire.PointCost) [][]any {
		rows := [][]any{{heading, "COST", "SHARE", "POTENTIAL"}}
		for _, p := range list {
			rows = append(rows, []any{p.ID, number(p.Cost), share(p.Cost, cost), number(p.Potential)})
		}
		return rows
	}
	for _, rows := range [][][]any{columns, points(targets, d.Targets), points(sources, d.Sources)} {
		if len(rows) == 1 {
			continue
		}
		// The empty row parts this table from what came before.
		if err := display.Table(w, append([][]any{{}}, rows...)); err != nil {
			return err
		}
	}
	return nil
}

// others sums the coordinates after the top ones. It returns nil if there are none.
func others(coordinates []wire.CoordinateCost, top int) *wire.CoordinateCost {
	if len(coordinates) <= top {
		return nil
	}
	rest := &wire.CoordinateCost{Name: fmt.Sprintf("(%d more)", len(coordinates)-top)}
	for _, c := range coordinates[top:] {
		rest.Cost += c.Cost
	}
	return rest
}
