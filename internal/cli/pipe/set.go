package pipe

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/arrays"
	"github.com/otnode/otnode/internal/format/wire"
)

// rows is the instance's problem as arrays, for a run of "set" requests. Each of those gives new
// positions or costs for all points, by row.
//
// Where a fresh solve is the faster way to answer one, the instance is left behind. It catches up
// in one batch, when another kind of request needs it.
type rows struct {
	problem arrays.Problem
	ids     map[engine.Side][]string
	// whole is set if the arrays hold all that bears on the optimum, and no point can expire.
	whole bool
	// ahead is set if the instance has yet to catch up. Only then may the problem's Costs be
	// read, which lie in the file of the request that gave them.
	ahead bool
}

// readRows starts a run of "set" requests. It returns the IDs and positions, in the order of the rows.
func (s *session) readRows() (any, bulk) {
	p := s.instance.Problem()
	t := &rows{problem: settingsOf(p), whole: fitsArrays(p)}
	sourceIDs, targetIDs := s.instance.IDs()
	t.ids = map[engine.Side][]string{engine.Source: sourceIDs, engine.Target: targetIDs}
	t.problem.Sources, t.problem.Targets = pointsOf(p.Sources, p.Penalty), pointsOf(p.Targets, p.Penalty)
	s.rows = t
	described := map[string]any{"sources": t.ids[engine.Source], "targets": t.ids[engine.Target], "shape": s.instance.Shape()}
	return described, bulk{"source_positions": t.problem.Sources.Positions, "target_positions": t.problem.Targets.Positions}
}

func pointsOf(points []engine.Point, penalty *float64) arrays.Points {
	side := arrays.Points{Count: len(points)}
	hasPenalties := slices.ContainsFunc(points, func(point engine.Point) bool { return point.Penalty != nil })
	for _, point := range points {
		side.Positions = append(side.Positions, point.Position...)
		side.Weights = append(side.Weights, *point.Weight)
		if hasPenalties {
			side.Penalties = append(side.Penalties, *cmp.Or(point.Penalty, penalty, new(0.0)))
		}
	}
	return side
}

// set replaces the positions of one side or both, or else the costs, and returns the solution.
func (s *session) set(ctx context.Context, r *request, numbers bulk, now time.Time) (any, bulk, error) {
	t := s.rows
	if t == nil {
		return nil, nil, wire.Errorf(engine.VersionConflict, "the points have changed since their rows were read")
	}
	next, sides, err := t.replaced(numbers, s.instance.Shape().Sparse)
	if err != nil {
		return nil, nil, err
	}
	var found arrays.Solution
	afresh := t.whole && (t.ahead || !t.fewMove(next))
	if afresh {
		found, err = s.solveAfresh(ctx, next)
	} else {
		found, err = s.solveByUpdate(next, sides, now)
	}
	if err != nil {
		return nil, nil, err
	}
	s.keepsRequest = afresh && len(next.Costs) > 0
	t.problem, t.ahead = next, afresh
	s.expired = wire.Event{}
	outcome, numbers := r.pack(found)
	return outcome, numbers, nil
}

// replaced returns the problem with a request's numbers, and the sides that it gives positions for.
func (t *rows) replaced(numbers bulk, sparse bool) (next arrays.Problem, sides []engine.Side, err error) {
	next = t.problem
	for _, side := range bothSides {
		name := string(side) + "_positions"
		if positions, given := numbers[name]; given {
			if len(positions) != len(pointsOn(&next, side).Positions) {
				return next, nil, misfit(name)
			}
			pointsOn(&next, side).Positions = slices.Clone(positions)
			sides = append(sides, side)
		}
	}
	next.Costs = numbers["costs"]
	next.Pairs, err = pairs(numbers)
	if err == nil && sparse != (next.Pairs != nil) {
		err = wire.Errorf(engine.InvalidRequest, "give costs in the form that the instance was created with: a sparse matrix for sparse costs or pairs, and otherwise a dense one")
	}
	return next, sides, err
}

// moves reports whether the next problem has another position for a point.
func (t *rows) moves(next *arrays.Problem, side engine.Side, row int) bool {
	before, after := pointsOn(&t.problem, side), pointsOn(next, side)
	width := len(before.Positions) / before.Count
	return !slices.Equal(before.Positions[row*width:][:width], after.Positions[row*width:][:width])
}

// fewMove reports whether an update is the faster way to the next problem.
func (t *rows) fewMove(next arrays.Problem) bool {
	most := mostMoves(next)
	if most == 0 {
		return false
	}
	moved := 0
	for side, ids := range t.ids {
		for row := range ids {
			if t.moves(&next, side, row) {
				moved++
			}
		}
	}
	return moved <= most
}

