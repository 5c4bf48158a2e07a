package control

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/placement"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Admitter runs on the catalog's leader, and turns nodes that gossip has found
// into members. Each step starts from what is committed, so a new leader
// carries on where the last one stopped.
type Admitter struct {
	Cluster
	Monitor   *Monitor
	Gate      *Gate
	ClusterID string
	// BootstrapExpect is the number of members with which the cluster opens.
	BootstrapExpect int

	// refused holds the nodes whose refusal has been logged.
	refused []peer.ID
	// current is set once the catalog has been synced since this node took the lead.
	current bool
	// index is the catalog's at the last step.
	index uint64
	// changed is when it last changed the group, and polled when it last asked for the members' formats.
	changed, polled time.Time
}

// Run steps until the context ends: often while the cluster forms or its members change,
// and otherwise seldom, to cost an idle node little.
func (a *Admitter) Run(ctx context.Context) {
	for interval := time.Duration(0); wait.Pause(ctx, interval); {
		a.step(ctx)
		if interval = 500 * time.Millisecond; !a.Catalog.Formed() || time.Since(a.changed) < time.Second {
			interval = 50 * time.Millisecond
		}
	}
}

func (a *Admitter) step(ctx context.Context) {
	g := a.Replicas.LeadingCatalog()
	if g == nil {
		a.current = false
		return
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Leader)
	defer cancel()
	if a.current = a.current || a.Router.Sync(ctx) == nil; !a.current {
		return
	}
	for _, stage := range []func(context.Context, *shard.Group) error{a.admit, a.expel, a.elect, a.form, a.upgrade} {
		if err := stage(ctx, g); err != nil {
			a.Log.Debug("cannot change the membership yet", "error", err)
			return
		}
	}
}

// admit makes each newcomer a member and a learner: every node follows the catalog.
func (a *Admitter) admit(ctx context.Context, g *shard.Group) error {
	following := slices.Concat(g.Members())
	for _, seen := range a.Gossip.Alive() {
		member := catalog.Member{ID: seen.ID, Memory: seen.Memory, Zone: seen.Zone}
		known, follows := a.Catalog.IsAdmitted(member), slices.Contains(following, seen.ID)
		if seen.Cluster != a.ClusterID || known && follows || a.Catalog.IsRemoved(seen.ID) || !a.accepts(ctx, seen.ID) {
			continue
		}
		if !known {
			if _, err := a.Router.Command(ctx, catalog.Command{Admit: &member}); err != nil {
				return err
			}
		}
		if !follows {
			if err := a.assign(ctx, g, seen.ID, shard.Learner); err != nil {
				return err
			}
			a.Log.Info("node joined", "peer", seen.ID.Name(), "address", seen.Addr)
		}
	}
	return nil
}

// accepts reports whether a node answers, and may become a member.
func (a *Admitter) accepts(ctx context.Context, id peer.ID) bool {
	var why string
	switch status, answers := a.Monitor.poll(ctx, []peer.ID{id})[id]; {
	case !answers:
		return false
	case max(status.Format, release.Format1) < a.Catalog.Format():
		why = "refusing a node whose release cannot use the cluster's format; upgrade it"
	case a.nameIsTaken(ctx, id):
		why = "refusing a node whose ID a running member has; give it another --node-id and an empty data directory"
	default:
		return true
	}
	if !slices.Contains(a.refused, id) {
		a.refused = append(a.refused, id)
		a.Log.Error(why, "peer", id.Name())
	}
	return false
}

// nameIsTaken reports whether a running member has the node's name. If the member does not
// answer, the node is taken to be that member back with an empty disk, and replaces it.
func (a *Admitter) nameIsTaken(ctx context.Context, id peer.ID) bool {
	return slices.ContainsFunc(a.Catalog.Members(), func(m catalog.Member) bool {
		return m.ID != id && m.ID.Name() == id.Name() && a.Monitor.poll(ctx, []peer.ID{m.ID}).has(m.ID)
	})
}

