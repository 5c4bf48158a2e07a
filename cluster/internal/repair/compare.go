package repair

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard"
)

const (
	// A leader compares its group's replicas compareFirst after it is seen to lead, and
	// then after compareBusy if the log has grown, and after compareIdle if not.
	compareFirst = 5 * time.Second
	compareBusy  = time.Minute
	compareIdle  = 10 * time.Minute
	// compareRetry follows a comparison that lacked a replica or decided nothing.
	compareRetry = 10 * time.Second
	// compareRest times as long as a digest took must pass before the group's next one,
	// because a digest reads every point and no update is applied meanwhile.
	compareRest = 100
	// comparisonsPerStep bounds a node's comparisons in a second.
	comparisonsPerStep = 16
)

// digest describes a replica at one place in the log.
type digest struct {
	Version uint64
	// Content hashes the problem. The first release sends only Problem, which also covers the
	// order in which the engine holds the points.
	Content, Problem string
	// Basis may rightly differ, since releases pivot differently. The cost stands in for it.
	Basis  string
	Status engine.Status
	// Cost is zero for a matrix, where costs of both signs can cancel and leave
	// nothing but rounding.
	Cost float64
	// Panicked marks a replica that could not be read. It agrees with none.
	Panicked bool
	// Took is how long the digest took, and is not compared.
	Took time.Duration
}

func (d digest) agrees(e digest) bool {
	near := math.Abs(d.Cost-e.Cost) <= 1e-6*max(math.Abs(d.Cost), math.Abs(e.Cost)) || d.Cost == e.Cost
	same := d.Content == e.Content
	if d.Content == "" || e.Content == "" {
		same = d.Problem == e.Problem
	}
	return near && same && !d.Panicked && !e.Panicked && d.Version == e.Version && (d.Status == e.Status || d.stricterThan(e) || e.stricterThan(d))
}

// stricterThan reports whether d is the first release's, which finds no plan where the weights
// fall short only by their rounding, and e has a plan.
func (d digest) stricterThan(e digest) bool {
	return d.Content == "" && d.Status == engine.Infeasible && e.Content != "" && e.Status == engine.Optimal
}

// DigestOf is the function with which a group hashes its state at a log index. It returns
// nil for a machine that has nothing to compare.
func DigestOf(machine raft.FSM) any {
	m, ok := machine.(*fsm.Machine)
	if !ok {
		return nil
	}
	var d digest
	err := m.Read(context.Background(), func(in *engine.Instance) error {
		result, began := in.Result(), time.Now()
		hashes := m.Digest(in)
		d = digest{Version: result.Version, Content: hashes.Content, Problem: hashes.Problem, Basis: hashes.Basis, Status: result.Status}
		d.Took = time.Since(began)
		if result.Cost != nil && in.Shape().Metric != engine.Matrix {
			d.Cost = *result.Cost
		}
		return nil
	})
	if d.Panicked = wire.CodeOf(err) == wire.Internal; err != nil && !d.Panicked {
		return nil
	}
	return d
}

// Comparer compares the digests of each instance that is awake and led by this node. It stops
// replicas whose problem differs, and aligns those that differ only in their basis.
type Comparer struct {
	Self    peer.ID
	Log     *slog.Logger
	Catalog *catalog.Catalog
	Groups  *shard.Store
	Router  catalog.Client
	// Stopping ends when the node is closed.
	Stopping context.Context
	// Compared is told of each comparison.
	Compared func()

	digestAt      peer.Procedure[position, digest]
	markDivergent peer.Procedure[position, struct{}]
	// disputes holds the groups led here whose replicas differ, with no majority.
	disputes sync.Map
	// tenures holds a *tenure for each group, by name, that is being compared or is not aligned.
	tenures sync.Map
}

// Register adds the comparer's procedures to the server.
func (c *Comparer) Register(s *peer.Server) {
	c.digestAt = peer.Register(s, "cluster.digest", c.serveDigest)
	c.markDivergent = peer.Register(s, "cluster.condemn", c.serveMarkDivergent)
}

// Disputes lists the groups led here whose replicas differ, with no majority.
func (c *Comparer) Disputes() (groups []string) {
	for group := range c.disputes.Range {
		groups = append(groups, group.(string))
	}
	return groups
}

type schedule struct {
	// No comparison comes before next, nor before idle unless writes has changed.
	next, idle time.Time
	writes     uint64
	// format is the cluster's when the schedule was made.
	format int
}

// Run makes comparisons as they fall due, until the context ends.
func (c *Comparer) Run(ctx context.Context) {
	var schedules map[*shard.Group]schedule
	wait.Every(ctx, time.Second, func(ctx context.Context) { schedules = c.step(ctx, schedules) })
}

