package snapshot

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble"
	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
)

// group implements raft.SnapshotStore. It keeps one snapshot: the log is cut
// behind that, so an older one could not be brought up to date.
type group struct {
	store *Store
	name  string
}

func (g group) Create(version raft.SnapshotVersion, index, term uint64, configuration raft.Configuration,
	configurationIndex uint64, _ raft.Transport,
) (raft.SnapshotSink, error) {
	id := fmt.Sprintf("%d-%d-%s", term, index, rand.Text()[:8])
	return &sink{group: g, db: g.store.current(), prefix: chunkPrefix(g.name, id), meta: raft.SnapshotMeta{
		Version: version, ID: id, Index: index, Term: term,
		Configuration: configuration, ConfigurationIndex: configurationIndex,
	}}, nil
}

func (g group) List() (list []*raft.SnapshotMeta, _ error) {
	d := g.store.current()
	err := g.store.read(d, func() error {
		defer g.store.manifests.Lock(g.name)()
		m, err := d.manifest(g.name)
		if m != nil {
			list = append(list, &m.Meta)
		}
		return err
	})
	return list, err
}

func (g group) Open(id string) (meta *raft.SnapshotMeta, source io.ReadCloser, _ error) {
	d := g.store.current()
	err := g.store.read(d, func() error {
		defer g.store.manifests.Lock(g.name)()
		m, err := d.manifest(g.name)
		if err != nil {
			return err
		}
		if m == nil || m.Meta.ID != id {
			return fmt.Errorf("snapshot %s has been replaced or deleted", id)
		}
		start, end := span(chunkPrefix(g.name, id))
		records, err := d.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
		if err != nil {
			return err
		}
		meta = &m.Meta
		source = &reader{store: g.store, db: d, records: records, chunks: newChunks(view{records}, g.name, m)}
		return nil
	})
	return meta, source, err
}

type sink struct {
	group
	// db holds the chunks so far, which are lost if it is replaced.
	db      *database
	meta    raft.SnapshotMeta
	prefix  string
	pending []byte
	chunks  int
	// done makes Close and Cancel safe to repeat, as Raft requires.
	done bool
}

func (s *sink) ID() string { return s.meta.ID }

func (s *sink) Write(p []byte) (int, error) {
	for written := 0; written < len(p); {
		n := min(len(p)-written, chunkBytes-len(s.pending))
		s.pending = append(s.pending, p[written:written+n]...)
		written += n
		if len(s.pending) == chunkBytes {
			if err := s.flush(); err != nil {
				return written, err
			}
		}
	}
	return len(p), nil
}

// flush does not sync. Pebble's log is ordered, so the manifest's sync covers it.
func (s *sink) flush() error {
	key := chunkKey(s.prefix, s.chunks)
	err := s.store.write(s.db, func() error { return s.db.Set(key, codec.Seal(key, s.pending), pebble.NoSync) })
	s.meta.Size += int64(len(s.pending))
	s.chunks++
	s.pending = s.pending[:0]
	return err
}

func (s *sink) Close() error {
	if s.done {
		return nil
	}
	if err := s.commit(); err != nil {
		// If the commit may have reached the disk, this cannot: the store refuses writes.
		_ = s.Cancel()
		return err
	}
	s.done = true
	return nil
}

func (s *sink) commit() error {
	if err := s.flush(); err != nil {
		return err
	}
	content, err := json.Marshal(manifest{Format: manifestFormat, Meta: s.meta})
	if err != nil {
		return err
	}
	return s.store.write(s.db, func() error { return s.replace(content) })
}

func (s *sink) replace(manifest []byte) error {
	defer s.store.manifests.Lock(s.name)()
	batch := s.db.NewBatch()
	defer batch.Close()
	// The chunks of a damaged manifest are left to Sweep.
	old, err := s.db.manifest(s.name)
	switch {
	case err != nil && !errors.Is(err, ErrDamaged):
		return err
	case old != nil && old.Meta.Index > s.meta.Index:
		return fmt.Errorf("snapshot %s is older than the stored %s", s.meta.ID, old.Meta.ID)
	case old != nil:
		start, end := span(chunkPrefix(s.name, old.Meta.ID))
		if err := batch.DeleteRange(start, end, nil); err != nil {
			return err
		}
	}
	key := manifestKey(s.name)
	if err := batch.Set(key, codec.Seal(key, manifest), nil); err != nil {
		return err
	}
	s.store.mu.Lock()
	if s.store.groups != nil {
		s.store.groups[s.name] = true
	}
	s.store.mu.Unlock()
	err = batch.Commit(pebble.Sync)
	if old != nil && old.Meta.Size >= compactFrom {
		s.store.compactLater(chunkPrefix(s.name, old.Meta.ID))
	}
	if s.db.disk.err() != nil {
		s.db.uncertain.Store(s.name, true)
	}
	return err
}

func (s *sink) Cancel() error {
	if s.done {
		return nil
	}
	s.done = true
	start, end := span(s.prefix)
	err := s.store.write(s.db, func() error { return s.db.DeleteRange(start, end, pebble.NoSync) })
	if s.chunks > 0 {
		// If the group has no other snapshot, its delete will compact nothing.
		s.store.compactLater(s.prefix)
	}
	return err
}

// reader reads from a fixed view, so that a slow transfer survives the next
// snapshot. It returns no byte of a chunk before the whole chunk is checked.
type reader struct {
	store   *Store
	db      *database
	records *pebble.Iterator
	chunks  *chunks
	chunk   []byte
	closed  bool
}

func (r *reader) Read(p []byte) (int, error) {
	if r.closed {
		return 0, fs.ErrClosed
	}
	if len(r.chunk) == 0 {
		if err := r.store.read(r.db, func() (err error) { _, r.chunk, err = r.chunks.next(); return err }); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.chunk)
	r.chunk = r.chunk[n:]
	return n, nil
}

func (r *reader) Close() error {
	if r.closed {
		return nil
	}
	r.closed = true
	if err := r.store.read(r.db, r.records.Close); !errors.Is(err, errReopened) {
		return err
	}
	return nil
}