// mostMoves returns how many points may move any distance, with an update still faster than
// a fresh solve. The numbers are from measurements.
func mostMoves(p arrays.Problem) int {
	const smallPairs, fewDimensions = 1 << 18, 4
	// A far move changes much of a plan in few dimensions, above all if masses are split.
	const ofAssignment, ofSplitMasses, shareInManyDimensions = 16, 2, 64
	shape := p.Shape()
	even := func(side arrays.Points) bool { return slices.Min(side.Weights) == slices.Max(side.Weights) }
	switch {
	case shape.Dimensions <= 1 || shape.Sources*shape.Targets <= smallPairs:
		return 0
	case shape.Dimensions > fewDimensions:
		return (shape.Sources + shape.Targets) / shareInManyDimensions
	case shape.Sources == shape.Targets && even(p.Sources) && even(p.Targets):
		return ofAssignment
	}
	return ofSplitMasses
}

func (s *session) solveAfresh(ctx context.Context, p arrays.Problem) (arrays.Solution, error) {
	if err := s.limits.CheckGrowth(s.instance.Shape(), p.Shape()); err != nil {
		return arrays.Solution{}, err
	}
	return arrays.Solve(ctx, p)
}

func (s *session) solveByUpdate(p arrays.Problem, sides []engine.Side, now time.Time) (arrays.Solution, error) {
	batch, err := s.rows.batchTo(p, sides)
	if err == nil && len(batch.Updates) > 0 {
		_, _, err = s.apply(batch, engine.Options{Now: now})
	}
	if err != nil {
		return arrays.Solution{}, err
	}
	return arrays.SolutionOf(s.instance), nil
}

// catchUp applies the last "set" request to the instance, if that was put off. That request
// has passed the limits, and can no longer be refused.
func (s *session) catchUp(now time.Time) error {
	if s.rows == nil || !s.rows.ahead {
		return nil
	}
	batch, err := s.rows.batchTo(s.rows.problem, bothSides)
	if err == nil && len(batch.Updates) > 0 {
		_, _, err = s.instance.ApplyWith(batch, engine.Options{Now: now})
	}
	s.rows.ahead = err != nil
	return err
}

// batchTo returns the batch that gives the instance the costs of p, or the positions that p has
// for some sides.
func (t *rows) batchTo(p arrays.Problem, sides []engine.Side) (batch engine.Batch, _ error) {
	if p.Pairs != nil {
		costs, err := sparseRows(p)
		return t.newCosts(costs, true), err
	}
	next, err := p.WithIDs(t.ids[engine.Source], t.ids[engine.Target])
	if err != nil {
		return batch, err
	}
	if p.Metric == engine.Matrix {
		return t.newCosts(denseRows(next.Costs), false), nil
	}
	// Under expiry, even a move to the same place renews its point.
	all := t.ahead || !t.whole
	points := map[engine.Side][]engine.Point{engine.Source: next.Sources, engine.Target: next.Targets}
	for _, side := range sides {
		for row, point := range points[side] {
			if all || t.moves(&p, side, row) {
				batch.Updates = append(batch.Updates, engine.Update{Op: engine.Move, Side: side, ID: point.ID, Position: point.Position})
			}
		}
	}
	return batch, nil
}

// newCosts returns a move for each source, with its row of costs. A sparse row takes the
// place of all the source's pairs.
func (t *rows) newCosts(costs []engine.CostRow, sparse bool) engine.Batch {
	batch := engine.Batch{Updates: make([]engine.Update, len(costs)), Partners: t.ids[engine.Target]}
	for row := range costs {
		id := t.ids[engine.Source][row]
		batch.Updates[row] = engine.Update{Op: engine.Move, Side: engine.Source, ID: id, Row: &costs[row], ReplaceCosts: sparse}
	}
	return batch
}

func denseRows(matrix [][]engine.Cost) []engine.CostRow {
	costs := make([]engine.CostRow, len(matrix))
	for row := range costs {
		costs[row].Costs = matrix[row]
	}
	return costs
}

func sparseRows(p arrays.Problem) ([]engine.CostRow, error) {
	costs := make([]engine.CostRow, p.Sources.Count)
	for _, pair := range p.Pairs {
		if pair.Source < 0 || pair.Source >= len(costs) {
			return nil, misfit("of pairs")
		}
		row := &costs[pair.Source]
		row.Partners = append(row.Partners, int32(pair.Target))
		row.Costs = append(row.Costs, engine.Cost(pair.Cost))
	}
	return costs, nil
}
