package shard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/internal/net/peer"
)

const (
	// electionTimeout is the silence after which a follower stands for election.
	// Raft's timers are random and not reset by contact, so replacing a silent
	// leader takes from one to three of these, or five if the first try fails.
	electionTimeout = 400 * time.Millisecond
	// appendEntries is the most entries in one request, and in one batch of
	// Raft's apply queue.
	appendEntries = 256
	// cachedEntries spares the leader from reading back what it has just written.
	cachedEntries = 256
)

// Group is this node's replica of one Raft group.
type Group struct {
	name      string
	opened    time.Time
	raft      *raft.Raft
	machine   raft.FSM
	file      *replicaLog
	logs      raft.LogStore // file, behind a cache
	snapshots raft.SnapshotStore
	transport *transport
	log       *slog.Logger

	// ctx ends when the replica is to stop. From then on it takes no part in the
	// group, though an entry may still be being applied.
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// fault says why the replica was stopped, if by a fault. No entry is applied once it is set.
	fault atomic.Pointer[error]
	// failed closes when fault is set.
	failed chan struct{}

	inFlight  *semaphore.Weighted
	uploading *semaphore.Weighted
	barriers  barriers
	backlog   backlog

	// reloading orders changes to Raft's settings.
	reloading sync.Mutex
	// snapshotting keeps this replica's own snapshot apart from an install:
	// Raft would record whichever ended last, even the older.
	snapshotting sync.Mutex
	// receiving makes checking a leader's request one step with handing it on.
	receiving sync.Mutex
	// covered is the index of the snapshot that Raft knows of.
	covered  atomic.Uint64
	installs atomic.Int64
	// applied is the index of the last entry that the state machine has applied. applying is when
	// it began the current one, in Unix nanoseconds, or zero between entries.
	applied  atomic.Uint64
	applying atomic.Int64
	// pace is the time that an entry has lately taken to apply, in nanoseconds.
	pace     atomic.Int64
	skipping skipping
	// hurried is when this follower was last found to be behind by one that waits for it.
	hurried atomic.Pointer[time.Time]
	// writes counts the entries stored since the replica was opened, and commands those applied.
	writes, commands atomic.Uint64

	// inspect is called only at checkpoints after replayed, the last index when the log was opened.
	inspect    func(raft.FSM) any
	replayed   uint64
	inspection atomic.Pointer[inspection]

	// floor is an entry that a candidate must hold: see Store.Join.
	floor         Position
	reconfiguring sync.Mutex
	// settledTerm is the last term in which Settle has succeeded.
	settledTerm atomic.Uint64
	// transferred is when the last transfer of leadership began.
	transferred atomic.Pointer[time.Time]
	// paused is set during a handover of leadership, and closes at its end.
	paused atomic.Pointer[chan struct{}]

	touched atomic.Bool
	// activity belongs to the goroutine that runs sleepIdle.
	activity activity
	// sleeping is set before the replica is stopped to sleep. A leader sets lastProgress too.
	sleeping     atomic.Bool
	lastProgress atomic.Pointer[progress]
}

func (s *Store) openGroup(ctx context.Context, name string, forced *raft.Configuration, resync bool) (_ *Group, err error) {
	g := &Group{
		name:      name,
		failed:    make(chan struct{}),
		machine:   s.config.Machine(ctx, name),
		inspect:   s.config.Inspect,
		log:       s.config.Log.With("group", name),
		inFlight:  semaphore.NewWeighted(maxInFlight),
		uploading: semaphore.NewWeighted(1),
		barriers:  barriers{wake: make(chan struct{}, 1)},
		backlog:   backlog{maxEntries: s.config.SnapshotEntries, wake: make(chan struct{}, 1)},
	}
	g.ctx, g.stop = context.WithCancel(ctx)
	g.snapshots = snapshots{s.config.Snapshots.Group(name), g}
	g.transport = newTransport(g.ctx, name, s)
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: loading it panicked: %v", ErrDamaged, cause)
		}
		if err != nil {
			g.stop()
			if g.file != nil {
				_ = g.file.close()
			}
		}
	}()
	if g.file, err = s.logs.open(name, resync, g.fail); err != nil {
		return nil, err
	}
	g.file.overlap = g.overlapsSync
	g.transport.log = g.file
	g.transport.holdsBack = g.holdsBack
	if err := g.startRaft(s.config.Network.Self(), forced); err != nil {
		return nil, err
	}
	g.opened = time.Now()
	g.raft.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if state, ok := o.Data.(raft.RaftState); ok && state == raft.Leader {
			s.elections.Add(1)
		}
		return false
	}))
	g.workers.Go(g.runBarriers)
	g.workers.Go(g.runSnapshots)
	if voters, _ := g.Members(); len(voters) == 1 {
		g.campaign()
	}
	return g, nil
}

