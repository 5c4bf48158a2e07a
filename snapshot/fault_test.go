package snapshot

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// trial is a store with an old snapshot, on a disk that calls strike before each
// change once it is armed.
type trial struct {
	*Store
	disk  *vfs.MemFS
	armed atomic.Bool
}

var (
	oldData = content(1, chunkBytes+1)
	// newData is more than a memtable, so Pebble changes logs and writes tables midway.
	newData = content(2, 3*chunkBytes)
)

func newTrial(t *testing.T, strike func(*trial, errorfs.Op) error) *trial {
	tr := &trial{disk: vfs.NewStrictMem()}
	tr.Store = open(errorfs.Wrap(tr.disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
		if !tr.armed.Load() || op.OpKind() != errorfs.OpKindWrite || op == errorfs.OpFileClose {
			return nil
		}
		return strike(tr, op)
	})))
	check(t, tr.Sweep(nil))
	save(t, tr.Group("g"), 1, oldData)
	save(t, tr.Group("other"), 1, []byte("other"))
	tr.armed.Store(true)
	return tr
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// replace stores newData as Raft does, for its own snapshot and for a leader's alike.
func (tr *trial) replace() error {
	sink := must(tr.Group("g").Create(1, 2, 1, configuration, 1, nil))
	if _, err := io.Copy(sink, bytes.NewReader(newData)); err != nil {
		_ = sink.Cancel()
		return err
	}
	return sink.Close()
}

// crash drops all that is not synced, and checks what a new store then holds.
func (tr *trial) crash(t *testing.T, acknowledged bool) {
	t.Helper()
	tr.disk.SetIgnoreSyncs(true)
	_ = tr.Close()
	tr.disk.ResetToSyncedState()
	tr.disk.SetIgnoreSyncs(false)
	s := open(tr.disk)
	defer s.Close()
	check(t, s.Sweep([]string{"g", "other"}))
	want := oldData
	if acknowledged || must(s.Group("g").List())[0].Index == 2 {
		want = newData
	}
	if !bytes.Equal(must(load(s.Group("g"))), want) || string(must(load(s.Group("other")))) != "other" {
		t.Fatalf("the snapshots are wrong after the crash; the new one was acknowledged: %v", acknowledged)
	}
	if got := countKeys(s); got != len(want)/chunkBytes+2+2 {
		t.Fatalf("%d keys are left", got)
	}
}

// stride is the distance between the steps that are tried.
func stride() int32 {
	if testing.Short() {
		return 13
	}
	return 1
}

func TestACrashAtEachStepLeavesTheOldSnapshotOrTheNew(t *testing.T) {
	t.Parallel()
	for step, struck := int32(1), true; struck; step += stride() {
		var count atomic.Int32
		tr := newTrial(t, func(tr *trial, _ errorfs.Op) error {
			if count.Add(1) == step {
				tr.disk.SetIgnoreSyncs(true)
			}
			return nil
		})
		check(t, tr.replace())
		acknowledged := count.Load() < step
		check(t, tr.db.Flush())
		struck = count.Load() >= step
		if tr.crash(t, acknowledged); !struck && step < 20 {
			t.Fatalf("only %d steps were tried", step)
		}
	}
}

func TestAFailureAtEachStepAcknowledgesNothingThatIsLost(t *testing.T) {
	t.Parallel()
	refusals := 0
	for step, struck := int32(1), true; struck; step += stride() {
		var count atomic.Int32
		// Only one call fails, so a second try at a sync would seem to work.
		tr := newTrial(t, func(*trial, errorfs.Op) error {
			if count.Add(1) == step {
				return syscall.EIO
			}
			return nil
		})
		err := tr.replace()
		if err != nil {
			refusals++
		}
		d := tr.current()
		_ = tr.write(d, d.Flush)
		struck = count.Load() >= step
		tr.armed.Store(false)
		tr.crash(t, err == nil)
	}
	if refusals*int(stride()) < 10 {
		t.Fatalf("only %d failures were reported", refusals)
	}
}

