package engine_test

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
)

// These tests hold updates to their order of growth. They count the vertices that a version
// reads, and the bytes that it allocates. A solve from cold takes many of both for each point.

// scene is an instance of points in the unit square or on its edge, with a copy of their positions.
type scene struct {
	*rand.Rand
	*engine.Instance
	t      *testing.T
	points [2][]engine.Point
	now    time.Time
}

func newScene(t *testing.T, dims, sources, targets int, edit func(*engine.Problem)) *scene {
	s := &scene{Rand: rand.New(rand.NewPCG(1, 2)), t: t, now: time.Unix(1e9, 0)}
	for side, count := range [2]int{sources, targets} {
		for i := range count {
			s.points[side] = append(s.points[side], engine.Point{ID: strconv.Itoa(i), Position: engine.Position{s.Float64(), s.Float64()}[:dims]})
		}
	}
	p := engine.Problem{Sources: s.points[0], Targets: s.points[1]}
	edit(&p)
	s.Instance = solve(t, p)
	s.StartClock(s.now)
	return s
}

func (s *scene) size() int { return len(s.points[0]) + len(s.points[1]) }

// move shifts a point by noise of a deviation, in distances between neighbours.
func (s *scene) move(deviation float64) []engine.Update {
	side := s.IntN(2)
	p := &s.points[side][s.IntN(len(s.points[side]))]
	spacing := 1 / math.Pow(float64(len(s.points[0])), 1/float64(len(p.Position)))
	for k := range p.Position {
		p.Position[k] += deviation * spacing * s.NormFloat64()
	}
	return []engine.Update{{Op: engine.Move, Side: sides[side], ID: p.ID, Position: p.Position}}
}

func (s *scene) ping() []engine.Update { return s.move(0.1) }

// traffic is a ping, a new target, or a pickup with a new source.
func (s *scene) traffic() []engine.Update {
	arrive := func(side int) engine.Update {
		p := engine.Point{ID: "new" + strconv.Itoa(s.Int()), Position: engine.Position{s.Float64(), s.Float64()}}
		s.points[side] = append(s.points[side], p)
		return engine.Update{Op: engine.Insert, Side: sides[side], ID: p.ID, Position: p.Position}
	}
	leave := func(side int, id string) engine.Update {
		s.points[side] = slices.DeleteFunc(s.points[side], func(p engine.Point) bool { return p.ID == id })
		return engine.Update{Op: engine.Delete, Side: sides[side], ID: id}
	}
	plan, _ := s.PlanOf(engine.Target, s.points[1][s.IntN(len(s.points[1]))].ID)
	switch pick := s.IntN(3); {
	case pick == 0:
		return []engine.Update{arrive(1)}
	case pick == 1 && len(plan.Flows) > 0:
		return []engine.Update{leave(0, plan.Flows[0].Source), leave(1, plan.Flows[0].Target), arrive(0)}
	}
	return s.ping()
}

