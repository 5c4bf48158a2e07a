package cluster

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/snapshot"
)

const allEqual = `{"metric": "matrix", "sources": [{"id": "a"}, {"id": "b"}], "targets": [{"id": "x"}, {"id": "y"}], "costs": [[1, 1], [1, 1]]}`

// detour makes one pair dear and then as it was, which leaves the plan that avoids it.
func detour(target string) (batches []engine.Batch) {
	for _, cost := range []int{5, 1} {
		batches = append(batches, parsed[engine.Batch](fmt.Sprintf(`{"updates": [{"op": "move", "side": "source", "id": "a", "costs": {%q: %d}}]}`, target, cost)))
	}
	return batches
}

// newTied makes an instance with two optimal plans. It also returns what another solver might
// have made of the same log.
func newTied(n *testNode) (p *patient, other func() *engine.Instance) {
	solve := func(target string) *engine.Instance {
		in := must(engine.New(parsed[engine.Problem](allEqual)))
		for _, b := range detour(target) {
			must(in.Apply(b))
		}
		return in
	}
	want(n.t, n.create("tied", parsed[engine.Problem](allEqual)), "")
	for _, b := range detour("x") {
		want(n.t, n.update("tied", b), "")
	}
	p = &patient{name: "tied", id: must(n.catalog.Lookup(wire.DefaultTenant, "tied")).ID, model: solve("x")}
	if p.recovers(n, 3); fmt.Sprint(p.model.Plan().Flows) == fmt.Sprint(solve("y").Plan().Flows) {
		n.t.Fatal("the two histories leave the same plan")
	}
	return p, func() *engine.Instance { return solve("y") }
}

// plans holds the plan that has been read of each version.
type plans map[uint64]string

// read reads the plan in every way, and fails if a version has had another.
func (seen plans) read(name string, nodes ...*testNode) {
	for _, n := range nodes {
		n.t.Helper()
		for _, q := range []Query{{View: Plan}, {View: Certificate}, {View: Plan, Stale: true}} {
			var document Document
			want(n.t, n.persist(func(string) (err error) {
				document, err = n.Read(n.t.Context(), named(name), q)
				return err
			}), "")
			plan := parsed[engine.Plan](string(document.JSON))
			if q.View == Certificate {
				plan = parsed[wire.Certificate](string(document.JSON)).Plan
			}
			flows := string(must(json.Marshal(plan.Flows)))
			if first, ok := seen[plan.Version]; ok && first != flows {
				n.t.Fatalf("version %d has had the plan %s, and %+v on %s gives %s", plan.Version, first, q, n.ID(), flows)
			}
			seen[plan.Version] = flows
		}
	}
}

func noneWasRebuilt(p *patient, nodes ...*testNode) {
	for _, n := range nodes {
		if n.t.Helper(); n.catalog.Instance(p.id).Epoch != 0 || n.metric("rebuilds_total") != 0 {
			n.t.Fatal("a replica was rebuilt")
		}
	}
}

// forEarlierFormats runs a test on a cluster that its node c holds at each earlier format. The
// instance has one optimal plan on c, and another on a and b.
func forEarlierFormats(t *testing.T, from int, test func(t *testing.T, p *patient, a, b, c *testNode)) {
	t.Parallel()
	for format := from; format < release.Latest; format++ {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) {
			t.Parallel()
			a, b, c := threeAt(t, format)
			p, other := newTied(a)
			for _, n := range []*testNode{a, b} {
				p.corrupt(n, func(in *engine.Instance) { *in = *other() })
			}
			test(t, p, a, b, c)
		})
	}
}

// leadFrom moves an instance's leadership to a node, which may lose it again within seconds.
func (p *patient) leadFrom(leader *testNode, nodes ...*testNode) {
	eventually.True(leader.t, leader.ID()+" leads", func() bool {
		now := p.leaderFirst(nodes...)[0]
		return now == leader || p.group(now).Transfer(leader.t.Context(), leader.self) == nil && p.group(leader).Barrier(leader.t.Context()) == nil
	})
}

