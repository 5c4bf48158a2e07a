package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
)

// The targets of Cliffs.
const (
	// leastOverEMD2 and leastOverSorting are speedups.
	leastOverEMD2, leastOverSorting = 2, 0.1
	// mostOverFresh bounds an update's time, in fresh solves.
	mostOverFresh = 1.25
)

// mostYardstickError bounds a relative difference in cost that the certificate may
// settle. emd2 loses digits when costs span many orders of magnitude.
const mostYardstickError = 1e-6

// cliff is an input of Cliffs.
type cliff struct {
	name   string
	method pot.Method
	// spare marks an input that runs only when a pattern chooses it.
	spare  bool
	script func() (workload.Script, error)
}

// generatedCliffs returns the traps, the road, the line, and every shape under
// every metric and mass mode. Of each shape's 15 variants, three are not spare:
// the default one, and two that the seed picks.
func generatedCliffs(size int, seed uint64) (all []cliff) {
	for _, trap := range workload.Traps(seed) {
		all = append(all, cliff{name: trap.Name, method: pot.EMD2, script: func() (workload.Script, error) {
			script, err := trap.Script(size)
			script.Steps = trap.Steps
			return script, err
		}})
	}
	add := func(data workload.Dataset, size int, method pot.Method, spare bool) {
		kinds := []workload.Kind{workload.Nudge, workload.Replace, workload.Transfer, workload.WindowOf(100), workload.Tick}
		if data.Mass != engine.Balanced {
			kinds = append(kinds, workload.Grow, workload.Reweight)
		}
		all = append(all, cliff{data.Name, method, spare, func() (workload.Script, error) { return data.Script(size, kinds...) }})
	}
	add(workload.Road(seed), size, pot.EMD2, false)
	add(workload.Line(seed), 10*size, pot.Sorting, false)
	metrics := []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine}
	modes := []engine.MassMode{engine.Normalize, engine.Balanced, engine.Partial}
	variants := uint64(len(metrics) * len(modes))
	for i, shape := range workload.Shapes(seed) {
		// The counts of metrics and modes are coprime, so v runs through every pair.
		picked := (seed%variants + 2*uint64(i)) % (variants - 2)
		for v := range variants {
			add(shape.Under(metrics[int(v)%len(metrics)], modes[int(v)%len(modes)]), size, pot.EMD2, v != 0 && v != picked+1 && v != picked+2)
		}
	}
	return all
}

// runCliffs runs each chosen input whole, since a step needs those before it.
func (s Suite) runCliffs(ctx context.Context, r *runner, size int, emit func(Row) error) (err error) {
	all := generatedCliffs(size, r.Seed)
	if len(s.Folders) > 0 {
		if all, err = folderCliffs(s.Folders); err != nil {
			return err
		}
	}
	var names []string
	for _, c := range all {
		names = append(names, c.name)
	}
	inputs := Suite{Name: s.Name}
	for _, pattern := range s.Cases {
		input, _, _ := strings.Cut(pattern, "/")
		inputs.Cases = append(inputs.Cases, input)
	}
	if err := inputs.checkCases(names); err != nil {
		return err
	}
	for _, c := range all {
		if !inputs.chooses(c.name) || c.spare && len(s.Cases) == 0 {
			continue
		}
		rows, err := interrupt.Await(ctx, func() ([]Row, error) { return s.runCliff(ctx, r, c) })
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		if len(s.Cases)+len(s.Folders) == 0 {
			rows = notable(rows)
		}
		for _, row := range rows {
			if err := emit(row); err != nil {
				return err
			}
		}
	}
	return nil
}

// notable keeps the first solve, the slowest update, and any row with a remark.
func notable(rows []Row) []Row {
	if len(rows) < 2 {
		return rows
	}
	slowest := slices.MaxFunc(rows[1:], func(a, b Row) int { return cmp.Compare(a.Seconds, b.Seconds) }).Case
	others := slices.DeleteFunc(rows[1:], func(row Row) bool { return row.Case != slowest && row.remarks() == "" })
	return rows[:1+len(others)]
}

func (s Suite) runCliff(ctx context.Context, r *runner, c cliff) (rows []Row, err error) {
	script, err := c.script()
	if err != nil {
		return nil, err
	}
	var instance *engine.Instance
	for version, step := range slices.Concat([]workload.Step{{Name: first, Problem: &script.Problem}}, script.Steps) {
		label := func(kind string) { startPhase(ctx, c.name, len(script.Problem.Sources), kind) }
		label(step.Name)
		var total, decoding time.Duration
		if version == 0 {
			instance, total, err = solveTimed(script.Problem)
		} else {
			_, total, decoding, err = applyTimed(instance, step.Batch)
		}
		if err == nil && instance.Result().Cost == nil {
			err = fmt.Errorf("the problem is %s", instance.Result().Status)
		}
		if err == nil && script.Costs != nil {
			err = pot.Solution{Method: caseFile, Cost: script.Costs[version]}.Check(*instance.Result().Cost)
		}
		row := Row{Case: c.name + "/" + step.Name, Seconds: total.Seconds(), Decoding: decoding.Seconds()}
		if err == nil && s.chooses(row.Case) {
			label("prove")
			err = r.check(&row, instance, step.Problem, c.method)
			if err == nil && version > 0 {
				label("fresh")
				row.Fresh, err = solveAfresh(instance)
			}
			rows = append(rows, s.judge(row))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", step.Name, err)
		}
	}
	if rows == nil {
		return nil, errors.New("it has no such step; name the input alone to see them all")
	}
	return rows, nil
}

// check checks the instance's certificate and its cost, and fills in the row. It
// takes the instance's own word for the problem only if none is expected.
func (r *runner) check(row *Row, instance *engine.Instance, expected *engine.Problem, method pot.Method) (err error) {
	problem, result := *cmp.Or(expected, new(instance.Problem())), instance.Result()
	row.Sources, row.Targets, row.Pivots = len(problem.Sources), len(problem.Targets), float64(result.Pivots)
	own := row.Seconds
	if row.Target = leastOverEMD2; method == pot.Sorting {
		// Decoding a large batch takes longer than sorting it.
		row.Target, own = leastOverSorting, own-row.Decoding
	}
	if !r.SkipCertificates {
		row.Certificate, err = verifyTimed(problem, instance)
	}
	if err != nil || !r.compares(problem, method) {
		return err
	}
	cold, err := r.yardstick(problem, method, false)
	if err != nil {
		return err
	}
	row.Yardstick, row.YardstickSeconds, row.Speedup = method, cold.Seconds, cold.Seconds/own
	if err = cold.Check(*result.Cost); err != nil && !r.SkipCertificates && math.Abs(cold.Cost / *result.Cost - 1) < mostYardstickError {
		row.YardstickError, err = cold.Cost / *result.Cost - 1, nil
	}
	return err
}

// solveAfresh returns the seconds of a first solve of the instance's problem, and
// fails unless that finds the same cost.
func solveAfresh(instance *engine.Instance) (float64, error) {
	fresh, took, err := solveTimed(instance.Problem())
	if err != nil {
		return 0, err
	}
	return took.Seconds(), pot.Solution{Method: "a fresh solve", Cost: *fresh.Result().Cost}.Check(*instance.Result().Cost)
}
