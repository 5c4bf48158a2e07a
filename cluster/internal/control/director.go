package control

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/placement"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

const (
	// patientMoves of the running moves may wait for a long solve. The other workers pass such an instance
	// over, so that idle ones are still repaired.
	patientMoves = 2
	// moveBackoff is the pause before an instance whose move failed is tried again.
	moveBackoff = 3 * time.Second
	// planEvery bounds how often a plan is made while the last has steps left.
	planEvery = 2 * time.Second
)

// Director runs on the catalog's leader. It declares nodes lost, plans moves and
// has them carried out. All that it must not forget is in the catalog.
type Director struct {
	Cluster
	// RepairAfter is how long a member may be silent before it is lost.
	RepairAfter time.Duration
	// Moved is told the outcome of each move.
	Moved func(error)

	// since is when this node began to direct, and zero while it does not.
	since time.Time
	// due is the request to rebalance that was first seen at dueSince.
	due      uint64
	dueSince time.Time
	// inputs are those of the last plan, made at planned.
	inputs  planInputs
	planned time.Time
	rounds  rounds
	workers sync.WaitGroup

	mu    sync.Mutex
	queue []placement.Step
	// working counts the workers. Each ends when it finds no step to take.
	working int
	// running holds the moves that have been handed out, by instance.
	running map[string]catalog.Move
	// failed holds when an instance's move last failed, and how many times in a row.
	failed map[string]failure
	// patient counts the running moves that may wait for a solve.
	patient int
}

type failure struct {
	at    time.Time
	count int
	// deferred is set if the move was only put off, for a long solve.
	deferred bool
}

type planInputs struct {
	index   uint64
	alive   string
	balance bool
	// idle is set if nothing was left to do.
	idle bool
}

// Run plans, and has workers carry the plan out, until the context ends.
func (d *Director) Run(ctx context.Context) {
	d.running, d.failed = map[string]catalog.Move{}, map[string]failure{}
	wait.Every(ctx, 500*time.Millisecond, d.step)
	d.workers.Wait()
}

func (d *Director) step(lasting context.Context) {
	g := d.Replicas.LeadingCatalog()
	if g == nil {
		d.since, d.inputs = time.Time{}, planInputs{}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.queue = nil
		return
	}
	ctx, cancel := context.WithTimeout(lasting, wait.Leader)
	defer cancel()
	if d.since.IsZero() {
		// The first heartbeats go out meanwhile.
		if d.Router.Sync(ctx) == nil {
			d.since = time.Now()
		}
		return
	}
	if err := errors.Join(d.mark(ctx, g), d.plan(ctx, lasting, placement.Nodes(d.Catalog, replica.Responsive(g, d.Self)))); err != nil {
		d.Log.Debug("cannot direct the cluster just now", "error", err)
	}
}

// mark records which members are lost, and removes those that have been emptied.
// A new director starts every clock again, which can only delay a repair.
func (d *Director) mark(ctx context.Context, g *shard.Group) error {
	for _, m := range placement.Nodes(d.Catalog, replica.Responsive(g, d.Self)) {
		lost := !m.Alive && min(time.Since(d.since), g.Silence(m.ID)) > d.RepairAfter
		var c catalog.Command
		switch {
		case m.Intent == catalog.Leave && m.Replicas == 0:
			c.Release = m.ID
		case lost && !m.Lost || m.Alive && m.Lost:
			c.Mark = &catalog.Member{ID: m.ID, Lost: lost}
		default:
			continue
		}
		if _, err := d.Router.Command(ctx, c); err != nil {
			return err
		}
		if !d.Catalog.IsMember(m.ID) {
			d.Log.Info("node removed", "peer", m.ID.Name())
		} else if c.Mark != nil && lost {
			d.Log.Warn("node is lost; its replicas are rebuilt wherever there is a node for them", "peer", m.ID.Name(), "replicas", m.Replicas)
		}
	}
	return nil
}

