package router

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/claim"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// All operations travel between nodes as one request and one response, whose field names
// earlier releases expect. Nothing outside this package sees either.
type request struct {
	Group string
	Op    op
	Entry []byte
	Query replica.Query
	After uint64
	Begin catalog.Begin
	// Brief has a move refused with ErrSolving, rather than wait for a long solve.
	Brief bool
	// Changes asks for the changes of a batch, from format 2.
	Changes bool
	replica.Pinned
	// Offer, from format 3, is the rest of Entry. TakesOffer lets an export answer with one.
	Offer      offer
	TakesOffer bool
	// Token names a quote, so that it can be stopped.
	Token string
	// Allowance is the memory that the caller has for the answer to a read: see claim.Forwarded.
	Allowance int64
}

type op string

const (
	opPropose op = "propose" // commit Entry
	opRead    op = "read"    // answer Query
	opSince   op = "since"   // list the results after version After
	opExport  op = "export"  // copy the whole state
	opMove    op = "move"    // make the move in Begin
	opDismiss op = "dismiss" // drop the faulty replica in Begin

	// These need format 2.
	opQuote   op = "quote"   // try the batch in Entry, and commit nothing
	opChanges op = "changes" // as opSince, with the changes
)

type response struct {
	// Retryable says why this node could not answer. Another may, or this one later.
	Retryable string `codec:"Miss"`
	// These qualify it: the entry may still be applied; the node lacks the memory to wake
	// the replica; the replica is damaged, divergent or stalled; it is being loaded.
	Uncertain, Full, Faulty, Loading bool
	// Refusal is a final answer.
	Refusal *engine.Error
	Leader  peer.ID
	// Wants, unless zero, is the Allowance with which to ask again.
	Wants int64

	// Each operation fills in the fields of its own result.
	Catalog     catalog.Reply
	Shape       engine.Shape
	Result      engine.Result
	Needs       *engine.Shape
	Monitor     *wire.MonitorSettings
	Results     []engine.Result
	Events      []wire.Event
	JSON, Image []byte
	Offer       offer
}

// handle serves a request from this node's own replica.
func (r *Router) handle(ctx context.Context, req request) (resp response, _ error) {
	if req.RulesOut(r.Catalog.MaxFormat) {
		return resp, replica.ErrLaterRelease
	}
	if req.Op == opRead || req.Op == opChanges {
		ctx = claim.Forwarded(ctx, r.Catalog.TenantOf(req.Group), req.Allowance, &resp.Wants)
	} else if req.Op == opPropose && req.Changes {
		ctx = claim.Without(ctx) // a write must not be refused for its answer once it is applied
	}
	g, err := r.Groups.Rouse(ctx, req.Group)
	resp.Full, resp.Loading = errors.Is(err, shard.ErrFull), errors.Is(err, shard.ErrLoading)
	// A user's request keeps the instance awake, even if it is not ready to answer yet.
	if isUsers := slices.Contains([]op{opPropose, opRead, opSince, opQuote, opChanges}, req.Op); isUsers && err == nil {
		g.Touch()
	} else if isUsers && resp.Loading {
		r.Groups.Touch(req.Group)
	}
	if err == nil {
		resp.Leader = g.Leader()
		switch machine := g.Machine().(type) {
		case *fsm.Machine:
			if err = r.handleInstance(ctx, g, machine, req, &resp); errors.Is(err, shard.ErrFull) {
				err = queueFull(g)
			} else if wire.CodeOf(err) == wire.Quarantined && r.Replicas.StandAside(ctx, g) {
				err = errors.New("its replica is quarantined, and another is taking over")
			}
		case *catalog.Catalog:
			err = handleCatalog(ctx, g, machine, req, &resp)
		}
	}
	if resp.Faulty = replica.StateOf(err) != wire.ReplicaStarting; replica.IsCorrupt(err) && !resp.Uncertain && r.holdsOnlyReplica(ctx, req.Group) {
		err = wire.Errorf(wire.Quarantined, "%v; there is no other, so delete the instance and restore it from a backup", err)
	}
	if refusal, ok := errors.AsType[*engine.Error](err); ok && refusal.Code != wire.Unavailable && refusal.Code != wire.OutcomeUnknown {
		resp.Refusal = refusal
	} else if err != nil {
		resp.Retryable = fmt.Sprintf("node %s: %v", r.Self.Name(), err)
	}
	return resp, nil
}

func queueFull(g *shard.Group) error {
	advice := "try again, or send fewer at once"
	if took := replica.SolvingFor(g); took >= replica.SlowSolve {
		advice = replica.Solving(took)
	}
	return wire.Errorf(wire.Overloaded, "the instance has more updates waiting than it can queue; %s", advice)
}

