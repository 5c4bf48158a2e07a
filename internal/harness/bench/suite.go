package bench

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
)

// The names of the suites.
const (
	Batches    = "batches"
	Scale      = "scale"
	Cliffs     = "cliffs"
	Dispatch   = "dispatch"
	Live       = "live"
	Whole      = "whole"
	Dimensions = "dimensions"
)

// Suites lists the names of the suites.
func Suites() []string { return []string{Batches, Scale, Cliffs, Dispatch, Live, Whole, Dimensions} }

// Suite is a fixed list of cases, each with a target. A case is named INPUT/STEP,
// where the step is "first" for the first solve, or else a kind of update.
type Suite struct {
	Name string
	// Cases, unless empty, chooses cases by patterns for path.Match. A pattern for
	// an input chooses all of its steps.
	Cases []string
	// Folders replace the generated inputs of Cliffs.
	Folders []string
}

// first is the step of a first solve.
const first = "first"

// Run passes each row to emit as it is finished. It takes from cfg at most one
// size, and no data sets or kinds. A missed target is marked, and is no error.
func (s Suite) Run(ctx context.Context, cfg Config, emit func(Row) error) error {
	size, run := 5000, s.runGoals
	switch s.Name {
	case Cliffs:
		size, run = 2000, s.runCliffs
	case Dispatch:
		run = s.runDispatch
	case Whole:
		run = s.runWhole
	case Live:
		run = s.runLive
	}
	if len(cfg.Sizes) > 0 {
		size = cfg.Sizes[0]
	}
	// The rows show the progress.
	cfg.Progress = func(string) {}
	r, err := start(ctx, cfg)
	if err != nil {
		return err
	}
	defer r.stop()
	return run(ctx, r, size, emit)
}

func matches(pattern, name string) bool {
	input, _, _ := strings.Cut(name, "/")
	whole, _ := path.Match(pattern, name)
	part, _ := path.Match(pattern, input)
	return whole || part
}

func (s Suite) chooses(name string) bool {
	return len(s.Cases) == 0 || slices.ContainsFunc(s.Cases, func(pattern string) bool { return matches(pattern, name) })
}

// checkCases refuses a pattern that chooses none of the names.
func (s Suite) checkCases(names []string) error {
	for _, pattern := range s.Cases {
		if !slices.ContainsFunc(names, func(name string) bool { return matches(pattern, name) }) {
			return fmt.Errorf("%s has no case %q; it has %s", s.Name, pattern, strings.Join(names, ", "))
		}
	}
	return nil
}

// goal is an input of Batches, Scale or Dimensions, with the targets of its steps.
type goal struct {
	name, data string
	// times multiplies the suite's size.
	times   int
	targets []target
}

// target is the least speedup over the yardstick that a step should have.
type target struct {
	step    workload.Kind
	speedup float64
}

var goals = map[string][]goal{
	Batches: {
		{"images", workload.ImagesName, 1, []target{{"window100", 100}, {"window500", 25}}},
		{"plane", workload.PlaneName, 1, []target{{first, 25}, {"window100", 60}, {"window500", 30}, {workload.Tick, 60}}},
		{"uneven", workload.UnevenName, 1, []target{{"window100", 30}, {workload.Tick, 60}}},
		{"city", workload.CityName, 1, []target{{workload.Tick, 10}}},
		{"frame", workload.FrameName, 1, []target{{workload.Shift, 30}}},
	},
	// Here the yardstick is one unit: emd2 on plane at the suite's own size.
	Scale: {
		{"large", workload.PlaneName, 10, []target{{first, 1}, {workload.Tick, 5}, {workload.Replace, 5}}},
		{"large-uneven", workload.UnevenName, 10, []target{{first, 1.0 / 6}}},
		{"huge", workload.PlaneName, 200, []target{{first, 1.0 / 40}}},
	},
	// The yardstick is as in Scale. The targets are for a unit of 4.8 seconds.
	Dimensions: {
		{"embeddings", workload.EmbeddingsName, 20, []target{{first, 4.8 / 60}, {workload.Nudge, 4.8 / 0.01}, {workload.Replace, 4.8 / 0.1}, {"window1000", 4.8 / 10}}},
		{"weighted", workload.WeightedName, 20, []target{{first, 0}, {workload.Nudge, 0}, {workload.Replace, 0}}},
		{"images", workload.ImagesName, 6, []target{{first, 4.8 / 60}}},
		{"table", workload.TableName, 20, []target{{first, 4.8 / 30}}},
		{"paper", workload.GaussiansName, 4, []target{{first, 4.8 / 18}, {workload.Nudge, 4.8 / 0.019}}},
	},
}

