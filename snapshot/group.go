package snapshot

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble"
	"github.com/hashicorp/raft"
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
	return &sink{group: g, prefix: chunkPrefix(g.name, id), meta: raft.SnapshotMeta{
		Version: version, ID: id, Index: index, Term: term,
		Configuration: configuration, ConfigurationIndex: configurationIndex,
	}}, nil
}

func (g group) List() ([]*raft.SnapshotMeta, error) {
	m, err := g.store.manifest(g.name)
	if m == nil {
		return nil, err
	}
	return []*raft.SnapshotMeta{&m.Meta}, nil
}

func (g group) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	g.store.mu.Lock()
	defer g.store.mu.Unlock()
	m, err := g.store.manifest(g.name)
	if err != nil {
		return nil, nil, err
	}
	if m == nil || m.Meta.ID != id {
		return nil, nil, fmt.Errorf("snapshot %s has been replaced or deleted", id)
	}
	return &m.Meta, &reader{view: g.store.db.NewSnapshot(), prefix: chunkPrefix(g.name, id), left: m.Meta.Size}, nil
}

type sink struct {
	group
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
	err := s.store.db.Set(key, seal(key, s.pending), pebble.NoSync)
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
		return errors.Join(err, s.Cancel())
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
	s.store.mu.Lock()
	defer s.store.mu.Unlock()
	old, err := s.store.manifest(s.name)
	if err != nil {
		return err
	}
	batch := s.store.db.NewBatch()
	defer batch.Close()
	if old != nil {
		if old.Meta.Index > s.meta.Index {
			return fmt.Errorf("snapshot %s is older than the stored %s", s.meta.ID, old.Meta.ID)
		}
		start, end := span(chunkPrefix(s.name, old.Meta.ID))
		if err := batch.DeleteRange(start, end, nil); err != nil {
			return err
		}
	}
	key := manifestKey(s.name)
	if err := batch.Set(key, seal(key, content), nil); err != nil {
		return err
	}
	return batch.Commit(pebble.Sync)
}

func (s *sink) Cancel() error {
	if s.done {
		return nil
	}
	s.done = true
	start, end := span(s.prefix)
	return s.store.db.DeleteRange(start, end, pebble.NoSync)
}

// reader reads from a fixed view, so that a slow transfer survives the next
// snapshot. It returns no byte of a chunk before the whole chunk is checked.
type reader struct {
	view   *pebble.Snapshot
	prefix string
	next   int
	left   int64 // bytes in the chunks from next on
	chunk  []byte
}

func (r *reader) Read(p []byte) (int, error) {
	if len(r.chunk) == 0 {
		if r.left <= 0 {
			return 0, io.EOF
		}
		var err error
		if r.chunk, err = get(r.view, chunkKey(r.prefix, r.next)); err != nil {
			return 0, err
		}
		r.next++
		r.left -= int64(len(r.chunk))
	}
	n := copy(p, r.chunk)
	r.chunk = r.chunk[n:]
	return n, nil
}

func (r *reader) Close() error {
	view := r.view
	if view == nil {
		return nil
	}
	r.view = nil
	return view.Close()
}
