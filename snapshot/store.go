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
package snapshot

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/hashicorp/raft"
)

const (
	manifestFormat = 1
	chunkBytes     = 256 << 10
)

// Store is a node's snapshot store. A group's name must not contain a slash.
type Store struct {
	db *pebble.DB
	// mu makes reading a manifest one step with replacing it or pinning its chunks.
	mu sync.Mutex
}

// Open opens or creates the store in dir, and locks it against other processes.
func Open(dir string, log *slog.Logger) (*Store, error) {
	return openOn(vfs.Default, dir, log)
}

func openOn(fs vfs.FS, dir string, log *slog.Logger) (*Store, error) {
	db, err := pebble.Open(dir, &pebble.Options{
		FS:                 fs,
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		Logger:             logger{log},
		EventListener: &pebble.EventListener{BackgroundError: func(err error) {
			log.Error("snapshot store failed in the background", "error", err)
		}},
	})
	if err != nil {
		return nil, err
	}
	return &Store{db: db}, nil
}

// Close closes the store. Its sinks and readers must be closed first.
func (s *Store) Close() error { return s.db.Close() }

// Group returns one group's view of the store.
func (s *Store) Group(name string) raft.SnapshotStore { return group{s, name} }

// Delete removes a group's snapshot and returns its space to the file system.
func (s *Store) Delete(name string) error {
	start, end := span("c/" + name + "/")
	m, damage := s.manifest(name)
	batch := s.db.NewBatch()
	err := errors.Join(batch.Delete(manifestKey(name), nil), batch.DeleteRange(start, end, nil))
	if err == nil {
		err = batch.Commit(pebble.Sync)
	}
	// Most groups are too small ever to have had a snapshot worth a compaction.
	if err := errors.Join(err, batch.Close()); err != nil || m == nil && damage == nil {
		return err
	}
	return s.db.Compact(start, end, false)
}

// Sweep removes what a crash can leave: chunks that no manifest names, and the
// snapshots of groups that keep rejects. No sink may be open.
func (s *Store) Sweep(keep func(name string) bool) error {
	start, end := span("c/")
	chunks, err := s.db.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
	if err != nil {
		return err
	}
	for valid := chunks.First(); valid && err == nil; valid = chunks.SeekGE(end) {
		name, rest, _ := strings.Cut(strings.TrimPrefix(string(chunks.Key()), "c/"), "/")
		id, _, _ := strings.Cut(rest, "/")
		start, end = span(chunkPrefix(name, id))
		if !keep(name) {
			err = s.Delete(name)
		} else if m, damage := s.manifest(name); damage == nil && (m == nil || m.Meta.ID != id) {
			err = s.db.DeleteRange(start, end, pebble.NoSync)
		}
	}
	return errors.Join(err, chunks.Close())
}

type manifest struct {
	Format int               `json:"format"`
	Meta   raft.SnapshotMeta `json:"meta"`
}

// manifest returns nil for a group that has no snapshot.
func (s *Store) manifest(name string) (*manifest, error) {
	data, err := get(s.db, manifestKey(name))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var m manifest
	if err := json.Unmarshal(data, &m); err != nil {
		return nil, err
	}
	if m.Format != manifestFormat {
		return nil, fmt.Errorf("the snapshot's manifest has format %d and this release reads format %d", m.Format, manifestFormat)
	}
	return &m, nil
}

func manifestKey(name string) []byte { return []byte("m/" + name) }

func chunkPrefix(name, id string) string { return "c/" + name + "/" + id + "/" }

func chunkKey(prefix string, n int) []byte { return fmt.Appendf(nil, "%s%08x", prefix, n) }

// span gives the range of the keys under a prefix that ends with a slash.
func span(prefix string) (start, end []byte) {
	end = []byte(prefix)
	end[len(end)-1]++
	return []byte(prefix), end
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, content []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, content)
}

func seal(key, content []byte) []byte {
	return binary.LittleEndian.AppendUint32(content, checksum(key, content))
}

// get returns a checked copy of a value's content.
func get(from pebble.Reader, key []byte) ([]byte, error) {
	value, closer, err := from.Get(key)
	if err != nil {
		return nil, fmt.Errorf("read snapshot record %s: %w", key, err)
	}
	defer closer.Close()
	n := len(value) - crc32.Size
	if n < 0 || binary.LittleEndian.Uint32(value[n:]) != checksum(key, value[:n]) {
		return nil, fmt.Errorf("snapshot record %s is damaged: its checksum is wrong", key)
	}
	return append([]byte(nil), value[:n]...), nil
}

// logger keeps Pebble's routine messages at debug level.
type logger struct{ log *slog.Logger }

func (l logger) Infof(format string, args ...any) {
	if l.log.Enabled(context.Background(), slog.LevelDebug) {
		l.log.Debug("pebble", "message", fmt.Sprintf(format, args...))
	}
}

// Fatalf must not return: Pebble calls it when it cannot keep its promises.
func (l logger) Fatalf(format string, args ...any) {
	panic("snapshot store: " + fmt.Sprintf(format, args...))
}
