package engine

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/internal/sched/pace"
)

// ShuffledCosts returns what a permutation test compares the cost of p with: the
// optimal costs, in rising order, of count problems, in each of which the points of p
// are dealt at random to two sides of the same sizes. The same p and seed give the
// same costs.
//
// Points of weight zero are left out. Each side keeps its weights, and only positions
// are dealt. If both sides have uneven weights, those may instead follow from the
// positions. So as many problems again are dealt in which a weight, over its side's
// mean, goes with its point, and each rank has the dearer cost of the two series.
//
// It works faster with more memory, and takes no more bytes than that, unless that is
// zero or less than p.Shape().Memory(). It gives up with the context's error when
// that ends. Its other errors are of type *Error.
func ShuffledCosts(ctx context.Context, p Problem, count int, seed, memory int64) ([]float64, error) {
	s, refusal := newShuffler(p, seed)
	if refusal != nil {
		return nil, refusal
	}
	costs := make([]float64, s.series*max(count, 0))
	err := until(ctx, pace.From(ctx), func(pacer pace.Pacer) error {
		s.solveAll(pacer, costs, cmp.Or(memory, math.MaxInt64))
		return nil
	})
	if err != nil {
		return nil, err
	}
	return dearestByRank(costs, s.series), nil
}

// dearestByRank sorts each of some interleaved series, and returns the highest cost of
// each rank. A p-value from these is the highest that any of the series gives.
func dearestByRank(costs []float64, series int) []float64 {
	dearest, one := make([]float64, len(costs)/series), make([]float64, len(costs)/series)
	for first := range series {
		for i := range one {
			one[i] = costs[first+i*series]
		}
		slices.Sort(one)
		for i, cost := range one {
			dearest[i] = max(dearest[i], cost)
		}
	}
	return dearest
}

// shuffler holds the pooled points of a problem, the sources first.
type shuffler struct {
	shape     Shape
	seed      int64
	positions [][]float64
	weights   []mass.Decimal
	// series is 1, or 2 if a weight goes with its point in every second shuffle.
	series int
	// mass is what the problem ships. Shuffles are solved under Normalize.
	mass float64

	// pool is nil if each shuffle computes its own costs.
	pool *metric.Pool
	// guide, unless nil, is each point's mean potential in earlier shuffles, and
	// exponent is the first shuffle's scale. In many dimensions a potential depends far
	// more on where the point lies in the crowd than on how the others were dealt.
	guide    []float64
	exponent int
}

func newShuffler(p Problem, seed int64) (*shuffler, *Error) {
	parsed, err := p.parse()
	if err = cmp.Or(err, p.checkShuffle()); err != nil {
		return nil, err
	}
	s := &shuffler{shape: p.Shape(), seed: seed, series: 2, mass: 1}
	if s.shape.Mass == Balanced {
		s.mass = parsed.totals[graph.Sources].Value().Float()
	}
	var weights [2][]float64
	for side, points := range parsed.points {
		for slot, point := range points {
			if weight := point.Weight.Float(); weight > 0 {
				s.positions = append(s.positions, p.sides()[side][slot-1].Position)
				weights[side] = append(weights[side], weight)
			}
		}
		if len(weights[side]) == 0 {
			return nil, refuse(InvalidRequest, "the %ss have no mass, so there is nothing to compare; add points", sideNames[side])
		}
		if slices.Min(weights[side]) == slices.Max(weights[side]) {
			s.series = 1
		}
	}
	for _, side := range weights {
		// Dividing by the largest first keeps the sum finite.
		largest, sum := slices.Max(side), 0.0
		for _, weight := range side {
			sum += weight / largest
		}
		for _, weight := range side {
			if s.series == 2 {
				weight = weight / largest / (sum / float64(len(side)))
			}
			s.weights = append(s.weights, mass.Exactly(weight))
		}
	}
	s.shape.Mass, s.shape.Sources, s.shape.Targets = Normalize, len(weights[graph.Sources]), len(weights[graph.Targets])
	return s, nil
}

// checkShuffle refuses a problem whose cost is not a distance between two distributions.
func (p Problem) checkShuffle() *Error {
	switch shape := p.Shape(); {
	case shape.Metric == Matrix:
		return refuse(InvalidRequest, `a permutation test needs the costs within each side, which metric "matrix" lacks; give the points positions`)
	case shape.Mass != Normalize && shape.Mass != Balanced:
		return refuse(InvalidRequest, "a permutation test compares whole distributions, and mass %q may leave some behind; use normalize or balanced", shape.Mass)
	case p.MaxCost != nil || len(p.Adjustments) > 0 || p.requiresTags():
		return refuse(InvalidRequest, "a permutation test pairs any point with any other, so it takes no max_cost, adjustments or required tags; clear them")
	}
	return nil
}

