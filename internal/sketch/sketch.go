// Package sketch reduces a solved instance to a picture whose size does not
// depend on the instance's: two coordinates a point, a bounded sample of the
// flows, and the points that cost the most.
package sketch

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
)

// topPoints is the length of Sketch.Top, if that many points cost anything.
const topPoints = 10

// Sketch is one version of an instance, ready to draw.
type Sketch struct {
	engine.Result
	engine.Shape
	Layout           string    `json:"layout" jsonschema:"What x and y are. plane: the two coordinates. map: longitude and latitude. projection: an estimate of the first two principal components. rows: sources at a y of 1 and targets at 0, for one dimension or a matrix"`
	TotalFlows       int       `json:"total_flows" jsonschema:"How many flows the whole plan has"`
	Points           []Dot     `json:"points"`
	Flows            []Line    `json:"flows"`
	Top              []int     `json:"top" jsonschema:"Indices in points of the ten points of the whole instance whose cost is furthest from zero, the furthest first"`
	Paid             float64   `json:"paid" jsonschema:"The sum of the absolute costs of all flows"`
	UnmatchedSources int       `json:"unmatched_sources" jsonschema:"How many sources of the whole instance have no flow"`
	UnmatchedTargets int       `json:"unmatched_targets" jsonschema:"How many targets of the whole instance have no flow"`
	Unmatched        Unmatched `json:"unmatched" jsonschema:"Up to 100 points of each side that have no flow"`
	HeldFlows        int       `json:"held_flows" jsonschema:"How many held flows the whole plan has"`
	MaxCost          *float64  `json:"max_cost,omitempty"`
	Threshold        *float64  `json:"threshold,omitempty"`
	Columns          []string  `json:"columns,omitempty"`
}

// Unmatched names up to maxUnmatched points of each side that have no flow.
type Unmatched struct {
	Sources []string `json:"sources"`
	Targets []string `json:"targets"`
}

const maxUnmatched = 100

// Dot is a point in a sketch. Shipped and Cost cover all its flows, drawn or not.
type Dot struct {
	Side    engine.Side `json:"side"`
	ID      string      `json:"id"`
	X       float64     `json:"x"`
	Y       float64     `json:"y"`
	Shipped float64     `json:"shipped" jsonschema:"The mass of all the point's flows, drawn or not"`
	Cost    float64     `json:"cost" jsonschema:"The cost of all the point's flows, drawn or not"`
}

// Line is a flow in a sketch, between two indices in Sketch.Points.
type Line struct {
	Source int     `json:"source" jsonschema:"An index in points"`
	Target int     `json:"target" jsonschema:"An index in points"`
	Mass   float64 `json:"mass"`
	Cost   float64 `json:"cost" jsonschema:"The cost of one unit"`
	Held   bool    `json:"held,omitzero"`
}

// Pin names a point that a sample must hold, with its flows. An empty Side
// names none.
type Pin struct {
	Side engine.Side
	ID   string
}

// Subject is a copy of what a sketch needs. Taking it is quick, so that the
// instance is free for updates while the sketch is drawn.
type Subject struct {
	result     engine.Result
	shape      engine.Shape
	settings   engine.Settings
	problem    engine.Problem
	plan       engine.Plan
	potentials engine.Potentials
	pin        Pin
}

// Take copies an instance. It fails only if the pinned point does not exist.
func Take(in *engine.Instance, pin Pin) (Subject, error) {
	if pin.Side != "" {
		if _, err := in.PlanOf(pin.Side, pin.ID); err != nil {
			return Subject{}, err
		}
	}
	s := Subject{result: in.Result(), shape: in.Shape(), settings: in.Settings(), plan: in.Plan(), potentials: in.Potentials(), pin: pin}
	// Without an optimum there are no potentials to take the IDs from.
	if s.shape.Metric != engine.Matrix || s.shape.Sparse && s.result.Status != engine.Optimal {
		s.problem = in.Problem()
		return s, nil
	}
	// The problem would bring a copy of every cost, and only the IDs are needed.
	s.problem.Sources, s.problem.Targets = named(s.potentials.Sources), named(s.potentials.Targets)
	return s, nil
}

func named(potentials map[string]float64) (points []engine.Point) {
	for _, id := range slices.Sorted(maps.Keys(potentials)) {
		points = append(points, engine.Point{ID: id})
	}
	return points
}

// vertex is a point while the sketch is being drawn.
type vertex struct {
	Dot
	index    int
	position engine.Position
	// rank orders the points for sampling. It depends on the ID alone, so that a
	// sample keeps its members from one version to the next.
	rank uint64
	// lines are its flows.
	lines []int
}

// graph is the whole plan. Its lines index its vertices, the sources first.
type graph struct {
	vertices []vertex
	lines    []Line
	sources  int
	paid     float64
	// pinned is a vertex, or -1.
	pinned int
}

