package repair

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

// Where several plans are optimal, two releases may choose different ones. The replicas of an
// instance that has lived through an upgrade can therefore hold different plans at one version,
// and none of them need be the plan that readers have seen. This file keeps that from showing:
//
//   - While a replica of the earlier release answers, plans and changes are read from it. It could
//     lead again at any moment, and would serve its own.
//   - Before a leader serves its own plan instead, it raises the version.
//   - Once the cluster has this release's format, the leader has all replicas solve afresh, as a new
//     version. That aligns them for good.

// tenure is what this node remembers of a group that it has led, across sleeps too. Its holder is the only one to compare, align or
// pin that group.
type tenure struct {
	held chan struct{}
	// servedOwn is the term in which this replica has last served its own plan, or zero once it
	// has served another's.
	servedOwn uint64
	// aligned is the term in which it has aligned the replicas, whether or not the catalog has heard.
	aligned uint64
}

func (c *Comparer) enter(ctx context.Context, g *shard.Group) (*tenure, error) {
	stored, _ := c.tenures.LoadOrStore(g.Name(), &tenure{held: make(chan struct{}, 1)})
	select {
	case stored.(*tenure).held <- struct{}{}:
		return stored.(*tenure), nil
	case <-ctx.Done():
		return nil, errors.New("its replicas are being aligned after an upgrade")
	}
}

func (t *tenure) leave() { <-t.held }

// Pin has a view that shows the plan read from the right replica: see replica.Pin.
func (c *Comparer) Pin(ctx context.Context, g *shard.Group, read func(ctx context.Context, from peer.ID, version uint64) error) error {
	if !c.Catalog.IsAligned(g.Name()) && (!c.Router.Synced() || c.Catalog.Instance(g.Name()) == nil) {
		// The catalog may only be behind. If it cannot be reached, the cautious way is taken.
		_ = catalog.SyncWithin(ctx, c.Router, wait.Probe)
	}
	if c.Catalog.IsAligned(g.Name()) {
		return read(ctx, c.Self, 0)
	}
	t, err := c.enter(ctx, g)
	if err != nil {
		return err
	}
	defer t.leave()
	// Only a leader passes a barrier, and the last entry is then of its term.
	if err := g.Barrier(ctx); err != nil {
		return err
	}
	last, err := g.Last()
	if err != nil {
		return err
	}
	// If this node has also led the term before, no other leader has come in between.
	served := t.servedOwn != 0 && t.servedOwn+1 >= last.Term
	switch mixed := c.isMixed(); {
	case mixed && c.readEarlierRelease(ctx, g, read):
		if t.servedOwn == 0 {
			return nil
		}
		// That replica is back, and the answer may be at a version whose plan came from here.
		if err := c.raise(ctx, g); err != nil {
			return err
		}
		t.servedOwn = 0
		if !c.readEarlierRelease(ctx, g, read) {
			return errors.New("the replica that holds the plan does not answer")
		}
		return nil
	case mixed && !served:
		err = c.raise(ctx, g)
	case !mixed && t.aligned != last.Term && !c.Catalog.IsAligned(g.Name()):
		if err = c.align(ctx, g, served); err == nil {
			t.aligned = last.Term
		}
	}
	if err != nil {
		return err
	}
	t.servedOwn = last.Term
	return read(ctx, c.Self, 0)
}

// isMixed reports whether the cluster may have nodes of an earlier release.
func (c *Comparer) isMixed() bool { return c.Catalog.Format() < c.Catalog.MaxFormat }

// readEarlierRelease reports whether a replica of the release that holds the cluster's format back
// has answered, at this one's version or later.
func (c *Comparer) readEarlierRelease(ctx context.Context, g *shard.Group, read func(context.Context, peer.ID, uint64) error) bool {
	_, current, err := g.Machine().(*fsm.Machine).Current()
	voters, _ := g.Members()
	slices.Sort(voters)
	return err == nil && slices.ContainsFunc(voters, func(id peer.ID) bool {
		ctx, cancel := context.WithTimeout(ctx, wait.Leader)
		defer cancel()
		// A follower hears of a commit only with the next entry, such as a barrier. Just after a
		// wake it may still be loading, so it is asked again.
		for id != c.Self && g.Barrier(ctx) == nil {
			err := read(ctx, id, current.Version)
			if err == nil || errors.Is(err, peer.ErrNotSent) || strings.Contains(err.Error(), replica.ErrLaterRelease.Error()) || !wait.Pause(ctx, wait.Retry) {
				return err == nil
			}
		}
		return false
	})
}

