package cluster

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/catalog/catalogtest"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// wide is a problem that is quick to solve and takes 64 KiB for each point.
func wide(points int) engine.Problem {
	random := rand.New(rand.NewPCG(1, 2))
	var p engine.Problem
	for i := range points {
		point := engine.Point{Position: make(engine.Position, 8192)}
		for d := range point.Position {
			point.Position[d] = random.Float64()
		}
		if i == 0 {
			p.Targets = append(p.Targets, point)
		} else {
			p.Sources = append(p.Sources, point)
		}
	}
	return p
}

func TestOneOfRacingCreatesWins(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	var (
		calls sync.WaitGroup
		codes = make([]engine.Code, 3)
	)
	for i, n := range []*testNode{a, b, c} {
		calls.Go(func() { codes[i] = wire.CodeOf(n.create("x", wide(10+i))) })
	}
	calls.Wait()
	winner := slices.Index(codes, "")
	if slices.Sort(codes); !slices.Equal(codes, []engine.Code{"", wire.AlreadyExists, wire.AlreadyExists}) {
		t.Fatalf("got %q", codes)
	}
	a.agree("x", 1, 3)
	if in := must(b.Describe(t.Context(), named("x"), true)); in.Sources != 9+winner {
		t.Fatalf("request %d won, and the instance is %+v", winner, in)
	}
}

func TestAHalfUploadedCreateIsSweptAway(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	// These are the first steps of Create, by a node that then stops.
	entry := fsm.CreateEntry(wide(10))
	reserve := catalog.Reserve{
		Ticket: named("x").Ticket("", 3, entry), Tenant: wire.DefaultTenant, Name: "x", Owner: a.self,
		Reservations: []catalog.Reservation{{}}, Replicas: 3, Candidates: []peer.ID{a.self, b.self, c.self},
	}
	a.instances.BeginCreating(reserve.Ticket.Key)
	var in *catalog.Instance
	eventually.True(t, "the first part is committed", func() bool {
		reply, _ := a.router.Command(t.Context(), catalog.Command{Reserve: &reserve})
		if in = reply.Instance; in == nil {
			return false
		}
		a.replicas.ReconcileAll(t.Context(), in)
		return slices.ContainsFunc([]*testNode{a, b, c}, func(n *testNode) bool {
			g, err := n.groups.Rouse(t.Context(), in.ID)
			if err == nil {
				_, err = g.Propose(t.Context(), fsm.Split(entry)[0])
			}
			return err == nil
		})
	})
	want(t, b.update("x", insert("y")), wire.NotFound)
	a.stop()
	b.holdsOnlyTheCatalog()
	c.holdsOnlyTheCatalog()
	ready(a.start(b))
	a.holdsOnlyTheCatalog()
	want(t, a.create("x", line(1)), "")
}

func TestACreateIsNotSweptAwayWhileItsNodeStalls(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	owner := (&patient{id: catalog.Group}).leaderFirst(a, b, c)[1]
	// To the sweeper, a call that fails is the same as one that gets no answer.
	var asked atomic.Int32
	peer.Method[idempotency.Hash, bool]("cluster.creating").Handle(owner.network, func(context.Context, idempotency.Hash) (bool, error) {
		asked.Add(1)
		return false, context.DeadlineExceeded
	})
	reserve := catalogtest.Reserve("x", engine.Shape{}, 1, owner.self)
	owner.instances.BeginCreating(reserve.Ticket.Key)
	in := must(owner.router.Command(t.Context(), catalog.Command{Reserve: reserve})).Instance
	eventually.True(t, "the sweeper asks again and again", func() bool { return asked.Load() >= 4 || owner.catalog.IsGone(in.ID) })
	if owner.catalog.IsGone(in.ID) {
		t.Fatal("the create has been swept away")
	}
}

func TestADeleteReachesANodeThatWasDown(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	want(t, a.create("x", line(2)), "")
	a.agree("x", 1, 3)
	old := must(a.catalog.Lookup(wire.DefaultTenant, "x"))
	c.stop()
	want(t, a.delete("x"), "")
	// A node whose catalog is behind can no longer be served by the old group.
	for _, n := range []*testNode{a, b} {
		if resp := n.askOwnReplica(old.ID); resp.Miss == "" {
			t.Fatalf("the deleted group answered %+v", resp)
		}
	}
	want(t, b.create("x", line(5)), "")
	want(t, c.start(a).update("x", insert("y")), "")
	c.agree("x", 2, 3)
	want(t, c.delete("x"), "")
	c.holdsOnlyTheCatalog()
}

