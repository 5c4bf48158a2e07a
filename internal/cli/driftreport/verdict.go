package driftreport

import (
	"fmt"
	"io"
	"strings"

	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

// Text writes a comparison: its verdict on the first line, and then the top columns. Under
// drift.CostAlone these are the parts of the cost, and the top rows follow.
func Text(w io.Writer, c drift.Comparison, top int) error {
	lines := []string{headline(c), sampling(c), ignoredLine(c.Ignored)}
	if err := writeLines(w, lines...); err != nil {
		return err
	}
	if c.Method == drift.CostAlone {
		return Tables(w, *c.Cost, c.Drivers, top, "REFERENCE ROW", "CURRENT ROW")
	}
	return columnTable(w, c.Columns, c.Joint, top)
}

// Window writes a monitor's verdict, and its top columns.
func Window(w io.Writer, v wire.Verdict, top int) error {
	var first string
	switch {
	case v.Drift == nil:
		first = fmt.Sprintf("No verdict yet: the window has %d of its %d rows (version %d).", v.Rows, v.Window, v.Version)
	case *v.Drift:
		first = fmt.Sprintf("Drift %s (the last %d rows, at level %s; version %d).", where(v.Columns), v.Window, number(v.Level), v.Version)
	default:
		first = fmt.Sprintf("No drift found (the last %d rows, at level %s; version %d).", v.Window, number(v.Level), v.Version)
	}
	if err := writeLines(w, first, ignoredLine(v.Ignored)); err != nil || v.Drift == nil {
		return err
	}
	return columnTable(w, v.Columns, v.Joint, top)
}

// writeLines leaves out the empty ones.
func writeLines(w io.Writer, lines ...string) error {
	for _, line := range lines {
		if line == "" {
			continue
		}
		if _, err := fmt.Fprintln(w, display.Text(line)); err != nil {
			return err
		}
	}
	return nil
}

// headline gives the verdict of a comparison in a sentence.
func headline(c drift.Comparison) string {
	odds := fmt.Sprintf("p = %s, at level %s", number(c.PValue), number(c.Level))
	switch {
	case !c.EnoughRows:
		return fmt.Sprintf("Too few rows: with %d and %d, no difference could count as drift at level %s.", c.Sampled[0], c.Sampled[1], number(c.Level))
	case c.Method == drift.CostAlone:
		return Verdict(wire.Test{Cost: *c.Cost, Threshold: *c.Threshold, PValue: c.PValue, Drift: c.Drift, TestSettings: c.TestSettings})
	case c.Drift:
		return fmt.Sprintf("Drift %s (%s).", where(c.Columns), odds)
	}
	return fmt.Sprintf("No drift found (%s).", odds)
}

// where names the first few of the drifted columns, which lead the list.
func where(columns []wire.ColumnVerdict) string {
	const named = 3
	var names []string
	for _, c := range columns[:min(named, countDrifted(columns))] {
		names = append(names, fmt.Sprintf("%.40s", c.Name))
	}
	if len(names) == 0 {
		return "in the columns taken together, though in no one alone"
	}
	return fmt.Sprintf("in %d of %d columns: %s%s", countDrifted(columns), len(columns), strings.Join(names, ", "), moreThan(named, countDrifted(columns)))
}

func moreThan(named, count int) string {
	if count <= named {
		return ""
	}
	return fmt.Sprintf(" and %d more", count-named)
}

func countDrifted(columns []wire.ColumnVerdict) (count int) {
	for _, c := range columns {
		if c.Drift {
			count++
		}
	}
	return count
}

// sampling says which rows were tested. It is empty if all were.
func sampling(c drift.Comparison) string {
	switch {
	case c.Solved == c.Rows:
		return ""
	case c.Solved == c.Sampled || c.Method == drift.CostAlone:
		return fmt.Sprintf("Tested a sample: %d of %d rows, and %d of %d.", c.Solved[0], c.Rows[0], c.Solved[1], c.Rows[1])
	}
	return fmt.Sprintf("Tested a sample: of %d and %d rows, %d and %d for each column, and %d and %d for the cost.",
		c.Rows[0], c.Rows[1], c.Sampled[0], c.Sampled[1], c.Solved[0], c.Solved[1])
}

func ignoredLine(ignored []wire.IgnoredColumn) string {
	if len(ignored) == 0 {
		return ""
	}
	return "Ignored: " + drift.DescribeIgnored(ignored) + "."
}

func columnTable(w io.Writer, columns []wire.ColumnVerdict, joint wire.JointVerdict, top int) error {
	if top == 0 {
		return nil
	}
	// The empty row parts the table from what came before.
	rows := [][]any{{}, {"COLUMN", "KIND", "VERDICT", "EMPTY", "LARGEST CHANGE"}}
	for _, c := range columns[:min(top, len(columns))] {
		rows = append(rows, []any{c.Name, c.Kind, verdictCell(c.Drift, c.PValue), change(c.Missing[0], c.Missing[1]), largestChange(c)})
	}
	rows = append(rows, []any{"(together)", "-", verdictCell(joint.Drift, joint.PValue), "-", "-"})
	if err := display.Table(w, rows); err != nil {
		return err
	}
	return writeLines(w, otherColumns(columns, top))
}

func verdictCell(drifted bool, pValue *float64) string {
	cell := "ok"
	if drifted {
		cell = "drift"
	}
	if pValue != nil {
		cell += ", p = " + figures(*pValue, 2)
	}
	return cell
}

// largestChange describes the bar of a drifted column's histogram whose share has changed most.
func largestChange(c wire.ColumnVerdict) string {
	if !c.Drift || len(c.Histogram) == 0 {
		return "-"
	}
	gap := func(b wire.Bar) float64 { return max(b.Current-b.Reference, b.Reference-b.Current) }
	most := c.Histogram[0]
	for _, b := range c.Histogram {
		if gap(b) > gap(most) {
			most = b
		}
	}
	label := fmt.Sprintf("%.40s", most.Label)
	switch {
	case gap(most) < gap(wire.Bar{Reference: c.Missing[0], Current: c.Missing[1]}) || c.Missing[0] == 1 || c.Missing[1] == 1:
		return "empty: " + change(c.Missing[0], c.Missing[1])
	case c.Kind == wire.VectorColumn:
		label = "length " + label
	}
	return label + ": " + change(most.Reference, most.Current)
}

func change(before, after float64) string { return percent(before) + " -> " + percent(after) }

// percent never rounds a share to nothing, or to all.
func percent(share float64) string {
	switch {
	case share > 0 && share < 0.005:
		return "<1%"
	case share < 1 && share >= 0.995:
		return ">99%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

// otherColumns counts the columns after the top ones. It is empty if there are none.
func otherColumns(columns []wire.ColumnVerdict, top int) string {
	if len(columns) <= top {
		return ""
	}
	return fmt.Sprintf("Of %d more columns, %d have drifted.", len(columns)-top, countDrifted(columns[top:]))
}
