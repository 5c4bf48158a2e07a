package shortlist

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/metric"
)

// plane is a problem in the plane whose points can be moved.
type plane struct {
	Problem
	table     *metric.Table
	positions map[graph.Vertex][]float64
}

// newPlane places so many points a side. With places, each takes one of that many
// positions. With uneven, masses run from 0 to 9, and the slacks even out the totals.
func newPlane(r *rand.Rand, size, places int, uneven bool) *plane {
	table := metric.New(metric.SqEuclidean, 2, 1+size, 1+size)
	p := &plane{table: table, positions: map[graph.Vertex][]float64{}}
	p.Problem = Problem{Costs: table, Scale: 1 << 40, Vertices: []graph.Vertex{0, 1}, Masses: make([]big.Int, graph.Span(table))}
	var surplus int64
	for side := range graph.Side(2) {
		for slot := 1; slot <= size; slot++ {
			v, mass, at := graph.At(side, slot), int64(1), r
			if uneven {
				mass = r.Int64N(10)
			}
			if places > 0 {
				at = rand.New(rand.NewPCG(uint64(side), uint64(r.IntN(places))))
			}
			p.place(v, at.Float64(), at.Float64())
			p.Vertices = append(p.Vertices, v)
			p.Masses[v].SetInt64(mass)
			surplus += side.Sign() * mass
		}
	}
	p.Masses[graph.At(graph.Sources, slack)].SetInt64(max(0, -surplus))
	p.Masses[graph.At(graph.Targets, slack)].SetInt64(max(0, surplus))
	return p
}

func (p *plane) place(v graph.Vertex, x, y float64) {
	p.positions[v] = []float64{x, y}
	p.table.Place(v, p.positions[v])
}

// moveSources moves each source, and notes that in a start.
func (p *plane) moveSources(start *Start, by func() float64) {
	for _, v := range p.Vertices[2:] {
		if v.Side() == graph.Sources {
			p.place(v, p.positions[v][0]+by(), p.positions[v][1]+by())
			start.Moved[v] = true
		}
	}
}

// solve solves the problem, and proves the basis optimal by reading all pairs. It
// returns the forest of the positive flows, with the basis's potentials.
func (p *plane) solve(t *testing.T, from *Start) (solution *Start, pivots int) {
	t.Helper()
	walk, pivots := Solve(p.Problem, from)
	cost := func(a, b graph.Vertex) int64 { return kernel.Quantize(p.Costs.Cost(graph.Join(a, b)), p.Scale) }
	solution = NewStart(len(p.Masses))
	flows := make([]int64, len(p.Masses))
	path, visited := []graph.Vertex{graph.Root}, 1
	for _, v := range walk {
		switch at := path[len(path)-1]; {
		case v == at:
			flows[v] += p.Masses[v].Int64()
		case len(path) > 1 && v == path[len(path)-2]:
			path = path[:len(path)-1]
			flows[v] -= flows[at]
			if flows[at] < 0 {
				t.Fatalf("the flow from %d to %d is %d", at, v, flows[at])
			}
			if flows[at] > 0 {
				solution.Parent[at] = v
			}
		default:
			path = append(path, v)
			visited++
			solution.Potentials[v] = cost(at, v) - solution.Potentials[at]
		}
	}
	if visited != len(p.Vertices) || flows[graph.Root] != 0 {
		t.Fatalf("the basis has %d of %d vertices, and leaves %d at the root", visited, len(p.Vertices), flows[graph.Root])
	}
	for _, a := range p.Vertices {
		for _, b := range p.Vertices {
			if a.Side() < b.Side() && cost(a, b) < solution.Potentials[a]+solution.Potentials[b] {
				t.Fatalf("the pair of %d and %d has a negative reduced cost", a, b)
			}
		}
	}
	return solution, pivots
}

func TestSolvesAreOptimalFromAnyStart(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 1))
		size, places, uneven := 1+r.IntN(150), []int{0, 1, 5, 100}[seed%4], seed%3 > 0
		t.Run(fmt.Sprint(size, places, uneven), func(t *testing.T) {
			p := newPlane(r, size, places, uneven)
			start, _ := p.solve(t, nil)
			start, _ = p.solve(t, start)
			for _, step := range []float64{0.001, 0.05, 1} {
				// Half of the moves are none, so that some repeats remain.
				p.moveSources(start, func() float64 { return step * float64(r.IntN(2)) })
				start, _ = p.solve(t, start)
			}
		})
	}
}

func TestRepeatedPointsTakeThePivotsOfTheirPlaces(t *testing.T) {
	const size, places = 1000, 20
	p := newPlane(rand.New(rand.NewPCG(1, 1)), size, places, false)
	if _, pivots := p.solve(t, nil); pivots > 10*places {
		t.Errorf("%d places took %d pivots", places, pivots)
	}
}

func TestRepeatedPointsKeepTheirPartners(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	p := newPlane(r, 200, 5, false)
	start, _ := p.solve(t, nil)
	// Swapping the partners of two sources at one place gives another optimal plan.
	plan := pairsOf(start.Parent)
	for range 1000 {
		a, b := &plan[r.IntN(len(plan))], &plan[r.IntN(len(plan))]
		if slices.Equal(p.positions[a.Source], p.positions[b.Source]) {
			a.Target, b.Target = b.Target, a.Target
		}
	}
	start.Parent = noParents(len(start.Parent))
	for _, pair := range plan {
		start.Parent[pair.Source] = pair.Target
	}
	again, _ := p.solve(t, start)
	for _, pair := range pairsOf(again.Parent) {
		if !slices.Contains(plan, pair) {
			t.Errorf("the plan has the new pair %v", pair)
		}
	}
}

func TestAStartIsUsedOnlyIfItIsNear(t *testing.T) {
	for _, uneven := range []bool{false, true} {
		r := rand.New(rand.NewPCG(1, 1))
		p := newPlane(r, 1000, 0, uneven)
		start, _ := p.solve(t, nil)

		p.moveSources(start, func() float64 { return 0.002 * r.NormFloat64() })
		_, fresh := p.solve(t, nil)
		start, warm := p.solve(t, start)
		if warm > fresh/2 {
			t.Errorf("uneven %v: a small step took %d pivots, and a fresh solve %d", uneven, warm, fresh)
		}

		p.moveSources(start, func() float64 { return 0.1 })
		_, fresh = p.solve(t, nil)
		if _, warm = p.solve(t, start); warm > fresh {
			t.Errorf("uneven %v: a slide took %d pivots, and a fresh solve %d", uneven, warm, fresh)
		}
	}
}
