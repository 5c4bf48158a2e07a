package arrays

import (
	"context"
	"strconv"
	"unsafe"

	"github.com/otnode/otnode/engine"
)

// Named returns the same problem for package engine, where a point's ID is its row number.
// The two share their numbers. The error says which arrays do not fit together.
func (p Problem) Named() (engine.Problem, error) {
	if err := p.checkLengths(); err != nil {
		return engine.Problem{}, err
	}
	named := engine.Problem{
		Metric: p.Metric, Mass: p.Mass, Seed: p.Seed, Sources: p.Sources.named(), Targets: p.Targets.named(),
		MaxCost: p.MaxCost, Penalty: p.Penalty, Ship: p.Ship,
	}
	if p.Pairs != nil {
		named.Pairs = make([]engine.Pair, len(p.Pairs))
		for k, pair := range p.Pairs {
			named.Pairs[k] = engine.Pair{Source: named.Sources[pair.Source].ID, Target: named.Targets[pair.Target].ID, Cost: engine.Cost(pair.Cost)}
		}
	} else if p.Metric == engine.Matrix {
		costs := unsafe.Slice((*engine.Cost)(unsafe.SliceData(p.Costs)), len(p.Costs))
		for i := range p.Sources.Count {
			named.Costs = append(named.Costs, costs[i*p.Targets.Count:][:p.Targets.Count])
		}
	}
	return named, nil
}

func (s Points) named() []engine.Point {
	points := make([]engine.Point, s.Count)
	for row := range points {
		points[row] = engine.Point{ID: strconv.Itoa(row), Position: s.position(row)}
	}
	for row := range s.Weights {
		points[row].Weight = &s.Weights[row]
	}
	for row := range s.Penalties {
		points[row].Penalty = &s.Penalties[row]
	}
	return points
}

func (p Problem) solveGeneral(ctx context.Context) (Solution, error) {
	named, err := p.Named()
	if err != nil {
		return Solution{}, err
	}
	in, err := engine.NewContext(ctx, named)
	if err != nil {
		return Solution{}, err
	}
	result := in.Result()
	found := Solution{Status: result.Status, Blocked: result.Blocked}
	if result.Status != engine.Optimal {
		return found, nil
	}
	found.Cost = *result.Cost
	row := func(id string) int {
		number, _ := strconv.Atoi(id)
		return number
	}
	for _, f := range in.Plan().Flows {
		found.Flows = append(found.Flows, Flow{Source: row(f.Source), Target: row(f.Target), Mass: f.Mass})
	}
	potentials := in.Potentials()
	for _, point := range named.Sources {
		found.SourcePotentials = append(found.SourcePotentials, potentials.Sources[point.ID])
	}
	for _, point := range named.Targets {
		found.TargetPotentials = append(found.TargetPotentials, potentials.Targets[point.ID])
	}
	return found, nil
}
