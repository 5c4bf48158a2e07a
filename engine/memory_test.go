package engine_test

import (
	"runtime"
	"testing"

	"github.com/otnode/otnode/engine"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// lopsided returns a model of many sources and few targets, with stored costs.
func lopsided(metric engine.Metric, sources, targets int) *model {
	m := newModel(1, metric, engine.Partial, smooth, 0)
	m.dims = 7
	for i := range sources + targets {
		m.insert(min(i/sources, 1))
	}
	return m
}

func TestMemoryIsAboutTheEstimate(t *testing.T) {
	for _, metric := range []engine.Metric{engine.Euclidean, engine.Haversine} {
		p := lopsided(metric, 1500, 400).problem()
		before := liveHeap()
		in := solve(t, p)
		if held, estimate := liveHeap()-before, in.Shape().Memory(); held > estimate || held < estimate*3/4 {
			t.Errorf("%s: the instance holds %d bytes, and the estimate is %d", metric, held, estimate)
		}
		runtime.KeepAlive(p)
	}
}

// Were slots only ever added, this would end with 1,500 by 1,500 costs.
func TestMemoryFollowsTheShape(t *testing.T) {
	m := lopsided(engine.Euclidean, 1500, 5)
	before := liveHeap()
	in := solve(t, m.problem())
	for len(m.points[0]) > 5 {
		apply(t, in, m.remove(0, m.IntN(len(m.points[0]))), m.insert(1))
	}
	if held, estimate := liveHeap()-before, in.Shape().Memory(); held > 2*estimate {
		t.Errorf("the instance holds %d bytes, and the estimate is %d", held, estimate)
	}
	checkCertificate(t, m, in)
}

func TestDrainingKeepsTheOptimum(t *testing.T) {
	for _, metric := range []engine.Metric{engine.Manhattan, engine.Matrix} {
		m := lopsided(metric, 120, 4)
		in := solve(t, m.problem())
		for len(m.points[0]) > 0 {
			twin, remove := restored(t, in), m.remove(0, m.IntN(len(m.points[0])))
			apply(t, in, remove)
			apply(t, twin, remove)
			checkOptimum(t, m, in)
			checkSame(t, in, twin)
		}
	}
}
