package shard

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// failsAtFirst is a state machine whose first snapshots cannot be stored.
type failsAtFirst struct {
	raft.FSM
	failuresLeft atomic.Int32
}

type unstorable struct{ raft.FSMSnapshot }

func (unstorable) Persist(raft.SnapshotSink) error { return errors.New("the disk is full") }

func (m *failsAtFirst) Snapshot() (raft.FSMSnapshot, error) {
	snapshot, err := m.FSM.Snapshot()
	if m.failuresLeft.Add(-1) >= 0 {
		snapshot = unstorable{snapshot}
	}
	return snapshot, err
}

// startFailing returns the one node of a group whose first snapshots fail, as many as failures.
func startFailing(t *testing.T, snapshotEntries uint64, failures int32) []*testNode {
	nodes := startNodes(t, 1, snapshotEntries, func(c *Config) {
		plain := c.Machine
		c.Machine = func(ctx context.Context, group string) raft.FSM {
			m := &failsAtFirst{FSM: plain(ctx, group)}
			m.failuresLeft.Store(failures)
			return m
		}
	})
	check(t, nodes[0].Create("g", []peer.ID{nodes[0].id}))
	leaderOf(t, nodes)
	return nodes
}

func TestASnapshotThatCannotBeStoredIsTriedAgainAfterLongerPauses(t *testing.T) {
	t.Parallel()
	nodes, began := startFailing(t, 16, 2), time.Now()
	commit(t, nodes, 20)
	eventually.True(t, "there is a snapshot, with no new entry", func() bool { return nodes[0].group(t).covered.Load() > 0 })
	if took := time.Since(began); took < 3*time.Second {
		t.Fatalf("three tries took %v, with pauses of one second and two between them", took)
	}
}

func TestOnlyAStoredSnapshotEmptiesTheBacklog(t *testing.T) {
	t.Parallel()
	nodes := startFailing(t, 1000, 1)
	g := nodes[0].group(t)
	failToSnapshot(t, nodes)
	if err := g.takeSnapshot(); err != nil || g.backlog.bytes.Load() != 0 {
		t.Fatalf("a snapshot that gave %v left a backlog of %d bytes", err, g.backlog.bytes.Load())
	}
}

// failToSnapshot commits entries, and checks that a snapshot then fails and leaves them in the backlog.
func failToSnapshot(t *testing.T, nodes []*testNode) {
	t.Helper()
	commit(t, nodes, 20)
	g := nodes[0].group(t)
	check(t, g.Barrier(t.Context()))
	before := g.backlog.bytes.Load()
	if err := g.takeSnapshot(); err == nil || before == 0 || g.backlog.bytes.Load() != before {
		t.Fatalf("a snapshot that gave %v took the backlog from %d to %d bytes", err, before, g.backlog.bytes.Load())
	}
}

// closesStore is a state machine whose snapshot, once stored, closes the snapshot store.
type closesStore struct {
	raft.FSM
	raft.FSMSnapshot
	store io.Closer
}

func (m closesStore) Snapshot() (_ raft.FSMSnapshot, err error) {
	m.FSMSnapshot, err = m.FSM.Snapshot()
	return m, err
}

func (m closesStore) Release() { _ = m.store.Close() }

func TestASnapshotThatCannotBeListedKeepsTheBacklog(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 1, 1000, func(c *Config) {
		plain, store := c.Machine, c.Snapshots
		c.Machine = func(ctx context.Context, group string) raft.FSM {
			return closesStore{FSM: plain(ctx, group), store: store}
		}
	})
	check(t, nodes[0].Create("g", []peer.ID{nodes[0].id}))
	failToSnapshot(t, nodes)
}

// unrestorable is a state machine whose Restore returns what a function does.
type unrestorable struct {
	raft.FSM
	fail func() error
}

func (m unrestorable) Restore(io.ReadCloser) error { return m.fail() }

func TestARestoreIsLoggedAsFailedUnlessItsReplicaWasRemoved(t *testing.T) {
	t.Parallel()
	for _, removed := range []bool{false, true} {
		var log strings.Builder
		var f loneFollower
		f = newLoneFollower(t, func(c *Config) {
			plain := c.Machine
			c.Log = slog.New(slog.NewTextHandler(&log, nil))
			c.Machine = func(ctx context.Context, group string) raft.FSM {
				return unrestorable{plain(ctx, group), func() error {
					if !removed {
						return errors.New("it is malformed")
					}
					return cmp.Or(f.Remove(group), ctx.Err())
				}}
			}
		})
		_, err := receiveInstall(t.Context(), f.group(t), &raft.InstallSnapshotRequest{
			RPCHeader: header, SnapshotVersion: 1, Term: 1, LastLogIndex: 5, LastLogTerm: 1, Configuration: raft.EncodeConfiguration(raft.Configuration{}),
		}, strings.NewReader(""))
		f.Close()
		if err == nil || strings.Contains(log.String(), "cannot restore a snapshot") == removed {
			t.Errorf("with removed = %v the install gave %v, and the log is:\n%s", removed, err, &log)
		}
	}
}

func TestALargeSnapshotWaitsForMoreEntries(t *testing.T) {
	for size, entries := range map[int64]int{0: 100, snapshotUnit: 100, 10 * snapshotUnit: 1000} {
		b := backlog{maxEntries: 100}
		b.snapshotSize.Store(size)
		b.stored(entries - 1)
		early := b.due()
		b.stored(1)
		if early || !b.due() {
			t.Errorf("a snapshot of %d bytes is not due at exactly %d entries", size, entries)
		}
	}
}