// assign makes one configuration change to the catalog's group. No voter is taken out if too
// few of the others answer. To lose its own vote, this node first transfers leadership.
func (a *Admitter) assign(ctx context.Context, g *shard.Group, id peer.ID, role shard.Role) error {
	voters, _ := g.Members()
	rest := catalog.Move{Drop: id}.After(voters)
	if role != shard.Voter && !catalog.HasMajority(rest, replica.Responsive(g, a.Self)) {
		return errors.New("too few of the other voters answer")
	}
	a.changed = time.Now()
	if id == a.Self {
		return cmp.Or(g.Transfer(ctx, rest...), errors.New("the next leader goes on"))
	}
	return g.Reshape(ctx, func(r *shard.Reshaping) error { return r.Assign(ctx, id, role) })
}

// expel takes out of the group the nodes that have been replaced or removed.
func (a *Admitter) expel(ctx context.Context, g *shard.Group) error {
	for _, id := range slices.Concat(g.Members()) {
		if a.Catalog.IsMember(id) {
			continue
		}
		// A leader that has just been elected may not have applied the admission.
		if err := a.Router.Sync(ctx); err != nil || a.Catalog.IsMember(id) {
			return err
		}
		if err := a.assign(ctx, g, id, shard.Absent); err != nil {
			return err
		}
		if !a.Catalog.IsRemoved(id) {
			a.Log.Warn("node came back with an empty data directory; the replicas that it held are rebuilt", "peer", id.Name())
		}
	}
	return nil
}

// elect brings the catalog's voters one change nearer to what placement wants.
func (a *Admitter) elect(ctx context.Context, g *shard.Group) error {
	voters, _ := g.Members()
	want := placement.Voters(placement.Nodes(a.Catalog, replica.Responsive(g, a.Self)), voters, a.Self)
	missing := slices.DeleteFunc(slices.Clone(want), func(id peer.ID) bool { return slices.Contains(voters, id) })
	extra := slices.DeleteFunc(voters, func(id peer.ID) bool { return slices.Contains(want, id) })
	// A new voter must have caught up. Commands may keep coming, so the last step's index will do.
	reached := a.index
	a.index = a.Catalog.Index()
	if slices.ContainsFunc(missing, func(id peer.ID) bool { return !g.Holds(id, reached) }) {
		return nil
	}
	// A dead voter is dropped first, or the new one would raise the size of a majority.
	switch dead := slices.IndexFunc(extra, func(id peer.ID) bool { return id != a.Self && g.Answering(id) == 0 }); {
	case dead >= 0:
		return a.assign(ctx, g, extra[dead], shard.Learner)
	case len(missing) > 0:
		return a.assign(ctx, g, missing[0], shard.Voter)
	case len(extra) > 0:
		return a.assign(ctx, g, extra[0], shard.Learner)
	}
	return nil
}

// form opens the cluster once it can bear the failures that its expected size
// promises.
func (a *Admitter) form(ctx context.Context, g *shard.Group) error {
	voters, _ := g.Members()
	expect := max(a.BootstrapExpect, 1)
	if a.Catalog.Formed() || len(a.Catalog.Members()) < expect || len(voters) < placement.VoterCount(expect) {
		return nil
	}
	// A new cluster has its format before its first write.
	if err := a.Gate.raise(ctx, slices.Concat(g.Members())); err != nil {
		return err
	}
	_, err := a.Router.Command(ctx, catalog.Command{Form: true})
	return err
}

// upgrade raises the cluster's format once every member can use a higher one.
func (a *Admitter) upgrade(ctx context.Context, g *shard.Group) error {
	followers, responsive := slices.Concat(g.Members()), replica.Responsive(g, a.Self)
	if !a.Catalog.Formed() || a.Catalog.Format() >= a.Monitor.MaxFormat || time.Since(a.polled) < time.Second ||
		slices.ContainsFunc(followers, func(id peer.ID) bool { return !responsive(id) }) {
		return nil
	}
	a.polled = time.Now()
	return a.Gate.raise(ctx, followers)
}
