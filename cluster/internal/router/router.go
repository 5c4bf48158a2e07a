// Package router forwards each operation to the replica that can answer it, and tries
// again across changes of leader. It also handles what other nodes forward to this one.
package router

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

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

// Router is safe for concurrent use once its fields are set and Register has been called.
type Router struct {
	Self     peer.ID
	Catalog  *catalog.Catalog
	Groups   *shard.Store
	Replicas interface {
		StandAside(context.Context, *shard.Group) bool
		CatalogFault() error
		HeldUpFor(ctx context.Context, in *catalog.Instance, stale bool) time.Duration
		AdmitWrite(ctx context.Context, id string, machine *fsm.Machine) *engine.Error
	}
	// Mover makes a move in a group that this node leads.
	Mover func(context.Context, *shard.Group, catalog.Begin) error
	Pin   replica.Pin
	// Joined reports whether the node belongs to a cluster yet.
	Joined func() bool
	// SpoolDir holds images on their way to a backup.
	SpoolDir string

	send   peer.Procedure[request, response]
	piece  peer.Procedure[pieceRequest, []byte]
	hangUp peer.Procedure[string, struct{}]
	synced atomic.Bool
	// quotes maps the token of each quote in hand to the function that stops it.
	quotes sync.Map
	// offers maps a token to what this node has offered under it.
	offers sync.Map
	// leaders maps a group with no replica here to the node that last led it.
	leaders sync.Map
}

// Register adds the router's procedures to the server.
func (r *Router) Register(s *peer.Server) {
	r.send = peer.Register(s, "cluster.ask", r.handle)
	r.piece = peer.Register(s, "cluster.piece", r.servePiece)
	r.hangUp = peer.Register(s, "cluster.hangup", r.serveHangUp)
}

// ErrGone reports that a request was not applied, because its instance left the catalog
// while it was on its way.
var ErrGone = wire.Errorf(wire.Unavailable, "the instance was deleted during the request")

// ErrRemoved is the answer of a node that is no longer a member.
var ErrRemoved = wire.Errorf(wire.Unavailable, "this node has been removed from the cluster; stop it, and empty its data directory before it joins again")

// OutcomeUnknown is the error of a write that may still take effect.
func OutcomeUnknown(reason any) error {
	return wire.Errorf(wire.OutcomeUnknown, "the write may or may not have been applied (%v); send it again with the same Idempotency-Key", reason)
}

// NotApplied is the error of a request whose preparation failed. The preparation may yet
// take effect, but the request itself cannot.
func NotApplied(err error) error {
	if wire.CodeOf(err) == wire.OutcomeUnknown {
		return wire.Errorf(wire.Unavailable, "a leader or a majority was lost before the request could be applied; try again")
	}
	return err
}

