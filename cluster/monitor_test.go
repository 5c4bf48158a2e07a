package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/shard"
)

func sales(random *rand.Rand, count int, rise float64) []wire.Row {
	rows := make([]wire.Row, count)
	for i := range rows {
		rows[i] = wire.Row{"price": rise + random.Float64(), "paid": []any{"cash", "card", nil}[random.IntN(3)]}
	}
	return rows
}

func (n *testNode) createMonitor(reference []wire.Row) error {
	request := wire.NewMonitor{Monitor: wire.MonitorSettings{Window: 20}, Rows: reference}
	return n.persist(func(key string) error {
		_, err := n.CreateMonitor(n.t.Context(), named("m"), request, key, DefaultReplicas, func(int64) error { return nil })
		return err
	})
}

func (n *testNode) addRows(rows []wire.Row, key string) (result wire.RowsResult) {
	n.t.Helper()
	want(n.t, n.persist(func(string) (err error) {
		result, err = n.AddRows(n.t.Context(), named("m"), rows, key)
		return err
	}), "")
	return result
}

// verdict waits until this node's own replica has the version, and returns its verdict as JSON.
func (n *testNode) verdict(version uint64) string {
	n.t.Helper()
	var document Document
	eventually.Holds(n.t, func() (err error) {
		document, err = n.Read(n.t.Context(), named("m"), Query{View: Drift, Stale: true})
		if err == nil && document.Version != version {
			err = fmt.Errorf("the replica has version %d", document.Version)
		}
		return err
	})
	return string(document.JSON)
}

// A lone node that is never disturbed says what every verdict must be.
func TestAMonitorsVerdictsOutlastSleepFailoverAndRestore(t *testing.T) {
	t.Parallel()
	a, b, c := newNode(t, "a", 3), newNode(t, "b", 3), newNode(t, "c", 3)
	for _, n := range []*testNode{a, b, c} {
		n.config.SleepAfter = 300 * time.Millisecond
	}
	ready(a.start(), b.start(a), c.start(a))
	lone, random := one(t), rand.New(rand.NewPCG(1, 2))
	reference := sales(random, 200, 0)
	want(t, errors.Join(a.createMonitor(reference), lone.createMonitor(reference)), "")
	step := func(key string, rows []wire.Row, nodes ...*testNode) wire.RowsResult {
		t.Helper()
		wanted, got := lone.addRows(rows, key), nodes[0].addRows(rows, key)
		if got.Version != wanted.Version || !bytes.Equal(must(json.Marshal(got.Drift)), must(json.Marshal(wanted.Drift))) {
			t.Fatalf("%s: got %+v, want %+v", key, got, wanted)
		}
		latest := must(lone.Describe(t.Context(), named("m"), false)).Version
		for _, n := range nodes {
			if got, wanted := n.verdict(latest), lone.verdict(latest); got != wanted {
				t.Fatalf("%s: node %s has %s, want %s", key, n.ID(), got, wanted)
			}
		}
		return got
	}
	// These are enough versions for a snapshot.
	for i := range 19 {
		if got := step(fmt.Sprint("filling ", i), sales(random, 1, 0), a); got.Drift != nil {
			t.Fatalf("row %d has a verdict", i)
		}
	}
	calm := sales(random, 7, 0)
	if *step("calm", calm, a, b, c).Drift || !*step("risen", sales(random, 15, 2), b, a, c).Drift {
		t.Fatal("the verdicts are wrong")
	}

	in := a.record("m")
	eventually.True(t, "the monitor sleeps", func() bool {
		_, err := b.groups.Group(in.ID)
		return errors.Is(err, shard.ErrAsleep)
	})
	if g := must(b.Gauges(t.Context(), wire.DefaultTenant))["m"].Monitor; !g.Drift || !g.Columns["price"] || g.Columns["paid"] {
		t.Errorf("asleep, the gauges are %+v", g)
	}
	step("woken", sales(random, 3, 0), b, a, c)

	leader := must(a.Describe(t.Context(), named("m"), false)).Leader
	var left []*testNode
	for _, n := range []*testNode{a, b, c} {
		if n.ID() == leader {
			n.stop()
		} else {
			left = append(left, n)
		}
	}
	step("failed over", sales(random, 4, 0), left...)

	var saved bytes.Buffer
	want(t, left[0].Backup(t.Context(), &saved, "", false), "")
	restored := one(t)
	must(restored.Restore(t.Context(), &saved, false))
	if *step("calm", calm, restored).Drift {
		t.Error("a retry got the present verdict, and not that of its first try")
	}
	step("restored", sales(random, 11, 0), restored)
}

func TestAMonitorWaitsForTheUpgrade(t *testing.T) {
	t.Parallel()
	a, _, _ := threeAt(t, release.Format2)
	want(t, a.create("m", line(2)), "")
	_, addErr := a.AddRows(t.Context(), named("m"), nil, "")
	_, readErr := a.Read(t.Context(), named("m"), Query{View: Drift})
	for _, err := range []error{a.createMonitor(nil), addErr, readErr} {
		want(t, err, wire.Refused)
		if !strings.Contains(err.Error(), "monitor") {
			t.Errorf("the refusal is %v", err)
		}
	}
}
