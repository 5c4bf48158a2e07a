// Package pricing finds the pairs of least reduced cost among all pairs of a
// problem. Where costs are distances in a few dimensions it searches a k-d
// tree, and in many it may have a screen. Otherwise it reads every allowed pair.
//
// What a search finds depends on the costs and the potentials alone, never on
// the processor or the number of threads.
package pricing

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/tiles"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Space is some points of a problem, or a coarse copy of them, with integer
// costs. It gives the points slots of its own, from 1, with near points in near
// slots where it can. Slot 0 of each side is the slack.
type Space struct {
	costs graph.Costs
	// geometry is nil if lines of costs must be read.
	geometry *graph.Geometry
	scale    float64
	sets     [2]*set
	// screen is nil unless the costs are screened. The first of the reserves is from a
	// pass over all pairs, and justListed is set if the last search made it.
	screen     *tiles.Screen
	reserves   []*reserve
	justListed bool
}

// set is one side of a space.
type set struct {
	// vertices holds the problem's vertex for each slot. That of a coarse point is
	// the heaviest that it stands for.
	vertices []graph.Vertex
	// cloud is nil without geometry.
	cloud  *cloud
	coarse bool
	// columns is nil until a screen needs the set apart from the rest of its side.
	columns *tiles.Columns
}

// New returns the space of some points, given by side, without the slacks.
func New(costs graph.Costs, scale float64, points [2][]graph.Vertex) *Space {
	s := newSpace(costs, scale, points)
	if s.screen != nil {
		// Coarse spaces need near points in near slots.
		const stepsPerPoint = 1024
		parallel.Ranges(s.Pacer(), 2, stepsPerPoint*min(len(points[0]), len(points[1])), func(lo, hi int) {
			for _, one := range s.sets[lo:hi] {
				s.screen.Arrange(one.vertices[1:], Merged)
			}
		})
	}
	return s
}

func newSpace(costs graph.Costs, scale float64, points [2][]graph.Vertex) *Space {
	s := &Space{costs: costs, scale: scale, screen: tiles.Of(costs)}
	// At more extreme scales, the bounds of a k-d tree could underflow.
	if _, exponent := math.Frexp(scale); exponent > -400 && exponent < 400 {
		s.geometry = costs.Geometry()
	}
	s.fill(points, func(graph.Side) bool { return true })
	return s
}

// With returns a space that has other points on one side.
func (s *Space) With(side graph.Side, points []graph.Vertex) *Space {
	other := *s
	other.fill([2][]graph.Vertex{points, points}, func(which graph.Side) bool { return which == side })
	return &other
}

func (s *Space) fill(points [2][]graph.Vertex, wanted func(graph.Side) bool) {
	const stepsPerPoint = 256
	parallel.Ranges(s.Pacer(), 2, stepsPerPoint*min(len(points[0]), len(points[1])), func(lo, hi int) {
		for side := graph.Side(lo); side < graph.Side(hi); side++ {
			if !wanted(side) {
				continue
			}
			one := &set{vertices: append([]graph.Vertex{graph.At(side, 0)}, points[side]...)}
			if s.geometry != nil {
				one.cloud = sortIntoCloud(s.geometry, one.vertices[1:], s.Pacer())
			}
			s.sets[side] = one
		}
	})
}

// Pacer governs the work that is done on this space.
func (s *Space) Pacer() pace.Pacer { return s.costs.Pacer() }

// Slots returns how many slots a side has, the slack's included.
func (s *Space) Slots(side graph.Side) int {
	return len(s.sets[side].vertices)
}

// Vertices returns the problem's vertex for each slot of a side, for reading.
func (s *Space) Vertices(side graph.Side) []graph.Vertex { return s.sets[side].vertices }

// Cost returns the integer cost between two slots.
func (s *Space) Cost(source, target int32) int64 {
	sources, targets := s.sets[graph.Sources], s.sets[graph.Targets]
	if s.geometry == nil || source == 0 || target == 0 || s.fine() {
		return kernel.Quantize(s.costs.Cost(graph.Pair{Source: sources.vertices[source], Target: targets.vertices[target]}), s.scale)
	}
	x := sources.cloud.points[source-1].coordinates[:s.geometry.Dims]
	if cost := s.geometry.Between(x, targets.cloud.lane(int(target-1))); cost <= s.geometry.Limit {
		return kernel.Quantize(cost, s.scale)
	}
	return kernel.Ceiling
}

