package router

import (
	"context"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// Applied is the result of Propose.
type Applied struct {
	// Event is the result, with any changes that were asked for.
	wire.Event
	// Needs, unless nil, is the shape for which a batch lacked the reservation, so that
	// it was not applied. After a fence it is the shape that the instance has.
	Needs *engine.Shape
	// Uncertain is set, with or without an error, if an earlier try may still be applied.
	Uncertain bool
}

// Propose commits an entry to an instance's log, and returns once the leader has applied it.
func (r *Router) Propose(ctx context.Context, in *catalog.Instance, entry []byte) (Applied, error) {
	return r.Update(ctx, in, entry, wire.UpdateOptions{})
}

// Update is Propose for the entry of a batch. Any option needs format 2.
func (r *Router) Update(ctx context.Context, in *catalog.Instance, entry []byte, options wire.UpdateOptions) (Applied, error) {
	req := request{Op: opPropose, Entry: entry, Changes: options.Changes}
	if options.DryRun {
		req.Op = opQuote
	}
	resp, uncertain, err := r.forward(ctx, in, req)
	applied := Applied{wire.Event{Result: resp.Result}, resp.Needs, uncertain}
	if events := listed(resp.Events); options.Changes && len(events) > 0 {
		applied.Event = events[0]
	}
	return applied, err
}

// Events returns the versions after the given one, and waits up to wait.Poll for one. Changes asks
// for what fsm.Machine.Changes gives, and needs format 2.
func (r *Router) Events(ctx context.Context, in *catalog.Instance, after uint64, changes, stale bool) ([]wire.Event, error) {
	req := request{Op: opSince, After: after, Query: replica.Query{Stale: stale}}
	if changes {
		req.Op = opChanges
	}
	resp, _, err := r.forward(ctx, in, req)
	events := listed(resp.Events)
	for _, result := range resp.Results {
		events = append(events, wire.Event{Result: result})
	}
	return events, err
}

// listed gives an empty list of changes to the events that have none, so that JSON shows it.
func listed(events []wire.Event) []wire.Event {
	for i := range events {
		if events[i].Changes == nil {
			events[i].Changes = []engine.Change{}
		}
	}
	return events
}

// Reading is the result of Read. Shape is set only for the cost view.
type Reading struct {
	Leader peer.ID
	Shape  engine.Shape
	Result engine.Result
	JSON   []byte
	// Monitor is nil unless the instance is one.
	Monitor *wire.MonitorSettings
}

// Read returns a view of an instance.
func (r *Router) Read(ctx context.Context, in *catalog.Instance, q replica.Query) (Reading, error) {
	resp, _, err := r.forward(ctx, in, request{Op: opRead, Query: q})
	return Reading{resp.Leader, resp.Shape, resp.Result, resp.JSON, resp.Monitor}, err
}

// ErrSolving is the refusal of a brief move. Only its code is sure to reach another node.
var ErrSolving = wire.Errorf(wire.Overloaded, "the instance is in a long solve")

// Move has an instance's leader make a move, or finish the one that the catalog records.
// One attempt may take half an hour, and the next goes on from where it stopped. A brief
// attempt ends with ErrSolving where it would wait for a solve.
func (r *Router) Move(ctx context.Context, in *catalog.Instance, move catalog.Move, brief bool) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Minute)
	defer cancel()
	_, _, err := r.forward(ctx, in, request{Op: opMove, Begin: catalog.Begin{ID: in.ID, Epoch: in.Epoch, Move: move}, Brief: brief})
	return err
}

// Dismiss has an instance's leader drop this node's replica, if the leader's own is healthy.
func (r *Router) Dismiss(ctx context.Context, in *catalog.Instance) error {
	_, _, err := r.forward(ctx, in, request{Op: opDismiss, Begin: catalog.Begin{ID: in.ID, Epoch: in.Epoch, Move: catalog.Move{Drop: r.Self}}})
	return err
}

// Command implements catalog.Client.
func (r *Router) Command(ctx context.Context, c catalog.Command) (catalog.Reply, error) {
	entry, err := c.Encode()
	if err != nil {
		return catalog.Reply{}, wire.Refusal(err)
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	resp, _, err := r.forward(ctx, nil, request{Op: opPropose, Entry: entry})
	if err != nil {
		return catalog.Reply{}, err
	}
	if err := r.Catalog.Await(ctx, resp.Catalog.Index); err != nil {
		return catalog.Reply{}, OutcomeUnknown(err)
	}
	return resp.Catalog, nil
}

// Sync implements catalog.Client.
func (r *Router) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	resp, _, err := r.forward(ctx, nil, request{Op: opRead})
	if err != nil {
		return err
	}
	if err := r.Catalog.Await(ctx, resp.Catalog.Index); err != nil {
		return wire.Errorf(wire.Unavailable, "this node is behind the cluster: %v", err)
	}
	r.synced.Store(true)
	return nil
}

// SyncOnce implements catalog.Client.
func (r *Router) SyncOnce(ctx context.Context) error {
	if r.Synced() {
		return nil
	}
	return catalog.SyncWithin(ctx, r, wait.Leader)
}

// Synced implements catalog.Client.
func (r *Router) Synced() bool { return r.synced.Load() }