// plan replaces the queue. The workers that it starts outlive ctx, and end with lasting.
func (d *Director) plan(ctx, lasting context.Context, nodes []placement.Node) error {
	rebalance := d.Catalog.Rebalance()
	if rebalance.Index != d.due {
		d.due, d.dueSince, d.rounds = rebalance.Index, time.Now(), rounds{}
	}
	inputs := planInputs{index: d.Catalog.Index(), idle: true}
	inputs.balance = rebalance.Urgent || d.due != 0 && time.Since(d.dueSince) > d.RepairAfter
	for _, n := range nodes {
		if n.Alive {
			inputs.alive += string(n.ID) + " "
		} else if n.Active() {
			inputs.balance = false
		}
	}
	d.mu.Lock()
	queued, running := len(d.queue), maps.Clone(d.running)
	d.mu.Unlock()
	if inputs == d.inputs || queued > 0 && time.Since(d.planned) < planEvery {
		return nil
	}
	var steps []placement.Step
	steps, inputs.idle = d.rounds.plan(d.Catalog, nodes, running, inputs.balance)
	d.inputs, d.planned = inputs, time.Now()
	d.mu.Lock()
	if d.queue = steps; inputs.idle {
		clear(d.failed)
	}
	for range min(len(steps), placement.MovesAtOnce(nodes)-d.working) {
		d.working++
		d.workers.Go(func() { d.work(lasting) })
	}
	d.mu.Unlock()
	if !inputs.balance || !inputs.idle {
		return nil
	}
	_, err := d.Router.Command(ctx, catalog.Command{Balanced: rebalance.Index})
	if err != nil {
		d.inputs = planInputs{}
	}
	return err
}

func (d *Director) work(ctx context.Context) {
	for step, patient, ok := d.take(ctx); ok; step, patient, ok = d.take(ctx) {
		in := step.Instance
		var err error
		if step.Lead != "" {
			_, err = d.Router.Command(ctx, catalog.Command{Place: &catalog.Place{ID: in.ID, Epoch: in.Epoch, Replicas: placement.Led(in.Replicas, step.Lead)}})
		} else if err = d.Router.Move(ctx, in, step.Move, !patient); !isDeferral(err) {
			d.Moved(err)
		}
		d.finish(in, patient, err)
	}
}

func isDeferral(err error) bool { return wire.CodeOf(err) == router.ErrSolving.Code }

// take returns the next step whose instance is as it was planned, and whether it may wait for a
// solve. It may if it has been deferred, and fewer than patientMoves are waiting.
func (d *Director) take(ctx context.Context) (_ placement.Step, patient, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(d.queue) > 0 && ctx.Err() == nil {
		step, id := d.queue[0], d.queue[0].Instance.ID
		d.queue = d.queue[1:]
		now := d.Catalog.Instance(id)
		_, busy := d.running[id]
		patient = d.failed[id].deferred && d.patient < patientMoves
		if busy || now == nil || now.Epoch != step.Instance.Epoch || !patient && time.Since(d.failed[id].at) < moveBackoff {
			continue
		}
		// Reordering the replicas would erase the record of a move that is under way.
		if step.Lead == "" || now.Move == nil {
			if d.running[id] = step.Move; patient {
				d.patient++
			}
			return step, patient, true
		}
	}
	d.working--
	return placement.Step{}, false, false
}

func (d *Director) finish(in *catalog.Instance, patient bool, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if delete(d.running, in.ID); patient {
		d.patient--
	}
	// The instance's later steps counted on this one.
	d.queue = slices.DeleteFunc(d.queue, func(s placement.Step) bool { return s.Instance.ID == in.ID })
	if err == nil {
		delete(d.failed, in.ID)
		return
	} else if isDeferral(err) && !patient {
		d.failed[in.ID] = failure{at: time.Now(), count: d.failed[in.ID].count, deferred: true}
		return
	}
	f := failure{at: time.Now(), count: d.failed[in.ID].count + 1}
	if d.failed[in.ID] = f; f.count == 3 {
		d.Log.Warn("cannot move a replica; trying on", "tenant", in.Tenant, "instance", in.Name, "error", err)
	}
}

// rounds makes the director's plans. No plan goes through a large catalog: each takes the instances
// that need repair, and during a rebalance one share of the rest. The zero value begins a rebalance.
type rounds struct {
	shares [][]peer.ID
	// at is the share that is being balanced, and even counts those in a row that needed no step.
	at, even int
}

// plan returns the next steps, given the moves that have been handed out. Settled is set if there
// are none, and during a rebalance if no share has any.
func (r *rounds) plan(c *catalog.Catalog, nodes []placement.Node, running map[string]catalog.Move, balance bool) (_ []placement.Step, settled bool) {
	var share []peer.ID
	if !balance {
		*r = rounds{}
	} else if r.shares == nil {
		r.shares = placement.Shares(nodes)
	}
	if balance {
		share = r.shares[r.at]
	}
	selection := placement.Subjects(nodes, share)
	selection.IDs = slices.Collect(maps.Keys(running))
	instances := c.Select(selection)
	for i := range instances {
		if move, ok := running[instances[i].ID]; ok && instances[i].Move == nil {
			instances[i].Move = &move
		}
	}
	steps := placement.Plan(nodes, instances, balance)
	if !balance || len(steps) > 0 {
		r.even = 0
		return steps, len(steps) == 0
	}
	r.at, r.even = (r.at+1)%len(r.shares), r.even+1
	return nil, r.even >= len(r.shares)
}
