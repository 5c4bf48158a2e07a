// Package shard runs the Raft groups of one node: their logs, snapshots and
// transport, and proposals and read barriers on them. It knows nothing of what
// a group's entries mean.
package shard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/peer"
	"github.com/otnode/otnode/snapshot"
)

var (
	// ErrNoGroup reports a group that this node does not hold.
	ErrNoGroup = errors.New("the node holds no such group")
	// ErrStarting reports a group that is still being loaded.
	ErrStarting = errors.New("the replica is starting")
)

// Config describes a Store.
type Config struct {
	// Dir holds one log file for each group.
	Dir       string
	Snapshots *snapshot.Store
	Network   *peer.Network
	// Machine gives a group its state machine, each time that it is opened.
	Machine func(group string) raft.FSM
	// SnapshotEntries is the most entries that a group logs between snapshots.
	SnapshotEntries uint64
	Log             *slog.Logger
}

// Store holds a node's groups. A group's name becomes a file name, so it must
// never be a user's text.
type Store struct {
	config  Config
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	// changing orders Create and Remove, which wait for the disk.
	changing sync.Mutex

	mu    sync.RWMutex
	slots map[string]*slot
}

// slot is a group's place in the store, which lasts across its restarts.
type slot struct {
	stop context.CancelCauseFunc
	// loaded closes when the first attempt to open the group has ended.
	loaded chan struct{}
	// Store.mu guards these. Exactly one is nil.
	group *Group
	err   error
}

const logSuffix = ".log"

// Open starts every group that has a log in the directory. They load in the
// background, so that one large instance holds up no other.
func Open(config Config) (*Store, error) {
	if err := durable.MkdirAll(config.Dir); err != nil {
		return nil, err
	}
	files, err := os.ReadDir(config.Dir)
	if err != nil {
		return nil, err
	}
	names := map[string]bool{}
	for _, file := range files {
		if name, ok := strings.CutSuffix(file.Name(), logSuffix); ok {
			names[name] = true
		} else if strings.HasSuffix(file.Name(), durable.Unfinished) {
			if err := os.Remove(filepath.Join(config.Dir, file.Name())); err != nil {
				return nil, err
			}
		}
	}
	if err := config.Snapshots.Sweep(func(name string) bool { return names[name] }); err != nil {
		return nil, err
	}
	s := &Store{config: config, slots: map[string]*slot{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for name := range names {
		s.start(name)
	}
	s.serve()
	return s, nil
}

// Close stops every group. It waits for entries that are being applied.
func (s *Store) Close() {
	s.changing.Lock()
	s.cancel()
	s.changing.Unlock()
	s.workers.Wait()
}

// Create starts a group unless the node holds it already. Every first member
// must give the same voters; a node that joins later gives none, and waits for
// the leader. A name must not be used again after Remove.
func (s *Store) Create(name string, voters []peer.ID) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.slot(name) != nil {
		return nil
	}
	if err := s.ctx.Err(); err != nil {
		return err
	}
	if err := createLog(s.path(name), voters); err != nil {
		return fmt.Errorf("create the log of group %s: %w", name, err)
	}
	s.start(name)
	return nil
}

// Remove ends a group for good. Once it returns, the replica votes and
// acknowledges no more, after a crash too. It does not wait for an entry that
// is being applied; memory and the snapshot are freed when that ends.
func (s *Store) Remove(name string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	slot := s.slot(name)
	if slot == nil {
		return nil
	}
	// The log goes first: without its snapshot it would be a replica that has
	// forgotten entries, while a snapshot without a log is swept at the start.
	if err := durable.Remove(s.path(name)); err != nil {
		return err
	}
	slot.stop(ErrNoGroup)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.slots, name)
	return nil
}

// Names lists the groups that the node holds, running or not.
func (s *Store) Names() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Keys(s.slots))
}

// Group returns a running group. Its error is ErrNoGroup, ErrStarting, or the
// reason that the group could not be opened.
func (s *Store) Group(name string) (*Group, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	slot := s.slots[name]
	if slot == nil {
		return nil, ErrNoGroup
	}
	return slot.group, slot.err
}

// Await is Group, after waiting for the group to load.
func (s *Store) Await(ctx context.Context, name string) (*Group, error) {
	if slot := s.slot(name); slot != nil {
		select {
		case <-slot.loaded:
		case <-ctx.Done():
		}
	}
	return s.Group(name)
}

func (s *Store) slot(name string) *slot {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.slots[name]
}

func (s *Store) path(name string) string { return filepath.Join(s.config.Dir, name+logSuffix) }

func (s *Store) start(name string) {
	ctx, stop := context.WithCancelCause(s.ctx)
	slot := &slot{stop: stop, loaded: make(chan struct{}), err: ErrStarting}
	s.mu.Lock()
	s.slots[name] = slot
	s.mu.Unlock()
	s.workers.Go(func() { s.keep(ctx, name, slot) })
}

// keep owns a group from its opening to its removal, and opens it afresh when
// it stops itself.
func (s *Store) keep(ctx context.Context, name string, slot *slot) {
	log := s.config.Log.With("group", name)
	publish := func(g *Group, err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		slot.group, slot.err = g, err
	}
	loaded := sync.OnceFunc(func() { close(slot.loaded) })
	defer loaded()
	for ctx.Err() == nil {
		g, err := s.openGroup(ctx, name, log)
		publish(g, err)
		loaded()
		if err != nil {
			if ctx.Err() == nil {
				log.Error("replica quarantined: it cannot be loaded", "error", err)
			}
			<-ctx.Done()
			break
		}
		<-g.ctx.Done()
		publish(nil, ErrStarting)
		g.close()
	}
	if errors.Is(context.Cause(ctx), ErrNoGroup) {
		if err := s.config.Snapshots.Delete(name); err != nil {
			log.Error("cannot delete a removed group's snapshot; the next start will", "error", err)
		}
	}
}