func (g *Group) startRaft(self peer.ID, forced *raft.Configuration) error {
	err := g.restore()
	if err == nil && forced != nil {
		err = forceConfiguration(g.file, g.snapshots, *forced)
	}
	if err != nil {
		return err
	}
	h := g.file.head.Load()
	g.floor, g.replayed = h.floor, h.last.Index
	g.backlog.entries.Store(g.replayed - min(g.replayed, g.covered.Load()))
	if g.logs, err = raft.NewLogCache(cachedEntries, g.file); err != nil {
		return err
	}

	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(self)
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = electionTimeout, electionTimeout, electionTimeout
	config.MaxAppendEntries, config.BatchApplyCh = appendEntries, true
	config.CommitTimeout = electionTimeout / 4
	config.ShutdownOnRemove = false
	config.SnapshotThreshold = math.MaxUint64 // runSnapshots decides
	config.NoSnapshotRestoreOnStart = true
	config.NoLegacyTelemetry = true
	config.Logger = &leaseGuard{Logger: raftLogger(g.log), transport: g.transport}
	if g.raft, err = raft.NewRaft(config, meteredFSM{g.machine, g}, logStore{g.logs, g}, &stableStore{file: g.file}, g.snapshots, g.transport); err != nil {
		return snapshotFault(err)
	}
	g.transport.raft.Store(g.raft)
	return nil
}

// raftLogger keeps all of Raft's messages at debug level: it reports every
// missed heartbeat of every group as an error.
func raftLogger(log *slog.Logger) hclog.Logger {
	if !log.Enabled(context.Background(), slog.LevelDebug) {
		return hclog.NewNullLogger()
	}
	return hclog.New(&hclog.LoggerOptions{
		Name: "raft", Level: hclog.Debug, DisableTime: true,
		Output: slog.NewLogLogger(log.Handler(), slog.LevelDebug).Writer(),
	})
}

// close releases the replica. g.ctx must have ended.
func (g *Group) close() {
	// Raft never answers the futures that are queued when it shuts down
	// (hashicorp/raft#498), so let them end first. They do: a leader that is cut
	// off steps down within its lease.
	_ = g.inFlight.Acquire(context.Background(), maxInFlight) // fails only when its context ends
	g.inFlight.Release(maxInFlight)
	g.workers.Wait()
	if err := errors.Join(g.raft.Shutdown().Error(), g.file.close()); err != nil {
		g.log.Error("cannot close the replica", "error", err)
	}
	if machine, ok := g.machine.(largeMachine); ok {
		machine.Discard()
	}
}

// Name returns the group's name.
func (g *Group) Name() string { return g.name }

// Machine returns the group's state machine.
func (g *Group) Machine() raft.FSM { return g.machine }

// Leader returns the node that this replica takes for the leader, or "".
func (g *Group) Leader() peer.ID {
	_, id := g.raft.LeaderWithID()
	return peer.ID(id)
}

// Installs counts the snapshots taken from a leader since the group was opened.
func (g *Group) Installs() int { return int(g.installs.Load()) }

// campaign has a replica that has heard from no leader stand for election now,
// which spares a new group the wait for a timeout.
func (g *Group) campaign() {
	// Raft has no call for this, but checks its timer when the timeout is lowered.
	g.reload(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout++; c.ElectionTimeout++ })
	g.reload(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout--; c.ElectionTimeout-- })
}

func (g *Group) reload(change func(*raft.ReloadableConfig)) {
	g.reloading.Lock()
	defer g.reloading.Unlock()
	config := g.raft.ReloadableConfig()
	change(&config)
	if err := g.raft.ReloadConfig(config); err != nil {
		g.log.Error("cannot change Raft's settings", "error", err)
	}
}

// Silence is how long a follower has answered no heartbeat of this replica's,
// or more than any timeout if it never has.
func (g *Group) Silence(follower peer.ID) time.Duration {
	return time.Since(g.transport.follower(raft.ServerID(follower)).heard)
}

// Answering is how long a follower has answered heartbeats without a break, and
// zero if it does not now.
func (g *Group) Answering(follower peer.ID) time.Duration {
	f := g.transport.follower(raft.ServerID(follower))
	if time.Since(f.heard) > silentAfter {
		return 0
	}
	return max(time.Since(f.since), 1)
}

// Holds reports whether a follower has stored this leader's log up to index.
func (g *Group) Holds(follower peer.ID, index uint64) bool {
	f := g.transport.follower(raft.ServerID(follower))
	return !f.installing && f.at.Term == g.raft.CurrentTerm() && f.at.Index >= index
}

// ApplyingSince returns when the state machine began the entry or the snapshot in hand, or the zero time.
func (g *Group) ApplyingSince() time.Time {
	if began := g.applying.Load(); began != 0 {
		return time.Unix(0, began)
	}
	return time.Time{}
}

// Solving reports whether the state machine has been applying one entry for a long time.
func (g *Group) Solving() bool {
	began := g.applying.Load()
	return began != 0 && time.Since(time.Unix(0, began)) > electionTimeout/2
}
