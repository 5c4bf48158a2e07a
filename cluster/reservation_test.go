package cluster

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/claim"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

var onePair = engine.Problem{
	Metric: engine.Matrix, Mass: engine.Partial, Costs: [][]engine.Cost{{1}},
	Sources: []engine.Point{{ID: "s"}}, Targets: []engine.Point{{ID: "t"}},
}

// crowd inserts or deletes count points on each of the sides.
func crowd(op engine.Op, count int, sides ...engine.Side) (b engine.Batch) {
	for _, side := range sides {
		for i := range count {
			u := engine.Update{Op: op, Side: side, ID: fmt.Sprint(i)}
			if op == engine.Insert {
				u.Costs = map[string]engine.Cost{}
			}
			b.Updates = append(b.Updates, u)
		}
	}
	return b
}

func TestAReservationShrinksWithItsInstance(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", 0)
	n.config.MemoryBudget = 64 << 20 // too little for 3,000+3,000 points
	ready(n.start())
	want(t, n.create("x", onePair), "")
	small := func(after string) {
		t.Helper()
		if reserved := n.record("x").Reservation; reserved.Memory > 1<<20 {
			t.Fatalf("after %s, the reservation is %+v", after, reserved)
		}
	}
	large := crowd(engine.Insert, 500, engine.Source, engine.Target)
	eventually.Holds(t, func() error {
		_, err := n.UpdateWith(t.Context(), named("x"), large, "", wire.UpdateOptions{DryRun: true})
		return err
	})
	small("a quote")
	eventually.True(t, "the node charges less again", func() bool { return n.groups.Stats().Memory < 1<<20 })

	want(t, n.update("x", crowd(engine.Insert, 3000, engine.Source)), "")
	want(t, n.update("x", crowd(engine.Delete, 3000, engine.Source)), "")
	want(t, n.update("x", crowd(engine.Insert, 3000, engine.Target)), "")
	want(t, n.update("x", crowd(engine.Delete, 3000, engine.Target)), "")
	if need := must(n.ReadMemory(t.Context(), named("x"), Query{View: Problem})); need > 1<<20 {
		t.Errorf("a read of two points needs %d bytes", need)
	}
	trimmer := quota.Trimmer{Reserver: n.instances.Quota, Led: n.replicas.LedShapes}
	eventually.True(t, "the reservation is cut down", func() bool {
		trimmer.Step(t.Context())
		return n.record("x").Reservation.Memory < 1<<20
	})
}

// account is a request's memory, up to a limit.
type account struct{ held, limit int64 }

func (a *account) Bytes() int64 { return a.held }

func (a *account) Set(bytes int64) error {
	if bytes > a.limit {
		return wire.Errorf(engine.LimitExceeded, "too large")
	}
	a.held = bytes
	return nil
}

func TestAnAnswerIsChargedForItsIDsBeforeItIsMadeOnAnyNode(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := line(200)
	for i := range p.Sources {
		// JSON takes six bytes for each of these.
		p.Sources[i].ID = fmt.Sprint(strings.Repeat("<", 250), i)
	}
	p.Targets = p.Targets[:1]
	eventually.Holds(t, func() error {
		_, err := a.Create(t.Context(), named("x"), p, "k", 1)
		return err
	})
	for _, n := range []*testNode{a, b, c} {
		for _, q := range []Query{{View: Plan}, {View: Plan, Side: engine.Target, Point: "0"}, {View: Certificate}} {
			read := func(memory *account) (Document, error) {
				return n.Read(claim.With(context.Background(), memory), named("x"), q)
			}
			ample := &account{limit: 1 << 30}
			if text := int64(len(must(read(ample)).JSON)); ample.held < 3*text {
				t.Errorf("%+v on %s: %d bytes of JSON were charged %d", q, n.ID(), text, ample.held)
			}
			_, err := read(&account{limit: 500 << 10})
			want(t, err, engine.LimitExceeded)
		}
	}
}

// lender is a node's memory for what other nodes forward.
type lender struct {
	full       atomic.Bool
	lent, owed atomic.Int64
}

func (l *lender) lend(_ string, bytes int64) (func(), error) {
	if l.full.Load() {
		return nil, wire.Errorf(wire.Overloaded, "full")
	}
	l.lent.Store(bytes)
	l.owed.Add(bytes)
	return func() { l.owed.Add(-bytes) }, nil
}

func TestALargeRequestIsChargedOnTheNodeThatItIsForwardedTo(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := rows(40)
	eventually.Holds(t, func() error {
		_, err := a.Create(t.Context(), named("x"), p, "k", 1)
		return err
	})
	holder, other := a, b
	for _, n := range []*testNode{b, c} {
		if n.self == a.record("x").Replicas[0] {
			holder, other = n, a
		}
	}
	var memory lender
	holder.ChargeForwarded(memory.lend)
	var moves engine.Batch
	for i, point := range p.Sources {
		moves.Updates = append(moves.Updates, engine.Update{Op: engine.Move, Side: engine.Source, ID: fmt.Sprint(i), Position: point.Position})
	}
	read := func(view View) func(*testNode) error {
		return func(n *testNode) error {
			_, err := n.Read(claim.With(t.Context(), &account{limit: 1 << 30}), named("x"), Query{View: view})
			return err
		}
	}
	update := func(n *testNode) error {
		_, err := n.Update(t.Context(), named("x"), moves, "")
		return err
	}
	for name, request := range map[string]func(*testNode) error{"the problem": read(Problem), "a certificate": read(Certificate), "a batch": update} {
		memory.lent.Store(0)
		want(t, request(other), "")
		if lent := memory.lent.Load(); lent < 40*8000 {
			t.Errorf("%s was charged %d bytes", name, lent)
		}
		eventually.True(t, "the memory is given back", func() bool { return memory.owed.Load() == 0 })
		memory.full.Store(true)
		want(t, request(other), wire.Overloaded)
		want(t, request(holder), "")
		want(t, read(Cost)(other), "")
		memory.full.Store(false)
	}
}

func TestKeysAreChargedAndSlowTheirWritersOnceTheyFillTheBudget(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a", 0)
	n.config.MemoryBudget = 5 << 20
	ready(n.start())
	p := newPatient(n, "x", 1)
	// The machine is given the writes directly, which is quicker.
	machine := p.group(n).Machine().(*fsm.Machine)
	for i := 0; n.replicas.Memory(p.id) < n.config.MemoryBudget; i++ {
		if i == 500_000 {
			t.Fatal("the keys are not charged")
		}
		entry := fsm.UpdateEntry(engine.Batch{IfVersion: new(uint64(i + 100))}, fmt.Sprint(i), time.Now(), engine.Limits{}, fsm.Room{})
		machine.Apply(&raft.Log{Data: entry})
	}
	_, err := n.Update(t.Context(), named("x"), shift(2), "more")
	want(t, err, wire.Overloaded)
	must(n.Read(t.Context(), named("x"), Query{View: Plan}))
}