func TestTheStoreOutlivesAFullDiskAndAFailedSync(t *testing.T) {
	t.Parallel()
	for cause, fails := range map[syscall.Errno]errorfs.Op{syscall.ENOSPC: errorfs.OpFileWrite, syscall.EIO: errorfs.OpFileSync} {
		tr := newTrial(t, func(_ *trial, op errorfs.Op) error {
			if op == fails {
				return cause
			}
			return nil
		})
		for range 3 {
			if err := tr.replace(); !errors.Is(err, cause) {
				t.Fatalf("got %v, want %v", err, cause)
			}
		}
		if list, err := tr.Group("g").List(); err == nil && list[0].Index != 1 {
			t.Fatal("a snapshot that is not on disk is listed")
		}
		if string(must(load(tr.Group("other")))) != "other" || !errors.Is(tr.Probe(), cause) {
			t.Fatal("reads have stopped, or the probe has passed")
		}
		tr.armed.Store(false)
		eventually.Holds(t, tr.replace)
		tr.crash(t, true)
	}
}

func TestAStoreOpensOnAFullDisk(t *testing.T) {
	t.Parallel()
	disk := vfs.NewMem()
	s := open(disk)
	save(t, s.Group("g"), 1, oldData)
	check(t, s.Close())
	var room atomic.Bool
	s = open(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
		if !room.Load() && op == errorfs.OpFileWrite {
			return syscall.ENOSPC
		}
		return nil
	})))
	defer s.Close()
	if !bytes.Equal(must(load(s.Group("g"))), oldData) || !errors.Is(s.Delete("g"), syscall.ENOSPC) {
		t.Fatal("the snapshot is wrong, or a delete was acknowledged")
	}
	room.Store(true)
	eventually.Holds(t, func() error { return s.Delete("none") })
	if !bytes.Equal(must(load(s.Group("g"))), oldData) {
		t.Fatal("the snapshot is lost")
	}
}

// flip changes one bit of the first file with the suffix that holds the data.
func flip(t *testing.T, disk vfs.FS, suffix string, data []byte) {
	t.Helper()
	for _, name := range must(disk.List("/1")) {
		file := must(disk.Open("/1/" + name))
		stored := must(io.ReadAll(file))
		check(t, file.Close())
		if at := bytes.Index(stored, data); at >= 0 && strings.Contains(name, suffix) {
			stored[at] ^= 1
			file = must(disk.Create("/1/" + name))
			must(file.Write(stored))
			check(t, file.Close())
			return
		}
	}
	t.Fatal("no file holds the data")
}

func TestADamagedTableCostsOnlyItsSnapshot(t *testing.T) {
	t.Parallel()
	disk := vfs.NewMem()
	s := open(disk)
	names := []string{"a", "b", "c"}
	for i, name := range names {
		save(t, s.Group(name), 1, content(byte(i), 3*chunkBytes))
	}
	check(t, s.db.Flush())
	check(t, s.Close())
	flip(t, disk, ".sst", content(1, 3*chunkBytes)[chunkBytes+5000:][:32])

	s = open(disk)
	_ = s.Sweep(names) // it may be the first to meet the damage
	eventually.True(t, "the damaged snapshot is dropped", func() bool {
		list, err := s.Group("b").List()
		if len(list) > 0 {
			if _, r, err := s.Group("b").Open(list[0].ID); err == nil {
				defer r.Close()
				if _, err := io.ReadAll(r); err == nil {
					t.Fatal("damage was served")
				}
			}
		}
		return err == nil && len(list) == 0
	})
	save(t, s.Group("b"), 2, content(1, 3*chunkBytes))
	check(t, s.db.Compact([]byte("a"), []byte("z"), false))
	check(t, s.Close())
	s = open(disk)
	defer s.Close()
	for i, name := range names {
		if !bytes.Equal(must(load(s.Group(name))), content(byte(i), 3*chunkBytes)) {
			t.Errorf("snapshot %s is wrong", name)
		}
	}
	if left := must(disk.List("/")); len(left) != 2 {
		t.Errorf("the directory holds %v", left)
	}
}

func TestAStoreThatCannotBeOpenedGivesTheFix(t *testing.T) {
	t.Parallel()
	disk := vfs.NewMem()
	check(t, open(disk).Close())
	flip(t, disk, "MANIFEST", []byte("leveldb.BytewiseComparator"))
	if _, err := openOn(disk, "/", slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), "rejoin as a new member") {
		t.Fatalf("got %v", err)
	}
}

