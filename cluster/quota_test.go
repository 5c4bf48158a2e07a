package cluster

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

func (n *testNode) setQuota(q wire.Quota) {
	n.t.Helper()
	want(n.t, n.persist(func(key string) error {
		_, err := n.PutTenant(n.t.Context(), wire.DefaultTenant, wire.TenantSettings{Quota: q}, key)
		return err
	}), "")
}

// held counts what the instances hold from their exported problems, and checks the
// reported usage against that.
func (n *testNode) held() (u wire.Usage) {
	n.t.Helper()
	var reported wire.Tenant
	want(n.t, n.persist(func(string) error {
		page, err := n.List(n.t.Context(), wire.DefaultTenant, "", 1000, false)
		if u = (wire.Usage{}); err != nil {
			return err
		}
		for _, in := range page.Instances {
			document, err := n.Read(n.t.Context(), named(in.Name), Query{View: Problem})
			if err != nil {
				return err
			}
			var p engine.Problem
			want(n.t, wire.Decode(bytes.NewReader(document.JSON), &p), "")
			u.Instances, u.Points, u.Memory = u.Instances+1, u.Points+int64(len(p.Sources)+len(p.Targets)), u.Memory+p.Shape().Memory()
		}
		reported, err = n.Tenant(n.t.Context(), wire.DefaultTenant, true)
		return err
	}), "")
	if *reported.Usage != u {
		n.t.Errorf("the usage is %+v, and the instances hold %+v", *reported.Usage, u)
	}
	return u
}

func remove(side engine.Side, id string) engine.Batch {
	return engine.Batch{Updates: []engine.Update{{Op: engine.Delete, Side: side, ID: id}}}
}

func both(a, b engine.Batch) engine.Batch {
	return engine.Batch{Updates: []engine.Update{a.Updates[0], b.Updates[0]}}
}

// race makes count calls at once, spread over the nodes, and returns how many the quota let through.
func race(t *testing.T, nodes []*testNode, count int, call func(n *testNode, i int) error) int64 {
	var (
		calls  sync.WaitGroup
		passed atomic.Int64
	)
	for i := range count {
		calls.Go(func() {
			if err := call(nodes[i%len(nodes)], i); err == nil {
				passed.Add(1)
			} else if wire.CodeOf(err) != wire.QuotaExceeded {
				t.Error(err)
			}
		})
	}
	calls.Wait()
	return passed.Load()
}

