package chaos

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/harness/proof"
)

const (
	fleetName = "fleet"
	// silence is how long a driver of the fleet may go without a ping.
	silence = 900 * time.Millisecond
	// ghost is the ID of a point that is only ever quoted.
	ghost = "ghost"
)

// dispatcher runs a small fleet in rounds. In each it pings, quotes and reads plans, while a watcher
// keeps a copy of the plan from changes alone. Between rounds it is quiet, so that drivers expire
// and the instance sleeps. Positions are on a small grid, which gives many equally good plans.
type dispatcher struct {
	*run
	random *rand.Rand
	// plans are those that were read, and answers those of updates, by version.
	plans   map[uint64]client.Flows
	answers map[uint64]client.Event
	quotes  int
	// races counts the pairs of offers of which one was granted and the other refused.
	offers []offer
	races  int

	// mu guards the rest, which the watcher changes too. copies holds its plan at each version
	// that it has seen, of which last is the latest.
	mu       sync.Mutex
	copies   map[uint64]client.Flows
	last     uint64
	problems map[string][]string
}

// The dispatcher's checks.
const (
	changesCheck = "changes"
	quotesCheck  = "quotes"
)

func (r *run) newDispatcher(ctx context.Context) (*dispatcher, error) {
	_, err := r.anyNode.Create(ctx, fleetName, engine.Problem{
		Metric: engine.Manhattan, Mass: engine.Maximal, MaxCost: new(3.0), Sources: []engine.Point{}, Targets: []engine.Point{},
		Retain: &engine.Retain{Sources: engine.Retention{Seconds: new(silence.Seconds())}, Targets: engine.Retention{Points: new(6)}},
	})
	if err == nil {
		_, err = r.anyNode.Create(ctx, offersName, offersProblem)
	}
	return &dispatcher{
		run: r, random: rand.New(rand.NewPCG(r.Seed, 0)), problems: map[string][]string{},
		plans: map[uint64]client.Flows{}, answers: map[uint64]client.Event{}, copies: map[uint64]client.Flows{},
	}, err
}

func (d *dispatcher) fail(check, format string, args ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.problems[check] = append(d.problems[check], fmt.Sprintf(format, args...))
}

// answered reports whether a call succeeded, and notes a failure that no fault excuses.
func (d *dispatcher) answered(ctx context.Context, check string, err error) bool {
	if code := wire.CodeOf(err); err != nil && ctx.Err() == nil && !wire.Passing(code) && code != engine.VersionConflict {
		d.fail(check, "a call was answered: %v", err)
	}
	return err == nil
}

// round makes so many steps, and waits for the watcher to catch up with them.
func (d *dispatcher) round(outer context.Context, steps int) {
	ctx, cancel := context.WithCancel(outer)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() { d.watch(ctx) })
	read := d.readPlan(ctx)
	for range steps {
		d.step(ctx)
		d.race(ctx)
		read = max(read, d.readPlan(ctx))
		sleep(ctx, between(d.random, 0, 250))
	}
	for giveUp := time.Now().Add(longTimeout); d.reached() < read && time.Now().Before(giveUp) && sleep(ctx, 20*time.Millisecond); {
	}
}

func (d *dispatcher) reached() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.last
}

// watch resumes where the last round's watcher stopped.
func (d *dispatcher) watch(ctx context.Context) {
	for event, err := range d.anyNode.WatchChanges(ctx, fleetName, d.reached()) {
		if !d.answered(ctx, changesCheck, err) {
			return
		}
		if last := d.reached(); event.Version <= last || !event.Reset && event.Version != last+1 {
			d.fail(changesCheck, "a watch gave version %d after version %d", event.Version, last)
		}
		d.mu.Lock()
		d.copies[event.Version], d.last = after(d.copies[d.last], event), event.Version
		d.mu.Unlock()
	}
}

// after returns a copy of a plan with an event applied.
func after(plan client.Flows, event client.Event) client.Flows {
	next := client.Flows{}
	maps.Copy(next, plan)
	next.Apply(event)
	return next
}

func (d *dispatcher) place(op engine.Op, side engine.Side, id string) engine.Update {
	return engine.Update{Op: op, Side: side, ID: id, Position: engine.Position{float64(d.random.IntN(4)), float64(d.random.IntN(4))}}
}

