package engine_test

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/sched/pace"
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

// heapWatch is a pacer that measures the live heap at some checkpoints.
type heapWatch struct {
	pace.Free
	every       int64
	calls, peak atomic.Int64
}

func watchHeap(t *testing.T, every int64) (*heapWatch, context.Context) {
	w := &heapWatch{every: every}
	return w, pace.With(t.Context(), w)
}

func (w *heapWatch) Recruit() bool { return false }

func (w *heapWatch) Checkpoint() {
	if w.calls.Add(1)%w.every == 0 {
		w.peak.Store(max(w.peak.Load(), liveHeap()))
	}
}

func TestMemoryIsAboutTheEstimate(t *testing.T) {
	check := func(p engine.Problem, move engine.Update) {
		before := liveHeap()
		watch, ctx := watchHeap(t, 61)
		in, err := engine.NewContext(ctx, p)
		if err != nil {
			t.Fatal(err)
		}
		apply(t, in, move)
		if peak, estimate := max(watch.peak.Load(), liveHeap())-before, in.Shape().Memory(); peak > estimate || peak < estimate/4 {
			t.Errorf("%+v: the instance took %d bytes, and the estimate is %d", in.Shape(), peak, estimate)
		}
		runtime.KeepAlive(p)
	}
	for _, m := range []*model{lopsided(engine.Euclidean, 1200, 350), lopsided(engine.Haversine, 2400, 1600), even(3, engine.Haversine, smooth, 2000)} {
		check(m.problem(), m.place(engine.Move, 0, m.points[0][0]))
	}
	const n = 2000
	sparse, r := engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, n), Targets: make([]engine.Point, n)}, rand.New(rand.NewPCG(1, 1))
	for i := range 20 * n {
		sparse.Pairs = append(sparse.Pairs, engine.Pair{Source: strconv.Itoa(i / 20), Target: strconv.Itoa((i/20 + i%20*97) % n), Cost: engine.Cost(r.Float64())})
	}
	check(sparse, engine.Update{Op: engine.Move, Side: engine.Source, ID: "0", Costs: map[string]engine.Cost{"1": 0}})
}

func TestTheEstimateCoversHoldsAndLifetimes(t *testing.T) {
	const n = 500
	// Each use of an ID has a copy of its own, as when it comes in a request.
	id := func(i int) string { return strings.Repeat("x", 200) + strconv.Itoa(i%n) }
	before, p := liveHeap(), engine.Problem{Mass: engine.Maximal}
	for i := range n {
		p.Sources = append(p.Sources, engine.Point{ID: id(i), Position: engine.Position{float64(i), 0}, Lifetime: new(9.0)})
		p.Targets = append(p.Targets, engine.Point{ID: id(i), Position: engine.Position{float64(i), 1}, Lifetime: new(9.0)})
		for next := range 2 {
			p.Holds = append(p.Holds, engine.HeldPair{Source: id(i), Target: id(i + next), Seconds: new(9.0)})
		}
	}
	in := solve(t, p)
	if held, estimate := liveHeap()-before, in.Shape().Memory(); held > estimate {
		t.Errorf("the instance holds %d bytes, and the estimate is %d", held, estimate)
	}
	runtime.KeepAlive(in)
}

func TestAMillionPointsASideFitInAFewGibibytes(t *testing.T) {
	for _, metric := range []engine.Metric{engine.SqEuclidean, engine.Cosine, engine.Haversine} {
		if bytes := (engine.Shape{Metric: metric, Dimensions: 2, Sources: 1e6, Targets: 1e6}).Memory(); bytes > 3<<30 {
			t.Errorf("%s: the estimate is %d bytes", metric, bytes)
		}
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

// A reservation for a larger shape must cover every smaller one.
func TestTheEstimateNeverFallsAsAProblemGrows(t *testing.T) {
	for _, dims := range []int{2, 9} {
		for _, fixed := range []int{0, 10, 50_000} {
			var last int64
			for n := 1; n < 1e6; n += 1 + n/100 {
				now := engine.Shape{Dimensions: dims, Sources: n, Targets: cmp.Or(fixed, n)}.Memory()
				if now < last {
					t.Fatalf("in %d dimensions, the estimate falls from %d to %d at %d sources", dims, last, now, n)
				}
				last = now
			}
		}
	}
}
