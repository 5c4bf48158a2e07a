package engine

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/otnode/otnode/internal/sched/pace"
)

func crowd(random *rand.Rand, size, dims int, uneven bool) (points []Point) {
	for range size {
		p := Point{Position: make(Position, dims)}
		for axis := range p.Position {
			p.Position[axis] = random.NormFloat64()
		}
		if uneven {
			p.Weight = new(float64(random.IntN(6)))
		}
		points = append(points, p)
	}
	return points
}

// Each shuffle is stated as a problem of its own, and its cost must pass that problem's
// certificate, which knows nothing of pools and guides.
func TestShuffledCostsAreThoseOfTheirProblems(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i, c := range []struct {
		metric        Metric
		n, m, dims    int
		sources, both bool
	}{
		{SqEuclidean, 40, 40, 130, false, false}, {Euclidean, 31, 70, 128, true, false}, {Manhattan, 35, 20, 129, true, true},
		{Cosine, 33, 33, 140, false, false}, {SqEuclidean, 200, 200, 8, false, false}, {Haversine, 30, 50, 2, true, true}, {Euclidean, 20, 30, 1, true, false},
		{SqEuclidean, 60, 45, 9, true, true}, {SqEuclidean, 90, 90, 6, false, false},
	} {
		p := Problem{Metric: c.metric, Sources: crowd(random, c.n, c.dims, c.sources), Targets: crowd(random, c.m, c.dims, c.both)}
		if i%3 == 1 {
			p.Sources[0].Position[0], p.Sources[0].Weight = 1e9, nil
		}
		// In the last case, one column's unit dwarfs the others'.
		for _, point := range slices.Concat(p.Sources, p.Targets) {
			if c.dims == 6 {
				point.Position[2] *= 1e4
			}
		}
		costs, err := ShuffledCosts(t.Context(), p, 12, 7, 0)
		if err != nil {
			t.Fatal(err)
		}
		if frugal, _ := ShuffledCosts(t.Context(), p, 12, 7, 1); !slices.Equal(costs, frugal) {
			t.Errorf("%v: one core and no pool give %v, not %v", c, frugal, costs)
		}
		if other, _ := ShuffledCosts(t.Context(), p, 12, 8, 0); slices.Equal(costs, other) {
			t.Errorf("%v: another seed gives the same costs", c)
		}
		s, _, _ := newShuffler(p, 7)
		if (s.Series == 2) != c.both {
			t.Errorf("%v: there are %d series", c, s.Series)
		}
		var series [2][]float64
		for k := range s.Series * len(costs) {
			members, weights := s.Deal(k)
			var sides [2][]Point
			for side := range sides {
				for _, i := range members[side] {
					sides[side] = append(sides[side], Point{Position: s.Positions[i], Weight: new(weights[i].Float())})
				}
			}
			dealt := Problem{Metric: c.metric, Sources: sides[0], Targets: sides[1]}
			in, err := New(dealt)
			if err == nil {
				err = Verify(dealt, in.Plan(), in.Potentials())
			}
			if err != nil {
				t.Fatal(err)
			}
			series[k%s.Series] = append(series[k%s.Series], *in.Result().Cost)
		}
		slices.Sort(series[0])
		slices.Sort(series[1])
		for rank, cost := range costs {
			if want := max(series[0][rank], series[s.Series-1][rank]); math.Abs(cost-want) > 2e-9*want {
				t.Errorf("%v: the cost of rank %d is %v, want %v", c, rank, cost, want)
			}
		}
	}
}

// hangUp ends a context at its 500th checkpoint.
type hangUp struct {
	pace.Free
	checkpoints int
	cancel      func()
}

func (h *hangUp) Recruit() bool { return false }

func (h *hangUp) Checkpoint() {
	if h.checkpoints++; h.checkpoints == 500 {
		h.cancel()
	}
}

func TestShuffledCostsFollowTheirPacerAndStopWithTheirContext(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	ctx, cancel := context.WithCancel(t.Context())
	pacer := &hangUp{cancel: cancel}
	_, err := ShuffledCosts(pace.With(ctx, pacer), Problem{Sources: crowd(random, 60, 9, false), Targets: crowd(random, 60, 9, false)}, 1000, 1, 0)
	if !errors.Is(err, context.Canceled) || pacer.checkpoints != 500 {
		t.Errorf("got %v after %d checkpoints", err, pacer.checkpoints)
	}
}
