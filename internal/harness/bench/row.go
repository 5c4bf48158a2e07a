package bench

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/pot"
)

// Row holds the figures of one case of a suite. What was not measured is zero.
type Row struct {
	Case    string `json:"case"`
	Sources int    `json:"sources"`
	Targets int    `json:"targets"`
	// Seconds is the time of a first solve, or the mean from a batch's JSON to its
	// result. Decoding is the part of it that reads the JSON.
	Seconds  float64 `json:"seconds"`
	Decoding float64 `json:"decoding_seconds,omitzero"`
	Pivots   float64 `json:"pivots"`
	// Median and Slowest are of the same times as the mean. Method names the methods that
	// finished the updates.
	Median  float64 `json:"median_seconds,omitzero"`
	Slowest float64 `json:"slowest_seconds,omitzero"`
	Method  string  `json:"method,omitzero"`
	// The yardstick's time leaves out its cost matrix, even for a first solve.
	Yardstick        pot.Method `json:"yardstick,omitzero"`
	YardstickSeconds float64    `json:"yardstick_seconds,omitzero"`
	// YardstickError is the relative error of its cost, where that is over
	// pot.Tolerance and the certificate proves otnode's.
	YardstickError float64 `json:"yardstick_error,omitzero"`
	// Speedup is over the yardstick, and Target is the least that is wanted.
	Speedup float64 `json:"times_faster,omitzero"`
	Target  float64 `json:"target_times_faster"`
	// Fresh is the time of otnode's own first solve of the same version.
	Fresh       float64 `json:"fresh_seconds,omitzero"`
	Certificate float64 `json:"certificate_seconds,omitzero"`
	PeakMemory  int64   `json:"peak_memory_bytes,omitzero"`
	Screen      Screen  `json:"screen,omitzero"`
	// Missed names the targets that were missed: speed, median, slowest, fresh, memory or certificate.
	Missed []string `json:"missed,omitempty"`
}

// overFresh compares an update with a fresh solve. Neither time includes reading.
func (r Row) overFresh() float64 { return quotient(r.Seconds-r.Decoding, r.Fresh) }

func (r Row) remarks() string {
	var remarks []string
	if r.Missed != nil {
		remarks = append(remarks, "misses "+strings.Join(r.Missed, ", "))
	}
	if r.Screen.Passes > 0 {
		remarks = append(remarks, r.Screen.String())
	}
	if r.YardstickError != 0 {
		remarks = append(remarks, fmt.Sprintf("%s is off by %.0e, by the certificate", r.Yardstick, r.YardstickError))
	}
	return strings.Join(remarks, "; ")
}

// quotient is zero where b was not measured.
func quotient(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

// Table prints a suite's rows as they come, in columns of fixed width.
type Table struct {
	suite string
	begun bool
}

// Table returns a table for the suite's rows.
func (s Suite) Table() *Table { return &Table{suite: s.Name} }

type cell struct {
	heading string
	// width is negative for a column that is aligned to the left.
	width int
	text  string
}

func (t *Table) cells(r Row) []cell {
	cells := []cell{
		{"case", -18, display.Text(r.Case)},
		{"points", 11, fmt.Sprintf("%d+%d", r.Sources, r.Targets)},
		{"time", 8, seconds(r.Seconds)},
		{"decoding", 8, seconds(r.Decoding)},
		{"pivots", 8, fmt.Sprintf("%.0f", r.Pivots)},
		{"yardstick", 9, seconds(r.YardstickSeconds)},
		{"faster", 7, ratio(r.Speedup)},
		{"target", 6, ratio(r.Target)},
	}
	switch t.suite {
	case Scale, Dimensions:
		cells[0].width = -22
		cells[1].width = 15
		cells = append(cells[:5],
			cell{"unit", 8, seconds(r.YardstickSeconds)},
			cell{"units", 7, ratio(quotient(1, r.Speedup))},
			cell{"at most", 7, ratio(quotient(1, r.Target))},
			cell{"peak MiB", 8, fmt.Sprint(r.PeakMemory / mebibyte)},
			cell{"certificate", 11, seconds(r.Certificate)})
	case Dispatch:
		cells[1].width = 13
		cells = append(cells, cell{"peak MiB", 8, fmt.Sprint(r.PeakMemory / mebibyte)})
	case Live:
		cells[1].width = 15
		cells = append(cells[:3],
			cell{"at most", 8, seconds(r.YardstickSeconds / r.Target)},
			cell{"median", 8, seconds(r.Median)},
			cell{"slowest", 8, seconds(r.Slowest)},
			cell{"pivots", 7, fmt.Sprintf("%.1f", r.Pivots)},
			cell{"unit", 8, seconds(r.YardstickSeconds)},
			cell{"peak MiB", 8, fmt.Sprint(r.PeakMemory / mebibyte)},
			cell{"certificate", 11, seconds(r.Certificate)},
			cell{"method", -16, r.Method})
	case Whole:
		cells[1].width = 15
		cells = append(slices.Delete(cells, 3, 4), cell{"than", -24, string(r.Yardstick)})
	case Cliffs:
		cells[0].width = -42
		cells = append(cells, cell{"of fresh", 9, ratio(r.overFresh())})
	}
	return append(cells, cell{"remarks", 0, r.remarks()})
}

// Write prints a row, after the headings if it is the first.
func (t *Table) Write(w io.Writer, r Row) error {
	var headings, line string
	for _, c := range t.cells(r) {
		headings += fmt.Sprintf("%*s  ", c.width, c.heading)
		line += fmt.Sprintf("%*s  ", c.width, c.text)
	}
	if !t.begun {
		t.begun, line = true, strings.TrimSpace(headings)+"\n"+line
	}
	_, err := fmt.Fprintln(w, strings.TrimSpace(line))
	return err
}