func TestQuotasHoldUnderConcurrency(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	nodes := []*testNode{a, b, c}
	var names []string
	create := func(prefix string, size int) func(*testNode, int) error {
		return func(n *testNode, i int) error { return n.create(fmt.Sprint(prefix, i), line(size)) }
	}
	grow := func(prefix string) func(*testNode, int) error {
		return func(n *testNode, i int) error { return n.update(names[i/3%len(names)], insert(fmt.Sprint(prefix, i))) }
	}

	a.setQuota(wire.Quota{Instances: new(int64(2))})
	if made := race(t, nodes, 9, create("i", 5)); made != 2 || b.held().Instances != 2 {
		t.Fatalf("a quota of 2 instances let %d through", made)
	}

	// The first two have reserved more than the whole of this quota.
	a.setQuota(wire.Quota{Points: new(int64(60))})
	if made := race(t, nodes, 6, create("p", 10)); made != 2 || c.held().Points != 60 {
		t.Fatalf("a quota with 40 points left let %d instances of 20 through", made)
	}
	for _, in := range a.catalog.Instances() {
		names = append(names, in.Name)
	}
	b.setQuota(wire.Quota{Points: new(int64(100))})
	if added := race(t, nodes, 60, grow("a")); added != 40 || a.held().Points != 100 {
		t.Fatalf("a quota with 40 points left let %d inserts through", added)
	}
	for i := range 5 {
		want(t, c.update(names[0], remove(engine.Target, fmt.Sprint(i))), "")
	}
	names = names[1:]
	if added := race(t, nodes, 12, grow("b")); added != 5 || a.held().Points != 100 {
		t.Fatalf("5 points were deleted, and %d inserted elsewhere", added)
	}

	quota := a.held().Memory + 10_000
	c.setQuota(wire.Quota{Memory: &quota})
	added := race(t, nodes, 30, grow("m"))
	if held := b.held().Memory; held > quota || added == 0 || quota-held >= 10_000/added*2 {
		t.Fatalf("after %d inserts the tenant holds %d bytes of %d", added, held, quota)
	}
	want(t, a.create("large", line(10)), wire.QuotaExceeded)

	// Were there a bucket on each node, three times as many would pass.
	const rate, size = 20, 10
	a.setQuota(wire.Quota{UpdateRate: new(int64(rate))})
	// A node charges for updates only once its own copy of the catalog has the rate.
	for _, n := range nodes {
		eventually.Holds(t, func() error { return n.router.Sync(t.Context()) })
	}
	var moves engine.Batch
	for range size {
		moves.Updates = append(moves.Updates, engine.Update{Op: engine.Move, Side: engine.Source, ID: "0", Position: engine.Position{1}})
	}
	elections := func() uint64 {
		return a.groups.Stats().Elections + b.groups.Stats().Elections + c.groups.Stats().Elections
	}
	began, before := time.Now(), elections()
	passed := race(t, nodes, 30, func(n *testNode, i int) error { return n.update(names[i/3%len(names)], moves) })
	if most := rate * (1 + float64(elections()-before) + time.Since(began).Seconds()); passed < rate/size || float64(passed*size) > most {
		t.Fatalf("%d updates passed, and the rate allows %.1f", passed*size, most)
	}
}

func TestThePointsQuotaAgreesWithACount(t *testing.T) {
	t.Parallel()
	n, random := one(t), rand.New(rand.NewPCG(1, 2))
	points, total, quota := map[string][]string{}, 0, 0
	for _, name := range []string{"x", "y", "z"} {
		want(t, n.create(name, line(1)), "")
		points[name], total = nil, total+2
	}
	for step := range 150 {
		if step%30 == 0 {
			// This is sometimes less than the tenant holds.
			quota = total - 2 + random.IntN(9)
			n.setQuota(wire.Quota{Points: new(int64(quota))})
		}
		name, id := string(rune('x'+random.IntN(3))), fmt.Sprint("p", step)
		switch held := points[name]; {
		case len(held) > 0 && random.IntN(3) == 0:
			want(t, n.update(name, remove(engine.Source, held[0])), "")
			points[name], total = held[1:], total-1
		case total < quota:
			want(t, n.update(name, insert(id)), "")
			points[name], total = append(held, id), total+1
		default:
			want(t, n.update(name, insert(id)), wire.QuotaExceeded)
		}
	}
	if held := n.held().Points; held != int64(total) {
		t.Errorf("the tenant holds %d points, not %d", held, total)
	}
}

func TestAWindowAtItsQuotaLeavesTheCatalogAlone(t *testing.T) {
	t.Parallel()
	n := one(t)
	n.setQuota(wire.Quota{Points: new(int64(20))})
	want(t, n.create("x", line(10)), "")
	index := n.catalog.Index()
	for i := range 10 {
		oldest, newest := remove(engine.Source, fmt.Sprint(i)), insert(fmt.Sprint("new", i))
		if i%2 == 0 {
			want(t, n.update("x", both(newest, oldest)), "")
		} else {
			want(t, n.update("x", oldest), "")
			want(t, n.update("x", newest), "")
		}
		want(t, n.update("x", insert("over")), wire.QuotaExceeded)
	}
	if n.catalog.Index() != index {
		t.Error("the window wrote to the catalog")
	}
	want(t, n.update("x", both(insert("other side"), remove(engine.Target, "0"))), "")
}