func TestAVersionHasOnePlanAcrossFailoversAndAnUpgrade(t *testing.T) {
	forEarlierFormats(t, release.Format1, func(t *testing.T, p *patient, a, b, c *testNode) {
		// While the earlier release answers, its plan stands and no version is added.
		seen := plans{}
		for _, leader := range []*testNode{a, c, b} {
			p.leadFrom(leader, a, b, c)
			seen.read(p.name, a, b, c)
		}
		if len(seen) != 1 {
			t.Fatalf("the reads have seen the versions %v", seen)
		}
		c.stop()
		seen.read(p.name, a, b)

		c.restartAt(release.Latest, a, b)
		for _, n := range []*testNode{a, b, c} {
			n.reports("cluster_format", release.Latest)
		}
		seen.read(p.name, a, b, c)
		last := must(a.Describe(t.Context(), named(p.name), false)).Version
		a.agree(p.name, last, 3)

		// Once the replicas are aligned, a failover adds no version.
		nodes := p.leaderFirst(a, b, c)
		eventually.True(t, "all know that it is aligned", func() bool { return nodes[1].catalog.IsAligned(p.id) && nodes[2].catalog.IsAligned(p.id) })
		nodes[0].stop()
		seen.read(p.name, nodes[1:]...)
		nodes[1].agree(p.name, last, 2)
		noneWasRebuilt(p, nodes[1:]...)
	})
}

func TestChangesFollowThePlanThatIsReadDuringAnUpgrade(t *testing.T) {
	forEarlierFormats(t, release.Format2, func(t *testing.T, p *patient, a, b, c *testNode) {
		plan := func() wire.Flows {
			flows := wire.Flows{}
			flows.Apply(wire.Reset(engine.Result{}, parsed[engine.Plan](string(must(a.Read(t.Context(), named(p.name), Query{View: Plan})).JSON))))
			return flows
		}
		watched, version := wire.Flows{}, uint64(0)
		watch := func() {
			t.Helper()
			read := plan()
			for _, event := range must(a.Events(t.Context(), p.id, version, true, true)) {
				watched.Apply(event)
				version = event.Version
			}
			if !maps.Equal(watched, read) {
				t.Fatalf("at version %d the changes give %v, and the plan is %v", version, watched, read)
			}
		}
		p.leadFrom(a, a, b, c)
		watch()

		// The batch changes the plan on c, and leaves it on a and b.
		const batch = `{"updates": [{"op": "move", "side": "source", "id": "a", "costs": {"y": 5}}]}`
		quoted, answered := plan(), plan()
		quoted.Apply(must(a.updateWith(p.name, batch, "", wire.UpdateOptions{Changes: true, DryRun: true})))
		answered.Apply(must(a.updateWith(p.name, batch, "key", wire.UpdateOptions{Changes: true})))
		watch()
		if !maps.Equal(quoted, watched) || !maps.Equal(answered, watched) {
			t.Fatalf("the quote gives %v, the update %v, and the plan is %v", quoted, answered, watched)
		}

		c.stop()
		p.leaderFirst(a, b)
		watch()
	})
}

func TestNoLeaderSolvesAfreshInVainWhileReleasesAreMixed(t *testing.T) {
	forEarlierFormats(t, release.Format2, func(t *testing.T, p *patient, a, b, c *testNode) {
		for _, leader := range []*testNode{a, c} {
			eventually.Holds(t, func() error {
				p.leadFrom(leader, a, b, c)
				_, err := leader.comparer.Compare(t.Context(), p.group(leader))
				return err
			})
		}
		if version := must(a.Describe(t.Context(), named(p.name), false)).Version; version != p.model.Result().Version {
			t.Fatalf("the comparisons have led to version %d", version)
		}
	})
}