func allocated(do func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	do()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// checkWork applies a stream, each batch after a quote for it. A method must finish every
// version, and read no more than a share of the points on average. Most versions and quotes
// must allocate less than a few bytes a point.
func (s *scene) checkWork(next func() []engine.Update, method string, share float64) {
	s.t.Helper()
	// The first update builds what the others use.
	apply(s.t, s.Instance, next()...)
	const updates = 60
	var steps int
	var bytes []int
	for range updates {
		b := engine.Batch{Updates: next()}
		s.now = s.now.Add(time.Second)
		bytes = append(bytes, allocated(func() {
			for _, dryRun := range []bool{true, false} {
				if _, _, err := s.ApplyWith(b, engine.Options{Now: s.now, Changes: true, DryRun: dryRun}); err != nil {
					s.t.Fatal(err)
				}
			}
		}))
		if s.Method() != method {
			s.t.Fatalf("%v took %s, want %s", b, s.Method(), method)
		}
		steps += s.Steps()
	}
	slices.Sort(bytes)
	if mean, median := float64(steps)/updates, bytes[updates/2]; mean > share*float64(s.size()) || median > 4*s.size() {
		s.t.Errorf("of %d points, an update reads %.0f on average, and most allocate up to %d bytes", s.size(), mean, median)
	}
	if err := engine.Verify(s.Problem(), s.Plan(), s.Potentials()); err != nil {
		s.t.Error(err)
	}
}

func TestASmallUpdateReadsFewPoints(t *testing.T) {
	const n = 8000
	fleet := func(p *engine.Problem) {
		p.Metric, p.Mass, p.MaxCost = engine.Euclidean, engine.Maximal, new(0.012)
		p.Retain = &engine.Retain{Sources: engine.Retention{Seconds: new(1e6)}, Targets: engine.Retention{Points: new(2 * n)}}
	}
	t.Run("equal weights", func(t *testing.T) {
		s := newScene(t, 2, n, n, func(*engine.Problem) {})
		s.checkWork(s.ping, "augmenting paths", 0.02)
		s.checkWork(func() []engine.Update { return s.move(1) }, "augmenting paths", 0.05)
		s.checkWork(func() []engine.Update {
			return []engine.Update{{Op: engine.Configure, Threshold: engine.Setting[float64]{Given: true, Value: new(s.Float64())}}}
		}, "none", 0)
		if bytes := allocated(func() { _, _ = s.PlanOf(engine.Source, "7") }); bytes > 1000 {
			t.Errorf("one point's plan allocates %d bytes", bytes)
		}
	})
	t.Run("uneven weights", func(t *testing.T) {
		s := newScene(t, 2, n, n*4/5, func(p *engine.Problem) {
			for i := range p.Sources {
				p.Sources[i].Weight = new(float64(1 + i*i%97))
			}
		})
		s.checkWork(s.ping, "near pivots", 1)
	})
	t.Run("a line", func(t *testing.T) {
		s := newScene(t, 1, n, n*4/5, func(*engine.Problem) {})
		s.checkWork(func() []engine.Update { return s.move(10) }, "sorting", 0.01)
	})
	t.Run("a fleet", func(t *testing.T) {
		s := newScene(t, 2, n, n*2/3, fleet)
		s.checkWork(s.traffic, "augmenting paths", 0.02)
	})
	t.Run("a fleet with tags and a cost for switching", func(t *testing.T) {
		s := newScene(t, 2, n, n*2/3, func(p *engine.Problem) {
			fleet(p)
			p.SwitchCost = new(0.002)
			for i := 0; i < len(p.Targets); i += 10 {
				p.Sources[i].Tags, p.Sources[i+1].Tags, p.Targets[i].Requires = []string{"van"}, []string{"van"}, []string{"van"}
			}
		})
		s.checkWork(s.traffic, "augmenting paths", 0.02)
	})
	t.Run("a fleet with a large penalty", func(t *testing.T) {
		s := newScene(t, 2, n, n*2/3, func(p *engine.Problem) {
			fleet(p)
			p.Mass, p.Penalty = engine.Penalized, new(1e12)
		})
		s.checkWork(s.traffic, "augmenting paths", 0.02)
	})
	t.Run("sparse pairs", func(t *testing.T) {
		s := newScene(t, 0, n, n, func(p *engine.Problem) {
			p.Metric = engine.Matrix
			for i := range 8 * n {
				target := (i/8 + i%8*i%8*131) % n
				p.Pairs = append(p.Pairs, engine.Pair{Source: strconv.Itoa(i / 8), Target: strconv.Itoa((target + i%8) % n), Cost: engine.Cost(1 + i*i%997)})
			}
		})
		s.checkWork(func() []engine.Update {
			plan, _ := s.PlanOf(engine.Source, strconv.Itoa(s.IntN(n)))
			paid := plan.Flows[0]
			return []engine.Update{{Op: engine.Move, Side: engine.Source, ID: paid.Source, Costs: map[string]engine.Cost{paid.Target: engine.Cost(s.IntN(1000))}}}
		}, "augmenting paths", 0.1)
	})
}

func TestWhatWouldTakeManyLongPivotsGoesStraightToTheShortlist(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs a large instance")
	}
	s := newScene(t, 2, 18_000, 15_000, func(p *engine.Problem) {
		for i := range p.Sources {
			p.Sources[i].Weight = new(float64(50 + i*i%97))
		}
	})
	for name, update := range map[string]engine.Update{
		"a jump":        moveTo(engine.Source, "0", 1-s.points[0][0].Position[0], 1-s.points[0][0].Position[1]),
		"a heavy point": {Op: engine.Reweight, Side: engine.Source, ID: "1", Weight: new(1e4)},
	} {
		apply(t, s.Instance, update)
		if s.Method() != "shortlist" || s.Steps() > 4*s.size() {
			t.Errorf("%s took %s, and read %d of %d points", name, s.Method(), s.Steps(), s.size())
		}
	}
	if err := engine.Verify(s.Problem(), s.Plan(), s.Potentials()); err != nil {
		t.Error(err)
	}
}

// The plan's cost rises a thousand times over, which is more than one scale can hold.
func TestASideThatSlidesAwayTakesNoMorePivotsThanAFreshSolve(t *testing.T) {
	s := newScene(t, 2, 1500, 1500, func(*engine.Problem) {})
	for step := range 14 {
		var slide []engine.Update
		for _, p := range s.points[0] {
			slide = append(slide, moveTo(engine.Source, p.ID, p.Position[0]+0.1*float64(step+1), p.Position[1]+0.1*float64(step+1)))
		}
		got, fresh := apply(t, s.Instance, slide...).Pivots, solve(t, s.Problem()).Result().Pivots
		if got > fresh*5/4 {
			t.Errorf("slide %d took %d pivots, and a fresh solve %d", step, got, fresh)
		}
	}
}

func TestStoredCostsTakeTheSkipList(t *testing.T) {
	for _, metric := range []engine.Metric{engine.SqEuclidean, engine.Matrix} {
		m := lopsided(metric, 60, 60)
		in := solve(t, m.problem())
		apply(t, in, m.place(engine.Move, 0, m.points[0][0]))
		if in.Method() != "skip list" {
			t.Errorf("a move under %s in 7 dimensions took %s", metric, in.Method())
		}
	}
}
