// Package bench times the engine on standard workloads, beside POT's cold
// solve of the same problems, and checks that the two agree.
package bench

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/interrupt"
	"github.com/otnode/otnode/internal/pot"
	"github.com/otnode/otnode/internal/workload"
)

// Config says what to run: every kind, on every data set, at every size.
type Config struct {
	Datasets []string
	// Sizes are in points a side.
	Sizes []int
	Kinds []workload.Kind
	// Updates is the number of updates of each kind, at least one.
	Updates   int
	Seed      uint64
	ImagesDir string
	// Python is an interpreter that has POT. Empty means no baseline.
	Python string
	// Progress is told what is running.
	Progress func(line string)
}

// Run passes each report to emit as it is finished. Missing data or a missing
// POT is an error before anything is timed.
//
// In a CPU profile, samples carry the labels data, size and kind; kind is also
// "first" for the first solve and "restore" for the reset between kinds.
func Run(ctx context.Context, cfg Config, emit func(Report) error) error {
	datasets := make([]workload.Dataset, len(cfg.Datasets))
	for i, name := range cfg.Datasets {
		var err error
		if datasets[i], err = load(cfg, name); err != nil {
			return err
		}
	}
	var baseline *pot.Solver
	if cfg.Python != "" {
		var err error
		if baseline, err = pot.Start(ctx, cfg.Python); err != nil {
			return fmt.Errorf("%w; --no-baseline runs without it", err)
		}
		defer baseline.Close()
	}
	for _, data := range datasets {
		for _, size := range cfg.Sizes {
			name := fmt.Sprintf("%s %d+%d", data.Name, size, size)
			cfg.Progress(name + ": timing otnode")
			report, err := interrupt.Await(ctx, func() (Report, error) { return measure(ctx, cfg, data, size) })
			if err == nil && baseline != nil {
				cfg.Progress(name + ": timing POT and checking costs")
				// The solvers take turns with the machine's memory as with its cores.
				debug.FreeOSMemory()
				err = report.compare(baseline.Solve)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if err := emit(report); err != nil {
				return err
			}
		}
	}
	return nil
}

func load(cfg Config, name string) (workload.Dataset, error) {
	switch name {
	case workload.ImagesName:
		return workload.Images(cfg.ImagesDir, cfg.Seed)
	case workload.GaussiansName:
		return workload.Gaussians(cfg.Seed), nil
	case workload.PlaneName:
		return workload.Plane(cfg.Seed), nil
	}
	return workload.Dataset{}, fmt.Errorf("no data set is named %q", name)
}

// measure times the engine alone.
func measure(ctx context.Context, cfg Config, data workload.Dataset, size int) (Report, error) {
	stream, err := workload.NewStream(data, size, cfg.Updates, cfg.Seed)
	if err != nil {
		return Report{}, err
	}
	label := func(kind string) {
		// Collecting first keeps the last phase's garbage out of this one's time.
		pprof.SetGoroutineLabels(ctx)
		runtime.GC()
		pprof.SetGoroutineLabels(pprof.WithLabels(ctx, pprof.Labels("data", data.Name, "size", strconv.Itoa(size), "kind", kind)))
	}
	problem := stream.Problem()
	label("first")
	first, snapshot, err := firstSolve(problem)
	if err != nil {
		return Report{}, fmt.Errorf("first solve: %w", err)
	}
	report := Report{Data: data.Name, Size: size, Seed: cfg.Seed, First: first}
	for _, kind := range cfg.Kinds {
		fork := stream.Fork(string(kind))
		batches := make([]engine.Batch, cfg.Updates)
		for i := range batches {
			batches[i] = fork.Next(kind)
		}
		label("restore")
		instance, err := engine.Restore(bytes.NewReader(snapshot))
		if err != nil {
			return Report{}, fmt.Errorf("restore: %w", err)
		}
		label(string(kind))
		run, err := applyAll(instance, batches)
		if err != nil {
			return Report{}, fmt.Errorf("%s: %w", kind, err)
		}
		run.Kind, run.problem = kind, fork.Problem()
		report.Kinds = append(report.Kinds, run)
	}
	return report, nil
}

// firstSolve returns a snapshot and not the instance, so that only one instance
// at a time is in memory.
func firstSolve(problem engine.Problem) (FirstSolve, []byte, error) {
	start := time.Now()
	instance, err := engine.New(problem)
	elapsed := time.Since(start)
	if err != nil {
		return FirstSolve{}, nil, err
	}
	result := instance.Result()
	if result.Cost == nil {
		return FirstSolve{}, nil, fmt.Errorf("the status is %s", result.Status)
	}
	var snapshot bytes.Buffer
	if err := instance.WriteSnapshot(&snapshot); err != nil {
		return FirstSolve{}, nil, err
	}
	return FirstSolve{Seconds: elapsed.Seconds(), Pivots: result.Pivots, Cost: *result.Cost, problem: problem}, snapshot.Bytes(), nil
}

func applyAll(instance *engine.Instance, batches []engine.Batch) (KindRun, error) {
	run := KindRun{Updates: len(batches)}
	times := make([]time.Duration, len(batches))
	pivots := 0
	for i, batch := range batches {
		start := time.Now()
		result, err := instance.Apply(batch)
		times[i] = time.Since(start)
		if err != nil {
			return KindRun{}, fmt.Errorf("update %d: %w", i+1, err)
		}
		if result.Cost == nil {
			return KindRun{}, fmt.Errorf("update %d: the status is %s", i+1, result.Status)
		}
		pivots += result.Pivots
		run.Cost = *result.Cost
	}
	run.Latency = workload.Summarize(times)
	run.Pivots = float64(pivots) / float64(len(batches))
	return run, nil
}

// compare fills in the baseline and the ratios, and fails if any cost differs.
func (r *Report) compare(solve func(p engine.Problem, sinkhorn bool) (pot.Solution, error)) error {
	base, err := solve(r.First.problem, true)
	if err != nil {
		return err
	}
	if err := base.Check(r.First.Cost); err != nil {
		return fmt.Errorf("first solve: %w", err)
	}
	r.POT = &base
	r.First.Speedup = (base.Build + base.EMD2) / r.First.Seconds
	r.First.SinkhornSpeedup = (base.Build + base.Sinkhorn) / r.First.Seconds
	for i := range r.Kinds {
		run := &r.Kinds[i]
		after, err := solve(run.problem, false)
		if err != nil {
			return err
		}
		if err := after.Check(run.Cost); err != nil {
			return fmt.Errorf("after %s: %w", run.Kind, err)
		}
		run.POTCost = after.Cost
		run.Speedup, run.SinkhornSpeedup = base.EMD2/run.Mean, base.Sinkhorn/run.Mean
	}
	return nil
}
