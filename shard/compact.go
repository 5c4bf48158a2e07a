package shard

import (
	"context"
	"errors"
	"io"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/wait"
)

// A group takes a snapshot when its log would be costly to keep or to replay.
const (
	// snapshotBytes of log make a snapshot due. A group whose snapshot is larger than this waits
	// until its log is as large as the snapshot.
	snapshotBytes = 16 << 20
	// A large snapshot waits for the usual number of entries once for each whole snapshotUnit of
	// its size, so that the bytes written for each entry do not grow with it.
	snapshotUnit = 8 << 20
	snapshotWork = 5 * time.Second
	// trailingBytes bounds the log that is kept for a follower that is away.
	trailingBytes = 8 << 20
)

// backlog measures the log since the last snapshot.
type backlog struct {
	maxEntries uint64
	wake       chan struct{}

	entries      atomic.Uint64 // stored
	bytes, work  atomic.Int64  // applied
	snapshotSize atomic.Int64
	// gathering is set while the state machine holds the first parts of a large entry. A snapshot
	// taken then would only copy them once more.
	gathering atomic.Bool
	// lost is set while the stored snapshot is known to be damaged.
	lost atomic.Bool
	// forgetCovered takes out of the backlog what it held when the snapshot in progress began.
	// Group.snapshotting guards it.
	forgetCovered func()
}

func (b *backlog) due() bool {
	return b.entries.Load() >= b.maxEntries*uint64(max(1, b.snapshotSize.Load()/snapshotUnit)) || b.lost.Load() ||
		b.bytes.Load() >= max(snapshotBytes, b.snapshotSize.Load()) && !b.gathering.Load() ||
		time.Duration(b.work.Load()) >= snapshotWork
}

func (b *backlog) stored(entries int) {
	if b.entries.Add(uint64(entries)); b.due() {
		wait.Signal(b.wake)
	}
}

func (b *backlog) applied(entry *raft.Log) {
	b.bytes.Add(int64(len(entry.Data)))
	if b.due() {
		wait.Signal(b.wake)
	}
}

// mark returns a function that takes all that has been measured so far out of the backlog.
func (b *backlog) mark() (forget func()) {
	entries, bytes, work := b.entries.Load(), b.bytes.Load(), b.work.Load()
	return func() {
		b.entries.Add(-entries)
		b.bytes.Add(-bytes)
		b.work.Add(-work)
	}
}

// splitApplier is a state machine that takes a large entry in several parts.
type splitApplier interface{ Gathering() bool }

// coreSharer is a state machine that reports how long it has waited for a processor core.
type coreSharer interface{ Waited() time.Duration }

// largeMachine is a state machine that may be too large to hold twice.
type largeMachine interface {
	// StreamSnapshot is Snapshot, but may hold up Apply until the snapshot is released.
	StreamSnapshot() (raft.FSMSnapshot, error)
	// Discard frees the state. Only Restore makes the state machine usable again.
	Discard()
}

// meteredFSM wraps a state machine, to measure the backlog and to handle checkpoints.
type meteredFSM struct {
	raft.FSM
	group *Group
}

func (m meteredFSM) Apply(entry *raft.Log) any {
	if m.group.failure() != nil {
		return nil
	}
	if m.skips(entry.Index) {
		m.group.backlog.applied(entry)
		return nil
	}
	if isCheckpoint(entry) {
		if g := m.group; g.inspect != nil && entry.Index > g.replayed {
			g.inspection.Store(&inspection{entry.Index, g.inspect(m.FSM)})
		}
		m.group.applied.Store(entry.Index)
		return nil
	}
	b, start, waited := &m.group.backlog, time.Now(), m.waited()
	m.group.applying.Store(start.UnixNano())
	inject.Solve(m.group.ctx, m.group.name)
	outcome := m.FSM.Apply(entry)
	m.group.applying.Store(0)
	m.group.applied.Store(entry.Index)
	m.group.commands.Add(1)
	if machine, ok := m.FSM.(splitApplier); ok {
		b.gathering.Store(machine.Gathering())
	}
	took := time.Since(start)
	m.group.notePace(took)
	b.work.Add(int64(max(took-(m.waited()-waited), 0)))
	b.applied(entry)
	return outcome
}

