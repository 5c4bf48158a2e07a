package shortlist

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// This file tells early whether a start is worth going on from. A solve takes about as
// long as mass has to shift, in spacings between neighbouring points. From a coarser
// level that is a fixed small distance. From a start it may be none, or hundreds.

const (
	// maxShift is the mean shift, in spacings, at which a start and a fresh solve take
	// about equally long on the benchmark's inputs.
	maxShift = 0.47
	// slackAllowance multiplies it if some mass stays behind. A shortfall is then often
	// made up nearby.
	slackAllowance = 4
	// Crowding raises it too, up to mostCrowding. Beyond that, a coarser level is so good a
	// guide that a fresh solve takes hardly a pivot.
	mostCrowding = 6
	// An old arc keeps its flow if its reduced cost is within this share of its point's gap.
	fitShare = 4
	// Shifts are measured between blocks of near points, from mostBlocks down to
	// fewestBlocks. Shifts within smaller blocks take only short pivots.
	mostBlocks, fewestBlocks = 200, 3
)

// farOff reports whether a fresh solve promises to be faster than going on from the
// present potentials and a forest. It takes the cheapest arcs of a side.
func (l *level) farOff(side graph.Side, cheapest pricing.Arcs, forest []pricing.Arc) bool {
	other := side.Other()
	if !l.space.Located() || len(forest) == 0 || l.slots[other] <= coarsest {
		return false
	}
	limit := maxShift
	if l.masses[side][slack].high > 0 || l.masses[other][slack].high > 0 {
		limit *= slackAllowance
	}
	// Where the other side has more points, its spacing and the gaps are finer than
	// those of the plan.
	crowding := min(max(1, float64(l.slots[other])/float64(l.slots[side])), mostCrowding)
	excess := l.excess(side, cheapest, l.fitting(side, cheapest, forest, crowding))
	return l.meanShift(other, excess) > limit*math.Sqrt(crowding)
}

// fitting returns the arcs of a forest that are nearly the cheapest of their ends on a side.
func (l *level) fitting(side graph.Side, cheapest pricing.Arcs, forest []pricing.Arc, crowding float64) []pricing.Arc {
	gaps := make([]int64, l.slots[side])
	for _, arcs := range cheapest {
		for _, arc := range arcs {
			gaps[arc.Ends[side]] = l.reducedCost(arc) // a point's last arc decides
		}
	}
	return slices.DeleteFunc(slices.Clone(forest), func(arc pricing.Arc) bool {
		return fitShare*float64(l.reducedCost(arc)) > crowding*float64(gaps[arc.Ends[side]])
	})
}

// excess returns how much more than its mass each point opposite a side would get, if
// a forest shipped what it can, and the rest went along the cheapest arcs.
func (l *level) excess(side graph.Side, cheapest pricing.Arcs, forest []pricing.Arc) []float64 {
	other := side.Other()
	left := l.unshipped(forest)
	excess := make([]float64, l.slots[other])
	for slot := range excess {
		excess[slot] = -left[graph.At(other, slot)]
	}
	for _, arcs := range cheapest {
		for _, arc := range arcs {
			if slot := arc.Ends[side]; slot != slack {
				v := graph.At(side, int(slot))
				excess[arc.Ends[other]] += left[v]
				left[v] = 0 // a point's first arc takes it all
			}
		}
	}
	return excess[1:]
}

// meanShift estimates how many spacings the mass of a side must shift to even out an
// excess, which it overwrites. What a block has too much must cross about its width.
func (l *level) meanShift(side graph.Side, excess []float64) float64 {
	const spacingRun, spacingsPerRun = 16, 4
	var total float64
	for _, mass := range l.masses[side][1:] {
		total += float64(mass.high)
	}
	var work, scales float64
	for size := 1; len(excess) >= fewestBlocks; size *= pricing.Merged {
		if len(excess) < mostBlocks {
			var crossing float64
			for _, e := range excess {
				crossing += math.Abs(e)
			}
			work += float64(crossing * l.space.Width(side, size))
			scales++
		}
		excess = mergeBlocks(excess)
	}
	spacing := l.space.Width(side, spacingRun) / spacingsPerRun
	return work / scales / total / spacing
}

// mergeBlocks sums each pricing.Merged values in a row, in place.
func mergeBlocks(values []float64) []float64 {
	sums := values[:0]
	for group := range slices.Chunk(values, pricing.Merged) {
		var sum float64
		for _, value := range group {
			sum += value
		}
		sums = append(sums, sum)
	}
	return sums
}

// unshipped returns, by vertex, the mass that is left when a forest ships all that it
// can. It takes one leaf off after another, which sends what it can to its neighbour.
func (l *level) unshipped(forest []pricing.Arc) []float64 {
	left := make([]float64, l.vertexSpan())
	for side := range graph.Side(2) {
		for slot, mass := range l.masses[side] {
			left[graph.At(side, slot)] = float64(mass.high)
		}
	}
	// neighbours holds the exclusive or of a vertex's neighbours, so a leaf's only one.
	neighbours := make([]graph.Vertex, len(left))
	degrees := make([]int32, len(left))
	for _, arc := range forest {
		source, target := endsOf(arc)
		neighbours[source] ^= target
		neighbours[target] ^= source
		degrees[source]++
		degrees[target]++
	}
	for v := range graph.Vertex(len(left)) {
		for leaf := v; degrees[leaf] == 1; leaf = neighbours[leaf] {
			neighbour := neighbours[leaf]
			flow := min(left[leaf], left[neighbour])
			left[leaf] -= flow
			left[neighbour] -= flow
			neighbours[neighbour] ^= leaf
			degrees[neighbour]--
			degrees[leaf]--
		}
	}
	return left
}