// firstMemory holds the targets of Dimensions for the peak memory of a first solve.
var firstMemory = map[string]int64{"embeddings/first": 2 << 30, "images/first": 3 << 29, "table/first": 1 << 30, "paper/first": 1 << 30}

// mostMemory is the target for the peak memory of any case of Scale.
const mostMemory = 4 << 30

func (g goal) caseOf(t target) string { return g.name + "/" + string(t.step) }

func (s Suite) runGoals(ctx context.Context, r *runner, size int, emit func(Row) error) error {
	var names []string
	for _, g := range goals[s.Name] {
		for _, t := range g.targets {
			names = append(names, g.caseOf(t))
		}
	}
	if err := s.checkCases(names); err != nil {
		return err
	}
	var unit *pot.Solution
	if s.Name != Batches {
		var err error
		if unit, err = r.unit(size); err != nil {
			return err
		}
	}
	for _, g := range goals[s.Name] {
		g.targets = slices.DeleteFunc(slices.Clone(g.targets), func(t target) bool { return !s.chooses(g.caseOf(t)) })
		if len(g.targets) == 0 {
			continue
		}
		report, err := r.runGoal(ctx, g, size)
		if err != nil {
			return err
		}
		if s.Name != Batches {
			report.POT = unit
		}
		for _, t := range g.targets {
			if err := emit(s.judge(report.row(g.caseOf(t), t))); err != nil {
				return err
			}
		}
	}
	return nil
}

// unit times emd2 on plane at a size. It returns nil if the yardstick is left out.
func (r *runner) unit(size int) (*pot.Solution, error) {
	if r.yardstick == nil {
		return nil, nil
	}
	script, err := workload.Plane(r.Seed).Script(size)
	if err != nil {
		return nil, err
	}
	solution, err := r.yardstick(script.Problem, pot.EMD2, false)
	return &solution, err
}

func (r *runner) runGoal(ctx context.Context, g goal, size int) (Report, error) {
	data, err := workload.Load(g.data, r.ImagesDir, r.Seed)
	if err != nil {
		return Report{}, err
	}
	j := job{data: data, size: g.times * size, alone: g.times > 1}
	for _, t := range g.targets {
		if t.step != first {
			j.kinds = append(j.kinds, t.step)
		}
	}
	return r.run(ctx, j)
}

// row picks one step's figures.
func (r Report) row(name string, t target) Row {
	row := Row{
		Case: name, Sources: r.Sources, Targets: r.Targets, Target: t.speedup, PeakMemory: r.PeakMemory,
		Seconds: r.First.Seconds, Pivots: float64(r.First.Pivots), Certificate: r.First.Certificate,
	}
	if t.step == first {
		row.PeakMemory = r.First.PeakMemory
		row.Screen = r.First.Screen
	}
	for _, k := range r.Kinds {
		if k.Kind == t.step {
			row.Seconds, row.Decoding, row.Pivots, row.Certificate = k.Mean, k.Decoding, k.Pivots, k.Certificate
		}
	}
	if r.POT != nil {
		row.Yardstick, row.YardstickSeconds, row.Speedup = r.POT.Method, r.POT.Seconds, r.POT.Seconds/row.Seconds
	}
	return row
}

// judge fills in the targets that a row misses.
func (s Suite) judge(row Row) Row {
	miss := func(what string, missed bool) {
		if missed {
			row.Missed = append(row.Missed, what)
		}
	}
	miss("speed", row.Speedup > 0 && row.Speedup < row.Target)
	miss("fresh", row.overFresh() > mostOverFresh)
	miss("memory", (s.Name == Scale || s.Name == Live) && row.PeakMemory > mostMemory)
	most, bounded := firstMemory[row.Case]
	miss("memory", bounded && row.PeakMemory > most)
	miss("certificate", (bounded || row.Case == "huge/"+first) && row.Certificate > row.Seconds)
	return row
}
