package tiles_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/graphtest"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// A side has so many points, and then enough unused slots for the table to be screened.
const points, slots = 200, 2600

type sample struct {
	*metric.Table
	kind metric.Kind
	draw func() []float64
	r    *rand.Rand
	// sources lists some of them.
	sources []graph.Vertex
}

func forEachSample(t *testing.T, check func(t *testing.T, s sample)) {
	t.Helper()
	r := rand.New(rand.NewPCG(1, 2))
	for _, cloud := range graphtest.Clouds() {
		for _, kind := range []metric.Kind{metric.SqEuclidean, metric.Euclidean, metric.Cosine, metric.Manhattan} {
			dims := 5 + r.IntN(1+r.IntN(100))
			s := sample{Table: metric.New(kind, dims, slots, slots), kind: kind, r: r, draw: func() []float64 { return cloud.Draw(r, dims) }}
			for v := graph.Vertex(2); v.Slot() <= points; v++ {
				s.Place(v, s.draw())
				if v.Side() == graph.Sources && v.Slot() <= 50 {
					s.sources = append(s.sources, v)
				}
			}
			t.Run(fmt.Sprint(cloud.Name, " ", kind), func(t *testing.T) { check(t, s) })
		}
	}
}

func (s sample) cost(source graph.Vertex, slot int32) float64 {
	return s.Cost(graph.Join(source, graph.At(graph.Targets, int(slot))))
}

func TestNoBoundIsAboveItsCost(t *testing.T) {
	forEachSample(t, func(t *testing.T, s sample) {
		for round := range 2 {
			seen := 0
			for _, v := range s.sources {
				s.Screen().Side(graph.Targets).Bounds(v, func(slot int32, bound float64) {
					seen++
					switch s.kind {
					case metric.Euclidean:
						bound = math.Sqrt(max(bound, 0))
					case metric.Cosine:
						bound /= 2
					}
					if below := bound <= s.cost(v, slot); !below {
						t.Fatalf("round %d: the bound is %v and the cost %v", round, bound, s.cost(v, slot))
					}
				})
			}
			if seen != len(s.sources)*points {
				t.Fatalf("round %d: %d pairs have bounds", round, seen)
			}
			// These points do not fit the grid.
			for v := graph.Vertex(2); v < 40; v++ {
				x := s.draw()
				x[0] = x[0]/8 + math.Ldexp(1, s.r.IntN(60)-30)
				s.Place(v, x)
			}
		}
	})
}

func TestSearchFindsTheCheapestPairsAtEveryLevel(t *testing.T) {
	forEachSample(t, func(t *testing.T, s sample) {
		for range 4 {
			q := s.query()
			var first [][]tiles.Pair
			for level := range kernel.Best() + 1 {
				found := make([][]tiles.Pair, len(q.Rows))
				old := kernel.Use(level)
				s.Screen().Side(graph.Targets).Search(q, func(row int, pairs []tiles.Pair) { found[row] = slices.Clone(pairs) })
				kernel.Use(old)
				if first == nil {
					first = found
				}
				if !slices.EqualFunc(found, first, slices.Equal) {
					t.Fatalf("level %d finds other pairs than portable code", level)
				}
			}
			for row, pairs := range first {
				s.checkRow(t, q, row, pairs)
			}
			s.Place(graph.At(graph.Targets, 1+s.r.IntN(points)), s.draw())
		}
	})
}

// query changes the rules, and returns a query under random potentials.
func (s sample) query() tiles.Query {
	typical := s.cost(s.sources[0], 1) + s.cost(s.sources[1], 2) + s.cost(s.sources[2], 3) + 1e-290
	s.MaxCost = []float64{math.Inf(1), typical / 3}[s.r.IntN(2)]
	for range 10 {
		s.Adjust(graph.Join(s.sources[s.r.IntN(4)], graph.At(graph.Targets, 1+s.r.IntN(points))), typical*s.r.NormFloat64())
	}
	for range 40 {
		s.SetTags(graph.Vertex(2+s.r.IntN(2*points)), graph.Tags{Has: s.r.Uint64N(4), Needs: s.r.Uint64N(4) & s.r.Uint64N(4)})
	}
	_, exponent := math.Frexp(typical)
	digits := []int{3, 38, 51}[s.r.IntN(3)]
	q := tiles.Query{Rows: s.sources[:1+s.r.IntN(len(s.sources))], Most: 1 + s.r.IntN(20), Scale: math.Ldexp(1, min(digits, 46)-exponent)}
	spread := int64(1) << s.r.IntN(digits)
	for range points + 1 {
		q.Potentials = append(q.Potentials, []int64{s.r.Int64N(spread), 0, tiles.Unreachable}[s.r.IntN(9)/4])
	}
	for range q.Rows {
		q.Limits = append(q.Limits, []int64{tiles.Unbounded, s.r.Int64N(1 << digits)}[s.r.IntN(2)])
	}
	return q
}

func (s sample) checkRow(t *testing.T, q tiles.Query, row int, pairs []tiles.Pair) {
	t.Helper()
	values := map[int32]int64{}
	var want, got []int64
	for slot := int32(1); slot <= points; slot++ {
		cost := kernel.Quantize(s.cost(q.Rows[row], slot), q.Scale)
		if value := cost - q.Potentials[slot]; cost < kernel.Ceiling && value < q.Limits[row] && q.Potentials[slot] != tiles.Unreachable {
			values[slot] = value
			want = append(want, value)
		}
	}
	slices.Sort(want)
	for _, p := range pairs {
		if value, wanted := values[p.Slot]; !wanted || value != p.Value {
			t.Fatalf("row %d has %+v, which is wrong or there twice", row, p)
		}
		delete(values, p.Slot)
		got = append(got, p.Value)
	}
	if want = want[:min(len(want), q.Most)]; !slices.Equal(got, want) {
		t.Fatalf("row %d has the values %v, want %v", row, got, want)
	}
}

func TestArrangingPutsNearPointsTogetherOnAnyProcessor(t *testing.T) {
	const dims, run = 9, 4
	r, table := rand.New(rand.NewPCG(1, 3)), metric.New(metric.SqEuclidean, dims, slots, slots)
	var vertices []graph.Vertex
	for slot := 1; slot <= points; slot++ {
		// Each run of slots is one cluster, along a line.
		x := graphtest.Clouds()[0].Draw(r, dims)
		x[3] += 100 * float64((slot-1)/run)
		vertices = append(vertices, graph.At(graph.Sources, slot))
		table.Place(vertices[slot-1], x)
	}
	r.Shuffle(points, func(i, j int) { vertices[i], vertices[j] = vertices[j], vertices[i] })
	portable := slices.Clone(vertices)
	table.Screen().Arrange(vertices, run)
	defer kernel.Use(kernel.Use(kernel.Portable))
	table.Screen().Arrange(portable, run)
	if !slices.Equal(vertices, portable) {
		t.Error("portable code gives another order")
	}
	for some := range slices.Chunk(vertices, run) {
		if first := slices.Min(some).Slot(); first%run != 1 || slices.Max(some).Slot() != first+run-1 {
			t.Fatalf("the run %v is not one cluster", some)
		}
	}
}
