package repair

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/textbook"
)

// cheapestMatchings tries every way to give each source a target of its own, and counts the cheapest.
func cheapestMatchings(costs [][]engine.Cost) (count int) {
	best, taken := engine.Cost(math.Inf(1)), make([]bool, len(costs[0]))
	var try func(source int, sum engine.Cost)
	try = func(source int, sum engine.Cost) {
		if source == len(costs) {
			if sum < best {
				best, count = sum, 0
			}
			if sum == best {
				count++
			}
			return
		}
		for target, cost := range costs[source] {
			if !taken[target] {
				taken[target] = true
				try(source+1, sum+cost)
				taken[target] = false
			}
		}
	}
	try(0, 0)
	return count
}

func tightCycleIn(t *testing.T, p engine.Problem) bool {
	in, err := engine.New(p)
	if err != nil {
		t.Fatal(err)
	}
	// Each flow's pair is tight, which checks the costs that the search uses against the engine's.
	p, potentials := in.Problem(), in.Potentials()
	for _, f := range in.Plan().Flows {
		if cost := costOf(p, int(f.Source[0]-'0'), int(f.Target[0]-'0')); math.Abs(cost-potentials.Sources[f.Source]-potentials.Targets[f.Target]) > 1e-5 {
			t.Fatalf("under %s the flow %+v is given the cost %v", p.Metric, f, cost)
		}
	}
	return hasTightCycle(p, potentials)
}

func costOf(p engine.Problem, source, target int) float64 {
	if p.Metric == engine.Matrix {
		return float64(p.Costs[source][target])
	}
	cost, _ := textbook.Costs(string(p.Metric), [][]float64{p.Sources[source].Position}, [][]float64{p.Targets[target].Position})
	return cost(0, 0)
}

func TestNoTieIsMissed(t *testing.T) {
	random, ties := rand.New(rand.NewPCG(1, 2)), 0
	for round := range 600 {
		p := engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 4), Targets: make([]engine.Point, 4+round%2)}
		if round%2 == 1 {
			p.Mass = engine.Partial
		}
		for i := range p.Sources {
			p.Costs = append(p.Costs, nil)
			for range p.Targets {
				p.Costs[i] = append(p.Costs[i], engine.Cost(random.IntN(9)-2))
			}
		}
		if cheapestMatchings(p.Costs) > 1 {
			if ties++; !tightCycleIn(t, p) {
				t.Fatalf("%v has two optimal plans", p.Costs)
			}
		}
	}
	if ties < 50 {
		t.Fatalf("only %d problems had a tie", ties)
	}
}

func TestRandomPointsHaveNoTie(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	cloud := func(count int) (points []engine.Point) {
		for range count {
			points = append(points, engine.Point{Position: engine.Position{80 * random.Float64(), 80 * random.Float64()}})
		}
		return points
	}
	for _, metric := range []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Cosine, engine.Haversine} {
		for _, mass := range []engine.MassMode{engine.Normalize, engine.Partial} {
			if tightCycleIn(t, engine.Problem{Metric: metric, Mass: mass, Sources: cloud(7), Targets: cloud(9)}) {
				t.Errorf("a tie under %s and %s", metric, mass)
			}
		}
	}
	// Random points often tie under this metric, so only the costs of its flows are checked.
	tightCycleIn(t, engine.Problem{Metric: engine.Manhattan, Sources: cloud(7), Targets: cloud(9)})
}

func TestTwoSourcesAtOnePlaceAreATie(t *testing.T) {
	sources := []engine.Point{{Position: engine.Position{3, 4}}, {Position: engine.Position{3, 4}}}
	targets := []engine.Point{{Position: engine.Position{20, 7}}, {Position: engine.Position{-11, 50}}}
	for _, metric := range []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine} {
		if !tightCycleIn(t, engine.Problem{Metric: metric, Sources: sources, Targets: targets}) {
			t.Errorf("no tie under %s", metric)
		}
	}
}

func TestATieIsFoundAmongPointsMillimetresApart(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for range 200 {
		// Along a meridian, with both targets north of both sources, either matching costs the same.
		latitude := 80 * random.Float64()
		at := func(steps float64) engine.Point {
			return engine.Point{Position: engine.Position{latitude + (steps+random.Float64())*1e-8, 13.4}}
		}
		if p := (engine.Problem{Metric: engine.Haversine, Sources: []engine.Point{at(0), at(1)}, Targets: []engine.Point{at(2), at(3)}}); !tightCycleIn(t, p) {
			t.Fatalf("no tie from %v to %v", p.Sources, p.Targets)
		}
	}
}
