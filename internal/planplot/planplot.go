// Package planplot draws a plan as SVG.
package planplot

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"math"
	"strconv"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/display"
)

const (
	width, maxHeight = 900.0, 700.0
	margin           = 70.0
	heading, footing = 100.0, 70.0

	// A larger plan is sampled, to keep the file quick to open.
	maxFlows = 4000
	// IDs are written beside the points of a problem with no more than this.
	maxLabels = 60
)

// Sources and targets differ in shape as well as in colour.
var colours = [2]string{"#0072b2", "#d55e00"}

// mark is a point that is drawn.
type mark struct {
	spot
	id      string
	side    int
	weight  float64
	matched bool
}

type drawing struct {
	bytes.Buffer
	marks []*mark
	// arrows holds the flows that are drawn.
	arrows []arrow
	height float64
}

type arrow struct {
	from, to *mark
	mass     float64
}

// Draw returns a picture of a problem's plan. The same input gives the same bytes.
func Draw(p engine.Problem, plan engine.Plan) []byte {
	v, d := viewOf(p), &drawing{}
	d.choose(p, plan, v)
	d.fit(v.toScale)

	fmt.Fprintf(d, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %g %.0f" width="%[1]g" height="%.0[2]f" font-family="sans-serif" font-size="13">`+"\n", width, d.height)
	fmt.Fprintln(d, `<rect width="100%" height="100%" fill="#fff"/>`)
	shape, title := p.Shape(), "No plan: the problem is empty or infeasible"
	if plan.Cost != nil {
		title = fmt.Sprintf("Optimal plan: cost %.8g", *plan.Cost)
	}
	fmt.Fprintf(d, `<text x="24" y="32" font-size="18">%s<tspan dx="14" font-size="13" fill="#555">%s, mass %s</tspan></text>`+"\n", title, escape(string(shape.Metric)), escape(string(shape.Mass)))
	d.legend(p, plan)
	d.flows()
	d.points()
	fmt.Fprintf(d, `<text x="24" y="%.0f" fill="#555">%s</text>`+"\n</svg>\n", d.height-16, v.caption)
	return d.Bytes()
}

// choose picks the flows to draw, their ends, and some points that have no flow.
func (d *drawing) choose(p engine.Problem, plan engine.Plan, v view) {
	matched := [2]map[string]bool{{}, {}}
	for _, f := range plan.Flows {
		matched[0][f.Source], matched[1][f.Target] = true, true
	}
	picked := spread(len(plan.Flows), maxFlows)
	marks := [2]map[string]*mark{{}, {}}
	for _, i := range picked {
		marks[0][plan.Flows[i].Source], marks[1][plan.Flows[i].Target] = nil, nil
	}
	for side, points := range [2][]engine.Point{p.Sources, p.Targets} {
		stride := len(points)/maxFlows + 1
		for row, point := range points {
			id := cmp.Or(point.ID, strconv.Itoa(row))
			if _, isEnd := marks[side][id]; isEnd || !matched[side][id] && row%stride == 0 {
				m := &mark{spot: v.place(side, row), id: id, side: side, weight: *cmp.Or(point.Weight, new(1.0)), matched: isEnd}
				marks[side][id], d.marks = m, append(d.marks, m)
			}
		}
	}
	for _, i := range picked {
		f := plan.Flows[i]
		d.arrows = append(d.arrows, arrow{marks[0][f.Source], marks[1][f.Target], f.Mass})
	}
}

// fit turns the marks' places into pixels, and sets the height.
func (d *drawing) fit(toScale bool) {
	low, high := spot{math.Inf(1), math.Inf(1)}, spot{math.Inf(-1), math.Inf(-1)}
	for _, m := range d.marks {
		low, high = spot{min(low.x, m.x), min(low.y, m.y)}, spot{max(high.x, m.x), max(high.y, m.y)}
	}
	// The span is in units for each pixel, and is never zero.
	const tiny = math.SmallestNonzeroFloat64
	across, down := max((high.x-low.x)/(width-2*margin), tiny), max((high.y-low.y)/260, tiny)
	if toScale {
		across = max(across, (high.y-low.y)/(maxHeight-heading-footing))
		down = across
	}
	tall := max((high.y-low.y)/down, 60)
	for _, m := range d.marks {
		m.x = width/2 + (m.x-low.x)/across - (high.x-low.x)/across/2
		m.y = heading + tall/2 - (m.y-low.y)/down + (high.y-low.y)/down/2
	}
	d.height = heading + tall + footing
}

func (d *drawing) legend(p engine.Problem, plan engine.Plan) {
	for side, text := range []string{fmt.Sprintf("sources: %d", len(p.Sources)), fmt.Sprintf("targets: %d", len(p.Targets))} {
		x := 30 + 150*float64(side)
		d.symbol(&mark{spot: spot{x, 56}, side: side, matched: true}, 5, text)
		fmt.Fprintf(d, `<text x="%g" y="60">%s</text>`+"\n", x+12, text)
	}
	text := fmt.Sprintf("flows: %d", len(plan.Flows))
	if len(d.arrows) < len(plan.Flows) {
		text += fmt.Sprintf(" (%d drawn)", len(d.arrows))
	}
	fmt.Fprintf(d, `<path d="M320 56h22" stroke="#555" stroke-width="2"/><text x="350" y="60">%s</text>`+"\n", text)
	fmt.Fprintf(d, `<text x="%g" y="60" text-anchor="end" fill="#555">larger is heavier; hollow has no flow</text>`+"\n", width-24)
}

// scale shrinks the symbols as they grow in number.
func (d *drawing) scale() float64 { return min(1, max(0.25, 9/math.Sqrt(float64(len(d.marks))))) }

func (d *drawing) flows() {
	heaviest := 0.0
	for _, a := range d.arrows {
		heaviest = max(heaviest, a.mass)
	}
	fmt.Fprintf(d, `<g stroke="#555" stroke-opacity="%.2f" stroke-linecap="round">`+"\n", 0.1+0.5*d.scale())
	for _, a := range d.arrows {
		fmt.Fprintf(d, `<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke-width="%.2f"><title>%s → %s: %.6g</title></line>`+"\n",
			a.from.x, a.from.y, a.to.x, a.to.y, (0.6+2.4*(a.mass/heaviest))*d.scale(), escape(a.from.id), escape(a.to.id), a.mass)
	}
	fmt.Fprintln(d, "</g>")
}

func (d *drawing) points() {
	heaviest := [2]float64{math.SmallestNonzeroFloat64, math.SmallestNonzeroFloat64}
	for _, m := range d.marks {
		heaviest[m.side] = max(heaviest[m.side], m.weight)
	}
	for _, m := range d.marks {
		d.symbol(m, (2+4*math.Sqrt(m.weight/heaviest[m.side]))*d.scale(), fmt.Sprintf("%s: weight %.6g", m.id, m.weight))
		if len(d.marks) <= maxLabels {
			fmt.Fprintf(d, `<text x="%.1f" y="%.1f" text-anchor="middle" font-size="11" fill="%s">%s</text>`+"\n",
				m.x, m.y-10+29*float64(m.side), colours[m.side], escape(fmt.Sprintf("%.18s", m.id)))
		}
	}
}

func (d *drawing) symbol(m *mark, radius float64, title string) {
	fill := "#fff"
	if m.matched {
		fill = colours[m.side]
	}
	element, geometry := "circle", fmt.Sprintf(`cx="%.1f" cy="%.1f" r="%.1f"`, m.x, m.y, radius)
	if half := 0.89 * radius; m.side == 1 {
		element, geometry = "rect", fmt.Sprintf(`x="%.1f" y="%.1f" width="%.1f" height="%.1[3]f"`, m.x-half, m.y-half, 2*half)
	}
	fmt.Fprintf(d, `<%s %s fill="%s" stroke="%s" stroke-width="%.2f"><title>%s</title></%[1]s>`+"\n", element, geometry, fill, colours[m.side], 1.2*d.scale(), escape(title))
}

// escape also spells out the control characters, which XML cannot hold.
func escape(text string) string { return html.EscapeString(display.Text(text)) }
