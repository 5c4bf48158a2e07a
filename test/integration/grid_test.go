package integration

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// gridKind is the form in which a grid is given. Each has many optimal plans: under Manhattan
// distance, every matching of a grid's points costs the same.
type gridKind string

const (
	tied gridKind = "tied"
	// sparse lists the pairs of each source with its neighbours, and their distances.
	sparse gridKind = "sparse"
	// adjusted has all pairs, and makes those with neighbours cheaper by the discount.
	adjusted gridKind = "adjusted"

	gridSize, neighbours, discount = 40, 4, 3
)

func gridTarget(i int) engine.Position {
	return engine.Position{float64(100 + i*5%17), float64(100 + i*11%7)}
}

// gridSource is where a source starts.
func gridSource(i int) engine.Position {
	return engine.Position{float64(i * 7 % 11), float64(i * 3 % 13)}
}

// gridMove is what the write with that number does.
func gridMove(write int) (source int, to engine.Position) {
	return write * 17 % gridSize, engine.Position{float64(write % 19), float64(write % 23)}
}

func gridDistance(from engine.Position, target int) float64 {
	return gridTarget(target)[0] + gridTarget(target)[1] - from[0] - from[1]
}

// neighbourPairs lists the pairs of a source at a position with its neighbours.
func neighbourPairs(source int, at engine.Position) (pairs []engine.Pair) {
	for step := range neighbours {
		target := (source + step) % gridSize
		pairs = append(pairs, engine.Pair{Source: fmt.Sprint(source), Target: fmt.Sprint(target), Cost: engine.Cost(gridDistance(at, target))})
	}
	return pairs
}

func (k gridKind) problem() engine.Problem {
	p := engine.Problem{Metric: engine.Manhattan, Sources: make([]engine.Point, gridSize), Targets: make([]engine.Point, gridSize)}
	for i := range gridSize {
		pairs := neighbourPairs(i, gridSource(i))
		if k == sparse {
			p.Metric = engine.Matrix
			p.Pairs = append(p.Pairs, pairs...)
			continue
		}
		p.Sources[i].Position = gridSource(i)
		p.Targets[i].Position = gridTarget(i)
		if k == adjusted {
			for _, pair := range pairs {
				p.Adjustments = append(p.Adjustments, engine.Adjustment{Source: pair.Source, Target: pair.Target, By: -discount})
			}
		}
	}
	return p
}

func (k gridKind) batch(write int) engine.Batch {
	source, to := gridMove(write)
	move := engine.Update{Op: engine.Move, Side: engine.Source, ID: fmt.Sprint(source), Position: to}
	if k == sparse {
		move.Position = nil
		move.Costs = map[string]engine.Cost{}
		for _, pair := range neighbourPairs(source, to) {
			move.Costs[pair.Target] = pair.Cost
		}
	}
	return engine.Batch{Updates: []engine.Update{move}}
}

// gridUser writes to one grid, and remembers all that it has been told.
type gridUser struct {
	t      *testing.T
	kind   gridKind
	name   string
	client *client.Client
	// excused is set while a node may rightly give another plan for a version than the others.
	excused *atomic.Bool
	// moved holds the sources that the writes have moved, and results their answers, the create's first.
	moved   map[int]engine.Position
	results []engine.Result

	mu    sync.Mutex
	plans map[uint64]wire.Flows
}

func newGridUser(ctx context.Context, t *testing.T, c *client.Client, role string, kind gridKind, excused *atomic.Bool) *gridUser {
	u := &gridUser{
		t: t, kind: kind, name: role + "-" + string(kind), client: c, excused: excused,
		moved: map[int]engine.Position{}, plans: map[uint64]wire.Flows{},
	}
	u.results = append(u.results, must(u.send(ctx, 0)))
	return u
}

