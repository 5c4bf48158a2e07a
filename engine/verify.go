package engine

import (
	"fmt"

	"github.com/otnode/otnode/engine/internal/certificate"
	"github.com/otnode/otnode/internal/textbook"
)

// Verify checks that a plan and potentials prove each other optimal for a
// problem, and returns the first fault that it finds. It computes costs
// afresh and uses no part of the solver.
//
// It checks that the plan ships what the mass mode asks and costs what it says,
// that no pair costs less than its two potentials, that each flow costs exactly
// that, and that the potentials and the cover are as Potentials describes. All this
// holds to 1e-9 of the costs that the plan pays, plus the rounding of the
// potentials. If it pays penalties or given costs far above its others, that is 1e-9
// of the others. A computed cost within 1e-9 of max_cost may count as on either side
// of it. An infeasible problem has no such proof. Held flows are checked first, and the
// rest of the plan against the mass that they leave.
//
// Where points have positions, lower bounds dismiss most pairs without pricing them.
// The verdict is the same as if all were priced.
func Verify(p Problem, plan Plan, potentials Potentials) error {
	if err := p.Validate(); err != nil {
		return err
	}
	if plan.Version != potentials.Version {
		return fmt.Errorf("the plan is of version %d and the potentials of version %d", plan.Version, potentials.Version)
	}
	return certificate.Check(p.forCheck(), plan.forCheck(), potentials.forCheck())
}

func (p Problem) forCheck() certificate.Problem {
	shape := p.Shape()
	out := certificate.Problem{Metric: string(shape.Metric), Mass: string(shape.Mass), MaxCost: p.MaxCost, Ship: p.Ship, SwitchCost: p.SwitchCost}
	var positions [2][][]float64
	for side, points := range p.sides() {
		out.Sides[side], positions[side] = make([]certificate.Point, len(points)), make([][]float64, len(points))
		for row, point := range points {
			positions[side][row] = point.Position
			out.Sides[side][row] = certificate.Point{
				ID: point.name(row), Position: point.Position, Tags: point.Tags, Requires: point.Requires,
				Weight: weightOrOne(point.Weight), Penalty: valueOr(point.Penalty, valueOr(p.Penalty, 0)),
			}
		}
	}
	switch {
	case shape.Metric != Matrix:
		out.Plain, out.Noise = textbook.Costs(out.Metric, positions[0], positions[1])
	case shape.Sparse:
		out.Pairs = listForCheck(p.Pairs, func(pair Pair) Pair { return pair })
	default:
		out.Plain = func(i, j int) float64 { return float64(p.Costs[i][j]) }
	}
	out.Adjustments = listForCheck(p.Adjustments, func(a Adjustment) Pair { return Pair{a.Source, a.Target, a.By} })
	for _, h := range p.Holds {
		out.Holds = append(out.Holds, certificate.Hold(h))
	}
	return out
}

func listForCheck[T any](list []T, asPair func(T) Pair) func(yield func(certificate.PairIDs, float64) bool) {
	return func(yield func(certificate.PairIDs, float64) bool) {
		for _, item := range list {
			if pair := asPair(item); !yield(certificate.PairIDs{Source: pair.Source, Target: pair.Target}, float64(pair.Cost)) {
				return
			}
		}
	}
}

func (p Plan) forCheck() certificate.Plan {
	out := certificate.Plan{Cost: p.Cost, Flows: make([]certificate.Flow, len(p.Flows))}
	for i, f := range p.Flows {
		out.Flows[i] = certificate.Flow(f)
	}
	return out
}

func (p Potentials) forCheck() certificate.Potentials {
	out := certificate.Potentials{Values: [2]map[string]float64{p.Sources, p.Targets}}
	if p.Remainders != nil {
		out.Remainders = [2]map[string]float64{p.Remainders.Sources, p.Remainders.Targets}
	}
	if p.Cover != nil {
		out.Cover = &[2][]string{p.Cover.Sources, p.Cover.Targets}
	}
	for _, pair := range p.Discounted {
		out.Discounted = append(out.Discounted, certificate.PairIDs(pair))
	}
	return out
}
