package cluster

import (
	"fmt"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// threeWithOneBehind starts a cluster whose node c can use only the first format.
func threeWithOneBehind(t *testing.T) (a, b, c *testNode) { return threeAt(t, release.Format1) }

// threeAt starts a cluster that its node c holds at a format.
func threeAt(t *testing.T, format int) (a, b, c *testNode) {
	c = newNode(t, "c", 3)
	c.config.maxFormat = format
	b = newNode(t, "b", 3).start(c.start())
	a = newNode(t, "a", 3).start(b)
	ready(a, b, c)
	return a, b, c
}

func (n *testNode) restartAt(maxFormat int, join ...*testNode) {
	n.stop()
	n.config.maxFormat = maxFormat
	ready(n.start(join...))
}

// refuses waits until the node refuses a feature of format 2 for the reason.
func (n *testNode) refuses(reason string) {
	n.t.Helper()
	eventually.True(n.t, "the refusal ends with "+reason, func() bool {
		err := n.gate.Require(n.t.Context(), release.Format2, "a feature")
		if err == nil {
			n.t.Fatal("the feature was allowed")
		}
		return wire.CodeOf(err) == wire.Refused && strings.HasSuffix(err.Error(), reason)
	})
}

func TestTheFormatRisesForGoodOnceEveryMemberCanUseIt(t *testing.T) {
	t.Parallel()
	a, b, c := threeWithOneBehind(t)
	a.refuses("remove c (release " + release.Name() + ")")
	status := a.Status(t.Context())
	if status.Format != 1 || status.Nodes[0].Format != release.Latest || status.Nodes[2].Format != 1 || status.Nodes[0].Release != release.Name() {
		t.Fatalf("the status is %+v", status)
	}
	// A node may go back meanwhile, and one that is down holds the cluster back too.
	b.restartAt(release.Format1, a, c)
	b.restartAt(release.Latest, a, c)
	c.stop()
	a.refuses("remove c (does not answer)")

	c.restartAt(release.Latest, a, b)
	// A follower hears of a commit after the leader, and never if the others stop first.
	for _, n := range []*testNode{a, b, c} {
		n.reports("cluster_format", release.Latest)
	}
	for _, n := range []*testNode{a, b, c} {
		want(t, n.gate.Require(t.Context(), release.Format2, "a feature"), "")
		n.stop()
		if n == a {
			continue
		}
		n.config.maxFormat = release.Latest - 1
		if err := n.try(); err == nil || !strings.Contains(err.Error(), fmt.Sprint("has format ", release.Latest)) {
			t.Fatalf("an earlier release started on the directory: %v", err)
		}
	}
	if a.start().dir.Format() != release.Latest {
		t.Fatal("the format was forgotten in a restart with no majority")
	}
}

func TestASizePastTheFirstReleasesLimitWaitsForTheUpgrade(t *testing.T) {
	if testing.Short() {
		t.Skip("its instances are large")
	}
	t.Parallel()
	a, b, c := threeWithOneBehind(t)
	// With no targets there is nothing to solve.
	large, grow := engine.Problem{Sources: line(100_001).Sources}, engine.Batch{}
	for i := range large.Sources {
		grow.Updates = append(grow.Updates, insert(fmt.Sprint("p", i)).Updates...)
	}
	want(t, a.create("small", engine.Problem{}), "")
	for _, err := range []error{a.create("large", large), a.update("small", grow)} {
		if want(t, err, wire.Refused); !strings.Contains(err.Error(), "over 100,000 points") || !strings.Contains(err.Error(), "remove c") {
			t.Fatalf("the refusal is %v", err)
		}
	}
	a.agree("small", 1, 3)

	// An operator's own limit stands, and an instance that is past the size can grow.
	b.config.Limits.Points = 500_000
	b.restartAt(release.Latest, a, c)
	_, err := b.Create(t.Context(), named("large"), engine.Problem{Sources: line(100_100).Sources}, "", 1)
	want(t, err, "")
	want(t, a.update("large", engine.Batch{Updates: grow.Updates[:13_000]}), "")
}

func TestASizeThatNeedsTheScreenWaitsForTheUpgrade(t *testing.T) {
	t.Parallel()
	a, b, c := threeAt(t, release.Format2)
	const size = 1500
	var wide engine.Problem
	for i := range size {
		position := engine.Position{float64(i), 0, 0, 0, 0}
		wide.Sources = append(wide.Sources, engine.Point{Position: position})
		wide.Targets = append(wide.Targets, engine.Point{Position: position})
	}
	b.config.Limits.Memory = 16 * size * size
	b.restartAt(release.Latest, a, c)
	err := b.create("wide", wide)
	if want(t, err, wire.Refused); !strings.Contains(err.Error(), "over four dimensions") {
		t.Fatalf("the refusal is %v", err)
	}
	// Where there is room for its stored costs, they are reserved.
	want(t, a.create("wide", wide), "")
	if in, _ := a.catalog.Lookup(named("wide").Tenant, "wide"); in.Reservation.Memory < 16*size*size {
		t.Fatalf("%d bytes are reserved", in.Reservation.Memory)
	}
	c.restartAt(release.Latest, a, b)
	eventually.True(t, "the format rises", func() bool { return b.catalog.Format() == release.Latest })
	want(t, b.create("second", wide), "")
}

func TestANodeThatIsBehindIsNotAdmitted(t *testing.T) {
	t.Parallel()
	a, old := one(t), newNode(t, "old", 0)
	old.config.maxFormat = release.Format1
	old.start(a)
	eventually.True(t, "it is in sight", func() bool { return len(a.gossip.Alive()) == 2 && old.joined.Load() })
	// The admitter has then looked at both.
	later := newNode(t, "zed", 0).start(old, a)
	ready(later)
	later.reports("cluster_format", release.Latest)
	if a.catalog.IsMember(old.self) || old.Ready(t.Context()) == nil {
		t.Fatal("it was admitted")
	}
	old.restartAt(release.Latest, a)
}

func TestHoldsAndTagsWaitForTheUpgrade(t *testing.T) {
	t.Parallel()
	a, b, c := threeAt(t, release.Format2)
	const hold = `{"updates": [{"op": "hold", "source": "a", "target": "y"}]}`
	want(t, a.create("rides", parsed[engine.Problem](rides)), "")
	_, errHold := a.updateWith("rides", hold, "", wire.UpdateOptions{Changes: true})
	errTags := a.create("vans", parsed[engine.Problem](`{"sources": [{"position": [0], "tags": ["van"]}]}`))
	for feature, err := range map[string]error{"hold": errHold, "tags": errTags} {
		if want(t, err, wire.Refused); !strings.Contains(err.Error(), feature+" needs format 3") {
			t.Errorf("the refusal does not name %s: %v", feature, err)
		}
	}
	c.restartAt(release.Latest, a, b)
	eventually.True(t, "the format rises", func() bool { return a.catalog.Format() == release.Latest })
	event, err := a.updateWith("rides", hold, "", wire.UpdateOptions{})
	if want(t, err, ""); *event.Cost != 81 {
		t.Errorf("the held pair costs %v, want 81", *event.Cost)
	}
}
