package pipe

import (
	"cmp"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/arrays"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
)

// side is what the JSON says of the sources or the targets of a request's problem.
type side struct {
	// IDs is empty if the points are named by row.
	IDs []string `json:"ids"`
	// These have an item for each point, or none.
	Tags      [][]string `json:"tags"`
	Requires  [][]string `json:"requires"`
	Lifetimes []float64  `json:"lifetimes"`
}

// plain reports whether the side says nothing that package arrays has no place for.
func (s side) plain() bool { return len(s.Tags)+len(s.Requires)+len(s.Lifetimes) == 0 }

// describe gives some points what the side says of them.
func (s side) describe(points []engine.Point) {
	for row := range points {
		if row < len(s.Tags) {
			points[row].Tags = s.Tags[row]
		}
		if row < len(s.Requires) {
			points[row].Requires = s.Requires[row]
		}
		if row < len(s.Lifetimes) {
			points[row].Lifetime = &s.Lifetimes[row]
		}
	}
}

func misfit(name string) error {
	return wire.Errorf(engine.DimensionMismatch, "the array %s does not fit the number of points", name)
}

// problems puts a request's problems together. They have its settings in common.
//
// The array "shapes" has three numbers for each: its sources, targets and dimensions. The other
// arrays have the numbers of each problem in turn, or else numbers that all of them share. Only
// a single problem can have pairs.
func (r *request) problems(numbers bulk) ([]arrays.Problem, error) {
	shapes := numbers["shapes"]
	if len(shapes)%3 != 0 || slices.ContainsFunc(shapes, func(size float64) bool { return !frame.IsPlace(size, 1<<31) }) {
		return nil, misfit("shapes")
	}
	problems := make([]arrays.Problem, len(shapes)/3)
	for k := range problems {
		problems[k] = settingsOf(r.Problem)
		problems[k].Sources.Count, problems[k].Targets.Count = int(shapes[3*k]), int(shapes[3*k+1])
	}
	// deal gives each problem its part of an array. The field returns where that goes, and its length.
	deal := func(name string, field func(p *arrays.Problem, dimensions int) (*[]float64, int)) error {
		whole, dealt, shared := numbers[name], 0, true
		if len(whole) == 0 {
			return nil
		}
		for k := range problems {
			part, length := field(&problems[k], int(shapes[3*k+2]))
			shared = shared && length == len(whole)
			switch {
			case shared:
				*part = whole
			case length > len(whole)-dealt:
				return misfit(name)
			default:
				*part = whole[dealt : dealt+length]
			}
			dealt += length
		}
		if !shared && dealt != len(whole) {
			return misfit(name)
		}
		return nil
	}
	err := deal("costs", func(p *arrays.Problem, _ int) (*[]float64, int) { return &p.Costs, p.Sources.Count * p.Targets.Count })
	for _, side := range bothSides {
		name := string(side)
		of := func(p *arrays.Problem) *arrays.Points { return pointsOn(p, side) }
		err = cmp.Or(err,
			deal(name+"_positions", func(p *arrays.Problem, d int) (*[]float64, int) { return &of(p).Positions, of(p).Count * d }),
			deal(name+"_weights", func(p *arrays.Problem, _ int) (*[]float64, int) { return &of(p).Weights, of(p).Count }),
			deal(name+"_penalties", func(p *arrays.Problem, _ int) (*[]float64, int) { return &of(p).Penalties, of(p).Count }))
	}
	if err == nil && len(problems) == 1 {
		problems[0].Pairs, err = pairs(numbers)
	}
	return problems, err
}

var bothSides = []engine.Side{engine.Source, engine.Target}

func pointsOn(p *arrays.Problem, side engine.Side) *arrays.Points {
	if side == engine.Source {
		return &p.Sources
	}
	return &p.Targets
}

// pairs returns nil unless the costs are sparse.
func pairs(numbers bulk) ([]arrays.Pair, error) {
	sources, targets := numbers[frame.PairSources], numbers[frame.PairTargets]
	costs, sparse := numbers[frame.PairCosts]
	if !sparse {
		return nil, nil
	}
	if len(sources) != len(costs) || len(targets) != len(costs) {
		return nil, misfit("of pairs")
	}
	list := make([]arrays.Pair, len(costs))
	for k, cost := range costs {
		list[k] = arrays.Pair{Source: int(sources[k]), Target: int(targets[k]), Cost: cost}
	}
	return list, nil
}

// problem puts together a request's one problem, with its IDs and all its settings.
func (r *request) problem(numbers bulk) (engine.Problem, error) {
	problems, err := r.problems(numbers)
	if err != nil {
		return engine.Problem{}, err
	}
	if len(problems) != 1 {
		return engine.Problem{}, misfit("shapes")
	}
	named, err := problems[0].WithIDs(r.Sources.IDs, r.Targets.IDs)
	p := r.Problem
	p.Sources, p.Targets, p.Costs, p.Pairs = named.Sources, named.Targets, named.Costs, named.Pairs
	r.Sources.describe(p.Sources)
	r.Targets.describe(p.Targets)
	return p, err
}

// batch gives row k of the array "positions" to the update whose number is in "placed" at k.
func (r *request) batch(numbers bulk) (engine.Batch, error) {
	var batch engine.Batch
	if err := wire.Parse(r.Batch, &batch, 0, free); err != nil {
		return batch, err
	}
	placed, positions := numbers["placed"], numbers["positions"]
	width := len(positions) / max(len(placed), 1)
	if len(positions) != len(placed)*width {
		return batch, misfit("positions")
	}
	for k, place := range placed {
		if !frame.IsPlace(place, len(batch.Updates)) {
			return batch, misfit("placed")
		}
		batch.Updates[int(place)].Position = positions[k*width:][:width:width]
	}
	return batch, frame.FillRows(batch, numbers)
}
