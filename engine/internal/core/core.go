// Package core keeps an optimal transport problem solved. It works on slots, exact
// weights and a table of costs, and knows no IDs, clock or JSON. It trusts its caller
// to have checked every number.
//
// A version goes through three steps. A method takes the solution to the new optimum,
// in integer costs (method.go). The arcs that it changed are filed, which updates the
// plan's true cost, and the scale is changed if that is not provably exact (scale.go).
// The filed arcs are then compared with those that they replaced (edit.go).
package core

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Point is the content of a slot.
type Point struct {
	Position kernel.Position
	Weight   mass.Decimal
	// Penalty is the point's own, or nil.
	Penalty *float64
	Tags    graph.Tags
	// Present is false in a vacant slot, and in slot 0, which is the slack's.
	Present bool
}

// Vacant is the content of a slot with no point.
var Vacant = Point{Weight: mass.Zero}

// Rules holds the settings that bear on the optimum. Each may be nil.
type Rules struct {
	MaxCost, Penalty, Ship, SwitchCost *float64
}

// changeCosts reports whether going from some rules to r changes the costs of all points.
func (r Rules) changeCosts(old Rules) bool {
	return differs(r.MaxCost, old.MaxCost) || differs(r.Penalty, old.Penalty) || differs(r.SwitchCost, old.SwitchCost)
}

// Problem is what a core starts from.
type Problem struct {
	Kind metric.Kind
	Dims int
	Mode mass.Mode
	Seed int64
	Rules
	// Points is by side and slot. Slot 0 holds Vacant. The core takes the slices over.
	Points [2][]Point
	Given  Given
	// Table, unless nil, already holds the costs, and Given is not read.
	Table *metric.Table
}

// Status says whether a problem has a plan.
type Status int

// The statuses. See engine.Status.
const (
	Empty Status = iota
	Optimal
	Infeasible
)

// Outcome is the result of a version.
type Outcome struct {
	Status Status
	// Cost and Shipped are zero unless the status is Optimal.
	Cost, Shipped float64
	// Pivots counts the pairs that entered the solution on the way from the last version.
	Pivots int
	// Blocked is nil unless the status is Infeasible.
	Blocked *Blocked
	// Method is the one that finished the version. Steps counts the vertices that the
	// version read, as its methods measure them. No snapshot holds these two.
	Method Method
	Steps  int
}

// Core is a problem with its optimum. Apply must not run beside any other call.
type Core struct {
	kind  metric.Kind
	mode  mass.Mode
	seed  int64
	pacer pace.Pacer

	points [2][]Point
	totals [2]mass.Total
	// counts is each side's number of points, and weighted the number that have weight.
	counts   [2]int
	weighted int
	// ownPenalties counts the points that have one.
	ownPenalties int

	version
	// edit is the version in the making.
	edit edit
	// forced is set only by tests.
	forced Forced
}

// version holds the fields that a dry run takes back by copying them. What they point
// to is either replaced as a whole, or taken back by the edit.
type version struct {
	dims  int
	rules Rules
	costs *metric.Table
	scale mass.Scale
	// exponent is the power of two by which costs are scaled to integers.
	exponent int
	// asMaximal is set if the table holds the costs of Maximal, under Penalized.
	asMaximal bool
	solution  solution
	// arcs holds the solution's flows, and what they pay.
	arcs *arcs
	// overrides holds the pairs where the plan differs from arcs, with their reported
	// masses. It is empty unless an earlier plan is as good, or refine has found a better.
	overrides map[graph.Pair]float64
	// refined holds the potentials by vertex, if they are not the solution's.
	refined []compensated
	// paid is what the plan pays, while a version is made.
	paid    payment
	gap     gap
	lagging lagging
	outcome Outcome
}

