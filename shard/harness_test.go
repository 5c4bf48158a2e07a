package shard

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/testutil/eventually"
	"github.com/otnode/otnode/snapshot"
)

// gate stalls the state machines of a node while it is locked.
type gate struct {
	sync.Mutex
	restoring atomic.Bool
	// applied counts the entries that they have applied themselves.
	applied atomic.Int64
}

// journal is a state machine that keeps its entries.
type journal struct {
	gate    *gate
	mu      sync.Mutex
	entries []string
}

func (j *journal) change(do func()) {
	j.gate.Lock()
	defer j.gate.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	do()
}

func (j *journal) Apply(entry *raft.Log) any {
	j.change(func() { j.entries = append(j.entries, string(entry.Data)) })
	j.gate.applied.Add(1)
	return nil
}

func (j *journal) Snapshot() (raft.FSMSnapshot, error) {
	data, err := json.Marshal(j.read())
	return codec.Image(data), err
}

func (j *journal) Restore(source io.ReadCloser) (err error) {
	j.gate.restoring.Store(true)
	defer j.gate.restoring.Store(false)
	j.change(func() { err = json.NewDecoder(source).Decode(&j.entries) })
	return err
}

func (j *journal) read() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// testNode keeps its directory and snapshots while its Store comes and goes.
type testNode struct {
	*Store
	config Config
	gate   gate
	disk   journalDisk
	id     peer.ID
	all    []*testNode
}

func (n *testNode) open() {
	n.config.Network = peer.New(n.id, peer.Port{Listener: must(net.Listen("tcp", "127.0.0.1:0"))})
	n.Store = must(Open(n.config))
	for _, other := range n.all {
		if other.Store != nil {
			other.config.Network.Locate(n.id, n.config.Network.Addr())
			n.config.Network.Locate(other.id, other.config.Network.Addr())
		}
	}
}

func (n *testNode) path(group string) string { return n.logs.path(group) }

func (n *testNode) Close() {
	n.Store.Close()
	n.config.Network.Close()
}

func (n *testNode) group(t *testing.T) (g *Group) {
	t.Helper()
	eventually.Holds(t, func() (err error) {
		g, err = n.Await(t.Context(), "g")
		return err
	})
	return g
}

func (n *testNode) entries(t *testing.T) []string { return n.group(t).Machine().(*journal).read() }

// stall holds the state machine until resume, or the end of the test.
func (n *testNode) stall(t *testing.T) (resume func()) {
	n.gate.Lock()
	resume = sync.OnceFunc(n.gate.Unlock)
	t.Cleanup(resume)
	return resume
}

// startNodes starts count nodes that hold no group.
func startNodes(t *testing.T, count int, snapshotEntries uint64, options ...func(*Config)) []*testNode {
	nodes := make([]*testNode, count)
	for i := range nodes {
		nodes[i] = &testNode{id: peer.ID(fmt.Sprint("n", i, "@1")), all: nodes}
	}
	for _, n := range nodes {
		dir, log := t.TempDir(), slog.New(slog.NewTextHandler(t.Output(), nil))
		n.config = Config{
			Dir:             filepath.Join(dir, "groups"),
			Snapshots:       must(snapshot.Open(filepath.Join(dir, "snapshots"), log)),
			Machine:         func(context.Context, string) raft.FSM { return &journal{gate: &n.gate} },
			SnapshotEntries: snapshotEntries,
			Log:             log,
			Sharing:         always,
			wrapJournal:     n.disk.wrap,
		}
		for _, option := range options {
			option(&n.config)
		}
		n.open()
		t.Cleanup(func() {
			n.Close()
			if err := n.config.Snapshots.Close(); err != nil {
				t.Error(err)
			}
		})
	}
	return nodes
}

// startGroup returns a group's three nodes, its leader first.
func startGroup(t *testing.T, snapshotEntries uint64, options ...func(*Config)) []*testNode {
	nodes := startNodes(t, 3, snapshotEntries, options...)
	for _, n := range nodes {
		if err := n.Create("g", []peer.ID{"n0@1", "n1@1", "n2@1"}); err != nil {
			t.Fatal(err)
		}
	}
	first := slices.Index(nodes, leaderOf(t, nodes))
	nodes[0], nodes[first] = nodes[first], nodes[0]
	return nodes
}

func leaderOf(t *testing.T, nodes []*testNode) *testNode {
	t.Helper()
	var i int
	eventually.True(t, "there is a leader", func() bool {
		i = slices.IndexFunc(nodes, func(n *testNode) bool { return n.group(t).Barrier(t.Context()) == nil })
		return i >= 0
	})
	return nodes[i]
}

// commit commits count entries one by one, through whichever of the nodes leads.
func commit(t *testing.T, nodes []*testNode, count int) {
	t.Helper()
	for i := range count {
		eventually.True(t, "a leader takes the entry", func() bool {
			return slices.ContainsFunc(nodes, func(n *testNode) bool {
				_, err := n.group(t).Propose(t.Context(), fmt.Append(nil, i))
				return err == nil
			})
		})
	}
}

func converge(t *testing.T, nodes []*testNode, atLeast int) {
	t.Helper()
	eventually.True(t, "the replicas agree", func() bool {
		want := nodes[0].entries(t)
		return len(want) >= atLeast && !slices.ContainsFunc(nodes, func(n *testNode) bool { return !slices.Equal(n.entries(t), want) })
	})
}
