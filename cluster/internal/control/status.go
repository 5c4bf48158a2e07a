package control

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/gossip"
	"github.com/otnode/otnode/cluster/internal/placement"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// Monitor reports on the health of nodes and instances. It is safe for concurrent use.
type Monitor struct {
	Cluster
	// MaxFormat is the highest format that this node can use.
	MaxFormat int

	status peer.Procedure[struct{}, NodeStatus]
}

// Register adds the monitor's procedure to the server.
func (o *Monitor) Register(s *peer.Server) {
	o.status = peer.Register(s, "cluster.status", func(context.Context, struct{}) (NodeStatus, error) { return o.OwnStatus(), nil })
}

// NodeStatus is what a node says of itself.
type NodeStatus struct {
	Leaders, Awake int
	Memory         int64
	// Faults gives the state of each replica that is not well.
	Faults map[string]string
	// Solving gives how long each slow solve has run, by ID.
	Solving map[string]time.Duration
	// Release is the node's, and Format the highest that it can use. The first release sends neither.
	Release string
	Format  int
}

// OwnStatus asks no other node.
func (o *Monitor) OwnStatus() NodeStatus {
	// A group that sleeps counts for its first replica.
	status := NodeStatus{Leaders: o.Catalog.Load(o.Self).Leads, Memory: o.Groups.Stats().Memory, Faults: o.Replicas.Faults()}
	status.Solving = o.Replicas.SlowSolves()
	status.Release, status.Format = release.Name(), o.MaxFormat
	for _, g := range o.Groups.Running() {
		if g.Name() == catalog.Group {
			continue
		}
		status.Awake++
		if in := o.Catalog.Instance(g.Name()); in != nil && in.Replicas[0] == o.Self {
			status.Leaders--
		}
		if g.Leader() == o.Self {
			status.Leaders++
		}
	}
	status.Leaders = max(status.Leaders, 0) // the catalog may have changed meanwhile
	return status
}

// statuses holds the answers of the nodes that gave one.
type statuses map[peer.ID]NodeStatus

func (s statuses) has(id peer.ID) bool {
	_, ok := s[id]
	return ok
}

// votes returns a test of whether a node answers, with a replica of the group that can
// vote. A quarantined one can.
func (s statuses) votes(group string) func(peer.ID) bool {
	return func(id peer.ID) bool {
		state := s[id].Faults[group]
		return s.has(id) && (state == "" || state == wire.ReplicaQuarantined)
	}
}

func (o *Monitor) poll(ctx context.Context, ids []peer.ID) statuses {
	return o.status.Each(ctx, wait.Probe, ids, struct{}{})
}

func (o *Monitor) Status(ctx context.Context) wire.Cluster {
	var voters, learners []peer.ID
	if g, err := o.Groups.Group(catalog.Group); err == nil {
		voters, learners = g.Members()
	}
	// Gossip knows the nodes that are not admitted yet, and Raft those that are not
	// quite removed. Where several have one name, the catalog's holder counts.
	seen, ids := map[peer.ID]gossip.Member{}, map[string]peer.ID{}
	for _, m := range o.Gossip.Members() {
		if seen[m.ID] = m; m.Alive && !o.Catalog.IsRemoved(m.ID) {
			ids[m.ID.Name()] = m.ID
		}
	}
	for _, id := range slices.Concat(voters, learners, o.Catalog.MemberIDs()) {
		// A removed node may never hear that Raft has let it go.
		if id != o.Self || !o.Catalog.IsRemoved(id) {
			ids[id.Name()] = id
		}
	}
	answers := o.poll(ctx, slices.Collect(maps.Values(ids)))
	view := o.health(answers)
	view.Solving = slowSolves(o.Catalog, answers)
	for _, name := range slices.Sorted(maps.Keys(ids)) {
		id, member := ids[name], o.Catalog.Member(name)
		node := wire.Node{
			ID: name, State: wire.NodeDead, Zone: member.Zone, Voter: slices.Contains(voters, id),
			Replicas: o.Catalog.Load(id).Replicas, Leaders: answers[id].Leaders, Awake: answers[id].Awake,
			Memory: answers[id].Memory, MemoryBudget: member.Memory, URL: seen[id].URL, Peer: seen[id].Addr,
		}
		if answers.has(id) {
			node.State = wire.NodeAlive
			node.Release, node.Format = cmp.Or(answers[id].Release, release.First), max(answers[id].Format, release.Format1)
		}
		switch {
		case member.Intent == catalog.Leave || o.Catalog.IsRemoved(id):
			node.Drain = wire.Removing
		case member.Intent == catalog.Drain && (node.Replicas > 0 || node.Voter && o.losesVote(id, voters, answers)):
			node.Drain = wire.Draining
		case member.Intent == catalog.Drain:
			node.Drain = wire.Drained
		}
		view.Nodes = append(view.Nodes, node)
	}
	return view
}

