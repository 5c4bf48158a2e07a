package engine

import (
	"context"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/hold"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/tags"
	"github.com/otnode/otnode/engine/internal/timer"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Instance is a problem with its current optimum. Apply must not run beside
// any other call; the other methods may run beside each other.
type Instance struct {
	metric Metric
	mode   MassMode
	seed   int64
	dims   int
	sparse bool
	// settings is replaced, never changed in place.
	settings Settings
	// extended is set once the instance has used anything that format 1 lacks.
	extended bool
	version  uint64

	// core holds the problem and its optimum by slot, and points says who is in each slot.
	core   *core.Core
	points [2]pointSet
	pacer  pace.Pacer
	// holds has the held pairs, whose mass the core's weights leave out. timers has their
	// time limits, and the points' lifetimes.
	holds  *hold.Book
	timers timer.Set
	// tags names the bits of the points' tags.
	tags tags.Registry

	// These follow from the fields above. outcome is the core's, with the holds.
	outcome    core.Outcome
	blocked    *Blocked
	nextExpiry moment
}

// New solves a problem, as version 1. Its only errors are of type *Error. It
// keeps no reference to p, and enforces no Limits.
func New(p Problem) (*Instance, error) { return NewContext(context.Background(), p) }

// NewContext is New, but gives up with the context's error when that ends.
func NewContext(ctx context.Context, p Problem) (*Instance, error) {
	parsed, refusal := p.parse()
	if refusal != nil {
		return nil, refusal
	}
	shape := p.Shape()
	in := &Instance{
		metric: shape.Metric, mode: shape.Mass, seed: p.Seed, dims: shape.Dimensions, sparse: shape.Sparse,
		points: parsed.labels, settings: p.settings(), version: 1, holds: parsed.holds, timers: parsed.timers, tags: parsed.tags,
	}
	in.extended = shape.Sparse || shape.Pairs > 0 || in.mode.optional() || !in.settings.empty() || in.format() == 3
	for side, points := range p.sides() {
		for row, point := range points {
			parsed.points[side][1+row].Position = kernel.NewPosition(point.Position)
		}
	}
	return in.load(ctx, func(pacer pace.Pacer) error {
		in.loadCore(parsed.points, parsed.given, pacer)
		in.core.Solve()
		in.core.Prepare()
		return nil
	})
}

// loadCore makes the core, which is still to be solved.
func (in *Instance) loadCore(points [2][]core.Point, given core.Given, pacer pace.Pacer) {
	in.core = core.Load(core.Problem{
		Kind: Shape{Metric: in.metric, Sparse: in.sparse}.kind(), Dims: in.dims, Mode: massModes[in.mode], Seed: in.seed,
		Rules: in.settings.rulesBeside(in.holds), Points: points, Given: given,
	}, pacer)
}

// Resolve solves the problem again, as a new version, without regard to the
// standing plan. Instances that hold the same problem then hold the same plan,
// whatever their histories, and whichever releases led up to them.
func (in *Instance) Resolve() Result {
	in.version++
	in.core.Renumber(in.renumber())
	in.core.Solve()
	in.takeOutcome()
	return in.Result()
}

func (in *Instance) label(v graph.Vertex) label { return in.points[v.Side()].slots[v.Slot()] }

// Shape returns the kind and present size of the problem.
func (in *Instance) Shape() Shape {
	pairs, adjustments := in.core.Costs().Counts()
	return Shape{
		Metric: in.metric, Mass: in.mode, Dimensions: in.dims, Sparse: in.sparse, Pairs: pairs + adjustments,
		Sources: len(in.points[graph.Sources].slotOf), Targets: len(in.points[graph.Targets].slotOf),
	}
}

// IDs returns those of each side's points, in the order of Problem.
func (in *Instance) IDs() (sources, targets []string) {
	return in.points[graph.Sources].idsByAge(), in.points[graph.Targets].idsByAge()
}

// Problem returns a copy of the problem as it now stands, which New accepts.
// Each side lists its points from the oldest; a move does not renew a point.
func (in *Instance) Problem() Problem {
	var order [2][]int
	var sides [2][]Point
	for side := range graph.Side(2) {
		order[side] = in.points[side].byAge()
		sides[side] = make([]Point, len(order[side]))
		for row, slot := range order[side] {
			v := graph.At(side, slot)
			p, id := in.core.Point(v), in.label(v).id
			sides[side][row] = Point{
				ID: id, Position: p.Position.Floats(nil), Weight: new(in.holds.Whole(side, id, p.Weight).Float()),
				Penalty: copyOf(p.Penalty), Lifetime: in.timers.Seconds(keyOf(side, id)),
				Tags: in.tags.List(p.Tags.Has), Requires: in.tags.List(p.Tags.Needs),
			}
		}
	}
	s := in.Settings()
	p := Problem{
		Metric: in.metric, Mass: in.mode, Seed: in.seed, Sources: sides[graph.Sources], Targets: sides[graph.Targets],
		MaxCost: s.MaxCost, Penalty: s.Penalty, Ship: s.Ship, Retain: s.Retain, Columns: s.Columns, Threshold: s.Threshold,
		SwitchCost: s.SwitchCost, Holds: in.listHolds(),
	}
	if in.sparse {
		p.Pairs = []Pair{}
	}
	p.takeCosts(in.core.GivenFor(order))
	return p
}

// takeCosts fills in the numbers for pairs, from those by slot for points in the order of p's.
func (p *Problem) takeCosts(given core.Given) {
	scratch := make([]float64, len(p.Targets))
	for i := 0; given.Row != nil && i < len(p.Sources); i++ {
		given.Row(i+1, scratch)
		row := make([]Cost, len(scratch))
		for j, cost := range scratch {
			row[j] = Cost(cost)
		}
		p.Costs = append(p.Costs, row)
	}
	each := func(rows metric.Rows, take func(source, target string, cost Cost)) {
		for i, row := range rows {
			for _, e := range row {
				take(p.Sources[i-1].ID, p.Targets[e.Slot-1].ID, Cost(e.Cost))
			}
		}
	}
	each(given.Pairs, func(source, target string, cost Cost) { p.Pairs = append(p.Pairs, Pair{source, target, cost}) })
	each(given.Adjustments, func(source, target string, by Cost) {
		p.Adjustments = append(p.Adjustments, Adjustment{source, target, by})
	})
}
