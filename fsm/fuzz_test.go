package fsm

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/frugal"
)

func imageOf(t testing.TB, m *Machine) []byte {
	t.Helper()
	image, err := m.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	return image.(codec.Image)
}

var fuzzMatrix = engine.Problem{
	Metric: engine.Matrix, Mass: engine.Partial,
	Sources: make([]engine.Point, 2), Targets: make([]engine.Point, 2), Costs: [][]engine.Cost{{1, 2}, {-3, 5}},
}

// survives applies an entry, and wants an answer or a clean refusal to read it. A
// machine that goes on must come back from its snapshot as it was.
func survives(t *testing.T, m *Machine, data []byte) {
	t.Helper()
	out := apply(m, 1, data)
	if out.Refusal != nil && out.Refusal.Code == wire.Quarantined {
		if strings.Contains(out.Refusal.Detail, "runtime error") {
			t.Fatal(out.Refusal)
		}
	} else if !bytes.Equal(imageOf(t, restored(t, m)), imageOf(t, m)) {
		t.Fatal("the snapshot does not bring the machine back")
	}
}

func FuzzEntry(f *testing.F) {
	for _, seed := range [][]byte{
		CreateEntry(small), CreateEntry(fuzzMatrix), RestoreEntry(imageOf(f, created(f))), FenceEntry(1),
		entry("k", change(engine.Move, "0", 3)), entry("k", change(engine.Insert, "new", 3)),
		append([]byte{release.Format1, kindPart, 0, 3}, FenceEntry(1)...),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, m := range []*Machine{blank(), created(t)} {
			frugal.Check(t, len(data), func() { survives(t, m, data) })
		}
	})
}

func FuzzSnapshot(f *testing.F) {
	busy, matrix := created(f), blank()
	apply(busy, 1, entry("k", change(engine.Insert, "new", 3)))
	apply(busy, 1, entry("refused", change(engine.Move, "none", 3)))
	apply(busy, 1, []byte{release.Format1, kindPart, 0, 9, 1})
	apply(matrix, 1, CreateEntry(fuzzMatrix))
	packed := created(f)
	apply(packed, 1, at(1, false, entry("k", change(engine.Insert, "new", 3))))
	for _, m := range []*Machine{blank(), busy, matrix, packed} {
		f.Add(imageOf(f, m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frugal.Check(t, len(data), func() {
			m := blank()
			if err := m.Restore(io.NopCloser(bytes.NewReader(data))); err != nil {
				if strings.HasPrefix(err.Error(), "panic") {
					t.Fatal(err)
				}
				return
			}
			// A watch finds a version by its distance from the oldest.
			results, _ := m.Since(ended(), max(m.history.oldest(), 1)-1)
			for i, result := range results {
				if result.Version != m.history.oldest()+uint64(i) {
					t.Fatalf("the history has version %d at place %d", result.Version, i)
				}
			}
			survives(t, m, entry("k", change(engine.Move, "0", 3)))
		})
	})
}

func TestAClaimedLengthTakesNoMemory(t *testing.T) {
	// A list of updates that claims one for each byte that follows, and has none.
	const size = 1 << 20
	w := *codec.NewWriter(bytes.TrimSuffix(entry("k", engine.Batch{}), []byte{0, 0}))
	w.Bool(true)
	w.Size(size)
	w.Raw(bytes.Repeat([]byte{0xff}, size))
	receipts := *codec.NewWriter([]byte{release.Format1})
	receipts.Size(size)
	receipts.Raw(bytes.Repeat([]byte{0xff}, size))
	frugal.Check(t, 0, func() {
		if _, _, err := Check(receipts.Data); err == nil || apply(blank(), 1, w.Data).Refusal.Code != wire.Quarantined {
			t.Fatal("the data was taken")
		}
	})
}
