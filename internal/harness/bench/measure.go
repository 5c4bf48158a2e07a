package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"runtime"
	"runtime/pprof"
	"strconv"
	"sync"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
	"github.com/otnode/otnode/internal/net/guard"
	"github.com/otnode/otnode/internal/sched/pace"
)

// measure times the engine alone, with one instance in memory at a time. Unless
// the yardstick will check the costs, it checks the certificate after the first
// solve and after each kind.
func (r *runner) measure(ctx context.Context, j job) (Report, error) {
	unseen := 0
	for _, kind := range j.kinds {
		unseen = max(unseen, r.Updates*min(max(1, kind.Slide()), j.size))
	}
	stream, err := workload.NewStream(j.data, j.size, unseen, r.Seed)
	if err != nil {
		return Report{}, err
	}
	label := func(kind string) { startPhase(ctx, j.data.Name, j.size, kind) }
	problem := stream.Problem()
	report := Report{
		Data: j.data.Name, Size: j.size, Sources: len(problem.Sources), Targets: len(problem.Targets), Seed: r.Seed,
		Floor: floor(j.size * problem.Shape().Dimensions), wantsYardstick: !j.alone && r.compares(problem, pot.Best(problem)),
	}
	report.Proved = !report.wantsYardstick && !r.SkipCertificates
	peak := watchPeak()

	label("first")
	screen := new(screenWatch)
	instance, first, err := solvePaced(problem, screen)
	if err == nil {
		report.First = FirstSolve{Seconds: first.Seconds(), Pivots: instance.Result().Pivots, Cost: *instance.Result().Cost, PeakMemory: peak(), problem: problem}
		report.First.Screen = screen.summary(report.Sources, report.Targets, problem.Shape().Dimensions)
	}
	if err == nil && report.Proved {
		label("prove")
		report.First.Certificate, err = verifyTimed(problem, instance)
	}
	if err != nil {
		return Report{}, fmt.Errorf("first solve: %w", err)
	}
	var snapshot bytes.Buffer
	if len(j.kinds) > 1 {
		if err := instance.WriteNarrowSnapshot(&snapshot); err != nil {
			return Report{}, err
		}
	}
	for i, kind := range j.kinds {
		if i > 0 {
			label("restore")
			if instance, err = engine.Restore(bytes.NewReader(snapshot.Bytes())); err != nil {
				return Report{}, fmt.Errorf("restore: %w", err)
			}
		}
		label(string(kind))
		run, err := applyAll(instance, stream.Fork(string(kind)), kind, r.Updates)
		if err == nil && report.Proved {
			label("prove")
			run.Certificate, err = verifyTimed(run.problem, instance)
		}
		if err != nil {
			return Report{}, fmt.Errorf("%s: %w", kind, err)
		}
		report.Kinds = append(report.Kinds, run)
	}
	report.PeakMemory = peak()
	return report, nil
}

// startPhase labels the samples that follow in a CPU profile.
func startPhase(ctx context.Context, data string, size int, kind string) {
	// Collecting first keeps the last phase's garbage out of this one's time.
	pprof.SetGoroutineLabels(ctx)
	runtime.GC()
	pprof.SetGoroutineLabels(pprof.WithLabels(ctx, pprof.Labels("data", data, "size", strconv.Itoa(size), "kind", kind)))
}

func solveTimed(p engine.Problem) (*engine.Instance, time.Duration, error) {
	return solvePaced(p, pace.Free{})
}

func solvePaced(p engine.Problem, pacer pace.Pacer) (*engine.Instance, time.Duration, error) {
	start := time.Now()
	instance, err := engine.NewContext(pace.With(context.Background(), pacer), p)
	return instance, time.Since(start), err
}

// applyTimed times a batch from its JSON, which it decodes as the service does,
// to its result. The total includes the decoding.
func applyTimed(instance *engine.Instance, batch engine.Batch) (result engine.Result, total, decoding time.Duration, err error) {
	text, err := json.Marshal(batch)
	if err != nil {
		return result, 0, 0, err
	}
	var decoded engine.Batch
	start := time.Now()
	if err := new(guard.Decoder).JSON(bytes.NewReader(text), &decoded); err != nil {
		return result, 0, 0, err
	}
	decoding = time.Since(start)
	result, err = instance.Apply(decoded)
	return result, time.Since(start), decoding, err
}

// verifyTimed checks the instance's certificate for p, and returns the seconds
// that took. They leave out the listing of the plan and potentials.
func verifyTimed(p engine.Problem, instance *engine.Instance) (float64, error) {
	plan, potentials := instance.Plan(), instance.Potentials()
	start := time.Now()
	err := engine.Verify(p, plan, potentials)
	return time.Since(start).Seconds(), err
}

// applyAll runs updates that keep mass on both sides, so each has a cost.
func applyAll(instance *engine.Instance, stream *workload.Stream, kind workload.Kind, updates int) (KindRun, error) {
	run := KindRun{Kind: kind, Updates: updates}
	times := make([]time.Duration, updates)
	tenth, pivots := max(1, updates/10), 0
	for i := range times {
		result, total, decoding, err := applyTimed(instance, stream.Next(kind))
		if err != nil {
			return KindRun{}, fmt.Errorf("update %d: %w", i+1, err)
		}
		times[i] = total
		run.Decoding += decoding.Seconds() / float64(updates)
		pivots += result.Pivots
		if i+1 == tenth {
			run.Early = Stretch{workload.Summarize(times[:tenth]).Mean, liveHeap()}
		}
	}
	run.Late = Stretch{workload.Summarize(times[updates-tenth:]).Mean, liveHeap()}
	run.Latency, run.Pivots = workload.Summarize(times), float64(pivots)/float64(updates)
	run.Cost, run.problem = *instance.Result().Cost, stream.Problem()
	return run, nil
}

// floor returns the median time to read so many floats, with vector code and,
// if that is faster, on every core. Two arrays take turns, as the sides do.
func floor(floats int) float64 {
	sides := [2][]byte{bytes.Repeat([]byte{1}, 8*floats), bytes.Repeat([]byte{1}, 8*floats)}
	with := func(threads int) float64 {
		times := make([]time.Duration, 21)
		for i := range times {
			side, start := sides[i%2], time.Now()
			var group sync.WaitGroup
			read := func(k int) { runtime.KeepAlive(bytes.IndexByte(side[k*len(side)/threads:(k+1)*len(side)/threads], 0)) }
			for k := 1; k < threads; k++ {
				group.Go(func() { read(k) })
			}
			read(0)
			group.Wait()
			times[i] = max(time.Since(start), 1)
		}
		return workload.Summarize(times).P50
	}
	return min(with(1), with(runtime.GOMAXPROCS(0)))
}
