package snapshot

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func open(fs vfs.FS) *Store {
	return must(openOn(fs, "/", slog.New(slog.DiscardHandler)))
}

func content(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

var configuration = raft.Configuration{Servers: []raft.Server{{ID: "a"}}}

func begin(g raft.SnapshotStore, index uint64, data []byte) raft.SnapshotSink {
	sink := must(g.Create(1, index, 1, configuration, 1, nil))
	must(sink.Write(data))
	return sink
}

func save(t *testing.T, g raft.SnapshotStore, index uint64, data []byte) string {
	t.Helper()
	sink := begin(g, index, data)
	if err := sink.Close(); err != nil {
		t.Fatal(err)
	}
	return sink.ID()
}

func load(g raft.SnapshotStore) ([]byte, error) {
	list, err := g.List()
	if err != nil {
		return nil, err
	}
	_, r, err := g.Open(list[0].ID)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func countKeys(s *Store) (n int) {
	keys := must(s.db.NewIter(nil))
	defer keys.Close()
	for keys.First(); keys.Valid(); keys.Next() {
		n++
	}
	return n
}

func TestRoundTripAtChunkEdges(t *testing.T) {
	s := open(vfs.NewMem())
	defer s.Close()
	g := s.Group("g")
	for i, size := range []int{0, 1, chunkBytes - 1, chunkBytes, chunkBytes + 1, 3 * chunkBytes} {
		data := content(byte(i), size)
		save(t, g, uint64(i), data)
		meta := must(g.List())[0]
		if !bytes.Equal(must(load(g)), data) || meta.Size != int64(size) || meta.Configuration.Servers[0].ID != "a" {
			t.Fatalf("size %d: got %+v", size, meta)
		}
		if got, want := countKeys(s), size/chunkBytes+2; got != want {
			t.Fatalf("size %d: %d keys, want %d", size, got, want)
		}
	}
}

func TestAReaderOutlivesItsSnapshotAndAnOlderOneNeverWins(t *testing.T) {
	s := open(vfs.NewMem())
	defer s.Close()
	g, data := s.Group("g"), content(1, 2*chunkBytes)
	_, r, err := g.Open(save(t, g, 5, data))
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	save(t, g, 9, []byte("new"))
	if !bytes.Equal(must(io.ReadAll(r)), data) {
		t.Error("the reader lost its snapshot")
	}
	if begin(g, 7, data).Close() == nil || string(must(load(g))) != "new" || countKeys(s) != 2 {
		t.Error("an older snapshot replaced a newer, or left chunks")
	}
}

func TestDamageIsNeverServed(t *testing.T) {
	s := open(vfs.NewMem())
	defer s.Close()
	g := s.Group("g")
	prefix := chunkPrefix("g", save(t, g, 1, content(1, 3*chunkBytes)))
	first, second := chunkKey(prefix, 0), chunkKey(prefix, 1)
	flipped := codec.Seal(second, must(get(s.db, second)))
	flipped[100] ^= 1
	for name, value := range map[string][]byte{"flipped": flipped, "misplaced": codec.Seal(first, must(get(s.db, first))), "cut": {1}} {
		if err := s.db.Set(second, value, pebble.NoSync); err != nil {
			t.Fatal(err)
		}
		if data, err := load(g); err == nil || !strings.Contains(err.Error(), "damaged") || len(data) != chunkBytes {
			t.Errorf("%s: read %d bytes: %v", name, len(data), err)
		}
	}
}

func TestACrashKeepsWhatWasClosedAndSweepTakesTheRest(t *testing.T) {
	fs := vfs.NewStrictMem()
	s := open(fs)
	data := content(1, 20*chunkBytes) // more than a memtable, so Pebble changes logs midway
	begin(s.Group("kept"), 2, data[:2*chunkBytes])
	save(t, s.Group("kept-too"), 1, []byte("x"))
	save(t, s.Group("removed"), 1, []byte("x"))
	save(t, s.Group("kept"), 1, data)

	fs.SetIgnoreSyncs(true)
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	fs.ResetToSyncedState()
	fs.SetIgnoreSyncs(false)

	s = open(fs)
	defer s.Close()
	if err := s.Sweep([]string{"kept", "kept-too"}); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(must(load(s.Group("kept"))), data) || countKeys(s) != 22+2 {
		t.Fatalf("the snapshot changed, or %d keys are left", countKeys(s))
	}
	if err := s.Delete("kept"); err != nil || countKeys(s) != 2 || string(must(load(s.Group("kept-too")))) != "x" {
		t.Fatalf("after a delete, %d keys: %v", countKeys(s), err)
	}
}

// files returns the content of the store's files, leaving out any that go meanwhile.
func files(disk vfs.FS) (all []byte) {
	for _, name := range must(disk.List("/1")) {
		if file, err := disk.Open("/1/" + name); err == nil {
			all = append(all, must(io.ReadAll(file))...)
			_ = file.Close()
		}
	}
	return all
}

func TestReplacedSnapshotsGiveTheirSpaceBack(t *testing.T) {
	t.Parallel()
	const size = 6 << 20
	disk := vfs.NewMem()
	s := open(disk)
	defer s.Close()
	for index := range uint64(6) {
		save(t, s.Group("g"), index, content(byte(index), size))
		eventually.Holds(t, func() error {
			if used := len(files(disk)); used > size*3/2 {
				return fmt.Errorf("after %d snapshots of %d bytes the store takes %d", index+1, size, used)
			}
			return nil
		})
	}
}

func TestADeletedSnapshotLeavesNoTraceInAnyFile(t *testing.T) {
	t.Parallel()
	disk := vfs.NewMem()
	s := open(disk)
	defer s.Close()
	secret := content(9, 64)
	data := slices.Concat(content(1, chunkBytes/2), secret, content(2, chunkBytes))
	// Another group's transfer is under way throughout the delete.
	save(t, s.Group("deleted"), 1, data)
	check(t, s.db.Flush())
	save(t, s.Group("deleted"), 2, data)
	_, transfer, err := s.Group("other").Open(save(t, s.Group("other"), 1, []byte("other")))
	check(t, err)
	if !bytes.Contains(files(disk), secret) {
		t.Fatal("the search does not find the content of a live snapshot")
	}
	check(t, s.Delete("deleted"))
	check(t, transfer.Close())
	eventually.True(t, "a finished snapshot is gone", func() bool { return !bytes.Contains(files(disk), secret) })

	unfinished := begin(s.Group("unfinished"), 1, data)
	check(t, s.db.Flush())
	check(t, errors.Join(unfinished.Cancel(), s.Delete("unfinished")))
	eventually.True(t, "an unfinished snapshot is gone", func() bool { return !bytes.Contains(files(disk), secret) })
}