// send makes the write with that number, under the key that it always has.
func (u *gridUser) send(ctx context.Context, write int) (engine.Result, error) {
	key := client.IdempotencyKey(fmt.Sprint("write-", write))
	if write == 0 {
		return u.client.Create(ctx, u.name, u.kind.problem(), key)
	}
	return u.client.Update(ctx, u.name, u.kind.batch(write), key)
}

func (u *gridUser) cost() (cost float64) {
	for i := range gridSize {
		at, moved := u.moved[i]
		if !moved {
			at = gridSource(i)
		}
		cost += gridDistance(at, i) / gridSize
	}
	if u.kind == adjusted {
		cost -= discount
	}
	return cost
}

func (u *gridUser) write(ctx context.Context) {
	result, err := u.send(ctx, len(u.results))
	source, to := gridMove(len(u.results))
	u.moved[source] = to
	if cost := u.cost(); err != nil || result.Version <= u.results[len(u.results)-1].Version || math.Abs(*result.Cost-cost) > 1e-9*cost {
		u.t.Errorf("%s: write %d gave %+v, want the cost %v: %v", u.name, len(u.results), result, cost, err)
	}
	u.results = append(u.results, result)
}

// saw fails if a version has had another plan.
func (u *gridUser) saw(version uint64, plan wire.Flows, how string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if first, ok := u.plans[version]; ok && !maps.Equal(first, plan) {
		u.t.Errorf("%s: %s gives version %d a second plan", u.name, how, version)
	}
	u.plans[version] = maps.Clone(plan)
}

func (u *gridUser) read(ctx context.Context) {
	excused := u.excused.Load()
	plan, err := u.client.Plan(ctx, u.name)
	certificate, certificateErr := u.client.Certificate(ctx, u.name)
	if err != nil || certificateErr != nil {
		u.t.Errorf("%s: reads failed: %v, %v", u.name, err, certificateErr)
		return
	}
	if err := engine.Verify(certificate.Problem, certificate.Plan, certificate.Potentials); err != nil {
		u.t.Errorf("%s: %v", u.name, err)
	}
	if excused || u.excused.Load() {
		return
	}
	for how, p := range map[string]engine.Plan{"the plan": plan, "the certificate": certificate.Plan} {
		flows := wire.Flows{}
		flows.Apply(wire.Reset(engine.Result{}, p))
		u.saw(p.Version, flows, how)
	}
}

// watch follows the changes through one client, until the context ends.
func (u *gridUser) watch(ctx context.Context, through *client.Client) {
	flows := wire.Flows{}
	for event, err := range through.WatchChanges(ctx, u.name, 0) {
		if err != nil {
			if ctx.Err() == nil {
				u.t.Errorf("%s: the watch failed: %v", u.name, err)
			}
			return
		}
		flows.Apply(event)
		u.saw(event.Version, flows, "a watch")
	}
}

// finish wants one basis on three replicas, and the first answer for each of the first and last keys.
func (u *gridUser) finish(ctx context.Context) {
	eventually.Holds(u.t, func() error {
		in, err := u.client.Describe(ctx, u.name)
		if err != nil || len(in.Replicas) != 3 || slices.ContainsFunc(in.Replicas, func(r client.Replica) bool {
			return r.Version != in.Version || r.BasisDigest != in.Replicas[0].BasisDigest
		}) {
			return fmt.Errorf("%s has the replicas %+v (%w)", u.name, in.Replicas, err)
		}
		return nil
	})
	u.read(ctx)
	before := must(u.client.Cost(ctx, u.name))
	for write, first := range u.results {
		if write < 5 || write > len(u.results)-5 {
			if again, err := u.send(ctx, write); err != nil || again.Version != first.Version {
				u.t.Errorf("%s: write %d gave version %d, and now %+v: %v", u.name, write, first.Version, again, err)
			}
		}
	}
	if after := must(u.client.Cost(ctx, u.name)); after.Version != before.Version {
		u.t.Errorf("%s: retries took it from version %d to %d", u.name, before.Version, after.Version)
	}
	u.write(ctx)
}
