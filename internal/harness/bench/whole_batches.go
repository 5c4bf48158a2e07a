package bench

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/pot"
)

// A batchMaker returns a batch that changes a whole side of an instance, or both.
type batchMaker func(instance *engine.Instance, random *rand.Rand) engine.Batch

// besideFresh times a run of batches, each beside a fresh solve of the problem that it
// leaves. A batch that leaves nothing is timed beside the solve of what it deleted.
// The row has the means, and the batches' time leaves JSON out, as a fresh solve's does.
func (r *runner) besideFresh(ctx context.Context, p engine.Problem, next batchMaker) (Row, error) {
	row := Row{Sources: len(p.Sources), Targets: len(p.Targets), Yardstick: "a fresh solve", Target: 1 / mostOverFresh}
	random := rand.New(rand.NewPCG(r.Seed, 1))
	instance, err := engine.NewContext(ctx, p)
	if err != nil {
		return Row{}, err
	}
	share := 1 / float64(r.Updates)
	for range r.Updates {
		batch := next(instance, random)
		startPhase(ctx, Whole, row.Sources, "batch")
		start := time.Now()
		result, err := instance.Apply(batch)
		if err != nil {
			return Row{}, err
		}
		row.Seconds += share * time.Since(start).Seconds()
		row.Pivots += share * float64(result.Pivots)

		if result.Cost != nil {
			p = instance.Problem()
		}
		startPhase(ctx, Whole, row.Sources, "fresh")
		fresh, took, err := solveTimed(p)
		if err != nil {
			return Row{}, err
		}
		row.YardstickSeconds += share * took.Seconds()
		if result.Cost == nil {
			instance = fresh
		} else if err := (pot.Solution{Method: row.Yardstick, Cost: *fresh.Result().Cost}).Check(*result.Cost); err != nil {
			return Row{}, err
		}
	}
	if !r.SkipCertificates {
		row.Certificate, err = verifyTimed(p, instance)
	}
	return row, err
}

// flow is a step of a gradient flow: each source moves a tenth of the way to the mean
// of its partners.
func flow(instance *engine.Instance, _ *rand.Rand) engine.Batch {
	p := instance.Problem()
	targets := map[string]engine.Position{}
	for _, target := range p.Targets {
		targets[target.ID] = target.Position
	}
	flows := map[string][]engine.Flow{}
	shipped := map[string]float64{}
	for _, f := range instance.Plan().Flows {
		flows[f.Source] = append(flows[f.Source], f)
		shipped[f.Source] += f.Mass
	}
	return moveSources(p, func(source engine.Point, axis int) (by float64) {
		for _, f := range flows[source.ID] {
			by += 0.1 * f.Mass / shipped[source.ID] * (targets[f.Target][axis] - source.Position[axis])
		}
		return by
	})
}

// slide moves every source by a tenth along each axis.
func slide(instance *engine.Instance, _ *rand.Rand) engine.Batch {
	return moveSources(instance.Problem(), func(engine.Point, int) float64 { return 0.1 })
}

func moveSources(p engine.Problem, by func(source engine.Point, axis int) float64) (b engine.Batch) {
	for _, source := range p.Sources {
		position := slices.Clone(source.Position)
		for axis := range position {
			position[axis] += by(source, axis)
		}
		b.Updates = append(b.Updates, engine.Update{Op: engine.Move, Side: engine.Source, ID: source.ID, Position: position})
	}
	return b
}

func deleteAll(instance *engine.Instance, _ *rand.Rand) (b engine.Batch) {
	p := instance.Problem()
	for _, source := range p.Sources {
		b.Updates = append(b.Updates, engine.Update{Op: engine.Delete, Side: engine.Source, ID: source.ID})
	}
	for _, target := range p.Targets {
		b.Updates = append(b.Updates, engine.Update{Op: engine.Delete, Side: engine.Target, ID: target.ID})
	}
	return b
}

// newRows gives every source of a matrix new random costs.
func newRows(instance *engine.Instance, random *rand.Rand) (b engine.Batch) {
	sources, targets := instance.IDs()
	b.Partners = targets
	for _, id := range sources {
		row := &engine.CostRow{Costs: randomCosts(len(targets), random)}
		b.Updates = append(b.Updates, engine.Update{Op: engine.Move, Side: engine.Source, ID: id, Row: row})
	}
	return b
}

// randomMatrix returns an assignment problem with uniform costs.
func randomMatrix(size int, seed uint64) engine.Problem {
	random := rand.New(rand.NewPCG(seed, 0))
	points := make([]engine.Point, size)
	costs := make([][]engine.Cost, size)
	for i := range size {
		points[i].ID = strconv.Itoa(i)
		costs[i] = randomCosts(size, random)
	}
	return engine.Problem{Metric: engine.Matrix, Sources: points, Targets: points, Costs: costs}
}

func randomCosts(count int, random *rand.Rand) []engine.Cost {
	costs := make([]engine.Cost, count)
	for i := range costs {
		costs[i] = engine.Cost(random.Float64())
	}
	return costs
}
