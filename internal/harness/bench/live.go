package bench

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/workload"
)

// nominalUnit is the time of a unit on the machine for which the targets of Live are set.
const nominalUnit = 4800 * time.Millisecond

// liveInput is an instance that takes several kinds of single update, one after another.
type liveInput struct {
	name, data string
	// times multiplies the suite's size.
	times int
	steps []liveStep
}

// liveStep is a kind of update with its targets, at the nominal unit. Zero sets none.
type liveStep struct {
	kind                  workload.Kind
	mean, median, slowest time.Duration
}

// liveCounts multiplies Config.Updates for each kind. A few updates take far longer than
// the rest, so the mean of a quick kind needs many.
var liveCounts = map[workload.Kind]int{workload.Ping: 200, workload.Nudge: 100, workload.Jump: 2, workload.Traffic: 200}

func planeSteps(ping, nudge, jump time.Duration) []liveStep {
	return []liveStep{
		{kind: workload.Ping, mean: ping, median: 150 * time.Microsecond},
		{kind: workload.Nudge, mean: nudge},
		{kind: workload.Jump, mean: jump},
	}
}

const ms = time.Millisecond

var liveInputs = []liveInput{
	{"plane", workload.PlaneName, 10, planeSteps(6*ms/10, 25*ms/10, 100*ms)},
	{"large", workload.PlaneName, 40, planeSteps(2*ms, 8*ms, 250*ms)},
	{"huge", workload.PlaneName, 200, planeSteps(6*ms, 40*ms, 2500*ms)},
	{"uneven", workload.UnevenName, 10, []liveStep{{kind: workload.Ping, mean: 3 * ms}, {kind: workload.Nudge, mean: 15 * ms}, {kind: workload.Jump, mean: 500 * ms}}},
	{"line", workload.LineName, 20, []liveStep{{kind: workload.Nudge, mean: ms}}},
	{"fleet", workload.FleetName, 10, []liveStep{{kind: workload.Traffic, mean: 3 * ms, slowest: 500 * ms}}},
}

func (in liveInput) caseOf(step liveStep) string { return in.name + "/" + string(step.kind) }

func (s Suite) runLive(ctx context.Context, r *runner, size int, emit func(Row) error) error {
	var names []string
	for _, in := range liveInputs {
		for _, step := range in.steps {
			names = append(names, in.caseOf(step))
		}
	}
	if err := s.checkCases(names); err != nil {
		return err
	}
	unit, err := r.unit(size)
	if err != nil {
		return err
	}
	for _, in := range liveInputs {
		in.steps = slices.DeleteFunc(slices.Clone(in.steps), func(step liveStep) bool { return !s.chooses(in.caseOf(step)) })
		if len(in.steps) == 0 {
			continue
		}
		rows, err := r.liveRows(ctx, in, size*in.times)
		if err != nil {
			return fmt.Errorf("%s: %w", in.name, err)
		}
		for i, row := range rows {
			if unit != nil {
				row.Yardstick, row.YardstickSeconds = unit.Method, unit.Seconds
			}
			if err := emit(s.judge(in.steps[i].judge(row))); err != nil {
				return err
			}
		}
	}
	return nil
}

// liveRows times each step of an input, and checks the certificate after the last.
func (r *runner) liveRows(ctx context.Context, in liveInput, size int) (rows []Row, err error) {
	data, err := workload.Load(in.data, r.ImagesDir, r.Seed)
	if err != nil {
		return nil, err
	}
	stream, err := workload.NewStream(data, size, 0, r.Seed)
	if err != nil {
		return nil, err
	}
	peak := watchPeak()
	startPhase(ctx, in.name, size, first)
	instance, err := engine.NewContext(ctx, stream.Problem())
	if err != nil {
		return nil, err
	}
	for _, step := range in.steps {
		startPhase(ctx, in.name, size, string(step.kind))
		row, err := timeStream(ctx, instance, stream, step.kind, r.Updates*liveCounts[step.kind])
		if err != nil {
			return nil, err
		}
		row.Case, row.PeakMemory = in.caseOf(step), peak()
		rows = append(rows, row)
	}
	if !r.SkipCertificates {
		startPhase(ctx, in.name, size, "prove")
		rows[len(rows)-1].Certificate, err = verifyTimed(stream.Problem(), instance)
	}
	return rows, err
}

// timeStream applies so many updates of a kind. The first of them also pays for whatever
// the instance builds for small updates.
func timeStream(ctx context.Context, instance *engine.Instance, stream *workload.Stream, kind workload.Kind, updates int) (Row, error) {
	shape := instance.Shape()
	row := Row{Sources: shape.Sources, Targets: shape.Targets}
	times, methods := make([]time.Duration, updates), map[string]int{}
	for i := range times {
		var batch engine.Batch
		if kind == workload.Traffic {
			batch = stream.NextTraffic(driverIn(instance))
		} else {
			batch = stream.Next(kind)
		}
		result, total, decoding, err := applyTimed(instance, batch)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return Row{}, err
		}
		times[i] = total
		methods[instance.Method()]++
		row.Decoding += decoding.Seconds() / float64(updates)
		row.Pivots += float64(result.Pivots) / float64(updates)
	}
	latency := workload.Summarize(times)
	row.Seconds, row.Median, row.Slowest = latency.Mean, latency.P50, slices.Max(times).Seconds()
	row.Method = describeMethods(methods)
	return row, nil
}

// describeMethods names the method that finished the most updates, and counts the others.
func describeMethods(counts map[string]int) string {
	names := slices.Sorted(maps.Keys(counts))
	slices.SortStableFunc(names, func(a, b string) int { return counts[b] - counts[a] })
	for i := 1; i < len(names); i++ {
		names[i] = fmt.Sprintf("%d by %s", counts[names[i]], names[i])
	}
	return strings.Join(names, ", ")
}

// judge fills in a row's targets, which it scales by the unit of the run.
func (step liveStep) judge(row Row) Row {
	row.Target = nominalUnit.Seconds() / step.mean.Seconds()
	row.Speedup = row.YardstickSeconds / row.Seconds
	exceeds := func(seconds float64, most time.Duration) bool {
		return most > 0 && row.YardstickSeconds > 0 && seconds/row.YardstickSeconds > most.Seconds()/nominalUnit.Seconds()
	}
	if exceeds(row.Median, step.median) {
		row.Missed = append(row.Missed, "median")
	}
	if exceeds(row.Slowest, step.slowest) {
		row.Missed = append(row.Missed, "slowest")
	}
	return row
}