func TestReplicasWithDifferentBasesComeToOneUnaided(t *testing.T) {
	forEarlierFormats(t, release.Format1, func(t *testing.T, p *patient, a, b, c *testNode) {
		c.restartAt(release.Latest, a, b)
		p.model.Resolve()
		p.recovers(a, 3)
		noneWasRebuilt(p, a, b, c)
	})
}

func TestAReplicaThatHoldsItsPointsInAnotherOrderIsNotDivergent(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := newPatient(a, "x", 0)
	p.recovers(a, 3)
	// Both leave the same problem, but only one puts the new point where the deleted one was.
	remove := engine.Batch{Updates: []engine.Update{{Op: engine.Delete, Side: engine.Source, ID: "0"}}}
	other := must(engine.New(p.model.Problem()))
	for i, batch := range []engine.Batch{remove, insert("new")} {
		want(t, a.update(p.name, batch), "")
		must(p.model.Apply(batch))
		must(other.Apply([]engine.Batch{insert("new"), remove}[i]))
	}
	if p.recovers(a, 3); other.Digest().Problem == p.model.Digest().Problem {
		t.Fatal("the two histories leave the points in the same order")
	}
	p.corrupt(p.leaderFirst(a, b, c)[1], func(in *engine.Instance) { *in = *other })
	eventually.Holds(t, func() error {
		leader := p.leaderFirst(a, b, c)[0]
		_, err := leader.comparer.Compare(t.Context(), p.group(leader))
		return err
	})
	p.model.Resolve()
	p.recovers(a, 3)
	noneWasRebuilt(p, a, b, c)
}

// rewriteSnapshot changes the stored snapshot of a group, on a node that is stopped.
func (n *testNode) rewriteSnapshot(group string, change func([]byte)) {
	store := must(snapshot.Open(n.config.DataDir+"/"+snapshotsDir, n.config.Log))
	meta, source, err := store.Group(group).Open(must(store.Group(group).List())[0].ID)
	want(n.t, err, "")
	data := must(io.ReadAll(source))
	want(n.t, source.Close(), "")
	change(data)
	sink := must(store.Group(group).Create(meta.Version, meta.Index, meta.Term, meta.Configuration, meta.ConfigurationIndex, nil))
	must(sink.Write(data))
	want(n.t, sink.Close(), "")
	want(n.t, store.Close(), "")
}

func TestASnapshotFromALaterReleaseIsKeptAndRefused(t *testing.T) {
	t.Parallel()
	a, _, c := three(t)
	p, damaged := newPatient(a, "x", 30), newPatient(a, "damaged", 30)
	for _, p := range []*patient{p, damaged} {
		p.recovers(a, 3)
		eventually.True(t, "there is a snapshot", func() bool { return len(must(c.snapshots.Group(p.id).List())) > 0 })
	}
	c.stop()
	c.rewriteSnapshot(p.id, func(data []byte) { data[0] += 50 })
	c.rewriteSnapshot(damaged.id, func(data []byte) { data[0] = 0 })
	c.start(a)
	eventually.Holds(t, func() error {
		in, err := a.Describe(t.Context(), named(p.name), false)
		if !slices.ContainsFunc(in.Replicas, func(r wire.Replica) bool {
			return r.State == wire.ReplicaUnsupported && strings.Contains(r.Fault, "upgrade this node")
		}) {
			return fmt.Errorf("the replicas are %+v (%w)", in.Replicas, err)
		}
		return nil
	})
	// By the time that a damaged one has been rebuilt, this one would have been too.
	damaged.write(c)
	damaged.recovers(a, 3)
	c.reports("rebuilds_total", 1)
	p.write(c)

	c.stop()
	c.rewriteSnapshot(p.id, func(data []byte) { data[0] -= 50 })
	c.start(a)
	p.recovers(c, 3)
	noneWasRebuilt(p, c)
}
