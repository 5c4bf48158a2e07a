// Package shard runs the Raft groups of one node: their logs, snapshots, transport, proposals, read
// barriers and sleep. It knows nothing of what a group's entries mean.
//
// It is a part of the server, and not meant for import. Its exported API is frozen.
package shard

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/internal/keylock"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/shard/internal/wal"
	"github.com/otnode/otnode/snapshot"
)

var (
	// ErrNoGroup reports a group that this node does not hold.
	ErrNoGroup = errors.New("the node holds no such group")
	// errStarting reports a group that has been woken, and does not run yet.
	errStarting = errors.New("the replica is starting")
	// ErrLoading reports a starting replica that is worth waiting for, however long it takes: it
	// has its memory, and its disk answers. Other nodes recognise it by its text.
	ErrLoading = fmt.Errorf("%w: it is being loaded from disk", errStarting)
	// ErrAsleep reports a group that is on disk only.
	ErrAsleep = errors.New("the replica is asleep")
	// ErrFull marks a refusal because a leader's queue or the node's memory budget is full. It ends
	// when the load does.
	ErrFull = errors.New("no room")
)

// Config describes a Store.
type Config struct {
	// Dir holds one log file for each group. JournalDir holds the journal, and is inside Dir if empty.
	Dir, JournalDir string
	Snapshots       *snapshot.Store
	Network         *peer.Network
	// Machine makes a group's state machine, each time that the group is opened. The context ends
	// when the group is removed, the store is closed, or the state machine is no longer in use.
	Machine func(ctx context.Context, group string) raft.FSM
	// Inspect, unless nil, is called between two entries, at each checkpoint.
	Inspect func(raft.FSM) any
	// SnapshotEntries is the most entries that a group logs between snapshots.
	SnapshotEntries uint64
	Sleep           Sleep
	Log             *slog.Logger
	// Sharing, unless nil, reports whether groups may share syncs and messages. Releases of
	// format 1 know neither the journal nor those messages. Once true, it must stay so.
	Sharing func() bool
	// AcceptJournalLoss has the replicas that are their group's only voter go on after damage to the
	// journal, with what is left. They may have lost entries that they had acknowledged.
	AcceptJournalLoss bool

	// wrapJournal lets a test make the journal's disk fail.
	wrapJournal func(wal.File) wal.File
}

// Store holds a node's groups. A group's name becomes a file name, so it must
// never be a user's text. It is made of lower-case letters, digits and hyphens.
type Store struct {
	config     Config
	logs       *logSet
	ctx        context.Context
	cancel     context.CancelFunc
	workers    sync.WaitGroup
	heartbeats heartbeats
	waking     *semaphore.Weighted

	// rejoined is set once Rejoined has returned nil.
	rejoined atomic.Bool
	// leaving is set once this node is to lead no more.
	leaving                            atomic.Bool
	elections, wakes, sleeps, installs atomic.Uint64
	// sharedAppends counts the small appends that wait for their answers.
	sharedAppends atomic.Int64

	// changing orders a group's Create and Remove, which wait for the disk, and
	// closing keeps both apart from Close.
	changing keylock.Mutex
	closing  sync.RWMutex

	mu    sync.RWMutex
	slots map[string]*slot
	// removing holds the removed groups whose snapshot is not deleted yet.
	removing map[string]bool
	faults   map[string]error
	// awake holds the memory charged to each slot that may load its machine, and
	// waiting what others have asked for.
	awake, waiting map[*slot]int64
	// lagging holds, for each node, the sleeping groups whose last entries it missed.
	lagging map[peer.ID]map[string]bool
}

// Open finds every group that has a log in the directory. All begin asleep.
func Open(config Config) (*Store, error) {
	logs, names, err := openLogs(config)
	if err != nil {
		return nil, err
	}
	if err := config.Snapshots.Sweep(names); err != nil {
		config.Log.Warn("cannot clear unused snapshots away; the next start will", "error", err.Error())
	}
	s := &Store{
		config: config, logs: logs, waking: semaphore.NewWeighted(wakesAtOnce), slots: map[string]*slot{}, removing: map[string]bool{},
		faults: map[string]error{}, awake: map[*slot]int64{}, waiting: map[*slot]int64{}, lagging: map[peer.ID]map[string]bool{},
	}
	s.heartbeats.next = map[peer.ID]*pendingBatch{}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for _, name := range names {
		s.add(name, false)
	}
	s.serve()
	s.every(sleepTick, func() bool { return len(s.awake) > 1 || len(s.waiting) > 0 }, s.sleepIdle)
	s.every(catchUpTick, func() bool { return len(s.lagging) > 0 }, s.catchUpLagging)
	s.every(watchdogTick, func() bool { return true }, s.checkDisk)
	s.every(snapshotCheckTick, func() bool { return true }, s.checkSnapshots)
	s.every(trimTick, func() bool { return true }, s.journalTrimmer(time.Now))
	return s, nil
}

// Close stops every group. It waits for entries that are being applied.
func (s *Store) Close() {
	s.closing.Lock()
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.closing.Unlock()
	s.workers.Wait()
	if err := s.logs.close(); err != nil && !errors.Is(err, fs.ErrClosed) {
		s.config.Log.Warn("cannot bring every log file up to date; the next start will, from the journal", "error", err)
	}
}

