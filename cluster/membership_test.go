package cluster

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/quota"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

func (n *testNode) awaitVoters(nodes ...*testNode) {
	n.t.Helper()
	eventually.True(n.t, "exactly those nodes follow the catalog, and vote", func() bool {
		g, err := n.groups.Group(catalog.Group)
		if err != nil {
			return false
		}
		voters, learners := g.Members()
		return len(voters) == len(nodes) && len(learners) == 0 &&
			!slices.ContainsFunc(nodes, func(m *testNode) bool { return !slices.Contains(voters, m.self) })
	})
}

func TestOneNodeIsJoinedLater(t *testing.T) {
	t.Parallel()
	a := one(t)
	want(t, a.create("early", line(2)), "")
	b := newNode(t, "b", 0).start(a)
	c := newNode(t, "c", 0).start(b)
	ready(b, c)
	want(t, c.update("early", insert("x")), "")
	c.agree("early", 2, 3)
	want(t, b.create("late", line(2)), "")
	b.awaitVoters(a, b, c)
	c.awaitVoters(a, b, c)

	a.stop()
	want(t, b.update("late", insert("x")), "")
	want(t, c.create("without-a", line(2)), "")
	if status := b.Status(t.Context()); len(status.Nodes) != 3 || status.Nodes[0].State != wire.NodeDead || status.Nodes[0].Replicas != 3 {
		t.Fatalf("got %+v", status)
	}
	// It comes back at a new address, and makes the replica that it missed.
	a.start(b).agree("without-a", 1, 3)
}

func TestTheClusterReformsWhenEveryAddressChanges(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	want(t, a.create("x", line(3)), "")
	a.stop()
	b.stop()
	c.stop()
	a.start()
	b.start(a)
	c.start(a)
	want(t, b.update("x", insert("y")), "")
	c.agree("x", 2, 3)
}

func TestAWipedNodeIsANewMember(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	want(t, a.create("old", line(3)), "")
	before := a.self
	a.stop()
	// It has the lowest ID and the same flags, and must not found a second cluster.
	a = newNode(t, "a", 3).start(b)
	ready(a)
	b.awaitVoters(a, b, c)
	if a.self == before || b.catalog.IsMember(before) {
		t.Fatalf("%s is still a member", before)
	}
	want(t, a.update("old", insert("y")), "")
	a.agree("old", 2, 3)
	want(t, a.create("new", line(3)), "")
	a.agree("new", 1, 3)
}

// heldUp is a router that calls a function before each command.
type heldUp struct {
	quota.Router
	before func()
}

func (r heldUp) Command(ctx context.Context, c catalog.Command) (catalog.Reply, error) {
	r.before()
	return r.Router.Command(ctx, c)
}

func TestACreateOutlivesTheReplacementOfANodeThatItChose(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	a.instances.Quota.Router = heldUp{a.router, sync.OnceFunc(func() {
		c.stop()
		ready(newNode(t, "c", 3).start(b))
	})}
	want(t, a.create("x", line(3)), "")
	a.agree("x", 1, 3)
}

func TestTooFewNodesDoNotForm(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a", 3).start()
	b := newNode(t, "b", 3).start(a)
	eventually.True(t, "they have met", func() bool { return len(a.gossip.Alive()) == 2 && len(b.gossip.Alive()) == 2 })
	_, err := a.Create(t.Context(), named("x"), line(1), "", DefaultReplicas)
	want(t, err, wire.Unavailable)
	want(t, b.Ready(t.Context()), wire.Unavailable)
	if cluster, _ := a.survey(); cluster != "" {
		t.Fatal("two nodes founded a cluster of three")
	}
}

func TestStrangersAreNotAdmitted(t *testing.T) {
	t.Parallel()
	a, foreign := one(t), newNode(t, "foreign", 0).start()
	ready(foreign)
	if err := foreign.gossip.Join([]string{a.network.Addr()}); err != nil {
		t.Fatal(err)
	}
	twin := newNode(t, "a", 0).start(a)
	eventually.True(t, "the twin has asked to join", func() bool {
		members := a.gossip.Alive()
		return len(members) == 2 && members[0].Cluster == members[1].Cluster
	})
	// Admission goes in order of ID, so the twin has been passed over by now.
	z := newNode(t, "z", 0).start(a)
	ready(z)
	if members := a.catalog.Members(); len(members) != 2 || members[0].ID != a.self || a.catalog.IsMember(twin.self) {
		t.Fatalf("the members are %v", members)
	}
}

