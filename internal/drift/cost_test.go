package drift

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

func at(positions ...engine.Position) (points []engine.Point) {
	for _, p := range positions {
		points = append(points, engine.Point{Position: p})
	}
	return points
}

func compare(t *testing.T, r Request) costTest {
	t.Helper()
	c, err := testCost(t.Context(), r.Problem, r)
	if err != nil {
		t.Fatal(err)
	}
	if c.Drift != (c.PValue <= c.Level) || c.Drift != (c.Cost > c.Threshold) {
		t.Fatalf("the verdict, the p-value and the threshold disagree: %+v", c.Test)
	}
	return c
}

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-8*max(1, math.Abs(b)) }

func TestFalseAlarmsKeepToTheLevel(t *testing.T) {
	const trials, level = 250, 0.2
	margin := 3 * math.Sqrt(trials*level*(1-level))
	for name, c := range map[string]struct {
		sizes  []int
		weight func(side, row int, x float64) float64
	}{
		"even, on two scales":    {[]int{18, 10}, func(side, _ int, _ float64) float64 { return 1 + 999*float64(side) }},
		"by age, in one window":  {[]int{18, 10}, func(side, row int, _ float64) float64 { return math.Pow(0.6, float64(side*row)) }},
		"by position, both ways": {[]int{18, 10}, func(side, _ int, x float64) float64 { return math.Exp(x) * (1 + 999*float64(side)) }},
		"by age, at two rates":   {[]int{60, 15}, func(side, row int, _ float64) float64 { return math.Pow([]float64{0.999, 0.5}[side], float64(row)) }},
	} {
		random, alarms := rand.New(rand.NewPCG(1, 2)), 0.0
		for trial := range int64(trials) {
			var sides [2][]engine.Point
			for side, size := range c.sizes {
				for row := range size {
					x := random.NormFloat64()
					sides[side] = append(sides[side], engine.Point{Position: engine.Position{x}, Weight: new(c.weight(side, row, x))})
				}
			}
			p := engine.Problem{Sources: sides[0], Targets: sides[1]}
			if compare(t, Request{Problem: p, Settings: wire.TestSettings{Permutations: 9, Level: level, Seed: trial}}).Drift {
				alarms++
			}
		}
		if math.Abs(alarms-trials*level) > margin {
			t.Errorf("weights %s: %v false alarms in %d trials at level %v", name, alarms, trials, level)
		}
	}
}

// Of the 6 ways to deal {0, 0.1, 5, 5.1} into pairs, 2 part the clusters, at one cost.
func TestPValueCountsTies(t *testing.T) {
	p := engine.Problem{Sources: at(engine.Position{0}, engine.Position{0.1}), Targets: at(engine.Position{5}, engine.Position{5.1})}
	c := compare(t, Request{Problem: p, Settings: wire.TestSettings{Permutations: 1999, Level: 0.05}})
	if math.Abs(c.PValue-1.0/3) > 0.04 || c.Drift || !near(c.Threshold, 25) {
		t.Errorf("got %+v", c.Test)
	}
	p.Mass, p.Sources[0].Weight, p.Targets[0].Weight = engine.Balanced, new(0.0), new(0.0)
	p.Sources[1].Weight, p.Targets[1].Weight = new(3.0), new(3.0)
	if c := compare(t, Request{Problem: p, Settings: Defaults()}); c.PValue != 1 || !near(c.Threshold, 75) {
		t.Errorf("one balanced point a side gives %+v", c.Test)
	}
}

func TestExplanationOfAKnownPlan(t *testing.T) {
	p := engine.Problem{Sources: at(engine.Position{1, 1}, engine.Position{60, 10}), Targets: at(engine.Position{60, 8}, engine.Position{4, 5})}
	for metric, want := range map[engine.Metric][2]float64{
		engine.SqEuclidean: {10, 4.5}, engine.Manhattan: {3, 1.5}, engine.Euclidean: {2.6, 0.9}, engine.Cosine: {}, engine.Haversine: {},
	} {
		p.Metric, p.Columns = metric, []string{"x", "y"}
		c := compare(t, Request{Problem: p, Settings: Defaults(), Top: 1})
		first, second := c.Coordinates[0], c.Coordinates[1]
		if !near(first.Cost+second.Cost, c.Cost) || len(c.Sources) != 1 || c.Sources[0].ID != "0" || c.Targets[0].ID != "1" {
			t.Errorf("%s: got %+v", metric, c.Drivers)
		}
		if want[0] > 0 && (first.Name != "y" || !near(first.Cost, want[0]) || !near(second.Cost, want[1]) || !near(first.Shift, 1) || !near(second.Shift, 1.5)) {
			t.Errorf("%s: got %+v", metric, c.Coordinates)
		}
	}
}

func TestStandardizeFindsDriftInASmallColumn(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var p engine.Problem
	for range 40 {
		p.Sources = append(p.Sources, at(engine.Position{1e4 * random.NormFloat64(), 0.01 * random.NormFloat64(), 0.1})...)
		p.Targets = append(p.Targets, at(engine.Position{1e4 * random.NormFloat64(), 0.01*random.NormFloat64() + 0.03, 0.1})...)
	}
	settings := wire.TestSettings{Permutations: 19, Level: 0.05}
	c := compare(t, Request{Problem: p, Settings: settings, Standardize: true})
	if top := c.Coordinates[0]; !c.Drift || top.Name != "1" || math.Abs(top.Shift-0.03) > 0.007 || c.Coordinates[2].Cost != 0 {
		t.Errorf("got %+v and %+v", c.Test, c.Coordinates)
	}
	if c := compare(t, Request{Problem: p, Settings: settings}); c.Coordinates[0].Name != "0" {
		t.Errorf("without it, the wide column should lead: %+v", c.Coordinates)
	}
}

func TestRefusals(t *testing.T) {
	one := at(engine.Position{1})
	plain := engine.Problem{Sources: one, Targets: one}
	for want, r := range map[string]Request{
		"at least 999 permutations": {Problem: plain, Settings: wire.TestSettings{Permutations: 99, Level: 0.001}},
		"between 0 and 1":           {Problem: plain, Settings: wire.TestSettings{Permutations: 99, Level: math.NaN()}},
		"the limit is":              {Problem: plain, Settings: wire.TestSettings{Permutations: MaxPermutations + 1, Level: 0.5}},
		"takes degrees":             {Problem: engine.Problem{Metric: engine.Haversine}, Settings: Defaults(), Standardize: true},
		"top is -1":                 {Problem: plain, Settings: Defaults(), Top: -1},
		"no max_cost":               {Problem: engine.Problem{Sources: one, Targets: one, MaxCost: new(1.0)}, Settings: Defaults()},
		"targets have no mass":      {Problem: engine.Problem{Sources: one}, Settings: Defaults()},
		"use normalize or balanced": {Problem: engine.Problem{Mass: engine.Partial, Sources: one, Targets: one}, Settings: Defaults()},
		"give the points positions": {Problem: engine.Problem{Metric: engine.Matrix, Sources: []engine.Point{{}}, Targets: []engine.Point{{}}, Costs: [][]engine.Cost{{1}}}, Settings: Defaults()},
	} {
		err := r.Check()
		if err == nil {
			_, err = testCost(t.Context(), r.Problem, r)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
