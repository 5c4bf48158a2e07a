package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/otnode/otnode/internal/catalog"
	"github.com/otnode/otnode/internal/peer"
	"github.com/otnode/otnode/shard"
)

// admitter runs on the catalog's leader, and turns nodes that gossip has found
// into members. Each step starts from what is committed, so a new leader
// carries on where the last one stopped.
type admitter struct {
	*Node
	cluster string
	// clashes holds the nodes that have been reported for taking another's name.
	clashes []peer.ID
}

func (a *admitter) step() {
	g, err := a.groups.Group(catalogGroup)
	if err != nil || g.Leader() != a.self {
		return
	}
	ctx, cancel := context.WithTimeout(a.ctx, leaderWait)
	defer cancel()
	if !a.synced.Load() && a.sync(ctx) != nil {
		return
	}
	for _, stage := range []func(context.Context, *shard.Group) error{a.admit, a.expel, a.promote, a.form} {
		if err := stage(ctx, g); err != nil {
			a.log.Debug("cannot change the membership yet", "error", err)
			return
		}
	}
}

// admit makes each newcomer a member and a learner: every node follows the catalog.
func (a *admitter) admit(ctx context.Context, g *shard.Group) error {
	members := a.catalog.Members()
	following := slices.Concat(g.Members())
	for _, seen := range a.aliveMembers() {
		member := catalog.Member{ID: seen.ID, Memory: seen.Memory}
		known, follows := slices.Contains(members, member), slices.Contains(following, seen.ID)
		if seen.Cluster != a.cluster || known && follows || !a.answers(ctx, seen.ID) || a.nameIsTaken(ctx, seen.ID) {
			continue
		}
		if !known {
			if _, err := a.command(ctx, catalog.Command{Admit: &member}); err != nil {
				return err
			}
		}
		if !follows {
			if err := g.AddLearner(ctx, seen.ID); err != nil {
				return err
			}
			a.log.Info("node joined", "peer", seen.ID.Name(), "address", seen.Addr)
		}
	}
	return nil
}

// nameIsTaken tells a second node with a member's name, which is refused, from
// the member itself back with an empty disk, which takes its place.
func (a *admitter) nameIsTaken(ctx context.Context, id peer.ID) bool {
	taken := slices.ContainsFunc(a.catalog.Members(), func(m catalog.Member) bool {
		return m.ID != id && m.ID.Name() == id.Name() && a.answers(ctx, m.ID)
	})
	if taken && !slices.Contains(a.clashes, id) {
		a.clashes = append(a.clashes, id)
		a.log.Error("refusing a node whose ID a running member has; give it another --node-id and an empty data directory", "peer", id.Name())
	}
	return taken
}

// expel removes from the group the members that have been replaced.
func (a *admitter) expel(ctx context.Context, g *shard.Group) error {
	for _, id := range slices.Concat(g.Members()) {
		if a.catalog.IsMember(id) {
			continue
		}
		// A leader that has just been elected may not have applied the admission.
		if err := a.sync(ctx); err != nil || a.catalog.IsMember(id) || id == a.self {
			return err
		}
		if err := g.Expel(ctx, id); err != nil {
			return err
		}
		a.log.Warn("node came back with an empty data directory; the replicas that it held are lost", "peer", id.Name())
	}
	return nil
}

// catalogVoters is how many of that many members vote. An even number would
// bear no more failures than the odd one below it.
func catalogVoters(members int) int { return min(members-1+members%2, 5) }

// promote gives votes to learners that have caught up.
func (a *admitter) promote(ctx context.Context, g *shard.Group) error {
	voters, learners := g.Members()
	if len(voters) >= catalogVoters(len(voters)+len(learners)) {
		return nil
	}
	index := a.catalog.Index()
	learners = slices.DeleteFunc(learners, func(id peer.ID) bool {
		status, err := a.status(ctx, id, statusRequest{})
		return err != nil || status.CatalogIndex < index
	})
	for _, id := range learners[:max(catalogVoters(len(voters)+len(learners))-len(voters), 0)] {
		if err := g.Promote(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// form opens the cluster once it can bear the failures that its expected size
// promises.
func (a *admitter) form(ctx context.Context, g *shard.Group) error {
	voters, _ := g.Members()
	expect := max(a.config.BootstrapExpect, 1)
	if a.catalog.Formed() || len(a.catalog.Members()) < expect || len(voters) < catalogVoters(expect) {
		return nil
	}
	_, err := a.command(ctx, catalog.Command{Form: true})
	return err
}

func (a *admitter) answers(ctx context.Context, id peer.ID) bool {
	_, err := a.status(ctx, id, statusRequest{})
	return err == nil
}

// probeTimeout is how long a node may take to answer a question about itself.
const probeTimeout = 2 * time.Second
