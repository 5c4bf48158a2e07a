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
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/internal/peer"
)

const (
	// electionTimeout is the silence after which a follower stands for election.
	// Raft's timers are random and not reset by contact, so replacing a dead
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
	raft      *raft.Raft
	machine   raft.FSM
	bolt      *raftboltdb.BoltStore
	snapshots raft.SnapshotStore
	transport *transport
	log       *slog.Logger

	// ctx ends when the replica is to stop. From then on it takes no part in the
	// group, though an entry may still be being applied.
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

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
}

func (s *Store) openGroup(ctx context.Context, name string, log *slog.Logger) (_ *Group, err error) {
	g := &Group{
		machine:   s.config.Machine(name),
		snapshots: s.config.Snapshots.Group(name),
		log:       log,
		inFlight:  semaphore.NewWeighted(maxInFlight),
		uploading: semaphore.NewWeighted(1),
		barriers:  barriers{wake: make(chan struct{}, 1)},
		backlog:   backlog{maxEntries: s.config.SnapshotEntries, wake: make(chan struct{}, 1)},
	}
	g.ctx, g.stop = context.WithCancel(ctx)
	g.transport = newTransport(g.ctx, name, s.config.Network)
	defer func() {
		// Bolt and Raft both answer a damaged log with a panic.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the log is damaged: %v", cause)
		}
		if err != nil {
			g.stop()
			if g.bolt != nil {
				_ = g.bolt.Close()
			}
		}
	}()
	if g.bolt, err = openBolt(s.path(name), false); err != nil {
		return nil, err
	}
	if err := g.startRaft(s.config.Network.Self()); err != nil {
		return nil, err
	}
	g.workers.Go(g.runBarriers)
	g.workers.Go(g.runSnapshots)
	if voters, _ := g.Members(); len(voters) == 1 {
		g.Campaign()
	}
	return g, nil
}

func (g *Group) startRaft(self peer.ID) error {
	snapshot, err := g.noteSnapshot()
	if err == nil && snapshot != nil {
		err = dropStaleLog(g.bolt, snapshot)
	}
	if err != nil {
		return err
	}
	last, err := g.bolt.LastIndex()
	if err != nil {
		return err
	}
	g.backlog.entries.Store(last - min(last, g.covered.Load()))
	cache, err := raft.NewLogCache(cachedEntries, g.bolt)
	if err != nil {
		return err
	}

	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(self)
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = electionTimeout, electionTimeout, electionTimeout
	config.MaxAppendEntries, config.BatchApplyCh = appendEntries, true
	config.ShutdownOnRemove = false
	config.SnapshotThreshold = math.MaxUint64 // runSnapshots decides
	config.NoLegacyTelemetry = true
	config.Logger = raftLogger(g.log)
	logs := logStore{LogStore: cache, log: g.log, stored: g.backlog.stored, needed: g.transport.oldestNeeded}
	if g.raft, err = raft.NewRaft(config, meter{g.machine, g}, logs, g.bolt, g.snapshots, g.transport); err != nil {
		return err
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

// close follows the end of g.ctx.
func (g *Group) close() {
	// Raft never answers the futures that are queued when it shuts down
	// (hashicorp/raft#498), so let them end first. They do: a leader that is cut
	// off steps down within its lease.
	_ = g.inFlight.Acquire(context.Background(), maxInFlight) // fails only when its context ends
	g.inFlight.Release(maxInFlight)
	g.workers.Wait()
	if err := errors.Join(g.raft.Shutdown().Error(), g.bolt.Close()); err != nil {
		g.log.Error("cannot close the replica", "error", err)
	}
}

// Machine returns the group's state machine.
func (g *Group) Machine() raft.FSM { return g.machine }

// Leader returns the node that this replica takes for the leader, or "".
func (g *Group) Leader() peer.ID {
	_, id := g.raft.LeaderWithID()
	return peer.ID(id)
}

// Installs counts the snapshots taken from a leader since the group was opened.
func (g *Group) Installs() int { return int(g.installs.Load()) }

// Campaign has a replica that has heard from no leader stand for election now,
// which spares a new group the wait for a timeout.
func (g *Group) Campaign() {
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

// Members returns the group's members, as this replica last heard.
func (g *Group) Members() (voters, learners []peer.ID) {
	for _, server := range g.raft.GetConfiguration().Configuration().Servers {
		if server.Suffrage == raft.Voter {
			voters = append(voters, peer.ID(server.ID))
		} else {
			learners = append(learners, peer.ID(server.ID))
		}
	}
	return voters, learners
}

// AddLearner adds a member that gets the log and has no vote.
func (g *Group) AddLearner(ctx context.Context, id peer.ID) error {
	_, err := g.await(ctx, func() raft.Future {
		return g.raft.AddNonvoter(raft.ServerID(id), raft.ServerAddress(id), 0, electionTimeout)
	})
	return err
}

// Promote gives a member a vote.
func (g *Group) Promote(ctx context.Context, id peer.ID) error {
	_, err := g.await(ctx, func() raft.Future {
		return g.raft.AddVoter(raft.ServerID(id), raft.ServerAddress(id), 0, electionTimeout)
	})
	return err
}

// Expel removes a member.
func (g *Group) Expel(ctx context.Context, id peer.ID) error {
	_, err := g.await(ctx, func() raft.Future { return g.raft.RemoveServer(raft.ServerID(id), 0, electionTimeout) })
	return err
}