// holdsOnlyReplica reports whether an instance has no replica but this node's. It says so only
// after a sync, since an older catalog may lack replicas that have been added since.
func (r *Router) holdsOnlyReplica(ctx context.Context, id string) bool {
	only := func() bool {
		in := r.Catalog.Instance(id)
		return in != nil && slices.Equal(in.Holders(), []peer.ID{r.Self})
	}
	return only() && catalog.SyncWithin(ctx, r, wait.Probe) == nil && only()
}

// proposed notes whether a proposal that has failed may still be applied.
func (resp *response) proposed(outcome any, err error) (any, error) {
	resp.Uncertain = err != nil && !errors.Is(err, shard.ErrNotProposed)
	return outcome, err
}

func handleCatalog(ctx context.Context, g *shard.Group, c *catalog.Catalog, req request, resp *response) error {
	if req.Op != opPropose {
		err := g.Barrier(ctx)
		resp.Catalog.Index = c.Index()
		return err
	}
	if err := g.Settle(ctx); err != nil {
		return err
	}
	reply, err := resp.proposed(g.Propose(ctx, c.Stamp(req.Entry)))
	if err != nil {
		return err
	}
	resp.Catalog = reply.(catalog.Reply)
	// Followers learn of a commit from the next entry, or else only from a
	// timer, and the caller is about to wait for them.
	_ = g.Barrier(ctx)
	return nil
}

func (r *Router) handleInstance(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request, resp *response) (err error) {
	if !req.Query.Stale && resp.Leader != r.Self {
		return errors.New("it is not the leader")
	}
	if req.Op == opMove && req.Brief {
		return unlessSolving(ctx, g, func(ctx context.Context) error { return r.Mover(ctx, g, req.Begin) })
	} else if req.Op == opMove {
		return r.Mover(ctx, g, req.Begin)
	}
	// A quarantined instance takes no snapshot, so its log must not grow.
	if _, _, err := machine.Current(); wire.CodeOf(err) == wire.Quarantined {
		return err
	}
	if err := r.borrowForEntry(ctx, req); err != nil {
		return err
	}
	switch req.Op {
	case opDismiss:
		// Only a leader that has applied every entry unharmed may drop another replica.
		if err := g.Barrier(ctx); err != nil {
			return err
		}
		if _, _, err := machine.Current(); err != nil {
			return err
		}
		return r.Mover(ctx, g, req.Begin)
	case opPropose:
		return r.commit(ctx, g, machine, req, resp)
	case opQuote:
		return r.quote(ctx, g, machine, req, resp)
	case opChanges:
		return r.changes(ctx, g, machine, req, resp)
	case opRead, opExport:
		if !req.Query.Stale {
			if err := catchUp(ctx, g, machine); err != nil {
				return err
			}
		}
		if req.Op == opRead {
			resp.Monitor = machine.MonitorSettings()
			return r.render(ctx, g, machine, req, resp)
		}
		return r.export(ctx, machine, req, resp)
	case opSince:
		ctx, cancel := context.WithTimeout(ctx, wait.Poll)
		defer cancel()
		resp.Results, err = machine.Page(ctx, req.After)
		return err
	}
	return fmt.Errorf("it does not know the operation %q", req.Op)
}

// borrowForEntry charges for an entry that another node has sent. It is held as it came, with its
// time, and in parts.
func (r *Router) borrowForEntry(ctx context.Context, req request) error {
	const copies = 3
	return claim.Borrow(ctx, r.Catalog.TenantOf(req.Group), copies*int64(len(req.Entry)))
}

func (r *Router) render(ctx context.Context, g *shard.Group, machine *fsm.Machine, req request, resp *response) error {
	read := func(ctx context.Context, from peer.ID, version uint64) (err error) {
		if from == r.Self {
			resp.JSON, resp.Shape, resp.Result, err = replica.Render(ctx, machine, r.Catalog.TenantOf(req.Group), req.Query)
			return err
		}
		got, err := r.askPinned(ctx, from, req, version)
		if err != nil {
			return err
		}
		resp.JSON, resp.Result, resp.Refusal = got.JSON, got.Result, got.Refusal
		return nil
	}
	if req.Query.Stale || !replica.ShowsBasis(req.Query.View) {
		return read(ctx, r.Self, 0)
	}
	return r.Pin(ctx, g, read)
}

// unlessSolving runs work, but ends it with ErrSolving once the group is in a long solve.
func unlessSolving(ctx context.Context, g *shard.Group, work func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for !g.Solving() && wait.Pause(ctx, wait.Retry) {
		}
		cancel(ErrSolving)
	})
	err := work(ctx)
	cancel(nil)
	if watcher.Wait(); err != nil && errors.Is(context.Cause(ctx), ErrSolving) {
		return ErrSolving
	}
	return err
}
