package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Faults gives, by group, the state of each replica here that is not healthy.
func (h *Host) Faults() map[string]string {
	states := map[string]string{}
	for group, err := range h.Groups.Faults() {
		states[group] = StateOf(err)
	}
	for _, g := range h.Groups.Running() {
		if IsQuarantined(g) {
			states[g.Name()] = wire.ReplicaQuarantined
		}
	}
	return states
}

// IsFaulty reports whether a group's replica here is corrupt or quarantined.
func (h *Host) IsFaulty(group string) bool {
	g, err := h.Groups.Group(group)
	return IsCorrupt(err) || err == nil && IsQuarantined(g)
}

// StateOf returns the state of a replica that is not running because of the error.
func StateOf(err error) string {
	switch {
	case errors.Is(err, shard.ErrDamaged):
		return wire.ReplicaDamaged
	case errors.Is(err, release.ErrNewer):
		return wire.ReplicaUnsupported
	case errors.Is(err, shard.ErrDivergent):
		return wire.ReplicaDivergent
	case errors.Is(err, shard.ErrDisk) || errors.Is(err, shard.ErrSetAside):
		return wire.ReplicaStalled
	}
	return wire.ReplicaStarting
}

// IsCorrupt reports whether the error is that of a damaged or divergent replica, which
// never runs again.
func IsCorrupt(err error) bool {
	return errors.Is(err, shard.ErrDamaged) || errors.Is(err, shard.ErrDivergent)
}

// IsQuarantined reports whether a replica has stopped applying entries. It still stores
// them, and votes.
func IsQuarantined(g *shard.Group) bool {
	machine, ok := g.Machine().(*fsm.Machine)
	if !ok {
		return false
	}
	_, _, err := machine.Current()
	return wire.CodeOf(err) == wire.Quarantined
}

// CatalogFault returns what is wrong with the catalog's replica on a node that has
// joined a cluster, or nil.
func (h *Host) CatalogFault() error {
	switch _, err := h.Groups.Group(catalog.Group); {
	case errors.Is(err, shard.ErrNoGroup):
		return errors.New("the catalog's log is missing")
	case StateOf(err) != wire.ReplicaStarting:
		return fmt.Errorf("this node's copy of the catalog has stopped: %w", err)
	}
	return nil
}

// Responsive returns a test of whether a node answers the heartbeats of a group that self
// leads. That shows who is alive sooner than gossip does.
func Responsive(g *shard.Group, self peer.ID) func(peer.ID) bool {
	return func(id peer.ID) bool { return id == self || g.Answering(id) > 0 }
}

type healthyRequest struct {
	Group string
	Index uint64
}

func (h *Host) serveHealthy(ctx context.Context, req healthyRequest) (bool, error) {
	g, err := h.Groups.Await(ctx, req.Group)
	return err == nil && !IsQuarantined(g) && g.Reach(ctx, req.Index) == nil && !IsQuarantined(g), nil
}

// IsHealthy asks a node whether its replica has applied the log up to index unharmed.
func (h *Host) IsHealthy(ctx context.Context, node peer.ID, group string, index uint64) bool {
	return h.healthy.Each(ctx, wait.Probe, []peer.ID{node}, healthyRequest{group, index})[node]
}

// StandAside reports whether another replica has applied the entry that quarantined this
// one. If so, it transfers leadership to that replica.
func (h *Host) StandAside(ctx context.Context, g *shard.Group) bool {
	voters, _ := g.Members()
	others, applied := catalog.Move{Drop: h.Self}.After(voters), g.Applied()
	healthy := peer.FirstToAgree(ctx, others, 1, func(ctx context.Context, id peer.ID) bool { return h.IsHealthy(ctx, id, g.Name(), applied) })
	if healthy != nil && g.Leader() == h.Self {
		_ = g.Transfer(ctx, healthy[0]) // the caller comes back if it fails
	}
	return healthy != nil
}

// inspectRequest asks for a replica's digests. A follower hears of a commit a moment
// after its leader, so it is given a second to reach Version.
type inspectRequest struct {
	ID      string
	Version uint64
}

// Inspect asks each replica of an instance for its state and digests, in order of node.
func (h *Host) Inspect(ctx context.Context, in *catalog.Instance, version uint64) []wire.Replica {
	answers := h.inspect.Each(ctx, 2*wait.Probe, in.Replicas, inspectRequest{in.ID, version})
	replicas := make([]wire.Replica, len(in.Replicas))
	for i, id := range slices.Sorted(slices.Values(in.Replicas)) {
		replicas[i] = cmp.Or(answers[id], wire.Replica{State: wire.ReplicaUnreachable})
		replicas[i].Node = id.Name()
	}
	return replicas
}

func (h *Host) serveInspect(ctx context.Context, req inspectRequest) (wire.Replica, error) {
	brief, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	g, err := h.Groups.Await(brief, req.ID)
	if state := StateOf(err); err != nil && state == wire.ReplicaStarting {
		return wire.Replica{State: state}, nil
	} else if err != nil {
		return wire.Replica{State: state, Fault: err.Error()}, nil
	}
	machine, ok := g.Machine().(*fsm.Machine)
	if !ok {
		return wire.Replica{}, errors.New("the group is not an instance")
	}
	if _, last, err := machine.Current(); err == nil && SolvingFor(g) >= SlowSolve {
		return wire.Replica{State: wire.ReplicaSolving, Version: last.Version}, nil
	}
	machine.Await(brief, req.Version-1)

	report := wire.Replica{State: wire.ReplicaReady}
	err = machine.Read(ctx, func(in *engine.Instance) error {
		digest := machine.Digest(in)
		report.Version, report.Digest, report.BasisDigest = in.Result().Version, digest.Problem, digest.Basis
		return nil
	})
	if wire.Passing(wire.CodeOf(err)) {
		report.State = wire.ReplicaStarting
	} else if err != nil {
		report.State, report.Fault = wire.ReplicaQuarantined, err.Error()
	} else if h.Disputed(req.ID) {
		report.Fault = "the replicas differ, and no majority agrees"
	}
	report.SnapshotsInstalled = g.Installs()
	return report, nil
}
