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
