package arrays

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/internal/sched/pace"
)

// In the core, slot 0 of each side is the slack's, so a point's slot is one more than its row.

var (
	kinds = map[engine.Metric]metric.Kind{
		engine.SqEuclidean: metric.SqEuclidean, engine.Euclidean: metric.Euclidean, engine.Manhattan: metric.Manhattan,
		engine.Cosine: metric.Cosine, engine.Haversine: metric.Haversine, engine.Matrix: metric.Matrix,
	}
	modes = map[engine.MassMode]mass.Mode{
		engine.Normalize: mass.Normalize, engine.Balanced: mass.Balanced, engine.Partial: mass.Partial,
		engine.Maximal: mass.Maximal, engine.Penalized: mass.Penalized,
	}
	sides = [2]engine.Side{graph.Sources: engine.Source, graph.Targets: engine.Target}
)

// solveGeneral solves a valid problem in the engine's core.
func (p Problem) solveGeneral(ctx context.Context) (found Solution, err error) {
	err = pace.Until(ctx, pace.From(ctx), func(pacer pace.Pacer) error {
		solver := core.Load(p.bySlot(), pacer)
		switch outcome := solver.Solve(); outcome.Status {
		case core.Optimal:
			found = p.optimum(solver)
		case core.Infeasible:
			found = infeasible(outcome.Blocked)
		default:
			found.Status = engine.Empty
		}
		return nil
	})
	return found, err
}

func (p Problem) bySlot() core.Problem {
	shape := p.Shape()
	slotted := core.Problem{
		Kind: kinds[shape.Metric], Dims: shape.Dimensions, Mode: modes[shape.Mass], Seed: p.Seed,
		Rules:  core.Rules{MaxCost: p.MaxCost, Penalty: p.Penalty, Ship: p.Ship},
		Points: [2][]core.Point{graph.Sources: p.Sources.bySlot(), graph.Targets: p.Targets.bySlot()},
	}
	if shape.Sparse {
		slotted.Kind, slotted.Given.Pairs = metric.Sparse, p.pairsBySlot()
	} else if shape.Metric == engine.Matrix {
		slotted.Given.Row = func(source int, costs []float64) { copy(costs, p.Costs[(source-1)*shape.Targets:]) }
	}
	return slotted
}

func (s Points) bySlot() []core.Point {
	points := make([]core.Point, 1+s.Count)
	points[0] = core.Vacant
	for row := range s.Count {
		points[1+row] = core.Point{Position: kernel.NewPosition(s.position(row)), Weight: mass.Exactly(s.weight(row)), Present: true}
	}
	for row := range s.Penalties {
		points[1+row].Penalty = &s.Penalties[row]
	}
	return points
}

func (p Problem) pairsBySlot() metric.Rows {
	counts := make([]int, p.Sources.Count)
	for _, pair := range p.Pairs {
		counts[pair.Source]++
	}
	rows := make(metric.Rows, 1+p.Sources.Count)
	for source, count := range counts {
		rows[1+source] = make([]graph.Entry, 0, count)
	}
	for _, pair := range p.Pairs {
		if !math.IsInf(pair.Cost, 1) {
			rows[1+pair.Source] = append(rows[1+pair.Source], graph.Entry{Slot: 1 + pair.Target, Cost: pair.Cost})
		}
	}
	for _, row := range rows {
		graph.SortedBySlot(row)
	}
	return rows
}

func (p Problem) optimum(solver *core.Core) Solution {
	found := Solution{Status: engine.Optimal, Cost: solver.Outcome().Cost}
	for _, f := range solver.Flows() {
		found.Flows = append(found.Flows, Flow{Source: f.Source.Slot() - 1, Target: f.Target.Slot() - 1, Mass: f.Mass})
	}
	slices.SortFunc(found.Flows, func(a, b Flow) int { return cmp.Or(a.Source-b.Source, a.Target-b.Target) })
	potentials := solver.Potentials()
	byRow := func(side graph.Side, count int) []float64 {
		values := make([]float64, count)
		for row := range values {
			values[row] = potentials[graph.At(side, 1+row)]
		}
		return values
	}
	found.SourcePotentials = byRow(graph.Sources, p.Sources.Count)
	found.TargetPotentials = byRow(graph.Targets, p.Targets.Count)
	return found
}

func infeasible(blocked *core.Blocked) Solution {
	const maxBlocked = 100
	found := Solution{Status: engine.Infeasible, BlockedSide: sides[blocked.Side]}
	slots := slices.Concat(slices.Sorted(slices.Values(blocked.Short)), slices.Sorted(slices.Values(blocked.Others)))
	for _, slot := range slots[:min(len(slots), maxBlocked)] {
		found.Blocked = append(found.Blocked, slot-1)
	}
	return found
}