func TestAFailedReadAtEachStepIsNotTakenForDamage(t *testing.T) {
	t.Parallel()
	for step, struck := int32(1), true; struck; step += stride() {
		// One snapshot is in a table, and the other in Pebble's log.
		disk := vfs.NewMem()
		s := open(disk)
		save(t, s.Group("table"), 1, oldData)
		check(t, s.db.Flush())
		save(t, s.Group("log"), 1, oldData)
		check(t, s.Close())

		var count atomic.Int32
		failing := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
			if (op == errorfs.OpFileRead || op == errorfs.OpFileReadAt) && count.Add(1) == step {
				return syscall.EIO
			}
			return nil
		}))
		for _, fs := range []vfs.FS{failing, disk} {
			err := readBoth(fs)
			if err != nil && (fs == vfs.FS(disk) || !errors.Is(err, syscall.EIO) || errors.Is(err, ErrDamaged) || strings.Contains(err.Error(), "empty the data")) {
				t.Fatalf("with read %d failing: %v", step, err)
			}
		}
		struck = count.Load() >= step
	}
}

func TestATableThatStaysUnreadableCostsOnlyItsSnapshot(t *testing.T) {
	t.Parallel()
	var table atomic.Pointer[string]
	s := open(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op, path string) error {
		if bad := table.Load(); bad != nil && op == errorfs.OpFileReadAt && path == *bad {
			return syscall.EIO
		}
		return nil
	})))
	defer s.Close()
	check(t, s.Sweep(nil))
	save(t, s.Group("lost"), 1, oldData)
	check(t, s.db.Flush())
	tables := must(s.db.SSTables())
	save(t, s.Group("other"), 1, oldData)
	s.unreadable = unreadableOpenings - 1
	table.Store(new(fmt.Sprintf("/1/%s.sst", slices.Concat(tables...)[0].FileNum)))
	eventually.True(t, "the store works again", func() bool {
		list, err := s.Group("lost").List()
		if len(list) > 0 {
			_, _ = load(s.Group("lost"))
		}
		return err == nil && len(list) == 0
	})
	if !bytes.Equal(must(load(s.Group("other"))), oldData) {
		t.Fatal("the other snapshot has changed")
	}
}

func readBoth(fs vfs.FS) error {
	s, err := openOn(fs, "/", slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer s.Close()
	names := []string{"log", "table"}
	d := s.current()
	compact := func() error { return d.Compact([]byte("a"), []byte("z"), false) }
	if err := cmp.Or(s.write(d, compact), s.Sweep(names)); err != nil {
		return err
	}
	for _, name := range names {
		if list, err := s.Group(name).List(); len(list) == 0 {
			return cmp.Or(err, errors.New("a snapshot is gone"))
		}
		if data, err := load(s.Group(name)); !bytes.Equal(data, oldData) {
			return cmp.Or(err, errors.New("a snapshot has changed"))
		}
	}
	return nil
}

// FuzzRecords stores any manifest and first chunk, with good checksums or as they are.
func FuzzRecords(f *testing.F) {
	for _, size := range []int64{0, 5, 6, -1, 1 << 60} {
		f.Add(fmt.Appendf(nil, `{"format":1,"meta":{"ID":"x","Size":%d}}`, size), []byte("hello"), true)
	}
	f.Add([]byte(`{"format":2}`), []byte{}, true)
	f.Add([]byte{1}, []byte{1, 2, 3, 4}, false)
	s := open(vfs.NewMem())
	defer s.Close()
	f.Fuzz(func(t *testing.T, manifest, chunk []byte, sealed bool) {
		for key, value := range map[string][]byte{"m/g": manifest, string(chunkKey("c/g/x/", 0)): chunk} {
			if sealed {
				value = codec.Seal([]byte(key), bytes.Clone(value))
			}
			check(t, s.db.Set([]byte(key), value, pebble.NoSync))
		}
		list, err := s.Group("g").List()
		if err != nil {
			return
		}
		data, err := load(s.Group("g"))
		if err == nil && (int64(len(data)) != list[0].Size || len(data) > 0 && sealed && !bytes.Equal(data, chunk)) {
			t.Fatalf("read %q for a manifest of %d bytes", data, list[0].Size)
		}
		if err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatal(err)
		}
	})
}
