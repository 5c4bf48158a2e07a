package bench

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/lemon"
	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
)

// mostOverMerged bounds the time of repeated points, over that of the same points merged.
const mostOverMerged = 1.5

// runWhole runs the cases of Whole: first solves, and batches that change a whole side.
// The sizes in the comments are at a size of 5,000.
func (s Suite) runWhole(ctx context.Context, r *runner, size int, emit func(Row) error) error {
	unit := sync.OnceValues(func() (*pot.Solution, error) { return r.unit(size) })
	// within times a first solve that may take so long at the nominal unit.
	within := func(most time.Duration, problem func() (engine.Problem, error)) func() (Row, error) {
		return func() (Row, error) { return r.inUnits(ctx, problem, unit, most) }
	}
	pictures := func(width int) func() (engine.Problem, error) {
		return func() (engine.Problem, error) { return problemOf(workload.Pictures(r.Seed), width*width*size/5000) }
	}
	pairs := func() (engine.Problem, error) { return workload.Pairs(40*size, r.Seed), nil }
	besideLEMON := func(method pot.Method) func() (Row, error) {
		return func() (Row, error) { return r.besideLEMON(ctx, workload.Pairs(40*size, r.Seed), method) }
	}
	batches := func(data workload.Dataset, next batchMaker) func() (Row, error) {
		return func() (Row, error) {
			p, err := problemOf(data, max(2, size*4/5)) // 4,000 points
			if err != nil {
				return Row{}, err
			}
			return r.besideFresh(ctx, p, next)
		}
	}
	plane, uneven, apart := workload.Plane(r.Seed), workload.Uneven(r.Seed), workload.Apart(r.Seed)
	type wholeCase struct {
		name string
		run  func() (Row, error)
	}
	cases := []wholeCase{
		{"plane/flow", batches(plane, flow)},
		{"plane/slide", batches(plane, slide)},
		{"plane/delete", batches(plane, deleteAll)},
		{"uneven/flow", batches(uneven, flow)},
		{"uneven/slide", batches(uneven, slide)},
		{"apart/flow", batches(apart, flow)},
		{"matrix/rows", func() (Row, error) { return r.besideFresh(ctx, randomMatrix(max(2, size/5), r.Seed), newRows) }},
		{"colours/first", func() (Row, error) { return r.besideMerged(ctx, workload.Colours(r.Seed), 10*size) }},
		{"pictures/256", within(4*time.Second, pictures(256))},
		{"pictures/512", within(25*time.Second, pictures(512))},
		{"pairs/first", within(3*time.Second, pairs)},
		{"pairs/cost-scaling", besideLEMON(lemon.CostScaling)},
		{"pairs/simplex", besideLEMON(lemon.NetworkSimplex)},
	}
	var names []string
	for _, c := range cases {
		names = append(names, c.name)
	}
	if err := s.checkCases(names); err != nil {
		return err
	}
	for _, c := range slices.DeleteFunc(cases, func(c wholeCase) bool { return !s.chooses(c.name) }) {
		row, err := c.run()
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		row.Case = c.name
		row.Speedup = quotient(row.YardstickSeconds, row.Seconds)
		if err := emit(s.judge(row)); err != nil {
			return err
		}
	}
	return nil
}

func problemOf(data workload.Dataset, size int) (engine.Problem, error) {
	script, err := data.Script(max(2, size))
	return script.Problem, err
}

// firstRow times a first solve, and checks its certificate. It returns the cost too.
func (r *runner) firstRow(ctx context.Context, p engine.Problem) (row Row, cost float64, err error) {
	startPhase(ctx, Whole, len(p.Sources), first)
	start := time.Now()
	instance, err := engine.NewContext(ctx, p)
	if err != nil {
		return Row{}, 0, err
	}
	result := instance.Result()
	row = Row{Sources: len(p.Sources), Targets: len(p.Targets), Seconds: time.Since(start).Seconds(), Pivots: float64(result.Pivots)}
	if !r.SkipCertificates {
		startPhase(ctx, Whole, len(p.Sources), "prove")
		row.Certificate, err = verifyTimed(p, instance)
	}
	return row, *result.Cost, err
}

// inUnits times a first solve beside the unit, which is nil if the yardstick is left out.
func (r *runner) inUnits(ctx context.Context, problem func() (engine.Problem, error), unit func() (*pot.Solution, error), most time.Duration) (Row, error) {
	yardstick, err := unit()
	if err != nil {
		return Row{}, err
	}
	p, err := problem()
	if err != nil {
		return Row{}, err
	}
	row, _, err := r.firstRow(ctx, p)
	row.Target = nominalUnit.Seconds() / most.Seconds()
	if yardstick != nil {
		row.Yardstick, row.YardstickSeconds = "the unit", yardstick.Seconds
	}
	return row, err
}

// besideLEMON times a first solve of sparse pairs beside one of LEMON's solvers.
func (r *runner) besideLEMON(ctx context.Context, p engine.Problem, method pot.Method) (Row, error) {
	row, cost, err := r.firstRow(ctx, p)
	if err != nil || r.yardstick == nil {
		return row, err
	}
	theirs, err := lemon.Solve(ctx, p, method)
	if err != nil {
		return Row{}, err
	}
	row.Yardstick, row.YardstickSeconds = "LEMON's "+method, theirs.Seconds
	return row, theirs.Check(cost)
}

// besideMerged times repeated points beside the same problem with each given once.
func (r *runner) besideMerged(ctx context.Context, data workload.Dataset, size int) (Row, error) {
	p, err := problemOf(data, size)
	if err != nil {
		return Row{}, err
	}
	row, cost, err := r.firstRow(ctx, p)
	if err != nil {
		return Row{}, err
	}
	p.Sources, p.Targets = mergeByHand(p.Sources), mergeByHand(p.Targets)
	merged, mergedCost, err := r.firstRow(ctx, p)
	if err != nil {
		return Row{}, err
	}
	row.Yardstick = pot.Method(fmt.Sprintf("merged into %d+%d", merged.Sources, merged.Targets))
	row.YardstickSeconds = merged.Seconds
	row.Target = 1 / mostOverMerged
	return row, pot.Solution{Method: "the merged problem", Cost: mergedCost}.Check(cost)
}

// mergeByHand returns one point for each position, with the weight of all that are there.
func mergeByHand(points []engine.Point) (merged []engine.Point) {
	weights := map[string]*float64{}
	for _, p := range points {
		position := fmt.Sprint(p.Position)
		if weights[position] == nil {
			weights[position] = new(0.0)
			merged = append(merged, engine.Point{ID: p.ID, Position: p.Position, Weight: weights[position]})
		}
		*weights[position] += *p.Weight
	}
	return merged
}
