package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
)

// mostPairsMemory is the target for the peak memory of the sparse first solve.
const mostPairsMemory = 1 << 30

// runDispatch runs the cases of Dispatch, in groups that share an instance.
func (s Suite) runDispatch(ctx context.Context, r *runner, size int, emit func(Row) error) error {
	groups := []struct {
		cases []string
		run   func(context.Context, int) ([]Row, error)
	}{
		{[]string{"fleet/churn", "large-fleet/churn"}, r.churnRows},
		{[]string{"ping/quote", "ping/changes", "rider/quote", "rider/changes"}, r.optionRows},
		{[]string{"traffic/tags", "traffic/hold"}, r.offerRows},
		{[]string{"pairs/first", "pairs/any-cost", "pairs/paid-cost"}, r.pairsRows},
	}
	var names []string
	for _, g := range groups {
		names = append(names, g.cases...)
	}
	if err := s.checkCases(names); err != nil {
		return err
	}
	for _, g := range groups {
		if !slices.ContainsFunc(g.cases, s.chooses) {
			continue
		}
		rows, err := g.run(ctx, size)
		if err != nil {
			return err
		}
		for i, row := range rows {
			row.Case, row.Speedup = g.cases[i], quotient(row.YardstickSeconds, row.Seconds)
			if !s.chooses(row.Case) {
				continue
			}
			if err := emit(s.judge(row)); err != nil {
				return err
			}
		}
	}
	return nil
}

// churnRows times a fleet beside SciPy, and one ten times as large beside that fleet.
func (r *runner) churnRows(ctx context.Context, size int) (rows []Row, err error) {
	for i, speedup := range []float64{10, 1.0 / 20} {
		report, err := r.run(ctx, job{data: workload.Fleet(r.Seed), size: size * (1 + 9*i), kinds: []workload.Kind{workload.Churn}, alone: i > 0})
		if err != nil {
			return nil, err
		}
		rows = append(rows, report.row("", target{workload.Churn, speedup}))
	}
	rows[1].YardstickSeconds = rows[0].Seconds
	return rows, nil
}

// optionRows times a driver's ping and a new rider as a quote, and with changes,
// each beside the same update on a twin with no options.
func (r *runner) optionRows(_ context.Context, size int) (rows []Row, err error) {
	for _, kind := range []workload.Kind{workload.Nudge, workload.Replace} {
		stream, err := workload.NewStream(workload.Fleet(r.Seed), size, 0, r.Seed)
		if err != nil {
			return nil, err
		}
		var twins [2]*engine.Instance
		for i := range twins {
			if twins[i], err = engine.New(stream.Problem()); err != nil {
				return nil, err
			}
		}
		shape := twins[0].Shape()
		quote, changes := Row{Sources: shape.Sources, Targets: shape.Targets, Target: 1.0 / 2}, Row{Sources: shape.Sources, Targets: shape.Targets}
		// The first update also builds what small updates need, and is not counted.
		for i := range 1 + 10*r.Updates {
			batch, share := stream.Next(kind), float64(min(i, 1))/float64(10*r.Updates)
			var results []engine.Result
			timed := func(in *engine.Instance, o engine.Options) float64 {
				start := time.Now()
				result, _, refusal := in.ApplyWith(batch, o)
				if results = append(results, result); refusal != nil {
					err = refusal
				}
				return share * time.Since(start).Seconds()
			}
			quote.Seconds += timed(twins[0], engine.Options{DryRun: true, Changes: true})
			changes.Seconds += timed(twins[0], engine.Options{Changes: true})
			quote.YardstickSeconds += timed(twins[1], engine.Options{})
			if err != nil {
				return nil, err
			}
			if *results[0].Cost != *results[2].Cost || *results[1].Cost != *results[2].Cost {
				return nil, fmt.Errorf("one update cost %v as a quote, %v with changes and %v without", *results[0].Cost, *results[1].Cost, *results[2].Cost)
			}
			quote.Pivots += share * float64(results[2].Pivots)
		}
		changes.Pivots, changes.YardstickSeconds = quote.Pivots, quote.YardstickSeconds
		rows = append(rows, quote, changes)
	}
	return rows, nil
}

// pairsRows times sparse costs beside SciPy: the first solve, a new cost for any
// pair, and a new cost for one that the plan pays.
func (r *runner) pairsRows(ctx context.Context, size int) ([]Row, error) {
	size *= 40
	peak, p := watchPeak(), workload.Pairs(size, r.Seed)
	startPhase(ctx, "pairs", size, first)
	instance, took, err := solveTimed(p)
	if err != nil {
		return nil, err
	}
	rows := []Row{{Seconds: took.Seconds(), Pivots: float64(instance.Result().Pivots), Target: 1, PeakMemory: peak()}, {Target: 100}, {Target: 100}}
	if rows[0].PeakMemory > mostPairsMemory {
		rows[0].Missed = []string{"memory"}
	}
	var yardstick pot.Solution
	if r.yardstick != nil {
		if yardstick, err = r.yardstick(p, pot.Matching, false); err == nil {
			err = yardstick.Check(*instance.Result().Cost)
		}
		if err != nil {
			return nil, err
		}
	}
	random, flows := rand.New(rand.NewPCG(r.Seed, 1)), instance.Plan().Flows
	startPhase(ctx, "pairs", size, "cost")
	for i := range 4 * r.Updates {
		row, pair := &rows[1+i%2], p.Pairs[random.IntN(len(p.Pairs))]
		if paid := flows[random.IntN(len(flows))]; i%2 == 1 {
			pair.Source, pair.Target = paid.Source, paid.Target
		}
		move := engine.Update{Op: engine.Move, Side: engine.Source, ID: pair.Source, Costs: map[string]engine.Cost{pair.Target: workload.RandomCost(random)}}
		result, total, _, err := applyTimed(instance, engine.Batch{Updates: []engine.Update{move}})
		if err != nil {
			return nil, err
		}
		row.Seconds, row.Pivots = row.Seconds+total.Seconds()/float64(2*r.Updates), row.Pivots+float64(result.Pivots)/float64(2*r.Updates)
	}
	for i := range rows {
		rows[i].Sources, rows[i].Targets, rows[i].Yardstick, rows[i].YardstickSeconds = size, size, yardstick.Method, yardstick.Seconds
	}
	if !r.SkipCertificates {
		rows[2].Certificate, err = verifyTimed(instance.Problem(), instance)
	}
	return rows, err
}
