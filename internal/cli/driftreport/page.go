package driftreport

import (
	"bytes"
	"cmp"
	_ "embed"
	"html/template"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

//go:embed page.html
var pageSource string

// The histogram's measures, in SVG units.
const (
	chartLeft, chartWidth = 60.0, 780.0
	chartBottom, tallest  = 190.0, 130.0
	narrowest, widest     = 6.0, 30.0
)

// shownColumns is the most columns that the page draws.
const shownColumns = 120

type (
	bar  struct{ X, Y, Height float64 }
	tick struct {
		X     float64
		Label string
	}
	chart struct {
		Bars                      []bar
		Ticks                     []tick
		BarWidth, Cost, Threshold float64
	}
	sample struct {
		Role, File string
		Size       int
		Rows       []wire.PointCost
	}
)

// Page returns an HTML page that needs no other file: each column's two distributions, the cost
// against the permutations' costs, and the rows to look at.
func Page(r drift.Request, c drift.Comparison) ([]byte, error) {
	page, err := template.New("").Funcs(template.FuncMap{
		"number": number, "signed": signed, "percent": percent, "height": height,
		"share": func(part float64) string { return share(part, *c.Cost) },
		"last":  func(bars []wire.Bar) wire.Bar { return bars[len(bars)-1] },
	}).Parse(pageSource)
	if err != nil {
		return nil, err
	}
	view := struct {
		drift.Comparison
		Headline, Sampling string
		Metric             engine.Metric
		Standardized       bool
		Shown              []wire.ColumnVerdict
		Others             string
		Chart              chart
		Samples            []sample
	}{
		Comparison: c, Headline: headline(c), Sampling: sampling(c), Metric: cmp.Or(r.Problem.Metric, engine.SqEuclidean), Standardized: r.Standardize,
		Shown: c.Columns[:min(shownColumns, len(c.Columns))], Others: otherColumns(c.Columns, shownColumns),
		Samples: []sample{{"Reference", r.Reference.Name, c.Rows[0], c.Sources}, {"Current", r.Current.Name, c.Rows[1], c.Targets}},
	}
	if c.Cost != nil {
		view.Chart = histogram(*c.Cost, *c.Threshold, c.Shuffled)
	}
	var out bytes.Buffer
	err = page.Execute(&out, view)
	return out.Bytes(), err
}

// height returns a share as a percentage of the largest in a histogram.
func height(bars []wire.Bar, share float64) float64 {
	most := math.SmallestNonzeroFloat64
	for _, b := range bars {
		most = max(most, b.Reference, b.Current)
	}
	return math.Ceil(1000*share/most) / 10
}

// histogram lays out the permutations' costs, on an axis that reaches the cost too.
func histogram(cost, threshold float64, shuffled []float64) chart {
	low, high := min(cost, slices.Min(shuffled)), max(cost, threshold, slices.Max(shuffled))
	margin := max((high-low)/20, high/1e4)
	if margin == 0 {
		margin = 1
	}
	low, high = max(low-margin, 0), high+margin
	x := func(cost float64) float64 { return math.Round(chartLeft + chartWidth*((cost-low)/(high-low))) }
	// Bins that are too narrow for the number of permutations would show only noise.
	spread := x(slices.Max(shuffled)) - x(slices.Min(shuffled))
	binWidth := min(max(math.Round(spread/(2*math.Sqrt(float64(len(shuffled))))), narrowest), widest)
	drawn := chart{BarWidth: binWidth - 1, Cost: x(cost), Threshold: x(threshold)}
	counts := make([]float64, int(chartWidth/binWidth)+1)
	for _, cost := range shuffled {
		counts[int((x(cost)-chartLeft)/binWidth)]++
	}
	for bin, count := range counts {
		if height := math.Ceil(tallest * count / slices.Max(counts)); count > 0 {
			drawn.Bars = append(drawn.Bars, bar{chartLeft + binWidth*float64(bin), chartBottom - height, height})
		}
	}
	const steps = 5
	digits := 3 + max(0, int(math.Log10(high/(high-low))))
	for step := range steps + 1 {
		cost := low + (high-low)*float64(step)/steps
		drawn.Ticks = append(drawn.Ticks, tick{x(cost), figures(cost, digits)})
	}
	return drawn
}
