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

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// failsOnce is a state machine whose first snapshot cannot be stored.
type failsOnce struct {
	raft.FSM
	failed atomic.Bool
}

type unstorable struct{ raft.FSMSnapshot }

func (unstorable) Persist(raft.SnapshotSink) error { return errors.New("the disk is full") }

func (m *failsOnce) Snapshot() (raft.FSMSnapshot, error) {
	snapshot, err := m.FSM.Snapshot()
	if !m.failed.Swap(true) {
		snapshot = unstorable{snapshot}
	}
	return snapshot, err
}

func failFirstSnapshot(c *Config) {
	plain := c.Machine
	c.Machine = func(ctx context.Context, group string) raft.FSM { return &failsOnce{FSM: plain(ctx, group)} }
}

func TestASnapshotThatCannotBeStoredIsTriedAgainWithNoNewEntry(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 1, 16, failFirstSnapshot)
	if err := nodes[0].Create("g", []peer.ID{nodes[0].id}); err != nil {
		t.Fatal(err)
	}
	commit(t, nodes, 20)
	eventually.True(t, "there is a snapshot", func() bool { return nodes[0].group(t).covered.Load() > 0 })
}

func TestOnlyAStoredSnapshotEmptiesTheBacklog(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 1, 1000, failFirstSnapshot)
	check(t, nodes[0].Create("g", []peer.ID{nodes[0].id}))
	commit(t, nodes, 20)
	g := nodes[0].group(t)
	check(t, g.Barrier(t.Context()))
	before := g.backlog.bytes.Load()
	if err := g.takeSnapshot(); err == nil || before == 0 || g.backlog.bytes.Load() != before {
		t.Fatalf("a snapshot that gave %v took the backlog from %d to %d bytes", err, before, g.backlog.bytes.Load())
	}
	if err := g.takeSnapshot(); err != nil || g.backlog.bytes.Load() != 0 {
		t.Fatalf("a snapshot that gave %v left a backlog of %d bytes", err, g.backlog.bytes.Load())
	}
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
