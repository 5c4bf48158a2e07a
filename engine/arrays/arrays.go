// Package arrays solves problems that are given as arrays of numbers, once each. Points go by
// their row, and have no IDs. Use it inside a loop, and package engine to keep one problem
// solved while it changes.
//
// Answers are as exact as the engine's, and have the same bits on every processor. Small dense
// problems go to a solver of their own, so among several optimal plans the two packages may
// find different ones.
package arrays

import (
	"cmp"
	"context"
	"errors"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/dense"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Problem is an engine.Problem in arrays, which a solve neither changes nor keeps.
//
// An assignment is a problem with the mass mode engine.Partial and no weights.
type Problem struct {
	Metric           engine.Metric
	Mass             engine.MassMode
	Seed             int64
	Sources, Targets Points
	// Costs is for the metric engine.Matrix. It has the costs of each source in turn.
	// Positive infinity forbids a pair.
	Costs []float64
	// Pairs, unless nil, takes the place of Costs. Other pairs are forbidden.
	Pairs                  []Pair
	MaxCost, Penalty, Ship *float64
}

// Points is one side of a problem.
type Points struct {
	Count int
	// Positions has the coordinates of each point in turn.
	Positions []float64
	// Weights and Penalties have a number for each point, or are empty for the default.
	Weights, Penalties []float64
}

// Pair is an allowed pair, by the rows of its ends.
type Pair struct {
	Source, Target int
	Cost           float64
}

// Flow is the Mass that the source in row Source ships to the target in row Target.
type Flow = dense.Flow

// Solution is the answer to a problem.
type Solution struct {
	Status engine.Status
	// Cost, Flows and the potentials are set if Status is engine.Optimal. The flows are in the
	// order of their sources, and then of their targets. The potentials lack any engine.Remainders.
	Cost                               float64
	Flows                              []Flow
	SourcePotentials, TargetPotentials []float64
	// If Status is engine.Infeasible, Blocked has the rows of up to 100 points of BlockedSide, from
	// a set whose allowed partners cannot take its mass.
	Blocked     []int
	BlockedSide engine.Side
}

// Solve solves one problem. Its errors are of type *engine.Error, or else the context's.
func Solve(ctx context.Context, p Problem) (Solution, error) {
	if err := cmp.Or(ctx.Err(), p.checkLengths()); err != nil {
		return Solution{}, err
	}
	if found, ok := p.solveDense(); ok {
		return found, nil
	}
	if err := p.checkNumbers(); err != nil {
		return Solution{}, err
	}
	return p.solveGeneral(ctx)
}

// SolveAll solves several problems, on all cores. If any is refused, the error is that of the
// first, and its Index is that problem's place.
func SolveAll(ctx context.Context, problems []Problem) ([]Solution, error) {
	// A solve takes about this many elementary steps for each pair.
	const stepsPerPair = 32
	steps := 0
	for _, p := range problems {
		steps = max(steps, stepsPerPair*p.Sources.Count*p.Targets.Count)
	}
	solutions, errs := make([]Solution, len(problems)), make([]error, len(problems))
	parallel.Ranges(pace.From(ctx), len(problems), steps, func(lo, hi int) {
		for k := lo; k < hi; k++ {
			solutions[k], errs[k] = Solve(ctx, problems[k])
		}
	})
	for k, err := range errs {
		if refusal, ok := errors.AsType[*engine.Error](err); ok {
			refusal.Index = &k
		}
		if err != nil {
			return nil, err
		}
	}
	return solutions, nil
}

// Shape returns the kind and size of p, with the defaults filled in.
func (p Problem) Shape() engine.Shape {
	return engine.Shape{
		Metric: cmp.Or(p.Metric, engine.SqEuclidean), Mass: cmp.Or(p.Mass, engine.Normalize),
		Sources: p.Sources.Count, Targets: p.Targets.Count,
		Dimensions: cmp.Or(p.Sources.dimensions(), p.Targets.dimensions()),
		Sparse:     p.Pairs != nil, Pairs: len(p.Pairs),
	}
}

func (s Points) dimensions() int { return len(s.Positions) / max(s.Count, 1) }

func (s Points) position(row int) []float64 {
	dimensions := s.dimensions()
	return s.Positions[row*dimensions:][:dimensions:dimensions]
}

func (s Points) weight(row int) float64 {
	if len(s.Weights) == 0 {
		return 1
	}
	return s.Weights[row]
}