// slowSolves lists each instance once, longest first.
func slowSolves(c *catalog.Catalog, answers statuses) []wire.Solve {
	longest := map[string]wire.Solve{}
	for node, status := range answers {
		for id, took := range status.Solving {
			if in := c.Instance(id); in != nil && took.Seconds() > longest[id].Seconds {
				since := time.Now().Add(-took).UTC().Truncate(time.Second)
				longest[id] = wire.Solve{Tenant: in.Tenant, Name: in.Name, Node: node.Name(), Since: since, Seconds: took.Seconds()}
			}
		}
	}
	return slices.SortedFunc(maps.Values(longest), func(a, b wire.Solve) int { return cmp.Compare(b.Seconds, a.Seconds) })
}

func (o *Monitor) losesVote(id peer.ID, voters []peer.ID, answers statuses) bool {
	return !slices.Contains(placement.Voters(placement.Nodes(o.Catalog, answers.has), voters, ""), id)
}

// Estimate is the cluster's health as far as this node can tell without asking: it takes
// every node that gossip sees for healthy.
func (o *Monitor) Estimate(own NodeStatus) wire.Cluster {
	answers := statuses{}
	for _, m := range o.Gossip.Alive() {
		answers[m.ID] = NodeStatus{}
	}
	answers[o.Self] = own
	return o.health(answers)
}

// health is the part of Status that follows from the catalog and who is alive and well.
func (o *Monitor) health(answers statuses) wire.Cluster {
	view := catalogHealth(o.Catalog, answers)
	view.Node, view.Format = o.Self.Name(), o.Catalog.Format()
	if g, err := o.Groups.Group(catalog.Group); err == nil {
		view.Leader = g.Leader().Name()
	}
	return view
}

// catalogHealth looks only at the instances that may be unwell or about to move. During a
// rebalance it counts the moves of the first share, which in a small catalog are all.
func catalogHealth(c *catalog.Catalog, answers statuses) wire.Cluster {
	view := wire.Cluster{Nodes: []wire.Node{}, Instances: c.ReadyCount(), Rebalancing: c.Rebalance().Index != 0}
	nodes := placement.Nodes(c, answers.has)
	suspects := catalog.Selection{
		OnNode: func(id peer.ID) bool { return !answers.has(id) },
		Size:   func(have, want int) bool { return have < min(want, len(nodes)) },
	}
	for _, status := range answers {
		suspects.IDs = slices.AppendSeq(suspects.IDs, maps.Keys(status.Faults))
	}
	for _, in := range c.Select(suspects) {
		if in.Phase != catalog.Ready {
			continue
		}
		unwell := func(id peer.ID) bool { return !answers.has(id) || answers[id].Faults[in.ID] != "" }
		if !catalog.HasMajority(in.Replicas, answers.votes(in.ID)) {
			view.Unavailable++
		} else if len(in.Replicas) < min(in.Copies, len(nodes)) || slices.ContainsFunc(in.Replicas, unwell) {
			view.Degraded++
		}
	}
	steps, _ := new(rounds).plan(c, nodes, nil, view.Rebalancing)
	view.Moves = len(movesOf(steps))
	return view
}
