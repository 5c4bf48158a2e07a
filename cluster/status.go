package cluster

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/catalog"
	"github.com/otnode/otnode/internal/gossip"
	"github.com/otnode/otnode/internal/peer"
	"github.com/otnode/otnode/internal/wire"
	"github.com/otnode/otnode/shard"
)

// Ready returns nil if the node can serve a write: it is a member of a cluster
// that has formed, and the catalog has just committed an entry for it.
func (n *Node) Ready(ctx context.Context) error {
	if !n.catalog.Formed() {
		return wire.Errorf(wire.Unavailable, "the cluster has not formed yet, or this node has not heard from it")
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if err := n.sync(ctx); err != nil {
		return err
	}
	if !slices.Contains(n.catalog.Members(), catalog.Member{ID: n.self, Memory: n.config.MemoryBudget}) {
		return wire.Errorf(wire.Unavailable, "this node has not been admitted to the cluster yet")
	}
	return nil
}

const statusMethod = peer.Method[statusRequest, nodeStatus]("cluster.status")

type statusRequest struct{ CountLeaders bool }

type nodeStatus struct {
	CatalogIndex uint64
	Leaders      int
}

func (n *Node) status(ctx context.Context, of peer.ID, req statusRequest) (nodeStatus, error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	return call(ctx, n, of, statusMethod, n.serveStatus, req)
}

func (n *Node) serveStatus(_ context.Context, req statusRequest) (nodeStatus, error) {
	status := nodeStatus{CatalogIndex: n.catalog.Index()}
	if req.CountLeaders {
		for _, name := range n.groups.Names() {
			if g, err := n.groups.Group(name); err == nil && name != catalogGroup && g.Leader() == n.self {
				status.Leaders++
			}
		}
	}
	return status, nil
}

// Status asks every node how it is. It needs no majority.
func (n *Node) Status(ctx context.Context) wire.Cluster {
	// The catalog knows the members that are down, and gossip those that are not
	// admitted yet. Where both have a name, the catalog's holder counts.
	seen, ids := map[peer.ID]gossip.Member{}, map[string]peer.ID{}
	for _, m := range n.gossip.Members() {
		if seen[m.ID] = m; m.Alive {
			ids[m.ID.Name()] = m.ID
		}
	}
	for _, m := range n.catalog.Members() {
		ids[m.ID.Name()] = m.ID
	}
	held := map[peer.ID]int{}
	for _, in := range n.catalog.Instances() {
		for _, id := range in.Replicas {
			held[id]++
		}
	}
	view := wire.Cluster{Node: n.ID()}
	for name, id := range ids {
		view.Nodes = append(view.Nodes, wire.Node{ID: name, State: wire.NodeDead, Replicas: held[id], URL: seen[id].URL, Peer: seen[id].Addr})
	}
	slices.SortFunc(view.Nodes, func(a, b wire.Node) int { return cmp.Compare(a.ID, b.ID) })
	var calls sync.WaitGroup
	for i := range view.Nodes {
		calls.Go(func() {
			node := &view.Nodes[i]
			if status, err := n.status(ctx, ids[node.ID], statusRequest{CountLeaders: true}); err == nil {
				node.State, node.Leaders = wire.NodeAlive, status.Leaders
			}
		})
	}
	calls.Wait()
	if g, err := n.groups.Group(catalogGroup); err == nil {
		view.Leader = g.Leader().Name()
	}
	return view
}

// Describe returns an instance's shape and result, and asks each replica for its
// digests.
func (n *Node) Describe(ctx context.Context, name Name, stale bool) (wire.Instance, error) {
	in, resp, err := n.read(ctx, name, Query{View: Cost, Stale: stale})
	if err != nil {
		return wire.Instance{}, err
	}
	out := wire.Instance{
		Tenant: in.Tenant, Name: in.Name, ID: in.ID, Shape: resp.Shape, Result: resp.Result,
		Leader: resp.Leader.Name(), Replicas: make([]wire.Replica, len(in.Replicas)),
	}
	ctx, cancel := context.WithTimeout(ctx, 2*probeTimeout)
	defer cancel()
	var calls sync.WaitGroup
	for i, id := range slices.Sorted(slices.Values(in.Replicas)) {
		calls.Go(func() {
			replica, err := call(ctx, n, id, inspectMethod, n.serveInspect, inspectRequest{ID: in.ID, Version: resp.Result.Version})
			if err != nil {
				replica = wire.Replica{State: wire.ReplicaUnreachable}
			}
			replica.Node = id.Name()
			out.Replicas[i] = replica
		})
	}
	calls.Wait()
	return out, nil
}

const inspectMethod = peer.Method[inspectRequest, wire.Replica]("cluster.inspect")

// inspectRequest asks for a replica's digests. A follower hears of a commit a
// moment after its leader, so it gets that long to reach Version.
type inspectRequest struct {
	ID      string
	Version uint64
}

func (n *Node) serveInspect(ctx context.Context, req inspectRequest) (wire.Replica, error) {
	g, err := n.groups.Group(req.ID)
	if errors.Is(err, shard.ErrNoGroup) || errors.Is(err, shard.ErrStarting) {
		return wire.Replica{State: wire.ReplicaStarting}, nil
	} else if err != nil {
		return wire.Replica{State: wire.ReplicaQuarantined}, nil
	}
	machine, ok := g.Machine().(*fsm.Machine)
	if !ok {
		return wire.Replica{}, errors.New("the group is not an instance")
	}
	brief, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_, _ = machine.Since(brief, req.Version-1)

	replica := wire.Replica{State: wire.ReplicaReady}
	err = machine.Read(ctx, func(in *engine.Instance) error {
		digest := in.Digest()
		replica.Version, replica.Digest, replica.BasisDigest = in.Result().Version, digest.Problem, digest.Basis
		return nil
	})
	if wire.CodeOf(err) == wire.Unavailable {
		replica.State = wire.ReplicaStarting
	} else if err != nil {
		replica.State = wire.ReplicaQuarantined
	}
	replica.SnapshotsInstalled = g.Installs()
	return replica, nil
}
