package engine_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/graphtest"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/internal/sched/pace"
	"github.com/otnode/otnode/internal/textbook"
)

// At this size, costs are just too many to store.
const screenedSize, screenedDims = 571, 5

func screenedProblem(r *rand.Rand, cloud graphtest.Cloud, m engine.Metric, mode engine.MassMode) engine.Problem {
	p := engine.Problem{Metric: m, Mass: mode}
	weighted := r.IntN(2) == 0
	for i := range screenedSize {
		p.Sources = append(p.Sources, engine.Point{ID: strconv.Itoa(i), Position: cloud.Draw(r, screenedDims)})
		p.Targets = append(p.Targets, engine.Point{ID: strconv.Itoa(i), Position: cloud.Draw(r, screenedDims)})
		if weighted {
			p.Sources[i].Weight = new(float64(r.IntN(9)))
			p.Targets[i].Weight = p.Sources[i].Weight
		}
	}
	typical := asMatrix(engine.Problem{Metric: m, Sources: p.Sources[:1], Targets: p.Targets[:1]}).Costs[0][0] + 1e-300
	switch mode {
	case engine.Partial:
		p.Ship = new(screenedSize / 2.0)
	case engine.Maximal:
		p.MaxCost = new(float64(typical) / 3)
	case engine.Penalized:
		p.Penalty = new(float64(typical) / 8)
	}
	for i := range 10 * r.IntN(2) {
		p.Adjustments = append(p.Adjustments, engine.Adjustment{Source: strconv.Itoa(i), Target: strconv.Itoa(r.IntN(screenedSize)), By: typical * engine.Cost(r.NormFloat64())})
	}
	return p
}

// asMatrix returns the same problem with its costs written out, by the plain formulas.
func asMatrix(p engine.Problem) engine.Problem {
	var positions [2][][]float64
	for side, points := range []*[]engine.Point{&p.Sources, &p.Targets} {
		var bare []engine.Point
		for _, point := range *points {
			positions[side] = append(positions[side], point.Position)
			point.Position = nil
			bare = append(bare, point)
		}
		*points = bare
	}
	cost, _ := textbook.Costs(string(p.Metric), positions[0], positions[1])
	p.Metric = engine.Matrix
	for i := range p.Sources {
		row := make([]engine.Cost, len(p.Targets))
		for j := range row {
			row[j] = engine.Cost(cost(i, j))
		}
		p.Costs = append(p.Costs, row)
	}
	return p
}

func screenedBatches(r *rand.Rand, cloud graphtest.Cloud) (batches [][]engine.Update) {
	for _, moves := range []int{1, 1, 3, 80, 1} {
		var batch []engine.Update
		for range moves {
			side := []engine.Side{engine.Source, engine.Target}[r.IntN(2)]
			batch = append(batch, engine.Update{Op: engine.Move, Side: side, ID: strconv.Itoa(r.IntN(screenedSize)), Position: cloud.Draw(r, screenedDims)})
		}
		batches = append(batches, batch)
	}
	return batches
}

func TestScreenedCostsGiveTheOptimum(t *testing.T) {
	if testing.Short() {
		t.Skip("solves many problems that are large enough for a screen")
	}
	if !metric.SqEuclidean.Screened(screenedDims, screenedSize, screenedSize) {
		t.Fatal("the problems are too small to be screened")
	}
	metrics := []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Cosine, engine.Manhattan}
	modes := []engine.MassMode{engine.Normalize, engine.Balanced, engine.Partial, engine.Maximal, engine.Penalized}
	clouds := graphtest.Clouds()[:7]
	for i := range len(metrics) * len(modes) {
		cloud, m, mode := clouds[i%len(clouds)], metrics[i%len(metrics)], modes[i%len(modes)]
		t.Run(fmt.Sprint(cloud.Name, " ", m, " ", mode), func(t *testing.T) {
			r := rand.New(rand.NewPCG(uint64(i), 1))
			in := solve(t, screenedProblem(r, cloud, m, mode))
			for _, batch := range screenedBatches(r, cloud) {
				apply(t, in, batch...)
			}
			if err := engine.Verify(in.Problem(), in.Plan(), in.Potentials()); err != nil {
				t.Error(err)
			}
			if i%3 != 0 {
				return
			}
			got, want := *in.Result().Cost, *solve(t, asMatrix(in.Problem())).Result().Cost
			if math.Abs(got-want) > 1e-8*math.Abs(want)+1e-18 {
				t.Errorf("the cost is %v, and %v as a matrix", got, want)
			}
		})
	}
}