func diskUse(dir string) (total int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil {
				total += info.Size()
			}
		}
		return nil
	})
	return total
}

func TestADeleteFreesTheLogAndTheSnapshot(t *testing.T) {
	t.Parallel()
	const size = 400 << 16
	a := newNode(t, "a", 0)
	a.config.SnapshotEntries = 8192
	want(t, a.start().create("x", wide(400)), "")
	snapshots := a.snapshots.Group(must(a.catalog.Lookup(wire.DefaultTenant, "x")).ID)
	eventually.True(t, "the size of the log has caused a snapshot", func() bool {
		list := must(snapshots.List())
		return len(list) == 1 && list[0].Size > size
	})
	if used := diskUse(a.config.DataDir); used < 2*size {
		t.Fatalf("only %d bytes are in use", used)
	}
	want(t, a.delete("x"), "")
	// Pebble keeps a few of its own logs for reuse.
	eventually.True(t, "the space is free", func() bool { return diskUse(a.config.DataDir) < size*3/4 })
}

func TestAFaultQuarantinesOneInstanceAcrossRestarts(t *testing.T) {
	t.Parallel()
	a := one(t)
	want(t, a.create("sick", line(2)), "")
	want(t, a.create("well", line(2)), "")
	_, err := a.router.Propose(t.Context(), must(a.catalog.Lookup(wire.DefaultTenant, "sick")), []byte{99})
	want(t, err, wire.Quarantined)
	for run := range 2 {
		want(t, a.update("sick", insert("y")), wire.Quarantined)
		want(t, a.update("well", insert(fmt.Sprint("y", run))), "")
		a.stop()
		ready(a.start())
	}
	want(t, a.delete("sick"), "")
	want(t, a.create("sick", line(2)), "")
}

func TestTheMemoryBudgetHoldsForCreatesAndInserts(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a", 0)
	limit := line(100).Shape()
	limit.Sources += 60
	a.config.MemoryBudget = limit.Memory()
	ready(a.start())

	err := a.create("huge", line(1000))
	if want(t, err, engine.LimitExceeded); !strings.Contains(err.Error(), fmt.Sprint(line(1000).Shape().Memory())) {
		t.Fatalf("no estimate in %q", err)
	}
	a.holdsOnlyTheCatalog()
	want(t, a.create("x", line(100)), "")

	index, inserted := a.catalog.Index(), 0
	for ; inserted < 200 && a.update("x", insert(fmt.Sprint("new", inserted))) == nil; inserted++ {
		if inserted == 10 && a.catalog.Index() != index {
			t.Fatal("inserts within the spare room wrote to the catalog")
		}
	}
	want(t, a.update("x", insert("more")), engine.LimitExceeded)
	if in := must(a.Describe(t.Context(), named("x"), false)); inserted < 29 || in.Sources != 100+inserted || in.Memory() > limit.Memory() {
		t.Fatalf("%d inserts were taken: %+v", inserted, in)
	}
}

func TestWithoutAMajorityOnlyStaleReadsWork(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	want(t, a.create("x", line(2)), "")
	a.agree("x", 1, 3)
	b.stop()
	c.stop()
	eventually.True(t, "the node has noticed", func() bool {
		return must(a.groups.Group(must(a.catalog.Lookup(wire.DefaultTenant, "x")).ID)).Leader() == ""
	})
	var (
		calls             sync.WaitGroup
		readErr, writeErr error
	)
	calls.Go(func() { _, readErr = a.Read(t.Context(), named("x"), Query{View: Cost}) })
	calls.Go(func() { _, writeErr = a.Update(t.Context(), named("x"), insert("y"), "") })
	want(t, a.Ready(t.Context()), wire.Unavailable)
	if got, err := a.Read(t.Context(), named("x"), Query{View: Plan, Stale: true}); err != nil || got.Version != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
	calls.Wait()
	want(t, readErr, wire.Unavailable)
	want(t, writeErr, wire.Unavailable)
	// "Unavailable" promised that the write would never appear.
	b.start(a).agree("x", 1, 2)
}
