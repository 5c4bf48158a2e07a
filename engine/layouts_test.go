package engine_test

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
)

// This file tests layouts of points that the random models seldom make.

// applyToTwins applies a batch to an instance and to a restored copy of it. Both must
// give the same answer, and prove it.
func applyToTwins(t *testing.T, in *engine.Instance, updates ...engine.Update) engine.Result {
	t.Helper()
	twin := restored(t, in)
	checkSame(t, in, twin)
	result := apply(t, in, updates...)
	apply(t, twin, updates...)
	if result.Status == engine.Optimal {
		if err := engine.Verify(in.Problem(), in.Plan(), in.Potentials()); err != nil {
			t.Fatal(err)
		}
	}
	checkSame(t, in, twin)
	checkSame(t, in, restored(t, in))
	return result
}

func pointAt(id string, position ...float64) engine.Point {
	return engine.Point{ID: id, Position: position}
}

func moveTo(side engine.Side, id string, position ...float64) engine.Update {
	return engine.Update{Op: engine.Move, Side: side, ID: id, Position: position}
}

func setTo(value float64) engine.Setting[float64] {
	return engine.Setting[float64]{Given: true, Value: &value}
}

// No point has a near pair in another cluster, so a path must look beyond those.
func TestJumpsBetweenFarClustersStayProved(t *testing.T) {
	for seed := range *seeds * 20 {
		r := rand.New(rand.NewPCG(seed, 0))
		centres := make([][2]float64, 4+r.IntN(8))
		for i := range centres {
			centres[i] = [2]float64{100 * r.Float64(), 100 * r.Float64()}
		}
		inCluster := func(i int) []float64 {
			centre := centres[i%len(centres)]
			return []float64{centre[0] + r.Float64(), centre[1] + r.Float64()}
		}
		p := engine.Problem{Metric: []engine.Metric{engine.SqEuclidean, engine.Euclidean}[seed%2]}
		size := len(centres) * (15 + r.IntN(25))
		for i := range size {
			p.Sources = append(p.Sources, pointAt(strconv.Itoa(i), inCluster(i)...))
			p.Targets = append(p.Targets, pointAt(strconv.Itoa(i), inCluster(i)...))
		}
		in := solve(t, p)
		for range 4 {
			applyToTwins(t, in, moveTo(sides[r.IntN(2)], strconv.Itoa(r.IntN(size)), inCluster(r.IntN(size))...))
		}
	}
}

// All can be shipped only if each source passes over the target beside it for the next.
func TestABatchThatEvensTheWeightsShipsAlongAChain(t *testing.T) {
	const links = 28
	for _, step := range []float64{400, 1700, 3400} {
		p := engine.Problem{Metric: engine.Euclidean, Mass: engine.Maximal, MaxCost: new(step + 10)}
		p.Sources = []engine.Point{{ID: "start", Position: engine.Position{0, 1e7}, Weight: new(2.0)}}
		updates := []engine.Update{moveTo(engine.Source, "start", 0, 0)}
		for i := 1; i < links; i++ {
			id, x := strconv.Itoa(i), float64(i)*(step+1)
			p.Sources = append(p.Sources, pointAt(id, 10*x, 0))
			p.Targets = append(p.Targets, pointAt(id, 10*x-1.1, 0))
			updates = append(updates, moveTo(engine.Source, id, x, 0), moveTo(engine.Target, id, x-1.1, 0))
		}
		p.Targets = append(p.Targets, pointAt("end", 0, -1e7))
		updates = append(updates,
			moveTo(engine.Target, "end", links*(step+1)-1, 0),
			engine.Update{Op: engine.Reweight, Side: engine.Source, ID: "start", Weight: new(1.0)},
		)
		if got := applyToTwins(t, solve(t, p), updates...).Shipped; got != links {
			t.Errorf("with steps of %v, shipped %v, want %v", step, got, links)
		}
	}
}

func TestANewMassToShipRescalesALine(t *testing.T) {
	in := solve(t, engine.Problem{
		Mass:    engine.Partial,
		Sources: []engine.Point{pointAt("a", 0), pointAt("b", 5)},
		Targets: []engine.Point{pointAt("x", 1), pointAt("y", 7)},
	})
	if got := *applyToTwins(t, in, engine.Update{Op: engine.Configure, Ship: setTo(2.5)}).Cost; got != 5 {
		t.Errorf("the cost is %v, want 5", got)
	}
}

// Once all sources lie to one side of all targets, every plan is as good as any other.
func TestTiesAfterASlideLeaveTheNextUpdateSmall(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	p := engine.Problem{Metric: engine.Manhattan, Mass: engine.Partial}
	var slide []engine.Update
	for i := range 500 {
		id, x, y := strconv.Itoa(i), float64(r.IntN(200)), float64(r.IntN(200))
		p.Sources = append(p.Sources, pointAt(id, x, y))
		p.Targets = append(p.Targets, pointAt(id, float64(r.IntN(200)), float64(r.IntN(200))))
		slide = append(slide, moveTo(engine.Source, id, x+1000, y+1000))
	}
	in := solve(t, p)
	applyToTwins(t, in, slide...)
	served := in.Plan().Flows[0]
	pickup := engine.Batch{Updates: []engine.Update{
		{Op: engine.Delete, Side: engine.Source, ID: served.Source},
		{Op: engine.Delete, Side: engine.Target, ID: served.Target},
	}}
	if _, changes, err := in.ApplyWith(pickup, engine.Options{Changes: true}); err != nil || len(changes) != 1 {
		t.Errorf("the pickup changed %d flows (%v), want 1", len(changes), err)
	}
}
