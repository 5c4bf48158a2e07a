package main

import "testing"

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
