package pipe

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
	byrow "github.com/otnode/otnode/engine/arrays"
	"github.com/otnode/otnode/internal/format/wire"
)

// maxDeferredPairs is about the size up to which points are solved afresh sooner than moved.
const maxDeferredPairs = 1 << 18

// rows is the instance's problem as arrays, for a run of "set" requests. Each of those gives new
// positions or costs for all points, by row.
//
// Where a fresh solve is the faster way to answer one, the instance is left behind. It catches up
// in one batch, when another kind of request needs it.
type rows struct {
	problem              byrow.Problem
	sourceIDs, targetIDs []string
	// deferred is set if requests are solved afresh, and ahead if the instance has yet to catch up.
	deferred, ahead bool
}

// readRows starts a run of "set" requests. It returns the IDs and positions, in the order of the rows.
func (s *session) readRows() (any, arrays) {
	p := s.instance.Problem()
	t := &rows{problem: settingsOf(p), sourceIDs: idsOf(p.Sources), targetIDs: idsOf(p.Targets)}
	t.problem.Sources, t.problem.Targets = pointsOf(p.Sources, p.Penalty), pointsOf(p.Targets, p.Penalty)
	small := len(p.Sources)*len(p.Targets) <= maxDeferredPairs
	t.deferred = fitsArrays(p) && (p.Metric == engine.Matrix || small)
	s.rows = t
	described := map[string]any{"sources": t.sourceIDs, "targets": t.targetIDs, "shape": s.instance.Shape()}
	return described, arrays{"source_positions": t.problem.Sources.Positions, "target_positions": t.problem.Targets.Positions}
}

func pointsOf(points []engine.Point, penalty *float64) byrow.Points {
	side := byrow.Points{Count: len(points)}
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
func (s *session) set(ctx context.Context, r *request, numbers arrays, now time.Time) (any, arrays, error) {
	t := s.rows
	if t == nil {
		return nil, nil, wire.Errorf(engine.VersionConflict, "the points have changed since their rows were read")
	}
	next := t.problem
	next.Costs = numbers["costs"]
	var moved []engine.Side
	for _, name := range []engine.Side{engine.Source, engine.Target} {
		if positions, given := numbers[string(name)+"_positions"]; given {
			sidesOf[string(name)](&next).Positions = slices.Clone(positions)
			moved = append(moved, name)
		}
	}
	var err error
	next.Pairs, err = pairs(numbers)
	if err != nil {
		return nil, nil, err
	}
	if sparse := s.instance.Shape().Sparse; sparse != (next.Pairs != nil) {
		return nil, nil, wire.Errorf(engine.InvalidRequest, "give costs in the form that the instance was created with: a sparse matrix for sparse costs or pairs, and otherwise a dense one")
	}
	var found byrow.Solution
	if t.deferred {
		found, err = s.solveAfresh(ctx, next)
	} else {
		found, err = s.solveByUpdate(next, moved, now)
	}
	if err != nil {
		return nil, nil, err
	}
	// The costs lie in the shared file, which the next request overwrites.
	next.Costs = append(t.problem.Costs[:0], next.Costs...)
	t.problem, t.ahead = next, t.deferred
	s.expired = nil
	outcome, numbers := r.pack(found)
	return outcome, numbers, nil
}

func (s *session) solveAfresh(ctx context.Context, p byrow.Problem) (byrow.Solution, error) {
	if err := s.limits.CheckGrowth(s.instance.Shape(), p.Shape()); err != nil {
		return byrow.Solution{}, err
	}
	return byrow.Solve(ctx, p)
}

func (s *session) solveByUpdate(p byrow.Problem, moved []engine.Side, now time.Time) (byrow.Solution, error) {
	if err := s.applyRows(p, moved, now); err != nil {
		return byrow.Solution{}, err
	}
	return byrow.SolutionOf(s.instance, s.rows.sourceIDs, s.rows.targetIDs), nil
}

// catchUp applies the last "set" request to the instance, if that was put off.
func (s *session) catchUp(now time.Time) error {
	if s.rows == nil || !s.rows.ahead {
		return nil
	}
	s.rows.ahead = false
	return s.applyRows(s.rows.problem, []engine.Side{engine.Source, engine.Target}, now)
}

// applyRows gives the instance the costs of p, or the positions that p has for some sides.
func (s *session) applyRows(p byrow.Problem, sides []engine.Side, now time.Time) error {
	next, err := p.WithIDs(s.rows.sourceIDs, s.rows.targetIDs)
	if err != nil {
		return err
	}
	var batch engine.Batch
	if p.Metric == engine.Matrix {
		batch.Updates = newCosts(s.instance.Problem(), next)
	} else {
		points := map[engine.Side][]engine.Point{engine.Source: next.Sources, engine.Target: next.Targets}
		for _, side := range sides {
			for _, point := range points[side] {
				batch.Updates = append(batch.Updates, engine.Update{Op: engine.Move, Side: side, ID: point.ID, Position: point.Position})
			}
		}
	}
	if len(batch.Updates) == 0 {
		return nil
	}
	_, _, err = s.apply(batch, engine.Options{Now: now})
	return err
}

// newCosts returns a move for each source, which takes its costs from those of one problem to
// those of the next. Both have the same points.
func newCosts(old, next engine.Problem) []engine.Update {
	moves := make([]engine.Update, len(next.Sources))
	costsOf := map[string]map[string]engine.Cost{}
	for i, source := range next.Sources {
		costsOf[source.ID] = map[string]engine.Cost{}
		moves[i] = engine.Update{Op: engine.Move, Side: engine.Source, ID: source.ID, Costs: costsOf[source.ID]}
	}
	for i, row := range next.Costs {
		for j, cost := range row {
			if cost != old.Costs[i][j] {
				moves[i].Costs[next.Targets[j].ID] = cost
			}
		}
	}
	for _, pair := range old.Pairs {
		costsOf[pair.Source][pair.Target] = engine.Forbidden()
	}
	for _, pair := range next.Pairs {
		costsOf[pair.Source][pair.Target] = pair.Cost
	}
	return moves
}