// solveAll fills in the cost of each shuffle, on as many cores as memory allows. The
// shuffles come in stages, and each is guided by the stages before its own alone, so
// the costs do not depend on the cores.
func (s *shuffler) solveAll(pacer pace.Pacer, costs []float64, memory int64) {
	kind, each := kinds[s.shape.Metric], s.shape.Memory()
	stored := kind.Stored(s.shape.Dimensions)
	// In fewer dimensions it is faster to compute a cost again than to fetch it from a pool.
	const pooledFrom = 128
	if need := metric.PoolMemory(s.shape.Dimensions, len(s.positions)); s.shape.Dimensions >= pooledFrom && need <= float64(memory-each) {
		s.pool, memory = metric.NewPool(pacer, kind, s.positions), memory-int64(need)
	}
	lanes := make([]*metric.Table, max(1, min(memory/each, int64(runtime.GOMAXPROCS(0)))))
	const guiding = 8
	potentials := make([][]float64, min(guiding, len(costs)))
	done := 0
	for _, end := range []int{min(1, len(costs)), len(potentials), len(costs)} {
		var next atomic.Int64
		next.Store(int64(done))
		busy := min(len(lanes), end-done)
		parallel.Ranges(pacer, busy, 64*s.shape.Sources*s.shape.Targets, func(lane, _ int) {
			for k := int(next.Add(1)) - 1; k < end; k = int(next.Add(1)) - 1 {
				if lanes[lane] == nil {
					lanes[lane] = metric.New(kind, s.shape.Dimensions, s.shape.Sources+1, s.shape.Targets+1)
				}
				lanes[lane].Pace = pacer
				if busy == runtime.GOMAXPROCS(0) {
					lanes[lane].Pace = alone{pacer}
				}
				solved, members := s.solve(lanes[lane], k)
				costs[k] = solved.Outcome().Cost * s.mass
				if k == 0 {
					s.exponent = solved.Exponent()
				}
				if k < len(potentials) && stored {
					potentials[k] = pooledPotentials(solved, members)
				}
			}
		})
		done = end
		s.guide = meanOf(potentials)
	}
}

// alone is the pacer of a solve that has one core, since others have the rest.
type alone struct{ pace.Pacer }

func (alone) Recruit() bool { return false }

// deal returns the pooled points that shuffle k puts on each side, in rising order,
// and the weight that it gives to each pooled point.
func (s *shuffler) deal(k int) (members [2][]int, weights []mass.Decimal) {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], uint64(s.seed))
	binary.LittleEndian.PutUint64(key[8:], uint64(k))
	// Point i takes the place of the problem's point places[i].
	places := rand.New(rand.NewChaCha8(key)).Perm(len(s.positions))
	weights = slices.Clone(s.weights)
	for i, place := range places {
		side := graph.Sources
		if place >= s.shape.Sources {
			side = graph.Targets
		}
		if members[side] = append(members[side], i); k%s.series == 0 {
			weights[i] = s.weights[place]
		}
	}
	return members, weights
}

// solve returns the optimum of shuffle k and its members. It overwrites a table.
func (s *shuffler) solve(table *metric.Table, k int) (*core.Core, [2][]int) {
	table.Pace.Checkpoint()
	members, weights := s.deal(k)
	s.fill(table, members)
	p := core.Problem{Kind: kinds[s.shape.Metric], Dims: s.shape.Dimensions, Mode: mass.Normalize, Table: table}
	guess := make([]float64, graph.Span(table))
	for side := range graph.Side(2) {
		p.Points[side] = append(make([]core.Point, 0, 1+len(members[side])), core.Vacant)
		for slot, i := range members[side] {
			p.Points[side] = append(p.Points[side], core.Point{Position: kernel.NewPosition(s.positions[i]), Weight: weights[i], Present: true})
			if s.guide != nil {
				guess[graph.At(side, slot+1)] = s.guide[i]
			}
		}
	}
	solved := core.Load(p, table.Pace)
	if s.guide == nil {
		solved.Solve()
	} else {
		solved.SolveNear(guess, s.exponent)
	}
	return solved, members
}

// fill gives a table the costs between the members of a shuffle.
func (s *shuffler) fill(table *metric.Table, members [2][]int) {
	if s.pool != nil {
		s.pool.Fill(table, members)
		return
	}
	var placed []graph.Vertex
	for side := range graph.Side(2) {
		for slot, i := range members[side] {
			placed = append(placed, graph.At(side, slot+1))
			table.Place(graph.At(side, slot+1), s.positions[i])
		}
	}
	table.Refresh(placed[:s.shape.Sources])
}

// pooledPotentials returns a shuffle's potentials by pooled point, less each side's mean.
func pooledPotentials(solved *core.Core, members [2][]int) []float64 {
	potentials, pooled := solved.Potentials(), make([]float64, len(members[graph.Sources])+len(members[graph.Targets]))
	for side, points := range members {
		sum := 0.0
		for slot, i := range points {
			pooled[i] = potentials[graph.At(graph.Side(side), slot+1)]
			sum += pooled[i]
		}
		for _, i := range points {
			pooled[i] -= sum / float64(len(points))
		}
	}
	return pooled
}

// meanOf returns the mean of the rows that are not nil, or nil if all are.
func meanOf(rows [][]float64) (mean []float64) {
	rows = slices.DeleteFunc(slices.Clone(rows), func(row []float64) bool { return row == nil })
	for _, row := range rows {
		mean = graph.Extend(mean, len(row), 0)
		for i, value := range row {
			mean[i] += value / float64(len(rows))
		}
	}
	return mean
}