func TestScreenedInstancesAgreeOnAnyProcessorAndAfterARestore(t *testing.T) {
	defer kernel.Use(kernel.Best())
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for i, cloud := range graphtest.Clouds()[3:6] {
		r := rand.New(rand.NewPCG(uint64(i), 2))
		p := screenedProblem(r, cloud, engine.SqEuclidean, engine.Normalize)
		kernel.Use(kernel.Best())
		runtime.GOMAXPROCS(3)
		lasting := solve(t, p)
		kernel.Use(kernel.Level(i % 2))
		runtime.GOMAXPROCS(1)
		other := solve(t, p)
		for _, batch := range screenedBatches(r, cloud) {
			other = restored(t, other)
			apply(t, other, batch...)
			old := kernel.Use(kernel.Best())
			apply(t, lasting, batch...)
			kernel.Use(old)
			checkSame(t, lasting, other)
		}
	}
}

// screenWatch is a pacer that counts the pairs that are screened.
type screenWatch struct {
	pace.Free
	pairs atomic.Int64
}

func (w *screenWatch) Screened(pairs int, _ time.Duration) { w.pairs.Add(int64(pairs)) }

// Coarse levels that were random samples would be no guide to these.
func TestHardInputsTakeFewPasses(t *testing.T) {
	const size, dims, most = 2000, 16, 12
	clouds := graphtest.Clouds()
	for _, cloud := range []graphtest.Cloud{clouds[3], clouds[6]} {
		r := rand.New(rand.NewPCG(1, 2))
		var p engine.Problem
		for range size {
			p.Sources = append(p.Sources, engine.Point{Position: cloud.Draw(r, dims)})
			p.Targets = append(p.Targets, engine.Point{Position: cloud.Draw(r, dims)})
		}
		watch := new(screenWatch)
		if _, err := engine.NewContext(pace.With(t.Context(), watch), p); err != nil {
			t.Fatal(err)
		}
		if passes := watch.pairs.Load() / (size * size); passes > most {
			t.Errorf("%s took %d passes over all pairs, want at most %d", cloud.Name, passes, most)
		}
	}
}

// The list gives way to augmenting paths at the first large batch.
func TestThePapersSizesGoThroughTheList(t *testing.T) {
	const dims, stored, screened = 768, 400, 5300
	r, cloud := rand.New(rand.NewPCG(1, 4)), graphtest.Clouds()[0]
	// Only a few coordinates vary, so that the screen leaves little to compute.
	draw := func() engine.Position { return append(cloud.Draw(r, 12), make([]float64, dims-12)...) }
	for _, size := range []int{stored, screened} {
		var p engine.Problem
		for range size {
			p.Sources = append(p.Sources, engine.Point{Position: draw()})
			p.Targets = append(p.Targets, engine.Point{Position: draw()})
		}
		in := solve(t, p)
		for _, step := range []struct {
			moves  int
			method string
		}{{1, "skip list"}, {2, "skip list"}, {20 + size/60, "augmenting paths"}, {1, "augmenting paths"}} {
			var batch []engine.Update
			for range step.moves {
				batch = append(batch, engine.Update{Op: engine.Move, Side: engine.Target, ID: strconv.Itoa(r.IntN(size)), Position: draw()})
			}
			var twin *engine.Instance
			if size == stored {
				twin = restored(t, in)
				apply(t, twin, batch...)
				if _, _, err := in.ApplyWith(engine.Batch{Updates: batch}, engine.Options{DryRun: true}); err != nil {
					t.Fatal(err)
				}
			}
			apply(t, in, batch...)
			if got := in.Method(); got != step.method {
				t.Errorf("%d moves among %d went by %s, want %s", step.moves, size, got, step.method)
			}
			if twin != nil {
				checkSame(t, in, twin)
			}
		}
		if err := engine.Verify(in.Problem(), in.Plan(), in.Potentials()); err != nil {
			t.Error(err)
		}
	}
}

func TestAQuoteThatCrossesIntoScreeningLeavesNoTrace(t *testing.T) {
	r, cloud := rand.New(rand.NewPCG(1, 3)), graphtest.Clouds()[0]
	p := screenedProblem(r, cloud, engine.Euclidean, engine.Normalize)
	var inserts []engine.Update
	for _, point := range p.Sources[screenedSize-10:] {
		inserts = append(inserts, engine.Update{Op: engine.Insert, Side: engine.Source, ID: point.ID, Position: point.Position})
	}
	p.Sources = p.Sources[:screenedSize-10]
	quoted, plain := solve(t, p), solve(t, p)
	if _, _, err := quoted.ApplyWith(engine.Batch{Updates: inserts}, engine.Options{DryRun: true}); err != nil {
		t.Fatal(err)
	}
	move := engine.Update{Op: engine.Move, Side: engine.Target, ID: "0", Position: cloud.Draw(r, screenedDims)}
	for _, batch := range [][]engine.Update{{move}, inserts} {
		apply(t, quoted, batch...)
		apply(t, plain, batch...)
		checkSame(t, quoted, plain)
	}
	if err := engine.Verify(plain.Problem(), plain.Plan(), plain.Potentials()); err != nil {
		t.Error(err)
	}
}