// step quotes a batch with the ghost, which it never sends. It then quotes another, and commits that.
func (d *dispatcher) step(ctx context.Context) {
	batch := engine.Batch{Updates: []engine.Update{d.place(engine.Insert, engine.Target, "")}}
	for range 3 {
		batch.Updates = append(batch.Updates, d.place(engine.Upsert, engine.Source, fmt.Sprint("d", d.random.IntN(8))))
	}
	// Had an earlier quote left the ghost behind, this one would be refused.
	_, err := d.anyNode.Quote(ctx, fleetName, engine.Batch{Updates: []engine.Update{d.place(engine.Insert, engine.Source, ghost)}}, true)
	d.answered(ctx, quotesCheck, err)
	// The history's checks account for every version and point of these instances.
	_, err = d.anyNode.Quote(ctx, steady(d.random.IntN(steadyInstances)).name,
		engine.Batch{Updates: []engine.Update{{Op: engine.Insert, Side: engine.Source, ID: ghost, Position: engine.Position{0}}}}, false)
	d.answered(ctx, quotesCheck, err)

	quote, err := d.anyNode.Quote(ctx, fleetName, batch, true)
	quoted := d.answered(ctx, quotesCheck, err)
	answer, err := d.anyNode.UpdateWithChanges(ctx, fleetName, batch)
	if !d.answered(ctx, changesCheck, err) {
		return
	}
	if d.answers[answer.Version] = answer; !quoted || answer.Version != quote.Version+1 {
		return // an expiry has come between them
	}
	if d.quotes++; quote.Status != answer.Status || quote.Shipped != answer.Shipped || quote.Cost != nil && math.Abs(*quote.Cost-*answer.Cost) > 1e-9 {
		d.fail(quotesCheck, "version %d is not what was quoted for it", answer.Version)
	}
}

// readPlan returns the version that it has read, or zero.
func (d *dispatcher) readPlan(ctx context.Context) uint64 {
	plan, err := d.anyNode.Plan(ctx, fleetName)
	if !d.answered(ctx, changesCheck, err) {
		return 0
	}
	flows := after(nil, wire.Reset(engine.Result{}, plan))
	if earlier, ok := d.plans[plan.Version]; ok && !maps.Equal(earlier, flows) {
		d.fail(quotesCheck, "version %d has had two plans: %v and %v", plan.Version, earlier, flows)
	}
	d.plans[plan.Version] = flows
	return plan.Version
}

// work makes rounds until busy ends.
func (d *dispatcher) work(ctx, busy context.Context) {
	for d.round(ctx, 6); sleep(busy, 2*sleepAfter+between(d.random, 0, 1000)); {
		d.round(ctx, 6)
	}
}

// finish makes a last round on a whole cluster, lets every driver expire, and deletes the fleet.
func (d *dispatcher) finish(outer context.Context) {
	ctx, cancel := context.WithTimeout(outer, recovery)
	defer cancel()
	d.round(ctx, 3)
	sleep(ctx, silence+100*time.Millisecond)
	d.round(ctx, 0)
	problem, version, err := d.anyNode.Problem(ctx, fleetName)
	if err == nil && len(problem.Sources) > 0 {
		d.fail(changesCheck, "%d silent drivers have not expired", len(problem.Sources))
	}
	if err == nil && d.reached() != version {
		d.fail(changesCheck, "the watcher is at version %d, and the instance at %d", d.reached(), version)
	}
	// Only a leader tries a quote, so any trace of one sets its replica apart.
	if err == nil {
		_, err = proof.AwaitReplicas(ctx, d.anyNode, fleetName, version)
	}
	if err == nil {
		err = d.anyNode.Delete(ctx, fleetName)
	}
	if err != nil {
		d.fail(quotesCheck, "%s: %v", fleetName, err)
	}
	d.answered(ctx, holdsCheck, d.anyNode.Delete(ctx, offersName))
}

// checks compares the watcher's copies with the plans that were read and the answers to updates.
func (d *dispatcher) checks() []Check {
	compared := 0
	for _, version := range slices.Sorted(maps.Keys(d.copies)) {
		held := d.copies[version]
		if plan, ok := d.plans[version]; ok {
			if compared++; !maps.Equal(held, plan) {
				d.fail(changesCheck, "at version %d the changes give %v, and the plan is %v", version, held, plan)
			}
		}
		answer, answered := d.answers[version]
		if before, ok := d.copies[version-1]; ok && answered && answer.PlanVersion == 0 && !maps.Equal(after(before, answer), held) {
			d.fail(changesCheck, "the update that made version %d was given other changes than the watcher", version)
		}
	}
	if compared == 0 {
		d.fail(changesCheck, "no plan was compared")
	}
	if d.quotes == 0 {
		d.fail(quotesCheck, "no quote was compared with its update")
	}
	if d.races == 0 {
		d.fail(holdsCheck, "no race for a driver was decided")
	}
	d.seen.PlansCompared, d.seen.Quotes = compared, d.quotes
	return []Check{
		newCheck(changesCheck, "a client that only applies changes holds the server's plan", d.problems[changesCheck]),
		newCheck(quotesCheck, "quotes are right, and leave no trace", d.problems[quotesCheck]),
		newCheck(holdsCheck, "no driver is held twice, and no granted hold is lost", d.problems[holdsCheck]),
	}
}
