package shard

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/snapshot"
)

// snapshots is a group's snapshot store, which notices a snapshot that is
// damaged, lost or unreadable. A running replica then takes another, from its memory.
type snapshots struct {
	raft.SnapshotStore
	group *Group
}

func (s snapshots) note(err error) error {
	unusable := errors.Is(err, snapshot.ErrDamaged) || errors.Is(err, syscall.EIO)
	if unusable && !s.group.backlog.lost.Swap(true) {
		wait.Signal(s.group.backlog.wake)
	}
	return err
}

func (s snapshots) List() ([]*raft.SnapshotMeta, error) {
	defer s.watchdog().watch(nil)()
	needs := max(s.group.covered.Load(), s.group.file.head.Load().needs())
	list, err := s.SnapshotStore.List()
	if err == nil && needs > 0 && (len(list) == 0 || list[0].Index < needs) {
		return nil, s.note(fmt.Errorf("%w: the one that reaches entry %d is gone", snapshot.ErrDamaged, needs))
	}
	return list, s.note(err)
}

func (s snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	defer s.watchdog().watch(nil)()
	meta, source, err := s.SnapshotStore.Open(id)
	if err != nil {
		return nil, nil, s.note(err)
	}
	return meta, &snapshotSource{ReadCloser: source, store: s}, nil
}

func (s snapshots) watchdog() *watchdog { return &s.group.transport.store.logs.watchdog }

func (s snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, t raft.Transport) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(version, index, term, members, membersIndex, t)
	return snapshotSink{sink, s}, err
}

// snapshotSink stops the replica if a write hangs: an install holds up Raft's main loop, and the
// replica's own snapshot may hold up its state machine.
type snapshotSink struct {
	raft.SnapshotSink
	store snapshots
}

func (s snapshotSink) Write(p []byte) (written int, _ error) {
	// Each piece is timed by itself, since a large write may rightly take long.
	for piece := range slices.Chunk(p, 256<<10) {
		done := s.store.watchdog().watch(s.store.group.fail)
		n, err := s.SnapshotSink.Write(piece)
		done()
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (s snapshotSink) Close() error {
	defer s.store.watchdog().watch(s.store.group.fail)()
	return s.SnapshotSink.Close()
}

const snapshotCheckTick = 10 * time.Second

// checkSnapshots has each running replica notice if the store has dropped its snapshot, while it
// can still take another from memory.
func (s *Store) checkSnapshots() {
	for _, g := range s.Running() {
		_, _ = g.snapshots.List()
	}
}

type snapshotSource struct {
	io.ReadCloser
	store snapshots
	err   error
}

func (s *snapshotSource) Read(p []byte) (int, error) {
	defer s.store.watchdog().watch(nil)()
	n, err := s.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = s.store.note(err)
	}
	return n, err
}

// snapshotFault classifies an error from the snapshot store as ErrDamaged or ErrDisk, unless it is release.ErrNewer.
func snapshotFault(err error) error {
	switch {
	case errors.Is(err, ErrDamaged) || errors.Is(err, ErrDisk) || errors.Is(err, release.ErrNewer):
		return err
	case errors.Is(err, snapshot.ErrDamaged):
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	case errors.Is(err, syscall.EIO):
		return readFailure(err)
	}
	return diskFailure(err)
}

// restore loads the stored snapshot, if there is one, before Raft starts. Raft would
// not say why it failed.
func (g *Group) restore() error {
	meta, err := g.noteSnapshot()
	if err != nil {
		return snapshotFault(err)
	} else if meta == nil {
		return nil
	}
	_, source, err := g.snapshots.Open(meta.ID)
	if err != nil {
		return snapshotFault(err)
	}
	defer source.Close()
	inject.Load(g.ctx, g.name)
	if err := g.machine.Restore(source); err != nil {
		if cause := source.(*snapshotSource).err; cause != nil {
			return snapshotFault(cause)
		} else if errors.Is(err, release.ErrNewer) {
			return fmt.Errorf("the replica is kept, but cannot be loaded: %w", err)
		}
		return fmt.Errorf("%w: its snapshot cannot be restored: %w", ErrDamaged, err)
	}
	g.applied.Store(meta.Index)
	return dropStaleLog(g.file, meta)
}

// noteSnapshot records and returns the stored snapshot, if there is one. Raft
// must already know of it, or be about to load it.
func (g *Group) noteSnapshot() (*raft.SnapshotMeta, error) {
	list, err := g.snapshots.List()
	if err != nil || len(list) == 0 {
		return nil, err
	}
	meta := list[0]
	// Nothing else would show the loss of a snapshot that came from a leader.
	if meta.Index > g.file.head.Load().needs() && !holds(g.file, meta.Index, meta.Term) {
		if err := g.file.changeHead(func(h *head) { h.snapshot = meta.Index }); err != nil {
			return nil, err
		}
	}
	g.covered.Store(meta.Index)
	g.backlog.snapshotSize.Store(meta.Size)
	return meta, nil
}