// fine reports whether both sides hold the problem's own points.
func (s *Space) fine() bool { return !s.sets[graph.Sources].coarse && !s.sets[graph.Targets].coarse }

// Sparse reports whether few pairs are allowed. A sample of the points would then
// have next to none.
func (s *Space) Sparse() bool { return s.costs.Sparse() }

// Screened reports whether pricing keeps pairs in reserve, since a pass is expensive.
func (s *Space) Screened() bool { return s.screen != nil }

// SlackCost returns the cost between a slot of a side and the other side's slack.
func (s *Space) SlackCost(side graph.Side, slot int32) int64 {
	if side == graph.Sources {
		return s.Cost(slot, 0)
	}
	return s.Cost(0, slot)
}

// Merged is how many slots in a row become one in a coarse space.
const Merged = 4

// Coarse returns a smaller space. On each side that has weights, which are by
// slot, every Merged points become one: their centroid or, without geometry,
// the heaviest of them.
func (s *Space) Coarse(weights [2][]float64) *Space {
	coarse := *s
	if s.geometry != nil && !s.geometry.FixedScale {
		// Coarse points lie further apart, and their costs must not saturate.
		coarse.scale /= Merged
	}
	for side, fine := range s.sets {
		if weights[side] == nil {
			continue
		}
		merged := &set{vertices: fine.vertices[:1:1], coarse: true}
		for slot := 1; slot < len(fine.vertices); slot += Merged {
			run := weights[side][slot:min(slot+Merged, len(fine.vertices))]
			merged.vertices = append(merged.vertices, fine.vertices[slot+slices.Index(run, slices.Max(run))])
		}
		if coarse.sets[side] = merged; s.geometry != nil {
			merged.cloud = fine.cloud.centroids(s.geometry, weights[side][1:])
		}
	}
	return &coarse
}

// Refine returns, for each slot of a side, the highest potential that the other
// side of a coarse space allows with the potentials given.
func (s *Space) Refine(side graph.Side, coarse *Space, potentials []int64) []int64 {
	mixed, factor := *s, int64(s.scale/coarse.scale)
	mixed.sets[side.Other()] = coarse.sets[side.Other()]
	var both [2][]int64
	both[side], both[side.Other()] = make([]int64, s.Slots(side)), make([]int64, len(potentials))
	for slot, p := range potentials {
		// Any potentials will do as a guide, so those that could overflow are cut.
		both[side.Other()][slot] = factor * min(max(p, -4*kernel.Ceiling), 4*kernel.Ceiling)
	}
	mixed.Cheapest(side, both, 1)
	return both[side]
}

// Feasible reports whether no pair of some vertices, which include the slacks,
// has a negative reduced cost. The potentials are indexed by vertex.
func Feasible(costs graph.Costs, scale float64, vertices []graph.Vertex, potentials []int64) bool {
	s := spaceOf(costs, scale, vertices)
	return s.Violated(graph.Sources, s.BySlot(potentials), 0).Len() == 0
}

// FeasibleOffScreen is Feasible for the pairs that a screen does not find: those with a
// slack, and those that saturate.
func FeasibleOffScreen(costs graph.Costs, scale float64, vertices []graph.Vertex, potentials []int64) bool {
	s := spaceOf(costs, scale, vertices)
	return s.violated(graph.Sources, s.BySlot(potentials), 0, s.scan(graph.Sources, nil, nil, nil, 0)).Len() == 0
}

func spaceOf(costs graph.Costs, scale float64, vertices []graph.Vertex) *Space {
	var points [2][]graph.Vertex
	for _, v := range vertices {
		if v.Slot() != 0 {
			points[v.Side()] = append(points[v.Side()], v)
		}
	}
	return newSpace(costs, scale, points)
}

// BySlot returns potentials that are indexed by vertex as a search takes them.
func (s *Space) BySlot(potentials []int64) (bySlot [2][]int64) {
	for side, set := range s.sets {
		bySlot[side] = make([]int64, len(set.vertices))
		for slot, v := range set.vertices {
			bySlot[side][slot] = potentials[v]
		}
	}
	return bySlot
}
