package router

import (
	"context"
	"errors"
	"fmt"

	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/shard"
)

// Around an upgrade, the plan of a version may be that of another replica than the leader: see
// replica.Pin. Changes must then come from that replica too.

// askPinned sends a read to a replica that a Pin has named, which must answer at the version or later.
func (r *Router) askPinned(ctx context.Context, from peer.ID, req request, version uint64) (response, error) {
	req.Query.Stale = true
	req.Pinned = replica.PinnedTo(r.Catalog.Format())
	got, err := r.ask(ctx, from, req)
	if err != nil {
		return got, err
	}
	reached := got.Result.Version
	if len(got.Events) > 0 && got.Events[0].Reset {
		reached = got.Events[0].Version
	} else if len(got.Events) > 0 {
		reached = version // changes come a page at a time, and the next call goes on from these
	}
	if got.Retryable != "" || reached < version {
		return got, errors.New("the replica cannot give that version yet")
	}
	return got, nil
}

// pinnedChanges returns the events after a version that the leader has passed, from the replica that holds the plan.
func (r *Router) pinnedChanges(ctx context.Context, g *shard.Group, machine *fsm.Machine, after uint64) (events []wire.Event, _ error) {
	err := r.Pin(ctx, g, func(ctx context.Context, from peer.ID, version uint64) (err error) {
		if from == r.Self {
			events, err = machine.Changes(ctx, ctx, after)
			return err
		}
		got, err := r.askPinned(ctx, from, request{Group: g.Name(), Op: opChanges, After: after}, version)
		events = got.Events
		return err
	})
	return events, err
}

// pinEvent replaces the changes in the response to a batch with those of the replica that holds the plan.
func (r *Router) pinEvent(ctx context.Context, g *shard.Group, machine *fsm.Machine, resp *response) error {
	events, err := r.pinnedChanges(ctx, g, machine, resp.Result.Version-1)
	if err != nil || len(events) == 0 {
		// The batch has been applied, so the cause must not pass for its refusal.
		resp.Uncertain = true
		return fmt.Errorf("the changes of version %d cannot be read just now: %s", resp.Result.Version, fmt.Sprint(err))
	}
	event := events[0]
	if event.Version != resp.Result.Version {
		event.PlanVersion = event.Version
	}
	event.Result = resp.Result
	resp.Events = []wire.Event{event}
	return nil
}

// servesOwnPlan reports whether the plan that readers are given is this replica's.
func (r *Router) servesOwnPlan(ctx context.Context, g *shard.Group) (own bool, _ error) {
	err := r.Pin(ctx, g, func(ctx context.Context, from peer.ID, version uint64) (err error) {
		own = from == r.Self
		if !own {
			_, err = r.askPinned(ctx, from, request{Group: g.Name(), Op: opRead, Query: replica.Query{View: replica.Cost}}, version)
		}
		return err
	})
	return own, err
}
