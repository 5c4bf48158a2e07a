package pipe

import (
	"strconv"
	"unsafe"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// side is the sources or the targets of a request's problem.
type side struct {
	Count int `json:"count"`
	// IDs is empty if the points are named by row.
	IDs []string `json:"ids"`
}

func misfit(name string) error {
	return wire.Errorf(engine.DimensionMismatch, "the array %s does not fit the number of points", name)
}

// problem puts a request's problem together. The array "matrix" has the costs, or the positions
// of the sources and then of the targets. A sparse problem has three arrays of pairs instead.
func (r *request) problem(numbers arrays) (p engine.Problem, err error) {
	p = r.Problem
	if p.Sources, err = r.Sources.points("source", numbers); err != nil {
		return p, err
	}
	if p.Targets, err = r.Targets.points("target", numbers); err != nil {
		return p, err
	}
	n, m, matrix := len(p.Sources), len(p.Targets), numbers["matrix"]
	switch _, sparse := numbers["pair_costs"]; {
	case sparse:
		p.Pairs, err = pairs(p, numbers)
	case p.Metric == engine.Matrix:
		if len(matrix) != n*m {
			return p, misfit("matrix")
		}
		costs := unsafe.Slice((*engine.Cost)(unsafe.SliceData(matrix)), len(matrix))
		for i := range n {
			p.Costs = append(p.Costs, costs[i*m:(i+1)*m])
		}
	default:
		err = eachRow(matrix, n+m, func(k int, row engine.Position) {
			if k < n {
				p.Sources[k].Position = row
			} else {
				p.Targets[k-n].Position = row
			}
		})
	}
	return p, err
}

func eachRow(matrix []float64, rows int, take func(int, engine.Position)) error {
	width := len(matrix) / max(rows, 1)
	if len(matrix) != rows*width {
		return misfit("matrix")
	}
	for k := range rows {
		take(k, matrix[k*width:(k+1)*width:(k+1)*width])
	}
	return nil
}

func (s side) points(name string, numbers arrays) ([]engine.Point, error) {
	weights, penalties := numbers[name+"_weights"], numbers[name+"_penalties"]
	for _, length := range []int{len(s.IDs), len(weights), len(penalties)} {
		if s.Count < 0 || length != 0 && length != s.Count {
			return nil, misfit("of the " + name + "s' IDs, weights or penalties")
		}
	}
	points := make([]engine.Point, s.Count)
	for i := range points {
		if len(s.IDs) > 0 {
			points[i].ID = s.IDs[i]
		} else {
			points[i].ID = strconv.Itoa(i)
		}
	}
	for i := range weights {
		points[i].Weight = &weights[i]
	}
	for i := range penalties {
		points[i].Penalty = &penalties[i]
	}
	return points, nil
}

// within reports whether a number from an array is a place in a list of the given length.
func within(place float64, length int) bool { return place >= 0 && place < float64(length) }

func pairs(p engine.Problem, numbers arrays) ([]engine.Pair, error) {
	sources, targets, costs := numbers["pair_sources"], numbers["pair_targets"], numbers["pair_costs"]
	list := make([]engine.Pair, len(costs))
	for k, cost := range costs {
		if k >= min(len(sources), len(targets)) || !within(sources[k], len(p.Sources)) || !within(targets[k], len(p.Targets)) {
			return nil, misfit("of pairs")
		}
		list[k] = engine.Pair{Source: p.Sources[int(sources[k])].ID, Target: p.Targets[int(targets[k])].ID, Cost: engine.Cost(cost)}
	}
	return list, nil
}

// batch gives row k of the array "matrix" to the update whose number is in "placed" at k.
func (r *request) batch(numbers arrays) (engine.Batch, error) {
	var batch engine.Batch
	if err := wire.Parse(r.Batch, &batch, 0, free); err != nil {
		return batch, err
	}
	placed := numbers["placed"]
	for _, place := range placed {
		if !within(place, len(batch.Updates)) {
			return batch, misfit("placed")
		}
	}
	return batch, eachRow(numbers["matrix"], len(placed), func(k int, row engine.Position) {
		batch.Updates[int(placed[k])].Position = row
	})
}

// solution returns what a request asks for of an instance whose points are named by row.
func (r *request) solution(in *engine.Instance) arrays {
	row := func(id string) int {
		number, _ := strconv.Atoi(id)
		return number
	}
	numbers := arrays{}
	if r.Plan {
		var rows, columns, mass []float64
		for _, f := range in.Plan().Flows {
			rows, columns, mass = append(rows, float64(row(f.Source))), append(columns, float64(row(f.Target))), append(mass, f.Mass)
		}
		numbers["rows"], numbers["columns"], numbers["mass"] = rows, columns, mass
	}
	if r.Potentials {
		potentials := in.Potentials()
		for name, byID := range map[string]map[string]float64{"u": potentials.Sources, "v": potentials.Targets} {
			numbers[name] = make([]float64, len(byID))
			for id, value := range byID {
				numbers[name][row(id)] = value
			}
		}
	}
	return numbers
}
