package cluster

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

func (n *testNode) record(name string) *catalog.Instance {
	return must(n.catalog.Lookup(wire.DefaultTenant, name))
}

func (n *testNode) commit(c catalog.Command) {
	n.t.Helper()
	want(n.t, n.persist(func(string) error {
		_, err := n.router.Command(n.t.Context(), c)
		return err
	}), "")
}

func TestAnInterruptedMoveIsFinishedOrGivenUp(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	want(t, a.persist(func(key string) error {
		_, err := a.Create(t.Context(), named("x"), line(2), key, 1)
		return err
	}), "")
	nodes := []*testNode{a, b, c}
	from := a.record("x").Replicas[0]
	to := nodes[slices.IndexFunc(nodes, func(n *testNode) bool { return n.self != from })].self
	a.commit(catalog.Command{Admit: &catalog.Member{ID: "ghost@1"}})
	// Each of these is the first step of a move, by a leader that then stops. The
	// last takes the replica back to a node that has held it before.
	for i, step := range []struct {
		move catalog.Move
		ends peer.ID
	}{{catalog.Move{Add: "ghost@1", Drop: from}, from}, {catalog.Move{Add: to, Drop: from}, to}, {catalog.Move{Add: from, Drop: to}, from}} {
		in := a.record("x")
		a.commit(catalog.Command{Begin: &catalog.Begin{ID: in.ID, Epoch: in.Epoch, Move: step.move}})
		eventually.True(t, "the move has ended, and one node holds a copy", func() bool {
			now := a.record("x")
			return now.Move == nil && slices.Equal(now.Replicas, []peer.ID{step.ends}) &&
				!slices.ContainsFunc(nodes, func(n *testNode) bool { return n.groups.Holds(in.ID) != (n.self == step.ends) })
		})
		for _, n := range nodes {
			want(t, n.update("x", insert(fmt.Sprint(n.ID(), i))), "")
			if _, err := n.Read(t.Context(), named("x"), Query{View: Cost, Stale: true}); err != nil {
				t.Fatal(err)
			}
		}
	}
	a.agree("x", 10, 1)
}

func TestInstancesTakeTurnsInASmallBudget(t *testing.T) {
	t.Parallel()
	var nodes []*testNode
	budget := must(quota.Choices(catalog.Exactly(line(100).Shape()), 0, release.Latest))[0].Memory * 3 / 2
	for _, id := range []string{"a", "b", "c"} {
		n := newNode(t, id, 3)
		n.config.MemoryBudget = budget
		nodes = append(nodes, n.start(nodes...))
	}
	ready(nodes...)
	for _, name := range []string{"x", "y"} {
		want(t, nodes[0].create(name, line(100)), "")
	}
	for i, name := range []string{"x", "y", "x"} {
		want(t, nodes[i].update(name, insert(fmt.Sprint("new", i))), "")
		for _, n := range nodes {
			if status := n.monitor.OwnStatus(); status.Memory > budget || status.Awake > 1 {
				t.Fatalf("node %s has %+v", n.ID(), status)
			}
		}
	}
	nodes[0].agree("x", 3, 3)
}

func TestAFullQueueIsOverloadedAndAppliesNothing(t *testing.T) {
	t.Parallel()
	a := one(t)
	want(t, a.create("x", line(1)), "")
	want(t, a.create("other", line(1)), "")
	machine := must(a.groups.Group(a.record("x").ID)).Machine().(*fsm.Machine)
	move := engine.Batch{Updates: []engine.Update{{Op: engine.Move, Side: engine.Source, ID: "0", Position: engine.Position{2}}}}
	const calls = 130
	var running sync.WaitGroup
	codes := make(chan engine.Code, calls)
	// While a read holds the machine, no entry is applied.
	_ = machine.Read(t.Context(), func(*engine.Instance) error {
		for range calls {
			running.Go(func() {
				_, err := a.Update(t.Context(), named("x"), move, "")
				codes <- wire.CodeOf(err)
			})
		}
		if first := <-codes; first != wire.Overloaded {
			t.Errorf("got %q", first)
		}
		want(t, a.update("other", move), "")
		return nil
	})
	running.Wait()
	close(codes)
	version := uint64(1)
	for code := range codes {
		if code == "" {
			version++
		}
	}
	a.agree("x", version, 1)
}

func TestABackupKeepsTenantsApart(t *testing.T) {
	t.Parallel()
	a, b := one(t), one(t)
	a.commit(catalog.Command{Tenants: map[string]catalog.Tenant{"acme": {}, "empty": {}}})
	want(t, a.create("x", line(2)), "")
	must(a.Create(t.Context(), Name{Tenant: "acme", Instance: "x"}, line(3), "", DefaultReplicas))
	var acme, all bytes.Buffer
	want(t, a.Backup(t.Context(), &acme, "acme", false), "")
	want(t, a.Backup(t.Context(), &all, "", false), "")

	// A backup with a right checksum and an image that is wrong is found out too.
	var forged bytes.Buffer
	saved, err := backup.Read(bytes.NewReader(all.Bytes()), nil)
	want(t, err, "")
	w := backup.NewWriter(&forged, saved.Header)
	want(t, w.Add(backup.Instance{Tenant: "acme", Name: "y", Copies: 3}, strings.NewReader("no image")), "")
	want(t, w.Finish(nil), "")
	index := b.catalog.Index()
	for _, bad := range [][]byte{all.Bytes()[:all.Len()-1], forged.Bytes()} {
		_, err := b.Restore(t.Context(), bytes.NewReader(bad), false)
		if want(t, err, engine.InvalidRequest); b.catalog.Index() != index {
			t.Fatal("a refused backup changed the catalog")
		}
	}
	b.holdsOnlyTheCatalog()

	if got := must(b.Restore(t.Context(), &acme, false)); got.Instances != 1 || got.Tenants != 1 || b.record("x") != nil {
		t.Fatalf("one tenant's backup gave %+v", got)
	}
	if got := must(b.Restore(t.Context(), &all, false)); got.Skipped != 1 || len(b.catalog.Tenants()) != 3 {
		t.Fatalf("got %+v, and the tenants %v", got, b.catalog.Tenants())
	}
	for _, name := range []Name{named("x"), {Tenant: "acme", Instance: "x"}} {
		before, after := must(a.Read(t.Context(), name, Query{View: Plan})), must(b.Read(t.Context(), name, Query{View: Plan}))
		if !bytes.Equal(before.JSON, after.JSON) {
			t.Fatalf("%v was %s and is %s", name, before.JSON, after.JSON)
		}
	}
}
