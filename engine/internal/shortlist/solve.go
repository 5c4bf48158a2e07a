// Package shortlist solves a whole problem, afresh or from an earlier solution. It
// optimizes on a short list of cheap pairs, prices all pairs, adds those with a
// negative reduced cost to the list, and repeats until there are none.
//
// The list is made anew for each solve, so every step depends only on the
// costs, the masses and the start.
//
// To read the package, begin with Solve, then level.go, and then either of the two
// methods that optimize on the list: assign.go for equal masses, and simplex.go
// for all others.
package shortlist

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// Problem is what to solve.
type Problem struct {
	Costs graph.Costs
	// Scale turns costs into integers, through kernel.Quantize.
	Scale float64
	// Vertices starts with the two slacks.
	Vertices []graph.Vertex
	// Masses is indexed by vertex. None is negative, and the sides' totals are equal.
	Masses []big.Int
}

// Solve returns the Euler tour of a basis that has no negative reduced cost, and
// the number of pivots that led to it. It goes on from start, unless that is nil
// or a fresh solve promises to be faster.
//
// It works on masses that are rounded to about 2^-68 of their total, so exact
// flows can be negative by that much. It returns no tour if the potentials
// outgrow their integers, as they can along a long path of saturated costs.
func Solve(p Problem, start *Start) (walk []graph.Vertex, pivots int) {
	// Points with no mass would only crowd the shortlist, and so would repeated
	// ones. Both kinds join the basis afterwards.
	points, massless := separateMassless(p)
	merged := mergeRepeats(p, points)
	space := pricing.New(p.Costs, p.Scale, merged.points)

	solved, pivots := solveSpace(space, merged.masses, merged.guessFrom(start))
	if solved == nil {
		return nil, pivots
	}
	parent := merged.split(solved.parentByVertex(len(p.Masses)), start)
	hangLeaves(space, solved.potentials, massless, parent)
	return graph.Walk(parent), pivots
}

// separateMassless returns the points that have mass and those that have none, by side.
func separateMassless(p Problem) (points, massless [2][]graph.Vertex) {
	for _, v := range p.Vertices[2:] {
		if p.Masses[v].Sign() > 0 {
			points[v.Side()] = append(points[v.Side()], v)
		} else {
			massless[v.Side()] = append(massless[v.Side()], v)
		}
	}
	return points, massless
}

// solveSpace returns the solved level, or nil if its potentials overflowed. It
// tries the guess first, if there is one.
func solveSpace(space *pricing.Space, exact []big.Int, from *guess) (solved *level, pivots int) {
	masses := roundMasses(space, exact)
	assignment := isAssignment(space, exact)
	var guide *level
	if from != nil {
		warm := newLevel(space, masses, assignment)
		if warm.solveFrom(from) {
			return warm, warm.pivots
		}
		pivots = warm.pivots
		guide = warm.guide
	}
	fresh := newLevel(space, masses, assignment)
	fresh.guide = guide
	if !fresh.solveAfresh() {
		return nil, pivots + fresh.pivots
	}
	return fresh, pivots + fresh.pivots
}

// isAssignment reports whether all points have the same mass, and the slacks none.
func isAssignment(space *pricing.Space, masses []big.Int) bool {
	sources := space.Vertices(graph.Sources)
	if len(sources) == 1 {
		return false
	}
	unit := &masses[sources[1]]
	for side := range graph.Side(2) {
		vertices := space.Vertices(side)
		if masses[vertices[0]].Sign() != 0 {
			return false
		}
		for _, v := range vertices[1:] {
			if masses[v].Cmp(unit) != 0 {
				return false
			}
		}
	}
	return true
}

// hangLeaves hangs each of some points from its pair of least reduced cost. The
// potentials are those of the basis on space.
func hangLeaves(space *pricing.Space, potentials [2][]int64, leaves [2][]graph.Vertex, parent []graph.Vertex) {
	if len(leaves[graph.Sources])+len(leaves[graph.Targets]) == 0 {
		return
	}
	potentialOf := make([]int64, len(parent))
	var placed [2][]graph.Vertex
	for side := range graph.Side(2) {
		placed[side] = append(placed[side], space.Vertices(side)[1:]...)
		for slot, v := range space.Vertices(side) {
			potentialOf[v] = potentials[side][slot]
		}
	}
	for side := range graph.Side(2) {
		if len(leaves[side]) == 0 {
			continue
		}
		other := side.Other()
		around := space.With(side, leaves[side]).With(other, placed[other])
		bySlot := around.BySlot(potentialOf)
		for _, arcs := range around.Cheapest(side, bySlot, 1) {
			for _, arc := range arcs {
				if slot := arc.Ends[side]; slot != slack {
					leaf := around.Vertices(side)[slot]
					parent[leaf] = around.Vertices(other)[arc.Ends[other]]
					potentialOf[leaf] = bySlot[side][slot]
				}
			}
		}
		placed[side] = append(placed[side], leaves[side]...)
	}
}
