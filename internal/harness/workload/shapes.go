package workload

import (
	"fmt"
	"math"

	"github.com/otnode/otnode/engine"
)

// Shapes returns data sets in the plane whose shapes are awkward for a solver.
// Each is valid under every metric that takes positions.
func Shapes(seed uint64) []Dataset {
	shapes := []Dataset{
		{Name: "lopsided", counts: shares(1, 6), position: inSquare},
		{Name: "clustered", position: clusters(8, engine.Position{1, 1}, 0.3, 0.005)},
		{Name: "duplicated", position: func(d draw) engine.Position {
			// About 20 points of each side share each place.
			return inSquare(draw{seed: d.seed, index: d.rand().IntN(1 + d.count/20)})
		}},
		{Name: "gridded", counts: squares(1), position: func(d draw) engine.Position {
			// The targets' grid is the sources', moved by whole steps.
			p, step := onGrid(d), 1/math.Sqrt(float64(d.count))
			return engine.Position{(p[0] + d.bySide(1, 4)) * step, (p[1] + d.bySide(1, 2)) * step}
		}},
		Apart(seed),
		{Name: "wild", position: inSquare, weight: func(d draw) float64 { return math.Pow(10, 6*d.weightRand().Float64()-3) }},
	}
	for i := range shapes {
		shapes[i].seed = seed
	}
	return shapes
}

// Apart returns uniform points in two unit squares that lie far from each other.
func Apart(seed uint64) Dataset {
	return Dataset{Name: "apart", seed: seed, position: func(d draw) engine.Position {
		p := inSquare(d)
		return engine.Position{p[0] + d.bySide(0, 50), p[1] + d.bySide(0, 20)}
	}}
}

// Under returns the data set with another metric and mass mode, and named after
// them. Under Partial, sides of equal size get five sources to four targets.
func (d Dataset) Under(metric engine.Metric, mass engine.MassMode) Dataset {
	d.Name, d.Metric, d.Mass = fmt.Sprintf("%s-%s-%s", d.Name, metric, mass), metric, mass
	if mass == engine.Partial && d.counts == nil {
		d.counts = shares(1.25, 1)
	}
	return d
}

// Script is a problem and the batches that follow it.
type Script struct {
	Problem engine.Problem
	Steps   []Step
	// Costs, unless nil, are the known costs of the problem and after each step.
	Costs []float64
}

// Step is one batch of a Script.
type Step struct {
	Name  string
	Batch engine.Batch
	// Problem, unless nil, is the one that the batch leads to.
	Problem *engine.Problem
}

// Script returns the data set at a size, and then one batch of each kind in turn.
func (d Dataset) Script(size int, kinds ...Kind) (Script, error) {
	stream, err := NewStream(d, size, 0, d.seed)
	if err != nil {
		return Script{}, err
	}
	script := Script{Problem: stream.Problem()}
	for _, kind := range kinds {
		script.Steps = append(script.Steps, Step{string(kind), stream.Next(kind), new(stream.Problem())})
	}
	return script, nil
}

// Trap is an ordinary input that a general method is apt to solve slowly.
type Trap struct {
	Dataset
	// Steps follow the first solve.
	Steps []Step
}

// Traps returns the traps. The sizes in their comments are at a size of 2,000.
func Traps(seed uint64) []Trap {
	step := func(name string, u engine.Update) Step {
		u.Side = engine.Source
		return Step{Name: name, Batch: engine.Batch{Updates: []engine.Update{u}}}
	}
	isOutlier := func(d draw) bool { return d.side == engine.Source && d.index == 0 }
	traps := []Trap{
		// 5,000 numbers a side, and one more.
		{Dataset{Name: "1d-squared", counts: shares(2.5, 2.5), position: Line(seed).position}, []Step{
			step("insert", engine.Update{Op: engine.Insert, ID: "new", Position: engine.Position{0.1}}),
		}},
		// 10,000 numbers a side, under a cost that has many optima.
		{Dataset{Name: "1d-w1", Metric: engine.Euclidean, counts: shares(5, 5), position: Line(seed).position}, nil},
		// One source is so far away that it makes most of the cost, though it is light.
		{Dataset{
			Name: "light-outlier",
			position: func(d draw) engine.Position {
				if isOutlier(d) {
					return engine.Position{1e4, 1e4}
				}
				return inSquare(d)
			},
			weight: func(d draw) float64 {
				if isOutlier(d) {
					return 1e-4
				}
				return 1
			},
		}, []Step{step("move", engine.Update{Op: engine.Move, ID: "1", Position: jitter(inSquare(draw{seed: seed, side: engine.Source, index: 1}), 0.001, generator(seed, "trap", 0))})}},
		// Two bell curves on an 80×80 grid, whose weights span over 50 orders of magnitude.
		{Dataset{Name: "thin-tails", counts: squares(3.2), position: onGrid, weight: func(d draw) float64 {
			p, width, centre := onGrid(d), math.Sqrt(float64(d.count)), d.bySide(0.4, 0.55)
			return math.Exp(-math.Pow(math.Hypot(p[0]/width-centre, p[1]/width-centre)/0.04, 2) / 2)
		}}, nil},
		// 10 sources and 50,000 targets.
		{Dataset{Name: "few-sources", counts: func(size int) (int, int) { return 10, 25 * size }, position: inSquare}, []Step{
			step("move", engine.Update{Op: engine.Move, ID: "0", Position: engine.Position{0.3, 0.02}}),
			step("delete", engine.Update{Op: engine.Delete, ID: "1"}),
		}},
		// One source takes half of its side's mass, and gives it back.
		{Dataset{Name: "heavy-weight", position: inSquare}, []Step{
			step("raise", engine.Update{Op: engine.Reweight, ID: "0", Weight: new(2000.0)}),
			step("lower", engine.Update{Op: engine.Reweight, ID: "0", Weight: new(1.0)}),
		}},
		// Two 80×80 images that are blank but for a disc and a square, and a stray pixel.
		{Dataset{Name: "zero-weights", counts: squares(3.2), position: onGrid, weight: func(d draw) float64 {
			p, width := onGrid(d), math.Sqrt(float64(d.count))
			centre := math.Round(d.bySide(0.3, 0.6) * width)
			x, y := math.Abs(p[0]-centre), math.Abs(p[1]-centre)
			if d.bySide(math.Hypot(x, y), max(x, y)) > d.bySide(0.11, 0.105)*width {
				return 0
			}
			return 1
		}}, []Step{step("reweight", engine.Update{Op: engine.Reweight, ID: "1", Weight: new(1.0)})}},
	}
	for i := range traps {
		traps[i].seed = seed
	}
	return traps
}
