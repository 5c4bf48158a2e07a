package engine

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/engine/internal/certificate"
	"github.com/otnode/otnode/internal/textbook"
)

// verifyCounting is Verify, and also returns how many costs it computed beyond those of the flows.
func verifyCounting(p Problem, plan Plan, potentials Potentials) (int, error) {
	const pricingsOfAFlow = 3
	var priced atomic.Int64
	problem := p.forCheck()
	plain := problem.Plain
	problem.Plain = func(i, j int) float64 {
		priced.Add(1)
		return plain(i, j)
	}
	err := certificate.Check(problem, plan.forCheck(), potentials.forCheck())
	return int(priced.Load()) - pricingsOfAFlow*len(plan.Flows), err
}

// city returns a solved problem of drivers and riders with a radius of 3 km, at the
// same density for any n.
func city(tb testing.TB, mode MassMode, n int) (Problem, Plan, Potentials) {
	r := rand.New(rand.NewPCG(1, 2))
	points := func(count int) (points []Point) {
		for width := math.Sqrt(float64(n)) / 60; len(points) < count; {
			points = append(points, Point{Position: Position{45 + width*r.Float64(), width * r.Float64()}})
		}
		return points
	}
	p := Problem{Metric: Haversine, Mass: mode, MaxCost: new(3.0), Sources: points(n * 3 / 5), Targets: points(n * 2 / 5)}
	if mode == Penalized {
		p.Penalty = new(10.0)
	}
	in, err := New(p)
	if err != nil {
		tb.Fatal(err)
	}
	return p, in.Plan(), in.Potentials()
}

func TestVerifyPricesFewPairsWithinARadius(t *testing.T) {
	const n = 2000
	for _, mode := range []MassMode{Maximal, Penalized} {
		if priced, err := verifyCounting(city(t, mode, n)); err != nil || priced > 2*n {
			t.Errorf("%s: got %v after pricing %d pairs", mode, err, priced)
		}
	}
}

func BenchmarkVerifyACity(b *testing.B) {
	p, plan, potentials := city(b, Maximal, 100_000)
	for b.Loop() {
		if err := Verify(p, plan, potentials); err != nil {
			b.Fatal(err)
		}
	}
}

// translation returns n random sources, targets that are the same points moved by
// a whole offset, and the plan and potentials that prove the move optimal.
func translation(metric Metric, n int, offset Position) (Problem, Plan, Potentials) {
	r := rand.New(rand.NewPCG(1, 1))
	p, plan := Problem{Metric: metric}, Plan{Cost: new(0.0)}
	potentials := Potentials{Sources: map[string]float64{}, Targets: map[string]float64{}}
	length := textbook.Distance(offset, make(Position, len(offset)))
	for i := range n {
		x, y := make(Position, len(offset)), make(Position, len(offset))
		var rise, cost float64
		for k, step := range offset {
			x[k] = r.Float64()
			y[k] = x[k] + step
			slope := map[Metric]float64{SqEuclidean: 2 * step, Euclidean: step / length, Manhattan: 1}[metric]
			rise += slope * x[k]
			cost += slope * step
		}
		if metric == SqEuclidean {
			cost /= 2
		}
		id := strconv.Itoa(i)
		p.Sources, p.Targets = append(p.Sources, Point{Position: x}), append(p.Targets, Point{Position: y})
		plan.Flows, *plan.Cost = append(plan.Flows, Flow{Source: id, Target: id, Mass: 1 / float64(n)}), cost
		potentials.Sources[id], potentials.Targets[id] = -rise, rise+cost
	}
	return p, plan, potentials
}

var translations = []struct {
	metric Metric
	offset Position
}{
	{SqEuclidean, Position{0.01, 0}}, {SqEuclidean, Position{50, 20}}, {SqEuclidean, Position{0.5}}, {SqEuclidean, Position{3, 2, 1, 1}},
	{Euclidean, Position{0.5}}, {Euclidean, Position{50, 20}}, {Manhattan, Position{50, 20}}, {Manhattan, Position{0.5, 0.2}},
}

func TestVerifyPricesFewPairsAndNamesTheFirstFault(t *testing.T) {
	const n = 3000
	for _, test := range translations {
		p, plan, potentials := translation(test.metric, n, test.offset)
		if priced, err := verifyCounting(p, plan, potentials); err != nil || priced > n {
			t.Errorf("%v: got %v after pricing %d pairs", test, err, priced)
		}
		// The flow stays tight, so only the other pairs of its source can tell.
		potentials.Sources["7"] += 0.5
		potentials.Targets["7"] -= 0.5
		if err := Verify(p, plan, potentials); err == nil || !strings.HasPrefix(err.Error(), `the pair from "7" to`) {
			t.Errorf("%v: got %v", test, err)
		}
	}
}

func BenchmarkVerifyAMillion(b *testing.B) {
	for _, test := range translations {
		b.Run(fmt.Sprint(test.metric, test.offset), func(b *testing.B) {
			p, plan, potentials := translation(test.metric, 1_000_000, test.offset)
			b.ReportAllocs()
			for b.Loop() {
				if err := Verify(p, plan, potentials); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
