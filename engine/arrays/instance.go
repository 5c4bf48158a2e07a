package arrays

import (
	"strconv"
	"unsafe"

	"github.com/otnode/otnode/engine"
)

// WithIDs returns the same problem for package engine. The two share their numbers. A side
// that is given no IDs gets its row numbers. The error says which arrays do not fit together.
func (p Problem) WithIDs(sourceIDs, targetIDs []string) (engine.Problem, error) {
	if err := p.checkLengths(); err != nil {
		return engine.Problem{}, err
	}
	if !fits(len(sourceIDs), p.Sources.Count) || !fits(len(targetIDs), p.Targets.Count) {
		return engine.Problem{}, mismatch("%d sources and %d targets have %d and %d IDs; give one for each, or none",
			p.Sources.Count, p.Targets.Count, len(sourceIDs), len(targetIDs))
	}
	named := engine.Problem{
		Metric: p.Metric, Mass: p.Mass, Seed: p.Seed, MaxCost: p.MaxCost, Penalty: p.Penalty, Ship: p.Ship,
		Sources: p.Sources.withIDs(sourceIDs), Targets: p.Targets.withIDs(targetIDs),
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

func (s Points) withIDs(ids []string) []engine.Point {
	points := make([]engine.Point, s.Count)
	for row := range points {
		points[row].Position = s.position(row)
		if len(ids) > 0 {
			points[row].ID = ids[row]
		} else {
			points[row].ID = strconv.Itoa(row)
		}
	}
	for row := range s.Weights {
		points[row].Weight = &s.Weights[row]
	}
	for row := range s.Penalties {
		points[row].Penalty = &s.Penalties[row]
	}
	return points
}

// SolutionOf returns an instance's answer by row, in the order of its IDs.
func SolutionOf(in *engine.Instance) Solution {
	sourceIDs, targetIDs := in.IDs()
	result := in.Result()
	found := Solution{Status: result.Status}
	rowOf := map[engine.Side]map[string]int{engine.Source: rowsByID(sourceIDs), engine.Target: rowsByID(targetIDs)}
	if blocked := result.Blocked; blocked != nil {
		found.BlockedSide = blocked.Side
		for _, id := range blocked.IDs {
			found.Blocked = append(found.Blocked, rowOf[blocked.Side][id])
		}
	}
	if result.Status != engine.Optimal {
		return found
	}
	found.Cost = *result.Cost
	for _, f := range in.Plan().Flows {
		found.Flows = append(found.Flows, Flow{Source: rowOf[engine.Source][f.Source], Target: rowOf[engine.Target][f.Target], Mass: f.Mass})
	}
	potentials := in.Potentials()
	for _, id := range sourceIDs {
		found.SourcePotentials = append(found.SourcePotentials, potentials.Sources[id])
	}
	for _, id := range targetIDs {
		found.TargetPotentials = append(found.TargetPotentials, potentials.Targets[id])
	}
	return found
}

func rowsByID(ids []string) map[string]int {
	rows := make(map[string]int, len(ids))
	for row, id := range ids {
		rows[id] = row
	}
	return rows
}
