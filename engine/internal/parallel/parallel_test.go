package parallel

import (
	"runtime"
	"slices"
	"testing"
)

func TestRangesCoverEachIndexOnce(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	for _, n := range []int{0, 1, 7, 1000} {
		counts := make([]int, n)
		Ranges(n, grain, func(lo, hi int) {
			for i := lo; i < hi; i++ {
				counts[i]++
			}
		})
		if !slices.Equal(counts, slices.Repeat([]int{1}, n)) {
			t.Errorf("indexes were visited %v times", counts)
		}
	}
}

func TestAPanicReachesTheCaller(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	defer func() {
		if cause := recover(); cause != "fault" {
			t.Errorf("recovered %v", cause)
		}
	}()
	Ranges(1000, grain, func(int, int) { panic("fault") })
}