// forward carries a request to the group's leader, or to any replica for a stale read. A
// nil instance means the catalog. Trying again is safe because every write has an
// idempotency key. Uncertain is set if a try that got no answer may still be applied.
//
// While a replica is being loaded, neither the wait for a leader nor a wait.Limited context runs out.
func (r *Router) forward(ctx context.Context, in *catalog.Instance, req request) (_ response, uncertain bool, _ error) {
	req.Group = catalog.Group
	if in != nil {
		req.Group = in.ID
	}
	var (
		began        = time.Now()
		waiting      = began // since when no leader has been found
		cancel       = func() {}
		full, faulty bool
		// unreached marks the nodes that the last try could not be sent to.
		unreached = map[peer.ID]bool{}
		reason    = "no leader has been elected; a majority of the replicas must be running"
	)
	defer func() { cancel() }()
	for loading := false; ; {
		for _, to := range r.candidates(in, req, loading || time.Since(waiting) > wait.Leader/2) {
			sent := time.Now()
			resp, err := r.ask(ctx, to, req)
			if err == nil && resp.Retryable == "" {
				if to != r.Self {
					r.leaders.Store(req.Group, resp.Leader)
				}
				if resp.Refusal != nil && resp.Refusal.Code == wire.Overloaded && uncertain {
					return resp, uncertain, OutcomeUnknown(resp.Refusal)
				}
				if resp.Refusal != nil {
					return resp, uncertain, resp.Refusal
				}
				return resp, uncertain, nil
			}
			if err != nil {
				resp.Retryable = err.Error()
			}
			unreached[to] = errors.Is(err, peer.ErrNotSent)
			if resp.Full || resp.Faulty || !full && !faulty {
				reason, full, faulty = resp.Retryable, resp.Full, resp.Faulty
			}
			if req.Op == opPropose && (resp.Uncertain || err != nil && !errors.Is(err, peer.ErrNotSent)) {
				uncertain, waiting = true, time.Now()
			}
			// The time that a leader has spent on a request, as on a large upload, was no wait for one.
			if req.Op == opPropose && resp.Leader == to && time.Since(sent) > wait.Probe {
				waiting = time.Now()
			}
			if resp.Loading && in != nil && time.Since(began) < wait.Create {
				cancel()
				ctx, cancel = wait.Renew(ctx)
				loading, waiting = true, time.Now()
			}
			if ctx.Err() != nil {
				break
			}
		}
		gone := false
		if in != nil {
			// Its replicas may have moved.
			now := r.Catalog.Instance(in.ID)
			if gone = now == nil || now.Phase == catalog.Deleting; !gone {
				in = now
			}
		} else if r.Catalog.IsRemoved(r.Self) && !uncertain {
			return response{}, uncertain, ErrRemoved
		}
		// A request that has come far is worth a wait as long again.
		patience := max(wait.Leader, waiting.Sub(began))
		if !gone && time.Since(waiting) < patience && wait.Pause(ctx, wait.Retry) {
			continue
		}
		if took := r.heldUpFor(ctx, in, req); took > 0 {
			reason, full = replica.Solving(took), false
		} else if in != nil && !catalog.HasMajority(in.Replicas, func(id peer.ID) bool { return !unreached[id] }) {
			reason = "a majority of its replicas cannot be reached; otnode cluster status shows which nodes are down"
		} else if !full && !faulty && !strings.Contains(reason, "majority") {
			reason = fmt.Sprintf("no leader answers, which takes a majority of the replicas (%s)", reason)
		}
		switch {
		case uncertain:
			return response{}, uncertain, OutcomeUnknown(reason)
		case gone:
			return response{}, uncertain, ErrGone
		case in == nil:
			if fault := r.Replicas.CatalogFault(); fault != nil && r.Joined() {
				reason = fault.Error()
			}
			return response{}, uncertain, wire.Errorf(wire.Unavailable, "the cluster's catalog is unavailable: %s", reason)
		case full:
			return response{}, uncertain, wire.Errorf(wire.Overloaded, "instance %q cannot wake: %s", in.Name, reason)
		default:
			return response{}, uncertain, wire.Errorf(wire.Unavailable, "instance %q is unavailable: %s", in.Name, reason)
		}
	}
}

// ask sends a request to one node, and sends it again if the answer needs more memory.
func (r *Router) ask(ctx context.Context, to peer.ID, req request) (resp response, err error) {
	if req.Op == opQuote {
		return r.sendQuote(ctx, to, req)
	}
	refusal := claim.Ask(ctx, func(allowance int64) int64 {
		req.Allowance = allowance
		resp, err = r.send(ctx, to, req)
		return resp.Wants
	})
	if refusal != nil {
		return response{Leader: resp.Leader, Refusal: wire.Refusal(refusal)}, nil
	}
	return resp, err
}

// heldUpFor returns how long the solve has run that a request has waited for in vain, or zero.
func (r *Router) heldUpFor(ctx context.Context, in *catalog.Instance, req request) time.Duration {
	if in == nil || errors.Is(ctx.Err(), context.Canceled) {
		return 0
	}
	return r.Replicas.HeldUpFor(ctx, in, req.Query.Stale)
}

// candidates lists the nodes to try, likeliest first. Unless askAround is set, it lists none while
// the local replica is awake and knows no leader.
func (r *Router) candidates(in *catalog.Instance, req request, askAround bool) []peer.ID {
	var first peer.ID
	switch g, err := r.Groups.Group(req.Group); {
	case in != nil && !slices.Contains(in.Replicas, r.Self):
		if hint, ok := r.leaders.Load(req.Group); ok {
			first = hint.(peer.ID)
		}
	case req.Query.Stale:
		first = r.Self
	case err != nil:
		// Every node wakes a group through its first replica, which then leads it.
	case g.Leader() != "":
		return []peer.ID{g.Leader()}
	case !askAround:
		// The local replica will hear of the election, and asking around could
		// mean waiting on the node that has failed.
		g.Touch()
		return nil
	}
	if in == nil {
		return nil
	}
	nodes := in.Holders()
	if i := slices.Index(nodes, first); i > 0 {
		nodes[0], nodes[i] = nodes[i], nodes[0]
	}
	return nodes
}

// ForgetDeleted drops what the router remembers of instances that no longer exist.
func (r *Router) ForgetDeleted(context.Context) {
	for group := range r.leaders.Range {
		if r.Catalog.IsGone(group.(string)) {
			r.leaders.Delete(group)
		}
	}
}