func TestAReclaimedReservationCannotBeUsed(t *testing.T) {
	t.Parallel()
	n := one(t)
	want(t, n.create("x", line(5)), "")
	old := must(n.catalog.Lookup(wire.DefaultTenant, "x"))
	delayed := fsm.UpdateEntry(insert("late"), "k", time.Now(), engine.Limits{}, quota.Usable(n.catalog.Tenant(wire.DefaultTenant), old.Reservation))
	n.setQuota(wire.Quota{Points: new(int64(20))})
	want(t, n.create("y", line(5)), "")
	n.stop()
	ready(n.start())
	if resp := must(n.router.Propose(t.Context(), old, delayed)); resp.Needs == nil || n.held().Points != 20 {
		t.Errorf("an entry with the old reservation got %+v", resp)
	}

	// A trim that stops after its fence costs nothing but a new reservation.
	n.setQuota(wire.Quota{})
	want(t, n.update("x", insert("a")), "")
	must(n.router.Propose(t.Context(), old, fsm.FenceEntry(n.catalog.Instance(old.ID).Reservation.Epoch)))
	want(t, n.update("x", insert("b")), "")
}

func TestBackupsCarryQuotasAndNoTokens(t *testing.T) {
	t.Parallel()
	from, to, ctx := one(t), one(t), t.Context()
	from.setQuota(wire.Quota{Points: new(int64(30))})
	must(from.PutTenant(ctx, "acme", wire.TenantSettings{Quota: wire.Quota{UpdateRate: new(int64(7))}}, ""))
	token := must(from.CreateToken(ctx, "acme", wire.TokenRequest{Role: wire.RoleRead}, ""))
	want(t, from.create("x", line(10)), "")
	var backup bytes.Buffer
	want(t, from.Backup(ctx, &backup, "", false), "")
	restore := func() error {
		_, err := to.Restore(ctx, bytes.NewReader(backup.Bytes()), false)
		return err
	}

	want(t, to.create("mine", line(6)), "")
	want(t, restore(), wire.QuotaExceeded)
	if tenants := must(to.Tenants(ctx)).Tenants; len(tenants) != 1 || tenants[0].Quota.Points != nil {
		t.Fatalf("a refused restore left %+v", tenants)
	}
	want(t, to.update("mine", both(remove(engine.Source, "0"), remove(engine.Target, "0"))), "")
	for range 2 {
		want(t, restore(), "")
	}
	want(t, to.update("x", insert("over")), wire.QuotaExceeded)
	if acme := must(to.Tenant(ctx, "acme", false)); *acme.Quota.UpdateRate != 7 || to.held().Points != 30 {
		t.Errorf("got %+v", acme)
	}
	if _, err := to.Authenticate(ctx, token.Secret); wire.CodeOf(err) != wire.Unauthorized || bytes.Contains(backup.Bytes(), []byte(token.ID)) {
		t.Errorf("the token came along: %v", err)
	}
}

func TestCountingWakesNothing(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", 0)
	n.config.SleepAfter = 200 * time.Millisecond
	ready(n.start())
	n.setQuota(wire.Quota{Points: new(int64(12))})
	want(t, n.create("x", line(5)), "")
	want(t, n.update("x", remove(engine.Source, "0")), "")
	count := func() (woken uint64) {
		t.Helper()
		eventually.True(t, "the instance sleeps", func() bool { return len(n.groups.Running()) == 1 })
		before := n.groups.Stats().Wakes
		if usage := must(n.Tenant(t.Context(), wire.DefaultTenant, true)).Usage; usage.Points != 9 || usage.Unmeasured != 0 {
			t.Errorf("got %+v", usage)
		}
		want(t, n.create("y", line(2)), wire.QuotaExceeded)
		return n.groups.Stats().Wakes - before
	}
	if woken := count(); woken != 0 {
		t.Errorf("counting woke %d replicas", woken)
	}
	n.stop()
	ready(n.start())
	count()
}
