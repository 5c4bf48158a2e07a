package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/shard"
)

func TestGaugesOutlastSleepFailoverAndRestarts(t *testing.T) {
	t.Parallel()
	a, b, c := newNode(t, "a", 3), newNode(t, "b", 3), newNode(t, "c", 3)
	for _, n := range []*testNode{a, b, c} {
		n.config.SleepAfter = 300 * time.Millisecond
	}
	ready(a.start(), b.start(a), c.start(a))
	if err := errors.Join(a.create("x", line(3)), a.update("x", engine.Batch{Updates: []engine.Update{
		{Op: engine.Move, Side: engine.Target, ID: "2", Position: engine.Position{6}},
	}})); err != nil {
		t.Fatal(err)
	}
	a.agree("x", 2, 3)
	in := must(a.catalog.Lookup(wire.DefaultTenant, "x"))
	asleep := func(nodes ...*testNode) bool {
		for _, n := range nodes {
			if _, err := n.groups.Group(in.ID); !errors.Is(err, shard.ErrAsleep) {
				return false
			}
		}
		return true
	}
	check := func(when string, nodes ...*testNode) {
		t.Helper()
		eventually.True(t, "the instance sleeps "+when, func() bool { return asleep(nodes...) })
		want := wire.Gauges{Version: 2, Cost: 6, HasCost: true, Shipped: 1, Sources: 3, Targets: 3}
		for _, n := range nodes {
			got, err := n.Gauges(t.Context(), wire.DefaultTenant)
			want.UpdatedMillis = cmp.Or(want.UpdatedMillis, got["x"].UpdatedMillis, -1)
			if err != nil || len(got) != 1 || got["x"] != want || !asleep(nodes...) {
				t.Fatalf("%s, %s gives %+v (%v); asleep: %v", when, n.ID(), got, err, asleep(nodes...))
			}
		}
	}
	check("at first", a, b, c)
	a.stop()
	b.stop()
	check("without a majority", c)
	c.stop()
	leftovers := []string{filepath.Join(c.config.DataDir, gaugesFile+".12.tmp"), filepath.Join(c.config.DataDir, identityFile+".34.tmp")}
	for _, path := range leftovers {
		if err := os.WriteFile(path, []byte("{"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	// A node that has restarted learns what the catalog has committed only from a majority.
	ready(c.start(), b.start(c), a.start(c))
	check("after a restart", a, b, c)
	for _, path := range leftovers {
		if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("a crash's %s outlasts a restart (%v)", path, err)
		}
	}
}

func TestATestHoldsUpNoUpdateAndEndsWithItsCaller(t *testing.T) {
	t.Parallel()
	n := one(t)
	if err := n.create("x", line(2000)); err != nil {
		t.Fatal(err)
	}
	ctx, hangUp := context.WithCancel(t.Context())
	holds, ended := make(chan int64, 3), make(chan error, 1)
	go func() {
		test, err := n.Test(ctx, named("x"), wire.TestSettings{Permutations: 100_000, Level: 0.05}, false, func(bytes int64) error {
			holds <- bytes
			return nil
		})
		ended <- fmt.Errorf("%+v: %w", test, err)
	}()
	if copied, all := <-holds, <-holds; all < copied+line(2000).Shape().Memory() {
		t.Errorf("the test holds %d bytes, of which the copy has %d", all, copied)
	}
	if err := n.update("x", insert("new")); err != nil || len(ended) > 0 {
		t.Errorf("the update gave %v, and %d tests had ended", err, len(ended))
	}
	hangUp()
	want(t, <-ended, wire.Unavailable)
}
