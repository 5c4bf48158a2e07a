package control

import (
	"context"
	"slices"
	"sync"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/placement"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
)

// Operator drains, removes, rebalances and recovers. It is safe for concurrent use.
type Operator struct {
	Cluster
	Monitor *Monitor

	examine peer.Procedure[string, copyReport]
	forceOn peer.Procedure[forceRequest, struct{}]
	// recovering is held during a recovery.
	recovering sync.Mutex
}

// Register adds the operator's procedures to the server.
func (o *Operator) Register(s *peer.Server) {
	o.examine = peer.Register(s, "cluster.copy", o.serveCopy)
	o.forceOn = peer.Register(s, "cluster.force", o.serveForce)
}

func (o *Operator) Rebalance(ctx context.Context, dryRun bool) (wire.Moves, error) {
	nodes, err := o.census(ctx)
	if err != nil {
		return wire.Moves{}, err
	}
	for _, m := range nodes {
		if m.Active() && !m.Alive {
			return wire.Moves{}, wire.Errorf(wire.Refused, "node %s does not answer; start it, remove it, or wait until its replicas are rebuilt", m.ID.Name())
		}
	}
	return o.enact(ctx, placement.Plan(nodes, o.Catalog.Instances(), true), catalog.Command{Rebalance: true}, dryRun)
}

// census returns the members as they are now.
func (o *Operator) census(ctx context.Context) ([]placement.Node, error) {
	if err := o.Router.Sync(ctx); err != nil {
		return nil, wire.Errorf(wire.Unavailable, "%v; if a majority of the nodes is gone for good, see otnode cluster recover", err)
	}
	for {
		asked := o.Catalog.MemberIDs()
		nodes := placement.Nodes(o.Catalog, o.Monitor.poll(ctx, asked).has)
		// A node that joined meanwhile was not asked, and would be taken for silent.
		if slices.Equal(asked, o.Catalog.MemberIDs()) {
			return nodes, nil
		}
	}
}

func (o *Operator) enact(ctx context.Context, steps []placement.Step, c catalog.Command, dryRun bool) (wire.Moves, error) {
	if !dryRun {
		if _, err := o.Router.Command(ctx, c); err != nil {
			return wire.Moves{}, err
		}
	}
	return wire.Moves{Moves: movesOf(steps)}, nil
}

func movesOf(steps []placement.Step) []wire.Move {
	moves := []wire.Move{}
	for _, s := range steps {
		if s.Lead == "" {
			moves = append(moves, wire.Move{Tenant: s.Instance.Tenant, Name: s.Instance.Name, From: s.Move.Drop.Name(), To: s.Move.Add.Name()})
		}
	}
	return moves
}

func noNode(name string) error {
	return wire.Errorf(wire.NotFound, "the cluster has no node %.140q; otnode cluster status lists them", name)
}

// Intend records that a node is to stay, be drained or leave, and returns the moves to expect.
func (o *Operator) Intend(ctx context.Context, name string, intent catalog.Intent, dryRun bool) (wire.Moves, error) {
	nodes, err := o.census(ctx)
	if err != nil {
		return wire.Moves{}, err
	}
	at := slices.IndexFunc(nodes, func(m placement.Node) bool { return m.ID.Name() == name })
	if at < 0 && intent == catalog.Leave && o.Catalog.WasRemoved(name) {
		return wire.Moves{Moves: movesOf(nil)}, nil
	} else if at < 0 {
		return wire.Moves{}, noNode(name)
	}
	target := &nodes[at]
	target.Intent = intent
	instances := o.Catalog.Instances()
	steps := placement.Plan(nodes, instances, intent == catalog.Stay)
	if intent != catalog.Stay {
		if err := o.checkDeparture(target.ID, nodes, instances, steps); err != nil {
			return wire.Moves{}, err
		}
	}
	return o.enact(ctx, steps, catalog.Command{Intend: &catalog.Member{ID: target.ID, Intent: intent}}, dryRun)
}

// checkDeparture refuses to empty a node if the cluster could not then do without
// it. Each move checks its own majority again, so this need not be atomic.
func (o *Operator) checkDeparture(id peer.ID, nodes []placement.Node, instances []catalog.Instance, steps []placement.Step) error {
	refuse := func(format string, args ...any) error {
		return wire.Errorf(wire.Refused, "node %s cannot leave: "+format, append([]any{id.Name()}, args...)...)
	}
	alive := func(id peer.ID) bool {
		return slices.ContainsFunc(nodes, func(m placement.Node) bool { return m.ID == id && m.Alive })
	}
	if !slices.ContainsFunc(nodes, func(m placement.Node) bool { return m.Active() && m.Alive }) {
		return refuse("no other node could take its place; add one first")
	}
	if g, err := o.Groups.Group(catalog.Group); err == nil {
		voters, _ := g.Members()
		rest := slices.DeleteFunc(slices.Clone(nodes), func(m placement.Node) bool { return m.ID == id })
		if !catalog.HasMajority(placement.Voters(rest, voters, ""), alive) {
			return refuse("too few of the catalog's other voters answer, and it would lose its majority; start or remove the dead nodes first")
		}
	}
	after := map[string][]peer.ID{}
	for _, s := range steps {
		if after[s.Instance.ID] == nil {
			after[s.Instance.ID] = s.Instance.Replicas
		}
		after[s.Instance.ID] = s.Move.After(after[s.Instance.ID])
	}
	for _, in := range instances {
		left := after[in.ID]
		switch {
		case in.Phase != catalog.Ready || !slices.Contains(in.Replicas, id):
		case !catalog.HasMajority(in.Replicas, alive):
			return refuse("instance %s/%s has no live majority; start its nodes, or see otnode cluster recover", in.Tenant, in.Name)
		case left == nil || slices.Contains(left, id):
			return refuse("no other live node can take its replica of %s/%s, which has %d; add a node first", in.Tenant, in.Name, len(in.Replicas))
		}
	}
	return nil
}