func TestADataDirectoryIsChecked(t *testing.T) {
	t.Parallel()
	a := one(t)
	dir := a.config.DataDir
	refused := func(id, reason string) {
		t.Helper()
		n := newNode(t, id, 0)
		n.config.DataDir = dir
		if err := n.try(); err == nil || !strings.Contains(err.Error(), reason) {
			t.Fatalf("got %v, want %q", err, reason)
		}
	}
	refused("a", "another node using")
	a.stop()
	refused("b", `belongs to node "a"`)
	if err := os.Rename(filepath.Join(dir, groupsDir, "catalog.log"), filepath.Join(dir, groupsDir, "moved")); err != nil {
		t.Fatal(err)
	}
	refused("", "catalog's log is missing")
	if err := os.WriteFile(filepath.Join(dir, identityFile), []byte(`{"format": 99}`), 0o600); err != nil {
		t.Fatal(err)
	}
	refused("", "has format 99")
	if err := os.Remove(filepath.Join(dir, identityFile)); err != nil {
		t.Fatal(err)
	}
	refused("", "no node.json")
}

func TestAnInstanceMadeWhileANodeIsLostOutlivesTheNextLoss(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	lost := c.self
	c.stop()
	eventually.True(t, "the node is known to be lost", func() bool {
		a.commit(catalog.Command{Mark: &catalog.Member{ID: lost, Lost: true}})
		return a.catalog.Member("c").Lost
	})
	want(t, a.persist(func(key string) error {
		_, err := a.Create(t.Context(), named("x"), line(2), key, DefaultReplicas)
		return err
	}), "")
	// The other goes before the first is back, so no repair can come between.
	b.stop()
	c.start(a)
	want(t, a.update("x", insert("later")), "")
}

func TestANodeThatCrashedBeforeRecordingItsClusterStartsAfresh(t *testing.T) {
	t.Parallel()
	n := one(t)
	must(n.PutTenant(t.Context(), "left-over", wire.TenantSettings{}, ""))
	id := *n.dir.id.Load()
	n.stop()
	id.Cluster = ""
	want(t, id.write(n.config.DataDir), "")
	ready(n.start())
	_, err := n.Tenant(t.Context(), "left-over", false)
	want(t, err, wire.NotFound)
}

func TestABlankNodeAtARemovedNodesAddressIsLeftAlone(t *testing.T) {
	t.Parallel()
	// All have the address in --join, as when every node is given the same list.
	removed := newNode(t, "removed", 0)
	a := one(t)
	ready(removed.start(a))
	b := newNode(t, "b", 0).start(a, removed)
	c := newNode(t, "c", 0).start(a, removed)
	ready(b, c)
	eventually.Holds(t, func() error {
		_, err := a.Remove(t.Context(), "removed", false)
		return err
	})
	a.awaitVoters(a, b, c)
	eventually.True(t, "all know of the removal", func() bool {
		return b.catalog.IsRemoved(removed.self) && c.catalog.IsRemoved(removed.self)
	})
	address := removed.network.Addr()
	removed.stop()

	blank := newNode(t, "blank", 3)
	eventually.Holds(t, func() (err error) {
		blank.config.Peers, err = net.Listen("tcp", address)
		return err
	})
	blank.Node = must(Start(blank.config))
	// Gossip goes to the address until the removed node counts as dead. After that, the others look
	// for a member that is missing.
	for _, n := range []*testNode{a, b} {
		eventually.True(t, "the removed node is forgotten", func() bool { return len(n.gossip.Members()) == 3 || blank.joined.Load() })
	}
	c.stop()
	for _, n := range []*testNode{a, b} {
		eventually.True(t, "a member is missing", func() bool { return len(n.gossip.Alive()) == 2 || blank.joined.Load() })
		n.findMembers(t.Context())
	}
	if seen := blank.gossip.Members(); len(seen) > 1 {
		t.Fatalf("the blank node has been told of %+v", seen)
	}
}