// raise makes a new version with the same problem. From format 2 it solves afresh, because every
// release then forgets its changes, and so gives each watcher a whole plan. Format 1 has no changes
// and no such entry, so there it moves a point to where it is.
func (c *Comparer) raise(ctx context.Context, g *shard.Group) error {
	if c.Catalog.Format() > release.Format1 {
		return c.resolve(ctx, g)
	}
	var batch engine.Batch
	err := g.Machine().(*fsm.Machine).Read(ctx, func(in *engine.Instance) error {
		flows := in.Plan().Flows
		if len(flows) == 0 {
			return nil // there is no other plan to mistake for this one
		}
		move := engine.Update{Op: engine.Move, Side: engine.Source, ID: flows[0].Source, Costs: map[string]engine.Cost{}}
		if in.Shape().Metric != engine.Matrix {
			first := in.Problem().Sources[0]
			move.ID, move.Position, move.Costs = first.ID, first.Position, nil
		}
		batch = engine.Batch{Updates: []engine.Update{move}, IfVersion: new(in.Result().Version)}
		return nil
	})
	if err != nil || batch.Updates == nil {
		return err
	}
	err = commit(ctx, g, fsm.UpdateEntry(batch, idempotency.OrRandom(""), time.Now(), engine.Limits{}, fsm.Room{}))
	if wire.CodeOf(err) == engine.VersionConflict {
		return nil // a user's update has raised it
	}
	return err
}

func commit(ctx context.Context, g *shard.Group, entry []byte) error {
	applied, err := g.Propose(ctx, g.Machine().(*fsm.Machine).Prepare(entry, fsm.FormatOf(entry), false)...)
	if outcome, _ := applied.(fsm.Outcome); outcome.Refusal != nil {
		return outcome.Refusal
	}
	return err
}

// align leaves the replicas with one basis, at a version of which no other plan has been read.
// Served says that the plans of this version have come from this replica.
func (c *Comparer) align(ctx context.Context, g *shard.Group, served bool) error {
	if served {
		voters, _ := g.Members()
		digests, _ := c.compare(ctx, g) // a failure leaves some out
		if len(digests) == len(voters) && !basesDiffer(digests) {
			c.markAligned(ctx, g)
			return nil
		}
	}
	return c.resolve(ctx, g)
}

func basesDiffer(digests map[peer.ID]digest) bool {
	var first digest
	for _, d := range digests {
		if first = cmp.Or(first, d); d.Basis != first.Basis || d.Problem != first.Problem {
			return true
		}
	}
	return false
}

// resolve outlasts its caller's deadline. A solve may be long, and were it not recorded, each
// read that gave up on one would start another.
func (c *Comparer) resolve(ctx context.Context, g *shard.Group) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), wait.Create)
	defer cancel()
	defer context.AfterFunc(c.Stopping, cancel)()
	logFor(c.Log, c.Catalog, g.Name()).Info("solving afresh, as a new version, to give the replicas one basis")
	// Whoever applies the entry while releases are mixed may do so with another solver.
	mixed := c.isMixed()
	err := commit(ctx, g, fsm.ResolveEntry())
	if err == nil && !mixed {
		c.markAligned(ctx, g)
	}
	return err
}

func (c *Comparer) markAligned(ctx context.Context, g *shard.Group) {
	ctx, cancel := context.WithTimeout(ctx, wait.Probe)
	defer cancel()
	if !c.Catalog.IsAligned(g.Name()) {
		_, _ = c.Router.Command(ctx, catalog.Command{Aligned: g.Name()}) // otherwise the next leader aligns again
	}
}