// waited is left out of the backlog's work. A replay need not wait again, and counting it would
// make the busiest node take the most snapshots.
func (m meteredFSM) waited() time.Duration {
	if machine, ok := m.FSM.(coreSharer); ok {
		return machine.Waited()
	}
	return 0
}

func (m meteredFSM) Snapshot() (raft.FSMSnapshot, error) {
	if err := m.group.failure(); err != nil {
		return nil, err
	}
	if m.group.skipping.until != 0 {
		// The state is ahead of the index under which Raft would store it.
		return nil, raft.ErrNothingNewToSnapshot
	}
	m.group.backlog.forgetCovered = m.group.backlog.mark()
	if machine, ok := m.FSM.(largeMachine); ok {
		return machine.StreamSnapshot()
	}
	return m.FSM.Snapshot()
}

// Restore logs its error, which Raft reports without the cause. A restore that is cut short by the
// replica's removal, or by the store's closing, is no fault.
func (m meteredFSM) Restore(source io.ReadCloser) error {
	err := m.replace(source)
	if err != nil && !errors.Is(err, context.Canceled) {
		m.group.log.Error("cannot restore a snapshot", "error", err)
	}
	return err
}

// replace gives the state machine another state. If that fails, it stops the replica.
func (m meteredFSM) replace(source io.ReadCloser) error {
	m.group.skipping.until = 0
	m.group.applying.Store(time.Now().UnixNano())
	defer m.group.applying.Store(0)
	if machine, ok := m.FSM.(largeMachine); ok {
		if machine.Discard(); m.group.transport.store.config.Sleep.memory(m.group.name) >= largeReplica {
			runtime.GC()
		}
	}
	inject.Load(m.group.ctx, m.group.name)
	err := m.FSM.Restore(source)
	if err != nil {
		m.group.stop() // it is opened afresh, from the stored snapshot
	}
	return err
}

// StoreConfiguration makes a change of members count as applied. Raft otherwise
// takes no snapshot after one until the next entry.
func (meteredFSM) StoreConfiguration(uint64, raft.Configuration) {}

// runSnapshots takes each snapshot as it falls due. A try that fails may have held up the state
// machine for seconds, so the pause before the next doubles, up to about two minutes.
func (g *Group) runSnapshots() {
	for failures := 0; wait.For(g.ctx, g.backlog.wake); {
		if !g.backlog.due() {
			failures = 0 // a snapshot from the leader may have emptied the backlog
			continue
		}
		if g.backlog.lost.Load() {
			// Raft takes no snapshot unless an entry has been applied since it started.
			_ = g.Barrier(g.ctx)
		}
		err := g.takeSnapshot()
		if err == nil || errors.Is(err, raft.ErrNothingNewToSnapshot) || g.ctx.Err() != nil {
			failures = 0
			continue
		}
		// The first failure may only be a transfer of leadership.
		if failures++; failures == 2 {
			g.log.Warn("cannot take a snapshot; the log grows until one succeeds", "error", err)
		}
		wait.Pause(g.ctx, time.Second<<min(failures-1, 7))
		wait.Signal(g.backlog.wake)
	}
}

func (g *Group) takeSnapshot() error {
	g.snapshotting.Lock()
	defer g.snapshotting.Unlock()
	g.reload(func(c *raft.ReloadableConfig) { c.TrailingLogs = g.trailing() })
	if err := g.raft.Snapshot().Error(); err != nil {
		return err
	}
	if _, err := g.noteSnapshot(); err != nil {
		return err
	}
	g.backlog.forgetCovered()
	if g.backlog.lost.Swap(false) {
		g.log.Warn("a damaged snapshot has been replaced from memory")
	}
	return nil
}

// trailing is how many entries to keep before a snapshot, for a follower that is briefly away. It
// is at least one, because the first entry shows which snapshot the log depends on.
func (g *Group) trailing() uint64 {
	entrySize := uint64(g.backlog.bytes.Load())/max(g.backlog.entries.Load(), 1) + 1
	return max(1, min(g.backlog.maxEntries/2, trailingBytes/entrySize))
}
