package engine_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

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

// sealed gives the body of a snapshot a right checksum.
func sealed(body []byte) *bytes.Reader {
	sum := crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli))
	return bytes.NewReader(binary.LittleEndian.AppendUint32(slices.Clone(body), sum))
}

func TestDamagedSnapshotsAreRefused(t *testing.T) {
	whole := snapshotOf(t, engine.Matrix)
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		for _, damaged := range []*bytes.Reader{bytes.NewReader(flipped), bytes.NewReader(whole[:i]), sealed(whole[:min(i, len(whole)-5)])} {
			if _, err := engine.Restore(damaged); err == nil || !strings.Contains(err.Error(), "damaged") {
				t.Fatalf("damage at byte %d: got %v", i, err)
			}
		}
	}
}

func TestALaterFormatIsRefusedByName(t *testing.T) {
	whole := snapshotOf(t, engine.Euclidean)
	whole[1+len("otengine")] = 9
	if _, err := engine.Restore(sealed(whole[:len(whole)-4])); err == nil || !strings.Contains(err.Error(), "format 9") {
		t.Errorf("got %v", err)
	}
}

func FuzzRestore(f *testing.F) {
	for _, metric := range metrics {
		whole := snapshotOf(f, metric)
		f.Add(whole[:len(whole)-4])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if in, err := engine.Restore(sealed(body)); err == nil {
			checkSame(t, in, restored(t, in))
		}
	})
}