// Create makes a sleeping replica, unless the node holds one already. Every
// first member must give the same voters, or none to wait for the leader. A node
// that may have held the group before must use Join.
func (s *Store) Create(name string, voters []peer.ID) error {
	return s.create(name, voters, Position{})
}

// Join is Create for a member that is about to be added to a running group.
//
// The node may have been a member before, and has then forgotten its votes and entries. So it
// starts in the term of an entry that the leader has committed since, and votes for no candidate
// that lacks that entry. A stale replica that still counts the node as a member thus gets no vote.
func (s *Store) Join(name string, committed Position) error { return s.create(name, nil, committed) }

func (s *Store) create(name string, voters []peer.ID, floor Position) error {
	if name == "" || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		return fmt.Errorf("%q cannot be the name of a group", name)
	}
	s.closing.RLock()
	defer s.closing.RUnlock()
	defer s.changing.Lock(name)()
	s.mu.RLock()
	held, removing := s.slots[name] != nil, s.removing[name]
	s.mu.RUnlock()
	switch {
	case held:
		return nil
	case removing:
		return fmt.Errorf("an earlier replica of group %s is still being removed", name)
	case s.ctx.Err() != nil:
		return s.ctx.Err()
	}
	defer s.logs.watchdog.watch(nil)()
	// A snapshot that could not be swept away is not this replica's.
	if left, err := s.config.Snapshots.Group(name).List(); err != nil || len(left) > 0 {
		if err := s.config.Snapshots.Delete(name); err != nil {
			return fmt.Errorf("remove an earlier snapshot of group %s: %w", name, err)
		}
	}
	h, entries := newLog(voters, floor)
	if err := s.logs.create(name, h, entries); err != nil {
		return fmt.Errorf("create the log of group %s: %w", name, err)
	}
	s.add(name, true)
	return nil
}

// Remove ends a replica. Once it returns, the replica votes and acknowledges no
// more, after a crash too. It does not wait for an entry that is being applied;
// memory and the snapshot are freed when that ends.
func (s *Store) Remove(name string) error {
	s.closing.RLock()
	defer s.closing.RUnlock()
	defer s.changing.Lock(name)()
	slot := s.slot(name)
	if slot == nil || s.ctx.Err() != nil {
		return s.ctx.Err()
	}
	defer s.logs.watchdog.watch(nil)()
	_ = os.Remove(s.markerPath(name))
	// The log goes first: without its snapshot it would be a replica that has
	// forgotten entries, while a snapshot without a log is swept at the start.
	if err := s.logs.remove(name); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	slot.stop()
	delete(s.slots, name)
	delete(s.faults, name)
	s.removing[name] = true
	supervised := slot.supervised
	s.workers.Go(func() {
		if supervised != nil {
			<-supervised
		}
		// The store reports its own failure, and the next start sweeps.
		for s.config.Snapshots.Delete(name) != nil {
			if !wait.Pause(s.ctx, retryDisk) {
				return
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.removing, name)
	})
	return nil
}

// Names lists the groups that the node holds, running or not.
func (s *Store) Names() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Keys(s.slots))
}

// Group returns a running group, and wakes none. Its error is ErrNoGroup,
// ErrAsleep, one that says that it is starting, or a fault: see Faults.
func (s *Store) Group(name string) (*Group, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	slot := s.slots[name]
	if slot == nil {
		return nil, ErrNoGroup
	}
	return slot.group, slot.err
}

// Running returns the groups that are awake.
func (s *Store) Running() []*Group {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var groups []*Group
	for slot := range s.awake {
		if slot.group != nil {
			groups = append(groups, slot.group)
		}
	}
	return groups
}

// Stats are a store's figures.
type Stats struct {
	// Memory is what the replicas that are awake are charged.
	Memory int64
	// Elections counts those that this node has won, and Wakes the replicas that
	// it has loaded. Sleeps counts those put to sleep, and Installs the snapshots
	// taken from leaders.
	Elections, Wakes, Sleeps, Installs uint64
	// HungDiskCalls counts the calls to the disk that are hanging now, and DiskHangs all that have.
	HungDiskCalls int
	DiskHangs     uint64
	// JournalSyncs counts the syncs of the journal, and JournalRecords the changes that shared them.
	JournalSyncs, JournalRecords uint64
}

// Stats returns the present figures.
func (s *Store) Stats() Stats {
	s.mu.RLock()
	defer s.mu.RUnlock()
	stats := Stats{Memory: total(s.awake), Elections: s.elections.Load(), Wakes: s.wakes.Load(), Sleeps: s.sleeps.Load(), Installs: s.installs.Load()}
	stats.HungDiskCalls, stats.DiskHangs = s.logs.watchdog.counts()
	journal := s.logs.journal.Stats()
	stats.JournalSyncs, stats.JournalRecords = journal.Syncs, journal.Records
	return stats
}

// Holds reports whether the node has a replica of the group, in any state.
func (s *Store) Holds(name string) bool { return s.slot(name) != nil }

func (s *Store) slot(name string) *slot {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.slots[name]
}
