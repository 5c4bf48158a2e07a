package bench

import (
	"cmp"
	"context"
	"hash/crc32"
	"math/rand/v2"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/workload"
)

// classOf returns the tags of a point, and those that it requires. A fifth of the drivers have a
// van, and a tenth of the riders need one.
func classOf(side engine.Side, id string) (tags, requires []string) {
	switch draw := crc32.ChecksumIEEE([]byte(id)) % 10; {
	case side == engine.Source && draw < 2:
		return []string{"van"}, nil
	case side == engine.Target && draw < 1:
		return nil, []string{"van"}
	}
	return nil, nil
}

// liveFleet is a fleet with its mixed stream.
type liveFleet struct {
	*engine.Instance
	stream *workload.Stream
	// classed is set if the fleet has tags, and a cost of 300 m for switching.
	classed bool
}

func (r *runner) newLiveFleet(ctx context.Context, size int, classed bool) (f liveFleet, err error) {
	f.classed = classed
	f.stream, err = workload.NewStream(workload.Fleet(r.Seed), size, 0, r.Seed)
	if err != nil {
		return f, err
	}
	p := f.stream.Problem()
	if classed {
		p.SwitchCost = new(0.3)
		for side, points := range map[engine.Side][]engine.Point{engine.Source: p.Sources, engine.Target: p.Targets} {
			for i := range points {
				points[i].Tags, points[i].Requires = classOf(side, points[i].ID)
			}
		}
	}
	f.Instance, err = engine.NewContext(ctx, p)
	return f, err
}

// next returns a batch of the mixed stream.
func (f liveFleet) next() engine.Batch {
	batch := f.stream.NextTraffic(driverIn(f.Instance))
	for i := range batch.Updates {
		if u := &batch.Updates[i]; f.classed && u.Op == engine.Insert {
			u.Tags, u.Requires = classOf(u.Side, u.ID)
		}
	}
	return batch
}

// driverIn returns a function that names the source which serves a target, if any does.
func driverIn(instance *engine.Instance) func(rider string) string {
	return func(rider string) string {
		if plan, _ := instance.PlanOf(engine.Target, rider); len(plan.Flows) > 0 {
			return plan.Flows[0].Source
		}
		return ""
	}
}

// offerRows times the mixed stream with tags and a cost for switching beside the plain one, and
// then a hold beside a pickup. The two of each take turns.
func (r *runner) offerRows(ctx context.Context, size int) ([]Row, error) {
	size *= 10
	startPhase(ctx, workload.FleetName, size, first)
	plain, errPlain := r.newLiveFleet(ctx, size, false)
	classed, err := r.newLiveFleet(ctx, size, true)
	if err := cmp.Or(errPlain, err); err != nil {
		return nil, err
	}
	shape := classed.Shape()
	tags := Row{Sources: shape.Sources, Targets: shape.Targets, Target: 1 / 1.5}
	holds := Row{Sources: shape.Sources, Targets: shape.Targets, Target: 1}
	timed := func(f liveFleet, batch engine.Batch) float64 {
		_, total, _, refusal := applyTimed(f.Instance, batch)
		err = cmp.Or(err, refusal, ctx.Err())
		return total.Seconds()
	}
	// The first update is not counted. It builds what small updates need, and under a cost for
	// switching it gives the whole plan its discount.
	timed(classed, classed.next())
	timed(plain, plain.next())
	count := r.Updates * liveCounts[workload.Traffic]
	startPhase(ctx, workload.FleetName, size, string(workload.Traffic))
	for i := 0; i < count && err == nil; i++ {
		tags.Seconds += timed(classed, classed.next()) / float64(count)
		tags.YardstickSeconds += timed(plain, plain.next()) / float64(count)
	}

	flows := classed.Plan().Flows
	rand.New(rand.NewPCG(r.Seed, 1)).Shuffle(len(flows), func(i, j int) { flows[i], flows[j] = flows[j], flows[i] })
	count = min(count, len(flows)/4)
	for i := 0; i < count && err == nil; i++ {
		offered, fetched := flows[2*i], flows[2*i+1]
		hold := []engine.Update{{Op: engine.Hold, Source: offered.Source, Target: offered.Target, Seconds: new(15.0)}}
		pickup := []engine.Update{{Op: engine.Delete, Side: engine.Source, ID: fetched.Source}, {Op: engine.Delete, Side: engine.Target, ID: fetched.Target}}
		holds.Seconds += timed(classed, engine.Batch{Updates: hold}) / float64(count)
		holds.YardstickSeconds += timed(classed, engine.Batch{Updates: pickup}) / float64(count)
	}
	if err == nil && !r.SkipCertificates {
		holds.Certificate, err = verifyTimed(classed.Problem(), classed.Instance)
	}
	return []Row{tags, holds}, err
}