// Load returns the core of a problem, with its costs. Solve or Resume must follow.
func Load(p Problem, pacer pace.Pacer) *Core {
	c := &Core{kind: p.Kind, mode: p.Mode, seed: p.Seed, pacer: pacer, points: p.Points}
	c.dims, c.rules, c.costs = p.Dims, p.Rules, p.Table
	for side, points := range c.points {
		for slot := range points {
			c.count(graph.Side(side), &points[slot], 1)
		}
	}
	c.scale = mass.NewScale(c.mode, &c.totals, c.rules.Ship)
	if c.costs == nil {
		c.buildCosts(p.Given)
	}
	return c
}

// Solve solves the problem without regard to any standing plan.
func (c *Core) Solve() Outcome {
	return c.firstVersion(c.solveAfresh)
}

func (c *Core) firstVersion(solve func()) Outcome {
	c.solution, c.arcs = nil, nil
	c.outcome, c.gap, c.lagging = Outcome{}, gap{}, lagging{}
	solve()
	c.conclude()
	c.edit = edit{}
	return c.outcome
}

// Prepare makes now the pass over screened costs that the first small update would need.
func (c *Core) Prepare() {
	if c.costs.Screen() == nil {
		return
	}
	switch s := c.solution.(type) {
	case *matched:
		s.matching.NewGraph().CatchUp()
	case *basis:
		s.solver.Prepare()
	}
}

// SetPacer changes what governs later work.
func (c *Core) SetPacer(pacer pace.Pacer) {
	c.pacer = pacer
	c.costs.Pace = pacer
}

// Outcome returns the result of the latest version.
func (c *Core) Outcome() Outcome { return c.outcome }

// Costs returns the table of costs. It may be changed only between Load and Solve or Resume.
func (c *Core) Costs() *metric.Table { return c.costs }

// Point returns the content of a slot, for reading.
func (c *Core) Point(v graph.Vertex) *Point { return &c.points[v.Side()][v.Slot()] }

// Total returns the weight of a side.
func (c *Core) Total(side graph.Side) mass.Decimal { return c.totals[side].Value() }

// has reports whether v is a slack or a point.
func (c *Core) has(v graph.Vertex) bool {
	return v.Slot() == 0 || v.Slot() < len(c.points[v.Side()]) && c.Point(v).Present
}

// count counts the content of a slot into the totals, or with a sign of -1 out of them.
func (c *Core) count(side graph.Side, p *Point, sign int) {
	if !p.Present {
		return
	}
	c.counts[side] += sign
	c.weighted += sign * p.Weight.Sign()
	if p.Penalty != nil {
		c.ownPenalties += sign
	}
	if sign > 0 {
		c.totals[side].Add(p.Weight)
	} else {
		c.totals[side].Remove(p.Weight)
	}
}

func (c *Core) size() int { return c.counts[graph.Sources] + c.counts[graph.Targets] }

// vertices returns the slacks, and then the sources and the targets.
func (c *Core) vertices() []graph.Vertex {
	vertices := make([]graph.Vertex, 0, 2+c.size())
	vertices = append(vertices, graph.At(graph.Sources, 0), graph.At(graph.Targets, 0))
	for side, points := range c.points {
		for slot := range points {
			if points[slot].Present {
				vertices = append(vertices, graph.At(graph.Side(side), slot))
			}
		}
	}
	return vertices
}

// massOf returns the mass of a vertex, for reading.
func (c *Core) massOf(v graph.Vertex) *big.Int {
	if v.Slot() == 0 {
		return c.scale.Slack[v.Side()]
	}
	return c.scale.Of(v.Side(), c.Point(v).Weight)
}

// masses returns the mass of every vertex.
func (c *Core) masses() []big.Int {
	masses := make([]big.Int, graph.Span(c.costs))
	c.fillMasses(masses)
	return masses
}

func (c *Core) fillMasses(masses []big.Int) {
	for side, points := range c.points {
		c.scale.Fill(masses, graph.Side(side), len(points), func(slot int) mass.Decimal { return points[slot].Weight })
	}
}