func (c *Comparer) step(ctx context.Context, before map[*shard.Group]schedule) map[*shard.Group]schedule {
	led, now, comparisons := map[*shard.Group]schedule{}, time.Now(), 0
	format := c.Catalog.Format()
	for _, g := range c.Groups.Running() {
		if g.Leader() != c.Self || g.Name() == catalog.Group {
			continue
		}
		last, seen := before[g]
		if !seen || last.format != format {
			last = schedule{next: now.Add(compareFirst)}
			if !c.isMixed() && !c.Catalog.IsAligned(g.Name()) {
				last.next = now // the next step, before it can fall asleep again
			}
		}
		if now.After(last.next) && (g.Writes() != last.writes || now.After(last.idle)) && comparisons < comparisonsPerStep && !g.Solving() {
			comparisons++
			began, writes := time.Now(), g.Writes()
			if took, err := c.Compare(ctx, g); err != nil {
				c.Log.Debug("cannot compare the replicas just now", "group", g.Name(), "error", err)
				last = schedule{next: began.Add(max(compareRetry, compareRest*took))}
			} else {
				last = schedule{next: began.Add(max(compareBusy, compareRest*took)), idle: began.Add(compareIdle), writes: writes}
			}
		}
		last.format = format
		led[g] = last
	}
	for group, t := range c.tenures.Range {
		if id := group.(string); len(t.(*tenure).held) == 0 && (c.Catalog.IsAligned(id) || c.Catalog.IsGone(id)) {
			c.tenures.Delete(group)
		}
	}
	// A dispute is its leader's to report, and outlasts a sleep.
	for _, group := range c.Disputes() {
		g, err := c.Groups.Group(group)
		if errors.Is(err, shard.ErrNoGroup) || err == nil && g.Leader() != "" && g.Leader() != c.Self {
			c.disputes.Delete(group)
		}
	}
	return led
}

type position struct {
	Group string
	Index uint64
	// MaxFormat is the highest that the sender can use. Releases send it from format 3.
	MaxFormat int
}

func (c *Comparer) serveDigest(ctx context.Context, at position) (digest, error) {
	g, err := c.Groups.Group(at.Group)
	if err != nil {
		return digest{}, err
	}
	found, err := g.Finding(ctx, at.Index)
	d, ok := found.(digest)
	if err == nil && !ok {
		err = errors.New("the replica is quarantined, or holds no problem")
	}
	if err != nil || at.MaxFormat >= c.Catalog.MaxFormat || c.Catalog.Format() == release.Format1 {
		return d, err
	}
	// The leader is of an earlier release, and takes every node to run its own solver. Told of
	// another basis, it would solve afresh at each comparison, to no avail. So it is told its own,
	// and still compares the content and the cost.
	at.MaxFormat = c.Catalog.MaxFormat
	leaders, err := c.digestAt(ctx, g.Leader(), at)
	d.Problem, d.Basis = leaders.Problem, leaders.Basis
	return d, err
}

func (c *Comparer) serveMarkDivergent(_ context.Context, at position) (none struct{}, _ error) {
	g, err := c.Groups.Group(at.Group)
	if err != nil {
		return none, err
	}
	return none, g.Condemn(at.Index)
}

// Compare is compare, and then aligns replicas that hold one problem with different bases. It
// returns how long its own digest took.
func (c *Comparer) Compare(ctx context.Context, g *shard.Group) (took time.Duration, _ error) {
	voters, _ := g.Members()
	if len(voters) < 2 || replica.IsQuarantined(g) {
		return 0, nil
	}
	t, err := c.enter(ctx, g)
	if err != nil {
		return 0, err
	}
	defer t.leave()
	digests, err := c.compare(ctx, g)
	switch {
	case err != nil || c.isMixed():
	case basesDiffer(digests):
		err = c.resolve(ctx, g)
	case len(digests) < len(voters) && !c.Catalog.IsAligned(g.Name()):
		err = errors.New("a replica that is away may hold another basis")
	}
	return digests[c.Self].Took, err
}

// compare has the voters take digests at one log index, and stops those that differ from a
// majority, this one included. It returns the digests of the others.
func (c *Comparer) compare(ctx context.Context, g *shard.Group) (map[peer.ID]digest, error) {
	voters, _ := g.Members()
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	index, err := g.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	at := position{g.Name(), index, c.Catalog.MaxFormat}
	responsive := replica.Responsive(g, c.Self)
	live := slices.DeleteFunc(slices.Clone(voters), func(id peer.ID) bool { return !responsive(id) })
	// The shorter timeout leaves time to act on the answers, whoever is slow.
	digests := c.digestAt.Each(ctx, wait.Leader, live, at)
	c.Compared()
	if slices.ContainsFunc(voters, func(id peer.ID) bool { _, ok := digests[id]; return !ok && g.Answering(id) > 0 }) {
		err = errors.New("a live replica gave no digest")
	}
	log := logFor(c.Log, c.Catalog, at.Group).With("index", index, "digests", digests)
	minority, decided, disputed := judge(voters, digests)
	if decided {
		c.disputes.Delete(at.Group)
		for _, id := range minority {
			log.Error("a replica differs from the majority; it is stopped and rebuilt", "peer", id.Name())
			delete(digests, id)
			_, failure := c.markDivergent(ctx, id, at)
			err = errors.Join(err, failure)
		}
		return digests, err
	}
	if !disputed {
		return digests, errors.New("too few replicas gave a digest")
	}
	if _, known := c.disputes.Swap(at.Group, true); !known {
		log.Error("replicas differ and no majority agrees, so all are kept; export the right one with a stale read on its node, and create the instance again")
	}
	return digests, errors.New("no majority agrees")
}

// judge looks for a digest that a majority of the voters agree with, and returns the voters
// that gave another. Disputed is set if there is no such digest and some differ.
func judge(voters []peer.ID, digests map[peer.ID]digest) (minority []peer.ID, decided, disputed bool) {
	for _, d := range digests {
		minority = slices.DeleteFunc(slices.Clone(voters), func(id peer.ID) bool { e, ok := digests[id]; return !ok || e.agrees(d) })
		if len(digests)-len(minority) >= catalog.Quorum(len(voters)) {
			return minority, true, false
		}
		disputed = disputed || len(minority) > 0
	}
	return nil, false, disputed
}
