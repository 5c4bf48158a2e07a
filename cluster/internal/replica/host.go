// Package replica looks after the replicas on this node: it creates and removes them as
// the catalog says, and tells other nodes about their contents and health.
package replica

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/gossip"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/keylock"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/fair"
	"github.com/otnode/otnode/shard"
)

// Host is safe for concurrent use once its fields are set and Register has been called.
type Host struct {
	Self    peer.ID
	Log     *slog.Logger
	Catalog *catalog.Catalog
	Groups  *shard.Store
	Router  catalog.Client
	Gossip  gossip.View
	Pin     Pin
	// Disputed reports whether a group's replicas differ, with no majority.
	Disputed func(group string) bool
	// Gauged is told the figures of each version that a replica reaches.
	Gauged func(id string, g wire.Gauges)
	// Budget is the node's for replicas, and SpoolDir holds what is too large for memory.
	Budget   int64
	SpoolDir string

	reconcile peer.Procedure[reconcileRequest, struct{}]
	derive    peer.Procedure[deriveRequest, deriveResponse]
	inspect   peer.Procedure[inspectRequest, wire.Replica]
	healthy   peer.Procedure[healthyRequest, bool]
	sizes     peer.Procedure[[]string, []size]
	charge    peer.Procedure[chargeRequest, bool]
	trace     peer.Procedure[outcomeRequest, Trace]
	outcome   peer.Procedure[outcomeRequest, *idempotency.Outcome]
	solving   peer.Procedure[solvingRequest, time.Duration]

	// Reconciling is locked by instance ID, so that reading the catalog's record and
	// acting on it are one step.
	Reconciling keylock.Mutex
	// lastSizes holds, by ID, the size of each replica that has been awake since the node started,
	// so that counting a tenant's points need not wake it again.
	lastSizes sync.Map
	// records holds, by ID, an *atomic.Int64: the bytes that the replica's machine last held beside its engine.
	records sync.Map
}

// Register adds the host's procedures to the server.
func (h *Host) Register(s *peer.Server) {
	h.reconcile = peer.Register(s, "cluster.settle", h.serveReconcile)
	h.derive = peer.Register(s, "cluster.derive", h.serveDerive)
	h.inspect = peer.Register(s, "cluster.inspect", h.serveInspect)
	h.healthy = peer.Register(s, "cluster.healthy", h.serveHealthy)
	h.sizes = peer.Register(s, "cluster.sizes", h.serveSizes)
	h.charge = peer.Register(s, "cluster.room", h.serveCharge)
	h.trace = peer.Register(s, "cluster.trace", h.serveTrace)
	h.outcome = peer.Register(s, "cluster.receipt", h.serveOutcome)
	h.solving = peer.Register(s, "cluster.solving", h.serveSolving)
}

// NewMachine gives a group its state machine. It does not need Groups, Router or Gossip to be set.
func (h *Host) NewMachine(ctx context.Context, group string) raft.FSM {
	if group == catalog.Group {
		return h.Catalog
	}
	ctx = fair.Context(ctx, func() string { return h.Catalog.TenantOf(group) })
	machine := fsm.New(ctx, h.Log.With("group", group))
	h.lastSizes.Delete(group)
	machine.Observe(func(version uint64, shape engine.Shape) {
		// An entry that is being applied may outlast the replica's removal. The check comes after
		// the store, since the removal could otherwise fall between the two.
		if h.lastSizes.Store(group, size{version, shape}); ctx.Err() != nil {
			h.lastSizes.Delete(group)
		}
	})
	machine.SpoolIn(h.SpoolDir)
	machine.ObserveMemory(h.trackRecords(ctx, group).Store)
	machine.ObserveGauges(func(g wire.Gauges) { h.Gauged(group, g) })
	return machine
}

// machine returns the state machine of an instance that is awake here.
func (h *Host) machine(id string) (*fsm.Machine, error) {
	g, err := h.Groups.Group(id)
	if err != nil {
		return nil, err
	}
	if machine, ok := g.Machine().(*fsm.Machine); ok {
		return machine, nil
	}
	return nil, errors.New("the group is not an instance")
}

// LeadingCatalog returns the catalog's group if this node leads it, or nil.
func (h *Host) LeadingCatalog() *shard.Group {
	if g, err := h.Groups.Group(catalog.Group); err == nil && g.Leader() == h.Self {
		return g
	}
	return nil
}

type outcomeRequest struct {
	ID     string
	Ticket idempotency.Ticket `codec:"Ticket"`
}

// Outcome asks a node what became of a write to an instance. It is nil for a write that
// the node's replica has not applied.
func (h *Host) Outcome(ctx context.Context, node peer.ID, id string, write idempotency.Ticket) (*idempotency.Outcome, error) {
	return h.outcome(ctx, node, outcomeRequest{id, write})
}

func (h *Host) serveOutcome(ctx context.Context, req outcomeRequest) (*idempotency.Outcome, error) {
	machine, err := h.machine(req.ID)
	if err != nil {
		return nil, err
	}
	return machine.Receipt(ctx, req.Ticket)
}

// Trace is what an instance's replicas know of a write.
type Trace struct {
	// First is its outcome, if it has been applied.
	First *idempotency.Outcome
	// Pending is set if it is in a log, and so may yet be applied.
	Pending bool
}

// traceTimeout is short, since the caller has a refusal to deliver.
const traceTimeout = 500 * time.Millisecond

// Trace asks the replicas that are awake about a write. It waits for no solve.
func (h *Host) Trace(ctx context.Context, in *catalog.Instance, write idempotency.Ticket) (found Trace) {
	for _, t := range h.trace.Each(ctx, traceTimeout, in.Holders(), outcomeRequest{in.ID, write}) {
		if t.First != nil {
			return t
		}
		found.Pending = found.Pending || t.Pending
	}
	return found
}

func (h *Host) serveTrace(ctx context.Context, req outcomeRequest) (t Trace, _ error) {
	g, err := h.Groups.Group(req.ID)
	if err != nil {
		return t, err
	}
	if machine, ok := g.Machine().(*fsm.Machine); ok {
		t.First, t.Pending = machine.Trace(req.Ticket, g.Unapplied(ctx))
		t.Pending = t.Pending || ctx.Err() != nil // a search that was cut short rules nothing out
	}
	return t, nil
}
