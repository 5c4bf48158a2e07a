package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/gossip"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// enter makes a blank node part of a cluster. It returns false if the node is
// closed first.
//
// There is one way in. A founder starts a catalog whose only voter is itself,
// and every other node joins that, whether a second or a year later. A node
// joins one cluster for life, and a cluster takes no write until it has the
// expected number of members. So even if two founders arose, both could serve
// only with twice that many nodes.
func (n *Node) enter() bool {
	for report := time.Now().Add(5 * time.Second); n.dir.id.Load().Cluster == ""; {
		joinErr := n.gossip.Rejoin(n.config.Join)
		cluster, founders := n.survey()
		var voters []peer.ID
		// Gossip may be old, so a founder first hears from each of the others.
		if cluster == "" && founders != nil && n.gossip.Join(founders) == nil {
			if cluster, founders = n.survey(); cluster == "" && founders != nil {
				cluster, voters = randomID(), []peer.ID{n.self}
			}
		}
		if cluster != "" {
			return n.adopt(cluster, voters)
		}
		if time.Now().After(report) {
			report = time.Now().Add(30 * time.Second)
			n.log.Warn("waiting for a cluster to join, or for enough nodes with the same --bootstrap-expect",
				"seen", len(n.gossip.Alive()), "bootstrap_expect", n.config.BootstrapExpect, "join_error", joinErr)
		}
		if !wait.Pause(n.ctx, 100*time.Millisecond) {
			return false
		}
	}
	return true
}

// survey returns the cluster that some node in sight belongs to. If there is
// none and it falls to this node to found one, it returns the addresses of the
// nodes that expect to be in it.
func (n *Node) survey() (cluster string, founders []string) {
	var blank []gossip.Member
	for _, m := range n.gossip.Members() {
		if m.Cluster != "" {
			return m.Cluster, nil
		}
		if m.Alive && m.Expect == n.config.BootstrapExpect {
			blank = append(blank, m)
		}
	}
	if expect := n.config.BootstrapExpect; expect == 0 || len(blank) < expect || blank[0].ID != n.self {
		return "", nil
	}
	for _, m := range blank {
		founders = append(founders, m.Addr)
	}
	return "", founders
}

// adopt records the cluster, after making the catalog's log, so that a directory
// with a cluster and no such log is known to be damaged.
func (n *Node) adopt(cluster string, voters []peer.ID) bool {
	for began, pause := time.Now(), 50*time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		err := n.groups.Create(catalog.Group, voters)
		if err == nil {
			err = n.dir.change(func(id *identity) { id.Cluster = cluster })
		}
		if err == nil {
			_, err = n.groups.Await(n.ctx, catalog.Group)
		}
		if err == nil {
			n.gossip.SetCluster(cluster)
			return true
		}
		// At first, a log that a crash left may still be being removed.
		if n.ctx.Err() == nil && time.Since(began) > time.Second {
			n.log.Error("cannot record the cluster in the data directory", "error", err)
		}
		if !wait.Pause(n.ctx, pause) {
			return false
		}
	}
}

// findMembers joins the nodes that gossip has lost sight of. It calls the addresses in --join only
// while a member is missing, since whatever else is there now belongs to this cluster only if it asks to.
func (n *Node) findMembers(context.Context) {
	n.gossip.Forget(n.catalog.IsRemoved)
	seeds, alive := n.config.Join, n.gossip.Liveness()
	missing := slices.ContainsFunc(n.catalog.MemberIDs(), func(id peer.ID) bool { return !alive(id) })
	if !missing && n.catalog.Formed() && n.router.Synced() {
		seeds = nil
	}
	_ = n.gossip.Rejoin(seeds) // the next step tries again
}
