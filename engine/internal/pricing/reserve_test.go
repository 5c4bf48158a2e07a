package pricing

import (
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/graphtest"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/internal/sched/pace"
)

type pairCounter struct {
	pace.Free
	pairs atomic.Int64
}

func (c *pairCounter) Screened(pairs int, _ time.Duration) { c.pairs.Add(int64(pairs)) }

// In each round, a few potentials rise far beyond the reserves.
func TestReservesMissNoViolationAndSparePasses(t *testing.T) {
	const size, dims, scale, rounds = 600, 5, 1 << 30, 16
	r, counter := rand.New(rand.NewPCG(1, 2)), new(pairCounter)
	table := metric.New(metric.SqEuclidean, dims, size+1, size+1)
	table.Pace = counter
	var points [2][]graph.Vertex
	for v := graph.Vertex(2); v.Slot() <= size; v++ {
		table.Place(v, graphtest.Clouds()[0].Draw(r, dims))
		points[v.Side()] = append(points[v.Side()], v)
	}
	s := New(table, scale, points)
	potentials := [2][]int64{make([]int64, size+1), make([]int64, size+1)}
	potentials[0][0], potentials[1][0] = -1<<55, -1<<55
	s.Cheapest(graph.Sources, potentials, 8)
	s.Cheapest(graph.Targets, potentials, 8)
	for round := range rounds {
		side := graph.Side(round % 2)
		for range 3 {
			potentials[side][1+r.IntN(size)] += r.Int64N(4 * scale)
		}
		for arcs := s.Violated(side, potentials, 8); arcs.Len() > 0; arcs = s.Violated(side, potentials, 8) {
			for _, piece := range arcs {
				for _, arc := range piece {
					lowered := &potentials[side.Other()][arc.Ends[side.Other()]]
					*lowered = min(*lowered, arc.Cost-potentials[side][arc.Ends[side]])
				}
			}
		}
		for i := int32(1); i <= size; i++ {
			for j := int32(1); j <= size; j++ {
				if reduced := s.Cost(i, j) - potentials[0][i] - potentials[1][j]; reduced < 0 {
					t.Fatalf("round %d: the pair of %d and %d has a reduced cost of %d", round, i, j, reduced)
				}
			}
		}
	}
	if passes := counter.pairs.Load() / (size * size); passes == 0 || passes > rounds/2 {
		t.Errorf("%d rounds took %d passes", rounds, passes)
	}
}
