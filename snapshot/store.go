// Package snapshot keeps the Raft snapshots of all of a node's groups in one
// Pebble store, chunked and checksummed.
//
// The keys are:
//
//	m/GROUP            the manifest of the group's one snapshot
//	c/GROUP/ID/NUMBER  a chunk of a snapshot
//
// Each value ends with a CRC-32C of its key and its content. A snapshot exists
// from the synced write of its manifest, which also deletes the one before.
//
// The package is a part of the server, and not meant for import. Its exported API is frozen.
package snapshot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/keylock"
)

// ErrDamaged marks a snapshot that can never be read again. Any other failure may be temporary.
var ErrDamaged = errors.New("the snapshot is damaged")

// Store is a node's snapshot store. A group's name must not contain a slash.
//
// After a failed write or damage to a file it refuses writes, and reopens itself once the disk
// allows. That drops damaged snapshots, and Pebble drops whatever follows damage in its newest log.
// So a group may find an older snapshot or none, and must itself know which one it needs.
type Store struct {
	fs  vfs.FS
	dir string
	log *slog.Logger
	// unlock releases the directory's lock, which panics if it is closed twice.
	unlock func() error

	failures chan struct{}
	stop     context.CancelFunc
	workers  sync.WaitGroup

	// life is held for reading to use a database, and for writing to replace it.
	life   sync.RWMutex
	db     *database
	number int
	// unreadable counts the openings in a row that have soon met a failed read.
	unreadable int

	// manifests makes reading a group's manifest atomic with replacing it or pinning its chunks.
	// It is held during a sync, which other groups can share. Take life first, and mu last.
	manifests keylock.Mutex
	// groups holds all that may have a snapshot, from the first Sweep on.
	mu     sync.Mutex
	groups map[string]bool
	// garbage holds the prefixes of deleted chunks that are yet to be compacted.
	garbage    []string
	hasGarbage chan struct{}

	probing  sync.Mutex
	probed   time.Time
	probeErr error
}

// Open opens or creates the store in dir, and locks it against other processes.
func Open(dir string, log *slog.Logger) (*Store, error) {
	if err := durable.MkdirAll(dir); err != nil {
		return nil, err
	}
	return openOn(private{vfs.Default}, dir, log)
}

func openOn(fs vfs.FS, dir string, log *slog.Logger) (_ *Store, err error) {
	s := &Store{fs: fs, dir: dir, log: log, failures: make(chan struct{}, 1), hasGarbage: make(chan struct{}, 1)}
	lock, err := fs.Lock(fs.PathJoin(dir, lockFile))
	if err != nil {
		return nil, fmt.Errorf("cannot lock the snapshot store; is another node using this directory? %w", err)
	}
	s.unlock = sync.OnceValue(lock.Close)
	if s.db, err = s.openNewest(); err != nil {
		advice := "if its files are damaged, empty the data directory to rejoin as a new member, or restore a backup if this is the only node"
		if errors.Is(err, syscall.EIO) {
			advice = "nothing is known to be lost, so mend the disk and start the node again"
		}
		return nil, errors.Join(fmt.Errorf("cannot open the snapshot store (%w); %s", err, advice), s.unlock())
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(func() { s.reopenOnFailure(ctx) })
	s.workers.Go(func() { s.compactGarbage(ctx) })
	return s, nil
}

// Close closes the store. Its sinks and readers must be closed first. A second call does nothing.
func (s *Store) Close() (err error) {
	s.stop()
	s.workers.Wait()
	s.life.Lock()
	defer s.life.Unlock()
	if !s.db.closed {
		s.db.closed = true
		err = s.db.Close()
	}
	return errors.Join(err, s.unlock())
}

// Group returns one group's view of the store.
func (s *Store) Group(name string) raft.SnapshotStore { return group{s, name} }

// Delete removes a group's snapshot and returns its space to the file system.
func (s *Store) Delete(name string) error {
	d := s.current()
	return s.write(d, func() error { return s.delete(d, name) })
}

func (s *Store) delete(d *database, name string) error {
	start, end := span(groupPrefix(name))
	unlock := s.manifests.Lock(name)
	m, damage := d.manifest(name)
	unlock()
	s.mu.Lock()
	delete(s.groups, name)
	s.mu.Unlock()
	batch := d.NewBatch()
	err := errors.Join(batch.Delete(manifestKey(name), nil), batch.DeleteRange(start, end, nil))
	if err == nil {
		err = batch.Commit(pebble.Sync)
	}
	// Most groups are too small ever to have had a snapshot worth a compaction.
	if err := errors.Join(err, batch.Close(), d.writable()); err != nil || m == nil && damage == nil {
		return err
	}
	return d.Compact(start, end, false)
}

// Sweep removes what a crash can leave: chunks that no manifest names, and the
// snapshots of all groups but the given ones. No sink may be open.
func (s *Store) Sweep(keep []string) error {
	d := s.current()
	kept := map[string]bool{}
	for _, name := range keep {
		kept[name] = true
	}
	s.life.Lock()
	s.groups = maps.Clone(kept)
	s.life.Unlock()
	return s.write(d, func() error {
		start, end := span("c/")
		chunks, err := d.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
		if err != nil {
			return err
		}
		for valid := chunks.First(); valid && err == nil; valid = chunks.SeekGE(end) {
			name, rest, _ := strings.Cut(strings.TrimPrefix(string(chunks.Key()), "c/"), "/")
			id, _, _ := strings.Cut(rest, "/")
			start, end = span(chunkPrefix(name, id))
			unlock := s.manifests.Lock(name)
			m, damage := d.manifest(name)
			unlock()
			if !kept[name] {
				err = s.delete(d, name)
			} else if damage == nil && (m == nil || m.Meta.ID != id) {
				err = d.DeleteRange(start, end, pebble.NoSync)
				s.compactLater(chunkPrefix(name, id))
			}
		}
		return cmp.Or(chunks.Close(), err)
	})
}

// private is the real file system, with files that only their owner may read.
// Pebble has no option for that. Its directory keeps others out until the chmod.
type private struct{ vfs.FS }

func restrict[File io.Closer](name string, file File, err error) (none File, _ error) {
	if err != nil {
		return none, err
	}
	if err := os.Chmod(name, 0o600); err != nil {
		return none, errors.Join(err, file.Close())
	}
	return file, nil
}

func (p private) Create(name string) (vfs.File, error) {
	file, err := p.FS.Create(name)
	return restrict(name, file, err)
}

func (p private) Lock(name string) (io.Closer, error) {
	lock, err := p.FS.Lock(name)
	return restrict(name, lock, err)
}

func (p private) MkdirAll(dir string, _ os.FileMode) error { return p.FS.MkdirAll(dir, 0o700) }
