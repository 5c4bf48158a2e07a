package sketch

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
)

func solve(t testing.TB, p engine.Problem) *engine.Instance {
	in, err := engine.New(p)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

func draw(t testing.TB, in *engine.Instance, pin Pin) Sketch {
	subject, err := Take(in, pin)
	if err != nil {
		t.Fatal(err)
	}
	s := subject.Draw()
	if _, err := json.Marshal(s); err != nil {
		t.Fatal(err)
	}
	return s
}

func at(positions ...engine.Position) (points []engine.Point) {
	for _, p := range positions {
		points = append(points, engine.Point{Position: p})
	}
	return points
}

func cloud(seed uint64, n, dims int) []engine.Point {
	r, points := rand.New(rand.NewPCG(seed, 0)), make([]engine.Point, n)
	for i := range points {
		for range dims {
			points[i].Position = append(points[i].Position, r.NormFloat64())
		}
	}
	return points
}

func TestUnmatchedPointsAreCountedBeyondTheSample(t *testing.T) {
	sources := make([]engine.Point, 2*maxPoints)
	for i := range sources {
		sources[i].Position = engine.Position{float64(i)}
	}
	s := draw(t, solve(t, engine.Problem{
		Mass: engine.Maximal, MaxCost: new(4.0), Sources: sources, Targets: at(engine.Position{7}, engine.Position{-9}),
	}), Pin{})
	if s.UnmatchedSources != len(sources)-1 || s.UnmatchedTargets != 1 || *s.MaxCost != 4 || s.Threshold != nil {
		t.Errorf("%d sources and %d targets are unmatched, within %v", s.UnmatchedSources, s.UnmatchedTargets, *s.MaxCost)
	}
}

func TestASmallInstanceIsDrawnWhole(t *testing.T) {
	s := draw(t, solve(t, engine.Problem{
		Mass:    engine.Partial,
		Sources: at(engine.Position{0, 0}, engine.Position{10, 0}, engine.Position{50, 50}),
		Targets: at(engine.Position{0, 1}, engine.Position{10, 3}),
	}), Pin{})
	want := []Dot{
		{engine.Source, "0", 0, 0, 1, 1}, {engine.Source, "1", 10, 0, 1, 9}, {engine.Source, "2", 50, 50, 0, 0},
		{engine.Target, "0", 0, 1, 1, 1}, {engine.Target, "1", 10, 3, 1, 9},
	}
	if s.Layout != plane || s.Paid != 10 || !slices.Equal(s.Points, want) ||
		!slices.Equal(s.Flows, []Line{{0, 3, 1, 1, false}, {1, 4, 1, 9, false}}) || !slices.Equal(s.Top, []int{1, 4, 0, 3}) {
		t.Errorf("got %+v", s)
	}
}

func TestLayouts(t *testing.T) {
	same := at(engine.Position{1, 2, 3})
	for _, c := range []struct {
		problem engine.Problem
		layout  string
		places  [][2]float64
	}{
		{engine.Problem{Metric: engine.Haversine, Sources: at(engine.Position{52, 13})}, worldMap, [][2]float64{{13, 52}}},
		{engine.Problem{Sources: at(engine.Position{7}), Targets: at(engine.Position{9})}, rows, [][2]float64{{7, 1}, {9, 0}}},
		{
			engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 2), Targets: make([]engine.Point, 2), Costs: [][]engine.Cost{{5, 1}, {1, 5}}},
			rows, [][2]float64{{0.25, 1}, {0.75, 1}, {0.75, 0}, {0.25, 0}},
		},
		{engine.Problem{Sources: same, Targets: same}, projection, [][2]float64{{0, 0}, {0, 0}}},
		{engine.Problem{}, plane, nil},
	} {
		s := draw(t, solve(t, c.problem), Pin{})
		var places [][2]float64
		for _, p := range s.Points {
			places = append(places, [2]float64{p.X, p.Y})
		}
		if s.Layout != c.layout || !slices.Equal(places, c.places) {
			t.Errorf("got %s %v, want %s %v", s.Layout, places, c.layout, c.places)
		}
	}
}

func TestAProjectionKeepsTheDistancesOfPointsInAPlane(t *testing.T) {
	for _, scale := range []float64{1e-120, 1, 1e95} {
		flat := cloud(1, 40, 2)
		var points []engine.Point
		for _, p := range flat {
			x, y := p.Position[0]*scale, p.Position[1]*scale
			points = append(points, engine.Point{Position: engine.Position{0.6 * x, 5 * scale, 0.8 * x, y}})
		}
		s := draw(t, solve(t, engine.Problem{Sources: points[:20], Targets: points[20:]}), Pin{})
		for i, p := range s.Points {
			got := math.Hypot(p.X-s.Points[0].X, p.Y-s.Points[0].Y) / scale
			want := math.Hypot(flat[i].Position[0]-flat[0].Position[0], flat[i].Position[1]-flat[0].Position[1])
			if math.Abs(got-want) > 1e-6 {
				t.Fatalf("at scale %g, point %d is %g from the first, want %g", scale, i, got, want)
			}
		}
	}
}

func TestALargeInstanceIsSampledSteadily(t *testing.T) {
	in := solve(t, engine.Problem{Sources: cloud(1, 1100, 8), Targets: cloud(2, 1100, 8)})
	before := draw(t, in, Pin{})
	if n := len(before.Points); n > maxPoints || n < maxPoints/2 || len(before.Flows) != n/2 || before.TotalFlows != 1100 {
		t.Fatalf("got %d points and %d of %d flows", n, len(before.Flows), before.TotalFlows)
	}
	if cost := *in.Result().Cost; math.Abs(before.Paid-cost) > 1e-9*cost {
		t.Errorf("the flows cost %g, want %g", before.Paid, cost)
	}
	places := map[Pin]Dot{}
	for _, p := range before.Points {
		places[Pin{p.Side, p.ID}] = p
	}

	pin := Pin{engine.Source, "0"}
	for n := 1; places[pin].ID != ""; n++ {
		pin.ID = strconv.Itoa(n)
	}
	if !slices.ContainsFunc(draw(t, in, pin).Points, func(p Dot) bool { return pin == Pin{p.Side, p.ID} }) {
		t.Errorf("the pinned point %v is missing", pin)
	}
	if _, err := Take(in, Pin{engine.Source, "nobody"}); err == nil {
		t.Error("a point that does not exist was pinned")
	}

	far := engine.Update{Op: engine.Move, Side: pin.Side, ID: pin.ID, Position: slices.Repeat(engine.Position{9}, 8)}
	if _, err := in.Apply(engine.Batch{Updates: []engine.Update{far}}); err != nil {
		t.Fatal(err)
	}
	after, still := draw(t, in, Pin{}), 0
	for _, p := range after.Points {
		if old, ok := places[Pin{p.Side, p.ID}]; ok && math.Hypot(p.X-old.X, p.Y-old.Y) < 0.01 {
			still++
		}
	}
	if dearest := after.Points[after.Top[0]]; dearest.ID != pin.ID || still < len(after.Points)*9/10 {
		t.Errorf("the dearest point is %+v, and %d of %d stayed in place", dearest, still, len(after.Points))
	}
}

func BenchmarkSketch(b *testing.B) {
	in := solve(b, engine.Problem{Sources: cloud(1, 2000, 784), Targets: cloud(2, 2000, 784)})
	b.Run("take", func(b *testing.B) {
		for b.Loop() {
			_, _ = Take(in, Pin{})
		}
	})
	b.Run("take, draw and encode", func(b *testing.B) {
		for b.Loop() {
			draw(b, in, Pin{})
		}
	})
}