func (s Subject) graph() *graph {
	g := &graph{sources: len(s.problem.Sources), pinned: -1}
	add := func(side engine.Side, points []engine.Point) map[string]int {
		index := make(map[string]int, len(points))
		for _, p := range points {
			if index[p.ID] = len(g.vertices); s.pin == (Pin{side, p.ID}) {
				g.pinned = len(g.vertices)
			}
			g.vertices = append(g.vertices, vertex{Dot: Dot{Side: side, ID: p.ID}, index: len(g.vertices), position: p.Position, rank: rank(p.ID)})
		}
		return index
	}
	sources := add(engine.Source, s.problem.Sources)
	targets := add(engine.Target, s.problem.Targets)
	for k, f := range s.plan.Flows {
		line := Line{Source: sources[f.Source], Target: targets[f.Target], Mass: f.Mass, Cost: f.Cost, Held: f.Held}
		g.lines = append(g.lines, line)
		cost := f.Mass * f.Cost
		g.paid += math.Abs(cost)
		for _, end := range []int{line.Source, line.Target} {
			v := &g.vertices[end]
			v.Shipped, v.Cost, v.lines = v.Shipped+f.Mass, v.Cost+cost, append(v.lines, k)
		}
	}
	return g
}

// dearest returns the vertices whose costs are furthest from zero.
func (g *graph) dearest() []int {
	var order []int
	for i, v := range g.vertices {
		if v.Cost != 0 {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(math.Abs(g.vertices[b].Cost), math.Abs(g.vertices[a].Cost))
	})
	return order[:min(len(order), topPoints)]
}

// Draw makes the sketch.
func (s Subject) Draw() Sketch {
	g := s.graph()
	top := g.dearest()
	vertices, lines := g.sample(top)
	out := Sketch{
		Result: s.result, Shape: s.shape, Layout: g.place(s.shape, vertices), TotalFlows: len(g.lines), Paid: g.paid,
		Points: []Dot{}, Flows: []Line{}, Top: []int{}, Unmatched: Unmatched{[]string{}, []string{}},
		MaxCost: s.settings.MaxCost, Threshold: s.settings.Threshold, Columns: s.settings.Columns,
	}
	for _, v := range g.vertices {
		switch {
		case len(v.lines) > 0:
		case v.Side == engine.Source:
			out.UnmatchedSources++
			out.Unmatched.Sources = withID(out.Unmatched.Sources, v.ID)
		default:
			out.UnmatchedTargets++
			out.Unmatched.Targets = withID(out.Unmatched.Targets, v.ID)
		}
	}
	for _, line := range g.lines {
		if line.Held {
			out.HeldFlows++
		}
	}
	index := make(map[int]int, len(vertices))
	for i, v := range vertices {
		index[v] = i
		out.Points = append(out.Points, g.vertices[v].Dot)
	}
	for _, k := range lines {
		line := g.lines[k]
		line.Source, line.Target = index[line.Source], index[line.Target]
		out.Flows = append(out.Flows, line)
	}
	for _, v := range top {
		out.Top = append(out.Top, index[v])
	}
	return out
}

func withID(ids []string, id string) []string {
	if len(ids) == maxUnmatched {
		return ids
	}
	return append(ids, id)
}

const (
	// maxPoints bounds a sketch's points. A plan is a forest, so it bounds the
	// flows too.
	maxPoints = 1500
	// maxFan bounds the flows that one point brings into a sample.
	maxFan = 20
)

func rank(id string) uint64 {
	sum := sha256.Sum256([]byte(id))
	return binary.BigEndian.Uint64(sum[:])
}

// byRank lists every vertex, in the order in which samples take them.
func (g *graph) byRank() []int {
	order := make([]int, len(g.vertices))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(g.vertices[a].rank, g.vertices[b].rank) })
	return order
}

// sample chooses vertices, and the lines between them. A point comes with the
// other ends of its heaviest flows, since two points chosen apart would rarely
// share one.
func (g *graph) sample(first []int) (vertices, lines []int) {
	chosen := map[int]bool{}
	take := func(v int) {
		chosen[v] = true
		heaviest := slices.Clone(g.vertices[v].lines)
		slices.SortStableFunc(heaviest, func(a, b int) int { return cmp.Compare(g.lines[b].Mass, g.lines[a].Mass) })
		for _, k := range heaviest[:min(len(heaviest), maxFan)] {
			chosen[g.lines[k].Source], chosen[g.lines[k].Target] = true, true
		}
	}
	if g.pinned >= 0 {
		take(g.pinned)
	}
	for _, v := range slices.Concat(first, g.byRank()) {
		if len(g.vertices) > maxPoints && len(chosen)+1+maxFan > maxPoints {
			break
		}
		take(v)
	}
	for k, line := range g.lines {
		if chosen[line.Source] && chosen[line.Target] {
			lines = append(lines, k)
		}
	}
	return slices.Sorted(maps.Keys(chosen)), lines
}
