package cluster

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// hold keeps the replicas' engines busy until release, or the end of the test. To the rest of the
// node, their next entry is then a long solve, and their next wake a long load.
func (p *patient) hold(nodes ...*testNode) (release func()) {
	t, end := nodes[0].t, make(chan struct{})
	for _, n := range nodes {
		eventually.Holds(t, func() error {
			machine, held := p.group(n).Machine().(*fsm.Machine), make(chan error, 2)
			go func() {
				held <- machine.Read(t.Context(), func(*engine.Instance) error { held <- nil; <-end; return nil })
			}()
			return <-held
		})
	}
	release = sync.OnceFunc(func() { close(end) })
	t.Cleanup(release)
	return release
}

func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	t.Cleanup(cancel)
	return ctx
}

func threeWith(t *testing.T, change func(*Config)) (a, b, c *testNode) {
	a, b, c = newNode(t, "a", 3), newNode(t, "b", 3), newNode(t, "c", 3)
	for _, n := range []*testNode{a, b, c} {
		change(&n.config)
	}
	ready(a.start(b.start(c.start())), b, c)
	return a, b, c
}

func TestRequestsWaitForALoadThatOutlastsTheirTimeLimit(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits out a request's time limit")
	}
	t.Parallel()
	a, b, c := threeWith(t, func(config *Config) { config.SleepAfter = time.Second })
	p := newPatient(a, "x", 1)
	p.recovers(a, 3)
	release := p.hold(a, b, c)
	for _, n := range []*testNode{a, b, c} {
		n.reports("replicas_awake", 0)
	}
	defer time.AfterFunc(wait.Request+time.Second, release).Stop()
	var calls sync.WaitGroup
	errs := make([]error, 3)
	calls.Go(func() { _, errs[0] = a.Read(t.Context(), named("x"), Query{View: Plan}) })
	calls.Go(func() { _, errs[1] = b.Update(t.Context(), named("x"), insert("new"), "k") })
	calls.Go(func() { errs[2] = c.Backup(t.Context(), new(bytes.Buffer), "", false) })
	calls.Wait()
	for _, err := range errs {
		want(t, err, "")
	}
}

func TestARetryIsNeverToldThatAnEarlierTryWasNotApplied(t *testing.T) {
	t.Parallel()
	n := one(t)
	p := newPatient(n, "x", 0)
	large := engine.Batch{Updates: slices.Repeat(shift(7).Updates, 20_000)}
	applied := must(n.Update(t.Context(), named("x"), large, "applied"))

	// The first try is left in its solve.
	parts, g := fsm.Split(fsm.UpdateEntry(large, "pending", time.Now(), engine.Limits{}, fsm.Room{})), p.group(n)
	last := len(parts) - 1
	must(g.Propose(t.Context(), parts[:last]...))
	release := p.hold(n)
	go func() { _, _ = g.Propose(t.Context(), parts[last]) }()
	eventually.True(t, "it is solving", g.Solving)

	_, err := n.Update(briefly(t), named("x"), large, "pending")
	want(t, err, wire.OutcomeUnknown)
	eventually.True(t, "a first try is told that it was not applied", func() bool {
		_, err = n.Update(briefly(t), named("x"), large, "new")
		return wire.CodeOf(err) == wire.Unavailable
	})
	ended, cancel := context.WithCancel(t.Context())
	if cancel(); !n.replicas.Trace(ended, n.catalog.Instance(p.id), fsm.Ticket(large, "pending")).Pending {
		t.Error("a search that had no time ruled the pending batch out")
	}
	if again, err := n.Update(briefly(t), named("x"), large, "applied"); err != nil || again.Version != applied.Version {
		t.Errorf("a retry of version %d gave %+v: %v", applied.Version, again, err)
	}
	release()
	if got := must(n.Update(t.Context(), named("x"), large, "pending")); got.Version != 3 {
		t.Errorf("the pending batch is version %d", got.Version)
	}
	n.agree("x", 3, 1)
}

func TestLongSolvesDelayTheRepairOfNoOtherInstance(t *testing.T) {
	t.Parallel()
	a, b, c := threeWith(t, func(config *Config) { config.RepairAfter = 2 * time.Second })
	var all []*patient
	for i := range 12 {
		all = append(all, newPatient(a, fmt.Sprintf("i%02d", i), 0))
	}
	solving, idle := all[:8], all[8:]
	var releases []func()
	for _, p := range solving {
		p.recovers(a, 3)
		releases = append(releases, p.hold(a, b))
		go func() { _, _ = a.Update(t.Context(), named(p.name), shift(1), "k") }()
		eventually.True(t, "it is solving", func() bool { return p.group(a).Solving() && p.group(b).Solving() })
	}
	c.stop()
	d := newNode(t, "d", 0)
	d.config.RepairAfter = a.config.RepairAfter
	d.start(a)
	repaired := func(instances []*patient) func() bool {
		return func() bool {
			return !slices.ContainsFunc(instances, func(p *patient) bool { return !slices.Contains(a.catalog.Instance(p.id).Replicas, d.self) })
		}
	}
	eventually.True(t, "the idle instances are repaired", repaired(idle))
	for _, release := range releases {
		release()
	}
	eventually.True(t, "the others are repaired after their solves", repaired(solving))
}

func TestALeaderRecordsNoTimeFromAWrongClock(t *testing.T) {
	t.Parallel()
	n := one(t)
	p := newPatient(n, "x", 1)
	wrong := time.Now().Add(time.Hour)
	must(n.router.Propose(t.Context(), n.catalog.Instance(p.id), fsm.UpdateEntry(shift(2), "k", wrong, engine.Limits{}, fsm.Room{})))
	ticket := catalog.Name{Tenant: "acme"}.Ticket("k", 0, nil)
	ticket.Time = wrong.Unix()
	must(n.router.Command(t.Context(), catalog.Command{PutTenant: &catalog.PutTenant{Ticket: ticket, Name: "acme"}}))

	instance := must(io.ReadAll(must(n.router.Export(t.Context(), n.catalog.Instance(p.id), false)).Data.Reader()))
	// An instance's record begins with its time, in five bytes, a flag and its key.
	key := fsm.Ticket(shift(2), "k").Key
	before, _, _ := bytes.Cut(instance, key[:8])
	// The catalog's begins with its key, the hash of its request, and its time.
	_, after, _ := bytes.Cut(must(n.catalog.Snapshot()).(codec.Image), ticket.Key[:])
	for _, field := range [][]byte{before[len(before)-6:], after[16:]} {
		if stamp, _ := binary.Varint(field); time.Since(time.Unix(stamp, 0)).Abs() > 10*time.Minute {
			t.Errorf("a write is recorded at %v", time.Unix(stamp, 0))
		}
	}
}
