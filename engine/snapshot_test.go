package engine_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/otnode/otnode/engine"
)

func snapshotOf(t testing.TB, metric engine.Metric) []byte {
	t.Helper()
	m := newModel(1, metric, engine.Partial, wild, 3)
	in := solve(t, m.problem())
	apply(t, in, m.remove(0, 1))
	var snapshot bytes.Buffer
	if err := in.WriteSnapshot(&snapshot); err != nil {
		t.Fatal(err)
	}
	return snapshot.Bytes()
}

// ruledSnapshots returns snapshots of format 2 that between them use all its fields.
func ruledSnapshots(t testing.TB) (snapshots [][]byte) {
	t.Helper()
	const points = `"sources": [{}, {"weight": 2}], "targets": [{}, {}], "adjustments": [{"source": "1", "target": "0", "by": -1}]}`
	for _, problem := range []string{
		`{"metric": "matrix", "mass": "maximal", "pairs": [{"source": "1", "target": "0", "cost": 2}], "threshold": 1, ` + points,
		`{"metric": "matrix", "mass": "partial", "ship": 1.5, "costs": [[1, 2], [3, null]], "retain": {"targets": {"points": 3}}, ` + points,
		`{"mass": "penalized", "penalty": 2, "max_cost": 9, "columns": ["x"], "retain": {"sources": {"seconds": 5}},
			"sources": [{"position": [0], "penalty": 7}], "targets": [{"position": [1]}, {"position": [5]}]}`,
	} {
		in := solve(t, parse[engine.Problem](t, problem))
		in.StartClock(time.Unix(1e9, 0))
		var snapshot bytes.Buffer
		if err := in.WriteSnapshot(&snapshot); err != nil || snapshot.Bytes()[1+len("otengine")] != 2 {
			t.Fatalf("%s: got %v, or not format 2", problem, err)
		}
		snapshots = append(snapshots, snapshot.Bytes())
	}
	return snapshots
}

// sealed gives the body of a snapshot a right checksum.
func sealed(body []byte) *bytes.Reader {
	sum := crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli))
	return bytes.NewReader(binary.LittleEndian.AppendUint32(slices.Clone(body), sum))
}

func TestDamagedSnapshotsAreRefused(t *testing.T) {
	for _, whole := range append(ruledSnapshots(t), snapshotOf(t, engine.Matrix)) {
		for i := range whole {
			flipped := slices.Clone(whole)
			flipped[i] ^= 1 << (i % 8)
			for _, damaged := range []*bytes.Reader{bytes.NewReader(flipped), bytes.NewReader(whole[:i]), sealed(whole[:min(i, len(whole)-5)])} {
				if _, err := engine.Restore(damaged); err == nil || !strings.Contains(err.Error(), "damaged") {
					t.Fatalf("damage at byte %d: got %v", i, err)
				}
			}
			// Under a right checksum the damage may go unseen, but must not crash a reader.
			if in, err := engine.Restore(sealed(flipped[:len(flipped)-4])); err == nil {
				checkSame(t, in, restored(t, in))
			}
		}
	}
}

func TestALaterFormatIsRefusedByName(t *testing.T) {
	whole := snapshotOf(t, engine.Euclidean)
	whole[1+len("otengine")] = 9
	if _, err := engine.Restore(sealed(whole[:len(whole)-4])); !errors.Is(err, engine.ErrNewerFormat) || !strings.Contains(err.Error(), "format 9") {
		t.Errorf("got %v", err)
	}
}

// The release that has format 1 wrote these snapshots and their digests. They
// must never be made again.
func TestSnapshotsOfFormat1RestoreWithTheirBases(t *testing.T) {
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join("testdata", "format-1", name))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	digests := parse[map[string]engine.Digest](t, string(read("digests.json")))
	if len(digests) < len(metrics) {
		t.Fatalf("there are only %d snapshots", len(digests))
	}
	for name, want := range digests {
		in, err := engine.Restore(iotest.OneByteReader(bytes.NewReader(read(name))))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got := in.Digest(); got.Problem != want.Problem || got.Basis != want.Basis {
			t.Errorf("%s: got digest %v, want %v", name, got, want)
		}
		var again bytes.Buffer
		if err := in.WriteSnapshot(&again); err != nil || !bytes.Equal(again.Bytes(), read(name)) {
			t.Errorf("%s is written differently: %v", name, err)
		}
	}
}

func TestABasisThatIsNotOptimalIsSolvedAgain(t *testing.T) {
	m := lopsided(engine.Euclidean, 30, 20)
	in := solve(t, m.problem())
	apply(t, in, m.place(engine.Move, 0, m.points[0][0]))
	twin := restored(t, in).WithCoarserScale(35)
	if a, b := in.Digest(), twin.Digest(); a.Problem != b.Problem || a.Basis == b.Basis {
		t.Errorf("got digest %v, from %v", b, a)
	}
	checkOptimum(t, m, twin)
}

func TestAFailedReadIsNotDamage(t *testing.T) {
	broken := errors.New("the disk is gone")
	whole := snapshotOf(t, engine.Matrix)
	_, err := engine.Restore(io.MultiReader(bytes.NewReader(whole[:40]), iotest.ErrReader(broken)))
	if !errors.Is(err, broken) || strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}

func TestRestoringHoldsNoCopyOfTheSnapshot(t *testing.T) {
	p := engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 700), Targets: make([]engine.Point, 700)}
	p.Costs = slices.Repeat([][]engine.Cost{make([]engine.Cost, 700)}, 700)
	var snapshot bytes.Buffer
	if err := solve(t, p).WriteSnapshot(&snapshot); err != nil {
		t.Fatal(err)
	}
	size, before := int64(snapshot.Len()), liveHeap()
	watch, ctx := watchHeap(t, 50)
	if _, err := engine.RestoreContext(ctx, &snapshot); err != nil {
		t.Fatal(err)
	}
	// The table holds each cost twice.
	if peak := watch.peak.Load() - before; peak < 2*size || peak > 11*size/4 {
		t.Errorf("restoring a snapshot of %d bytes took %d", size, peak)
	}
	runtime.KeepAlive(&snapshot)
}

func FuzzRestore(f *testing.F) {
	snapshots := ruledSnapshots(f)
	for _, metric := range metrics {
		snapshots = append(snapshots, snapshotOf(f, metric))
	}
	for _, whole := range snapshots {
		f.Add(whole[:len(whole)-4])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if in, err := engine.Restore(sealed(body)); err == nil {
			checkSame(t, in, restored(t, in))
		}
	})
}
