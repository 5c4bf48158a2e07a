// Package shuffle solves the problems of a permutation test, in which pooled points are dealt
// at random to two sides. engine.ShuffledCosts says how.
package shuffle

import (
	"encoding/binary"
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

// Problem is two sets of points to be pooled.
type Problem struct {
	Kind metric.Kind
	// Positions lists those of the sources and then of the targets. Weights is by side. Each
	// side has a point, and every weight is positive.
	Positions [][]float64
	Weights   [2][]float64
	Seed      int64
	// Memory is what one solve takes, in bytes.
	Memory int64
}

// Costs returns the optimal costs of so many shuffles, in rising order, with each side's mass
// scaled to 1. It takes no more than some bytes of memory, if one solve fits in those.
func (s *Shuffler) Costs(pacer pace.Pacer, count int, memory int64) []float64 {
	costs := make([]float64, s.Series*count)
	s.solveAll(pacer, costs, memory)
	return highestByRank(costs, s.Series)
}

// highestByRank sorts each of some interleaved series, and returns the highest cost of
// each rank. A p-value from these is the highest that any of the series gives.
func highestByRank(costs []float64, series int) []float64 {
	highest, one := make([]float64, len(costs)/series), make([]float64, len(costs)/series)
	for first := range series {
		for i := range one {
			one[i] = costs[first+i*series]
		}
		slices.Sort(one)
		for i, cost := range one {
			highest[i] = max(highest[i], cost)
		}
	}
	return highest
}

// Shuffler holds the pooled points of a problem, the sources first.
type Shuffler struct {
	Problem
	// Series is 1, or 2 if a weight goes with its point in every second shuffle.
	Series int

	dims, sources, targets int
	weights                []mass.Decimal
	// pool is nil if each shuffle computes its own costs.
	pool *metric.Pool
	// guide, unless nil, is each point's mean potential in earlier shuffles, and
	// exponent is the first shuffle's scale. In many dimensions a potential depends far
	// more on where the point lies in the crowd than on how the others were dealt.
	guide    []float64
	exponent int
}

// New pools the points of a problem.
func New(p Problem) *Shuffler {
	s := &Shuffler{Problem: p, Series: 2, dims: len(p.Positions[0]), sources: len(p.Weights[graph.Sources]), targets: len(p.Weights[graph.Targets])}
	for _, side := range p.Weights {
		if slices.Min(side) == slices.Max(side) {
			s.Series = 1
		}
	}
	for _, side := range p.Weights {
		// Dividing by the largest first keeps the sum finite.
		largest, sum := slices.Max(side), 0.0
		for _, weight := range side {
			sum += weight / largest
		}
		for _, weight := range side {
			if s.Series == 2 {
				weight = weight / largest / (sum / float64(len(side)))
			}
			s.weights = append(s.weights, mass.Exactly(weight))
		}
	}
	return s
}

// solveAll fills in the cost of each shuffle, on as many cores as memory allows. The
// shuffles come in stages, and each is guided by the stages before its own alone, so
// the costs do not depend on the cores.
func (s *Shuffler) solveAll(pacer pace.Pacer, costs []float64, memory int64) {
	kind, each := s.Kind, s.Memory
	guided := kind.Stored(s.dims) && s.spreadsWidely()
	// In fewer dimensions it is faster to compute a cost again than to fetch it from a pool.
	const pooledFrom = 128
	pool := int64(metric.PoolMemory(s.dims, len(s.Positions)))
	// A table that is filled from a pool stores its costs, even if it would otherwise screen them.
	pooledEach := each
	if kind.Screened(s.dims, s.sources+1, s.targets+1) {
		pooledEach += int64(metric.Memory(kind, s.dims, s.sources+1, s.targets+1))
	}
	if s.dims >= pooledFrom && pool <= memory-pooledEach {
		s.pool = metric.NewPool(pacer, kind, s.Positions)
		memory -= pool
		each = pooledEach
	}
	lanes := make([]*metric.Table, max(1, min(memory/each, int64(runtime.GOMAXPROCS(0)))))
	const guiding = 8
	potentials := make([][]float64, min(guiding, len(costs)))
	done := 0
	for _, end := range []int{min(1, len(costs)), len(potentials), len(costs)} {
		var next atomic.Int64
		next.Store(int64(done))
		busy := min(len(lanes), end-done)
		parallel.Ranges(pacer, busy, 64*s.sources*s.targets, func(lane, _ int) {
			for k := int(next.Add(1)) - 1; k < end; k = int(next.Add(1)) - 1 {
				if lanes[lane] == nil {
					lanes[lane] = metric.New(kind, s.dims, s.sources+1, s.targets+1)
				}
				lanes[lane].Pace = pacer
				if busy == runtime.GOMAXPROCS(0) {
					lanes[lane].Pace = alone{pacer}
				}
				solved, members := s.solve(lanes[lane], k)
				costs[k] = solved.Outcome().Cost
				if k == 0 {
					s.exponent = solved.Exponent()
				}
				if k < len(potentials) && guided {
					potentials[k] = pooledPotentials(solved, members)
				}
			}
		})
		done = end
		s.guide = meanOf(potentials)
	}
}

// spreadsWidely reports whether no coordinate has over a quarter of the pooled points' variance.
// If one has, as is usual in a table of unlike units, the points lie near a space of few
// dimensions, and earlier potentials are a worse guide than a fresh solve's own.
func (s *Shuffler) spreadsWidely() bool {
	count := float64(len(s.Positions))
	means, squares := make([]float64, s.dims), make([]float64, s.dims)
	for _, position := range s.Positions {
		for axis, x := range position {
			means[axis] += x / count
		}
	}
	total := 0.0
	for _, position := range s.Positions {
		for axis, x := range position {
			square := float64((x - means[axis]) * (x - means[axis]))
			squares[axis] += square
			total += square
		}
	}
	return 4*slices.Max(squares) <= total
}

// alone is the pacer of a solve that has one core, since others have the rest.
type alone struct{ pace.Pacer }

func (alone) Recruit() bool { return false }

// Deal returns the pooled points that shuffle k puts on each side, in rising order,
// and the weight that it gives to each pooled point.
func (s *Shuffler) Deal(k int) (members [2][]int, weights []mass.Decimal) {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], uint64(s.Seed))
	binary.LittleEndian.PutUint64(key[8:], uint64(k))
	// Point i takes the place of the problem's point places[i].
	places := rand.New(rand.NewChaCha8(key)).Perm(len(s.Positions))
	weights = slices.Clone(s.weights)
	for i, place := range places {
		side := graph.Sources
		if place >= s.sources {
			side = graph.Targets
		}
		members[side] = append(members[side], i)
		if k%s.Series == 0 {
			weights[i] = s.weights[place]
		}
	}
	return members, weights
}

// solve returns the optimum of shuffle k and its members. It overwrites a table.
func (s *Shuffler) solve(table *metric.Table, k int) (*core.Core, [2][]int) {
	table.Pace.Checkpoint()
	members, weights := s.Deal(k)
	s.fill(table, members)
	p := core.Problem{Kind: s.Kind, Dims: s.dims, Mode: mass.Normalize, Table: table}
	guess := make([]float64, graph.Span(table))
	for side := range graph.Side(2) {
		p.Points[side] = append(make([]core.Point, 0, 1+len(members[side])), core.Vacant)
		for slot, i := range members[side] {
			p.Points[side] = append(p.Points[side], core.Point{Position: kernel.NewPosition(s.Positions[i]), Weight: weights[i], Present: true})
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
func (s *Shuffler) fill(table *metric.Table, members [2][]int) {
	if s.pool != nil {
		s.pool.Fill(table, members)
		return
	}
	var placed []graph.Vertex
	for side := range graph.Side(2) {
		for slot, i := range members[side] {
			placed = append(placed, graph.At(side, slot+1))
			table.Place(graph.At(side, slot+1), s.Positions[i])
		}
	}
	table.Refresh(placed[:s.sources])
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
