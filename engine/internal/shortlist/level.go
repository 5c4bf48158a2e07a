package shortlist

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// slack is the slot of each side's slack.
const slack = 0

// coarsest is the most slots of a side that is not made coarser.
const coarsest = 32

// level is a problem, or a coarse copy of one. It numbers points by their slots in
// its space, and its vertices are made from those slots too.
type level struct {
	space *pricing.Space
	slots [2]int
	// masses is by side and slot, and so is potentials.
	masses     [2][]amount
	potentials [2][]int64
	// assignment is set while the level is solved as an assignment problem.
	assignment bool
	// coarse is set if the level only guides a finer one.
	coarse bool
	// guide is the next coarser level, once that is solved.
	guide *level
	// parent is the optimal basis, once found.
	parent []graph.Vertex

	candidates
	effort
	// queue is working memory.
	queue queue
}

func newLevel(space *pricing.Space, masses [2][]amount, assignment bool) *level {
	l := &level{space: space, masses: masses, assignment: assignment}
	for side := range graph.Side(2) {
		l.slots[side] = space.Slots(side)
		l.potentials[side] = make([]int64, l.slots[side])
	}
	return l
}

// solveAfresh solves the level from the potentials of a coarser one.
func (l *level) solveAfresh() bool {
	side := l.larger()
	if l.solveGuide() {
		l.potentials[side] = l.space.Refine(side, l.guide.space, l.guide.potentials[side.Other()])
		l.guide = nil // its memory is needed
	}
	l.makeList(side.Other(), l.cheapestArcs(side.Other()))
	return l.optimize(nil)
}

// optimize finds an optimal basis, starting from a forest of listed arcs. It fails
// if the potentials overflow, or the level's budget runs out.
func (l *level) optimize(forest []pricing.Arc) bool {
	if l.assignment {
		list := l.list
		potentials := [2][]int64{slices.Clone(l.potentials[0]), slices.Clone(l.potentials[1])}
		if l.assign(forest) {
			return true
		}
		l.assignment = false
		l.list = list
		l.potentials = potentials
	}
	return l.simplex(forest)
}

// solveGuide solves the next coarser level, and reports whether there is one.
func (l *level) solveGuide() bool {
	if l.guide != nil {
		return true
	}
	l.guide = l.coarser()
	if l.guide == nil {
		return false
	}
	// If this fails, the guide is poor, and the answer is still right.
	l.guide.solveAfresh()
	l.pivots += l.guide.pivots
	return true
}

// coarser returns the next level, or nil. A side that is much smaller than the
// other stays as it is.
func (l *level) coarser() *level {
	most := l.slots[l.larger()]
	if most <= coarsest || l.space.Sparse() {
		return nil
	}
	var weights [2][]float64
	masses := l.masses
	for side, fine := range l.masses {
		if len(fine) > coarsest && 2*len(fine) >= most {
			weights[side], masses[side] = coarsen(fine)
		}
	}
	coarse := newLevel(l.space.Coarse(weights), masses, l.assignment)
	coarse.coarse = true
	return coarse
}

// coarsen returns the masses of a side as floats, and the masses of its coarse copy.
func coarsen(fine []amount) (weights []float64, coarse []amount) {
	coarseSlot := func(slot int) int { return (slot + pricing.Merged - 1) / pricing.Merged }
	weights = make([]float64, len(fine))
	coarse = make([]amount, coarseSlot(len(fine)-1)+1)
	for slot, mass := range fine {
		weights[slot] = float64(mass.high)
		coarse[coarseSlot(slot)].add(mass)
	}
	return weights, coarse
}

// parentByVertex returns the optimal basis in the problem's own vertices, all of
// which are below span.
func (l *level) parentByVertex(span int) []graph.Vertex {
	parent := noParents(span)
	for side := range graph.Side(2) {
		opposite := l.space.Vertices(side.Other())
		for slot, v := range l.space.Vertices(side) {
			if v != graph.Root {
				parent[v] = opposite[l.parent[graph.At(side, slot)].Slot()]
			}
		}
	}
	return parent
}

func noParents(span int) []graph.Vertex { return slices.Repeat([]graph.Vertex{graph.None}, span) }

// vertexSpan returns a number above every vertex of the level.
func (l *level) vertexSpan() int { return 2 * l.slots[l.larger()] }

// size returns the number of vertices.
func (l *level) size() int { return l.slots[graph.Sources] + l.slots[graph.Targets] }

func (l *level) larger() graph.Side {
	if l.slots[graph.Targets] > l.slots[graph.Sources] {
		return graph.Targets
	}
	return graph.Sources
}

func (l *level) reducedCost(arc pricing.Arc) int64 {
	source, target := arc.Ends[graph.Sources], arc.Ends[graph.Targets]
	return arc.Cost - l.potentials[graph.Sources][source] - l.potentials[graph.Targets][target]
}

func newArc(source, target int32, cost int64) pricing.Arc {
	return pricing.Arc{Ends: [2]int32{source, target}, Cost: cost}
}

// endsOf returns the level's vertices at the ends of an arc.
func endsOf(arc pricing.Arc) (source, target graph.Vertex) {
	return graph.At(graph.Sources, int(arc.Ends[graph.Sources])), graph.At(graph.Targets, int(arc.Ends[graph.Targets]))
}
