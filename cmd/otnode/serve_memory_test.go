package main

import (
	"math"
	"testing"
)

func TestTheCollectorLeavesRoomUnderADataLimitAlone(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct{ total, dataLimit, want uint64 }{
		{512 * mib, math.MaxUint64, 512 * mib},
		{512 * mib, 512 * mib, 384 * mib},
		{256 * mib, 256 * mib, 192 * mib},
		{4096 * mib, 4096 * mib, 3840 * mib},
		{512 * mib, 4096 * mib, 512 * mib},
	} {
		if got := collectable(c.total, c.dataLimit); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestMemoryWithoutPointersDoesNotDoubleTheHeap(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct{ live, withPointers, want uint64 }{
		{0, 0, 100}, {10 * mib, 5 * mib, 100}, {100 * mib, 10 * mib, 34}, {4096 * mib, 10 * mib, 25}, {4096 * mib, 4090 * mib, 100},
	} {
		if got := growthPercent(c.live, c.withPointers); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
