package pipe

import (
	"context"
	"maps"
	"reflect"
	"runtime"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/arrays"
	"github.com/otnode/otnode/internal/format/wire"
)

// settingsOf returns the settings of a problem that package arrays has a place for.
func settingsOf(p engine.Problem) arrays.Problem {
	return arrays.Problem{Metric: p.Metric, Mass: p.Mass, Seed: p.Seed, MaxCost: p.MaxCost, Penalty: p.Penalty, Ship: p.Ship}
}

// fitsArrays reports whether package arrays would find the same optimum as an instance. It
// lists the fields that are known to fit, so a field that the engine gains does not.
func fitsArrays(p engine.Problem) bool {
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for _, point := range points {
			point.ID, point.Position, point.Weight, point.Penalty = "", nil, nil, nil
			if !reflect.ValueOf(&point).Elem().IsZero() {
				return false
			}
		}
	}
	return reflect.DeepEqual(p, engine.Problem{
		Metric: p.Metric, Mass: p.Mass, Seed: p.Seed, MaxCost: p.MaxCost, Penalty: p.Penalty, Ship: p.Ship,
		Sources: p.Sources, Targets: p.Targets, Costs: p.Costs, Pairs: p.Pairs, Columns: p.Columns, Threshold: p.Threshold,
	})
}

// solve solves a request's problems, and leaves nothing behind.
func (s *session) solve(ctx context.Context, r *request, numbers bulk) (any, bulk, error) {
	if !fitsArrays(r.Problem) || !r.Sources.plain() || !r.Targets.plain() {
		return s.solveAsInstance(ctx, r, numbers)
	}
	problems, err := r.problems(numbers)
	if err != nil {
		return nil, nil, err
	}
	// Each core works on one problem at a time.
	share := s.limits
	share.Memory /= int64(max(min(len(problems), runtime.GOMAXPROCS(0)), 1))
	for _, p := range problems {
		shape := p.Shape()
		if err := share.CheckGrowth(engine.Shape{}, shape); err != nil {
			return nil, nil, err
		}
		if names := r.Problem.Columns; names != nil && len(names) != shape.Dimensions {
			return nil, nil, wire.Errorf(engine.DimensionMismatch, "columns has %d names; give one for each coordinate of a position", len(names))
		}
		s.garbage = max(s.garbage, shape.Memory())
		s.reporter.expect(shape)
	}
	solutions, err := arrays.SolveAll(ctx, problems)
	if err != nil {
		return nil, nil, err
	}
	outcome, numbers := r.pack(solutions...)
	return outcome, numbers, nil
}

func (s *session) solveAsInstance(ctx context.Context, r *request, numbers bulk) (any, bulk, error) {
	if retain := r.Problem.Retain; retain != nil && (retain.Sources.Seconds != nil || retain.Targets.Seconds != nil) {
		return nil, nil, wire.Errorf(engine.InvalidRequest, "retain by seconds needs a clock, which one solve lacks; use an Instance")
	}
	problem, err := s.admit(r, numbers)
	if err != nil {
		return nil, nil, err
	}
	in, err := engine.NewContext(ctx, problem)
	if err != nil {
		return nil, nil, err
	}
	outcome, numbers := r.pack(arrays.SolutionOf(in))
	return outcome, numbers, nil
}

// outcome is the JSON of an answer with solutions.
type outcome struct {
	// Status is that of the first problem with no optimum, if there is one, and Index is its place.
	Status      engine.Status `json:"status"`
	Index       int           `json:"index"`
	Blocked     []int         `json:"blocked"`
	BlockedSide engine.Side   `json:"blocked_side"`
}

// pack lays solutions end to end, in the arrays that the request asks for. The array "flows"
// says how many of "rows", "columns" and "mass" belong to each.
func (r *request) pack(solutions ...arrays.Solution) (outcome, bulk) {
	flows := 0
	for k, found := range solutions {
		if found.Status != engine.Optimal {
			return outcome{found.Status, k, found.Blocked, found.BlockedSide}, nil
		}
		if r.Plan {
			flows += len(found.Flows)
		}
	}
	var costs, counts, u, v []float64
	rows, columns, mass := make([]float64, 0, flows), make([]float64, 0, flows), make([]float64, 0, flows)
	for _, found := range solutions {
		costs = append(costs, found.Cost)
		if r.Plan {
			counts = append(counts, float64(len(found.Flows)))
			for _, f := range found.Flows {
				rows = append(rows, float64(f.Source))
				columns = append(columns, float64(f.Target))
				mass = append(mass, f.Mass)
			}
		}
		if r.Potentials {
			u = append(u, found.SourcePotentials...)
			v = append(v, found.TargetPotentials...)
		}
	}
	numbers := bulk{"costs": costs}
	if r.Plan {
		maps.Copy(numbers, bulk{"flows": counts, "rows": rows, "columns": columns, "mass": mass})
	}
	if r.Potentials {
		maps.Copy(numbers, bulk{"u": u, "v": v})
	}
	return outcome{Status: engine.Optimal}, numbers
}
