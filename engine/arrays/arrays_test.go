package arrays

import (
	"context"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/sched/pace"
)

var trials = flag.Int("trials", 1000, "how many random problems to compare with the engine")

func draw(count int, number func() float64) []float64 {
	numbers := make([]float64, count)
	for k := range numbers {
		numbers[k] = number()
	}
	return numbers
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// randomProblem has numbers that are tidy, tied, far apart or bad.
func randomProblem(random *rand.Rand) Problem {
	small := func() float64 { return float64(random.IntN(4)) }
	wild := func(orders float64) func() float64 {
		return func() float64 { return math.Pow(10, orders*(2*random.Float64()-1)) }
	}
	seldom := func(odds int, rare float64) func() float64 {
		return func() float64 {
			if random.IntN(odds) == 0 {
				return rare
			}
			return random.Float64()
		}
	}
	n := 1 + random.IntN(14)
	m := pick(random, n, 1+random.IntN(14))
	p := Problem{
		Metric:  pick(random, engine.Matrix, pick(random, "", engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine)),
		Mass:    pick(random, "", engine.Normalize, engine.Balanced, engine.Partial, pick(random, engine.Maximal, engine.Penalized)),
		Sources: Points{Count: n}, Targets: Points{Count: m},
	}
	number := pick(random, random.Float64, random.NormFloat64, small, wild(4), wild(30), wild(305),
		func() float64 { return 1e9 + random.Float64() }, func() float64 { return 1e-315 * random.Float64() },
		seldom(3, math.Inf(1)), seldom(3, 1e12), seldom(3, -1e7), seldom(60, pick(random, math.NaN(), math.Inf(-1), 1e250)))
	if p.Metric == engine.Matrix {
		p.Costs = draw(n*m, number)
	} else {
		dimensions := pick(random, 1, 2, 2, 7)
		p.Sources.Positions, p.Targets.Positions = draw(n*dimensions, number), draw(m*dimensions, number)
	}
	if p.Metric == engine.Matrix && random.IntN(8) == 0 {
		p.Pairs = []Pair{}
		for _, k := range random.Perm(n * m)[:n*m/2] {
			p.Pairs = append(p.Pairs, Pair{k / m, k % m, p.Costs[k]})
		}
		p.Costs = nil
		if random.IntN(2) == 0 {
			p.Pairs = append(p.Pairs, Pair{random.IntN(n), random.IntN(m), 1})
			slices.SortFunc(p.Pairs, func(a, b Pair) int { return (a.Source-b.Source)*m + a.Target - b.Target })
		}
	}
	if random.IntN(3) > 0 {
		weight := pick(random, random.Float64, small, wild(3), wild(12), seldom(40, pick(random, -1, math.NaN(), math.Inf(1))),
			func() float64 { return small() / 10 }, func() float64 { return 1.0 / 3 })
		p.Sources.Weights, p.Targets.Weights = draw(n, weight), draw(m, weight)
		if p.Mass == engine.Balanced && n == m {
			p.Targets.Weights = slices.Clone(p.Sources.Weights)
			slices.Reverse(p.Targets.Weights)
		}
	}
	switch random.IntN(20) {
	case 0:
		p.MaxCost = new(0.7)
	case 1:
		p.Ship = new(0.5)
	case 2:
		p.Penalty = new(0.4)
	case 3:
		p.Targets.Penalties = draw(m, random.Float64)
	}
	return p
}

// certificate puts a solution in the engine's terms.
func certificate(found Solution) (engine.Plan, engine.Potentials) {
	plan := engine.Plan{Cost: &found.Cost}
	for _, f := range found.Flows {
		plan.Flows = append(plan.Flows, engine.Flow{Source: strconv.Itoa(f.Source), Target: strconv.Itoa(f.Target), Mass: f.Mass})
	}
	byID := func(values []float64) map[string]float64 {
		named := map[string]float64{}
		for row, value := range values {
			named[strconv.Itoa(row)] = value
		}
		return named
	}
	return plan, engine.Potentials{Sources: byID(found.SourcePotentials), Targets: byID(found.TargetPotentials)}
}

func TestSolveAgreesWithTheEngineAndPassesItsCertificate(t *testing.T) {
	byDense := 0
	for trial := range *trials {
		p := randomProblem(rand.New(rand.NewPCG(uint64(trial), 1)))
		named, err := p.WithIDs(nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		in, refusal := engine.New(named)
		found, err := Solve(t.Context(), p)
		if !reflect.DeepEqual(err, refusal) {
			t.Fatalf("trial %d: the error is %v, and the engine's is %v", trial, err, refusal)
		}
		if err != nil {
			continue
		}
		want := in.Result()
		if found.Status != want.Status || !slices.Equal(found.Blocked, SolutionOf(in).Blocked) {
			t.Fatalf("trial %d: got %+v, want %+v", trial, found, want)
		}
		if want.Status != engine.Optimal {
			continue
		}
		paid := 0.0
		for _, f := range in.Plan().Flows {
			paid += f.Mass * math.Abs(f.Cost)
		}
		if math.Abs(found.Cost-*want.Cost) > 1e-9*max(paid, math.Abs(*want.Cost)) {
			t.Fatalf("trial %d: the cost is %v, want %v", trial, found.Cost, *want.Cost)
		}
		plan, potentials := certificate(found)
		if _, isDense := p.solveDense(); isDense {
			byDense++
		} else {
			potentials.Cover, potentials.Remainders = in.Potentials().Cover, in.Potentials().Remainders
		}
		// Some numbers are too small for the check, which then doubts the engine too.
		if err := engine.Verify(named, plan, potentials); err != nil && engine.Verify(named, in.Plan(), in.Potentials()) == nil {
			t.Fatalf("trial %d: %v", trial, err)
		}
		if !slices.IsSortedFunc(found.Flows, func(a, b Flow) int { return (a.Source-b.Source)*p.Targets.Count + a.Target - b.Target }) {
			t.Fatalf("trial %d: the flows are out of order: %v", trial, found.Flows)
		}
	}
	if byDense < *trials/8 {
		t.Errorf("the dense solver took only %d problems", byDense)
	}
}

func square(n int, random *rand.Rand) Problem {
	return Problem{Metric: engine.Matrix, Mass: engine.Partial, Sources: Points{Count: n}, Targets: Points{Count: n}, Costs: draw(n*n, random.Float64)}
}

func TestWeightsThatDoNotQuiteAddUpLeaveNoDust(t *testing.T) {
	found, err := Solve(t.Context(), Problem{
		Mass:    engine.Balanced,
		Sources: Points{Count: 3, Positions: []float64{0, 1, 5}, Weights: []float64{0.1, 0.2, 0.7}},
		Targets: Points{Count: 2, Positions: []float64{0, 6}, Weights: []float64{0.3, 0.7}},
	})
	if err != nil || len(found.Flows) != 3 {
		t.Errorf("got %v and %v", found.Flows, err)
	}
}

func TestSolveAllKeepsTheOrderAndNamesTheFirstRefusal(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var problems []Problem
	for n := range 40 {
		problems = append(problems, square(n, random))
	}
	all, err := SolveAll(t.Context(), problems)
	if err != nil {
		t.Fatal(err)
	}
	for k, p := range problems {
		if one, _ := Solve(t.Context(), p); !reflect.DeepEqual(all[k], one) {
			t.Errorf("problem %d gave %v, and %v alone", k, all[k], one)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := SolveAll(ended, problems); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	problems[7].Costs[0], problems[30].Costs[0] = math.NaN(), math.NaN()
	_, err = SolveAll(t.Context(), problems)
	if refusal, ok := errors.AsType[*engine.Error](err); !ok || *refusal.Index != 7 {
		t.Errorf("got %v", err)
	}
}

// endingPacer ends a context once a solve is under way.
type endingPacer struct {
	pace.Free
	end func()
}

func (p endingPacer) Checkpoint() { p.end() }

func TestASolveEndsWithItsContext(t *testing.T) {
	ctx, end := context.WithCancel(t.Context())
	p := square(40, rand.New(rand.NewPCG(1, 2)))
	p.Mass = engine.Maximal
	if _, err := Solve(pace.With(ctx, endingPacer{end: end}), p); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestArraysThatDoNotFitAreRefused(t *testing.T) {
	one, two := Points{Count: 1}, Points{Count: 2}
	for _, p := range []Problem{
		{Sources: Points{Count: -1}},
		{Metric: engine.Matrix, Sources: one, Targets: two, Costs: []float64{1}},
		{Metric: engine.Matrix, Sources: one, Targets: two, Pairs: []Pair{{1, 0, 0}}},
		{Metric: engine.Matrix, Sources: Points{Count: 1, Weights: []float64{1, 1}}, Targets: one, Costs: []float64{1}},
		{Sources: Points{Count: 2, Positions: []float64{1, 2, 3}}},
		{Sources: Points{Count: 1, Positions: []float64{1, 2}}, Targets: Points{Count: 1, Positions: []float64{1}}},
	} {
		_, err := Solve(t.Context(), p)
		if refusal, ok := errors.AsType[*engine.Error](err); !ok || refusal.Code != engine.DimensionMismatch {
			t.Errorf("%+v gave %v", p, err)
		}
	}
}

// BenchmarkAssignment solves matrices of 100×100 here, and as instances of the engine.
func BenchmarkAssignment(b *testing.B) {
	random := rand.New(rand.NewPCG(7, 8))
	var problems []Problem
	for range 50 {
		problems = append(problems, square(100, random))
	}
	for name, solve := range map[string]func(Problem) error{
		"arrays": func(p Problem) error {
			_, err := Solve(b.Context(), p)
			return err
		},
		"engine": func(p Problem) error {
			named, _ := p.WithIDs(nil, nil)
			_, err := engine.New(named)
			return err
		},
	} {
		b.Run(name, func(b *testing.B) {
			for k := 0; b.Loop(); k++ {
				if err := solve(problems[k%len(problems)]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestARowOfLargeCostsLeavesTheOtherRowsOptimal(t *testing.T) {
	for _, large := range []float64{1e9, 1e15, 1e18} {
		costs := []float64{0.29, 0.68, 0.88, 0.21, 0.14, 0.52, 0.79, 0.01, 0.5, 0.74, 0.07, 0.33, large, large, large, large}
		got, err := Solve(t.Context(), Problem{Mass: engine.Partial, Sources: Points{Count: 4}, Targets: Points{Count: 4}, Costs: costs, Metric: engine.Matrix})
		if err != nil {
			t.Fatal(err)
		}
		for row, column := range []int{0, 3, 2, 1} {
			if got.Flows[row].Target != column {
				t.Fatalf("beside %g, got %v", large, got.Flows)
			}
		}
	}
}
