package router

import (
	"context"
	"sync"
	"time"

	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// commit proposes an entry to an instance that this node leads.
func (r *Router) commit(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request, resp *response) error {
	if err := g.Settle(ctx); err != nil {
		return err
	}
	if fsm.IsUpdate(req.Entry) {
		if refusal := r.Replicas.AdmitWrite(ctx, req.Group, machine); refusal != nil {
			return refusal
		}
	}
	aligned := r.Catalog.IsAligned(req.Group)
	applied, err := resp.proposed(r.propose(ctx, g, machine, req))
	if err != nil {
		return err
	}
	outcome := applied.(fsm.Outcome)
	// Other replicas may apply an entry that has quarantined this one.
	resp.Uncertain = outcome.Refusal != nil && (outcome.Refusal.Code == wire.OutcomeUnknown || outcome.Refusal.Code == wire.Quarantined)
	if err := resp.take(outcome); err != nil || aligned || outcome.Event == nil {
		return err
	}
	return r.pinEvent(ctx, g, machine, resp)
}

func (r *Router) propose(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request) (any, error) {
	if req.Offer.Size > 0 {
		return r.proposeOffered(ctx, g, machine, req)
	}
	return g.Propose(ctx, machine.Prepare(req.Entry, r.Catalog.Format(), req.Changes)...)
}

func (resp *response) take(outcome fsm.Outcome) error {
	if outcome.Refusal != nil {
		return outcome.Refusal
	}
	if resp.Result, resp.Needs = outcome.Result, outcome.Needs; outcome.Event != nil {
		resp.Events = []wire.Event{*outcome.Event}
	}
	return nil
}

// quote tries a batch on the leader's replica, as a linearizable read.
func (r *Router) quote(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request, resp *response) error {
	ctx, done := r.untilHangUp(ctx, req.Token)
	defer done()
	ownPlan := true
	if req.Changes {
		var err error
		if ownPlan, err = r.servesOwnPlan(ctx, g); err != nil {
			return err
		}
	}
	if err := catchUp(ctx, g, machine); err != nil {
		return err
	}
	if !ownPlan {
		return resp.take(machine.QuotePlan(ctx, req.Entry))
	}
	return resp.take(machine.Quote(ctx, req.Entry, req.Changes))
}

func (r *Router) changes(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request, resp *response) (err error) {
	aligned := r.Catalog.IsAligned(req.Group)
	poll, cancel := context.WithTimeout(ctx, wait.Poll)
	defer cancel()
	resp.Events, err = machine.Changes(ctx, poll, req.After)
	if !aligned && len(resp.Events) > 0 {
		resp.Events, err = r.pinnedChanges(ctx, g, machine, req.After)
	}
	return err
}

// catchUp returns once a leader has applied all that was committed before the call, and has
// deleted the points that have expired.
func catchUp(ctx context.Context, g *shard.Group, machine *fsm.Machine) error {
	if err := g.Barrier(ctx); err != nil {
		return err
	}
	return expire(ctx, g, machine)
}

func expire(ctx context.Context, g *shard.Group, machine *fsm.Machine) (err error) {
	if entry := machine.ExpiryEntry(); entry != nil {
		_, err = g.Propose(ctx, entry)
	}
	return err
}

// RunExpiry deletes the expired points of the instances that this node leads, until the context
// ends. It wakes none: a sleeping instance catches up before it next answers.
func (r *Router) RunExpiry(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	// An instance in a long solve must neither hold up the others nor gather a queue of entries.
	var busy sync.Map
	wait.Every(ctx, expiryTick, func(ctx context.Context) {
		for _, g := range r.Groups.Running() {
			machine, isInstance := g.Machine().(*fsm.Machine)
			if !isInstance || machine.ExpiryEntry() == nil || g.Leader() != r.Self {
				continue
			}
			if _, already := busy.LoadOrStore(g, true); !already {
				workers.Go(func() {
					defer busy.Delete(g)
					_ = expire(ctx, g, machine) // the next tick, or the next leader, tries again
				})
			}
		}
	})
}

const expiryTick = 250 * time.Millisecond
