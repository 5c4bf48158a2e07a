package snapshot

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble"
	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
)

const (
	manifestFormat = 1
	chunkBytes     = 256 << 10
)

type manifest struct {
	Format int               `json:"format"`
	Meta   raft.SnapshotMeta `json:"meta"`
}

// manifest returns nil for a group that has no snapshot. It needs the group's lock in
// Store.manifests.
func (d *database) manifest(name string) (*manifest, error) {
	if _, uncertain := d.uncertain.Load(name); uncertain {
		return nil, d.writable()
	}
	data, err := get(d, manifestKey(name))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return decodeManifest(data)
}

func decodeManifest(data []byte) (*manifest, error) {
	var m manifest
	switch err := json.Unmarshal(data, &m); {
	case err != nil || m.Meta.Size < 0 || m.Format < 1:
		return nil, fmt.Errorf("%w: its manifest is malformed", ErrDamaged)
	case m.Format > manifestFormat:
		return nil, release.Check("the snapshot's manifest", uint64(m.Format), manifestFormat)
	}
	return &m, nil
}

// getter is a database, or a view of one.
type getter interface {
	Get(key []byte) (value []byte, _ io.Closer, _ error)
}

// view is a database as it was when the iterator was made. It holds on to the files of that time.
// One of Pebble's own snapshots would instead have compactions copy what has been deleted since.
type view struct{ records *pebble.Iterator }

func (v view) Get(key []byte) ([]byte, io.Closer, error) {
	if !v.records.SeekGE(key) || !bytes.Equal(v.records.Key(), key) {
		return nil, nil, cmp.Or(v.records.Error(), pebble.ErrNotFound)
	}
	value, err := v.records.ValueAndErr()
	return value, io.NopCloser(nil), err
}

// chunks goes through the chunks of one snapshot.
type chunks struct {
	from   getter
	prefix string
	number int
	left   int64 // bytes in the chunks from number on
}

func newChunks(from getter, name string, m *manifest) *chunks {
	return &chunks{from: from, prefix: chunkPrefix(name, m.Meta.ID), left: m.Meta.Size}
}

// next returns a checked chunk, or io.EOF after the last.
func (c *chunks) next() (key, chunk []byte, err error) {
	if c.left == 0 {
		return nil, nil, io.EOF
	}
	key = chunkKey(c.prefix, c.number)
	if chunk, err = get(c.from, key); err != nil && !errors.Is(err, pebble.ErrNotFound) {
		return nil, nil, err
	}
	if int64(len(chunk)) != min(c.left, chunkBytes) {
		return nil, nil, fmt.Errorf("%w: record %s is missing or has the wrong size", ErrDamaged, key)
	}
	c.number++
	c.left -= int64(len(chunk))
	return key, chunk, nil
}

func manifestKey(name string) []byte { return []byte("m/" + name) }

func groupPrefix(name string) string { return "c/" + name + "/" }

func chunkPrefix(name, id string) string { return groupPrefix(name) + id + "/" }

func chunkKey(prefix string, n int) []byte { return fmt.Appendf(nil, "%s%08x", prefix, n) }

// span gives the range of the keys under a prefix that ends with a slash.
func span(prefix string) (start, end []byte) {
	end = []byte(prefix)
	end[len(end)-1]++
	return []byte(prefix), end
}

// get returns a checked copy of a value's content.
func get(from getter, key []byte) ([]byte, error) {
	value, closer, err := from.Get(key)
	if err != nil {
		return nil, fmt.Errorf("read snapshot record %s: %w", key, err)
	}
	defer closer.Close()
	content, ok := codec.Unseal(key, value)
	if !ok {
		return nil, fmt.Errorf("%w: the checksum of record %s is wrong", ErrDamaged, key)
	}
	return bytes.Clone(content), nil
}
