package simplex

import (
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/wide"
)

// unreachable is the potential of a slot that must never be picked.
const unreachable = -1 << 62

// restart solves from scratch. The cold start works on rounded masses, so its
// basis has no negative reduced cost but may have a few negative flows.
func (s *Solver) restart(vertices []graph.Vertex) {
	c := newCold(s.problem, vertices)
	ok := c.solve()
	s.pivots += c.pivots
	walk := []graph.Vertex{0, 1, 1, 0} // the slacks alone
	if ok {
		walk = c.tree.walk()
	}
	if err := s.adopt(walk); err != nil {
		panic(err)
	}
	if !ok {
		// Insertion is slow, but its potentials are bounded.
		for _, v := range vertices[2:] {
			s.Insert(v)
		}
		s.basis.SetMasses(s.problem.Masses)
	}
	s.Settle()
}

// cold is a primal simplex that pivots on a shortlist of cheap pairs, and
// renews the shortlist until no pair at all has a negative reduced cost.
//
// Its masses are perturbed so that no basis has an arc without flow. Every
// pivot therefore lowers the cost, and none can repeat.
type cold struct {
	costs graph.Costs
	scale float64
	// vertices lists each side's vertices.
	vertices [2][]graph.Vertex
	tree     threadedTree
	// potentials is by side and slot, as the kernels need. It guides pricing.
	potentials [2][]int64
	// shares are the masses, by vertex, over some common power of two.
	shares    []float64
	shortlist []candidate
	pivots    int
}

func newCold(p Problem, vertices []graph.Vertex) *cold {
	c := &cold{costs: p.Costs, scale: p.Scale, shares: make([]float64, len(p.Masses))}
	longest := 0
	for i := range p.Masses {
		longest = max(longest, p.Masses[i].BitLen())
	}
	for _, v := range vertices {
		c.vertices[v.Side()] = append(c.vertices[v.Side()], v)
		c.shares[v] = wide.Float(&p.Masses[v], -longest)
	}
	return c
}

// solve makes the tree an optimal basis. It fails if the potentials outgrow
// their integers, as they can along a long path of saturated costs.
func (c *cold) solve() bool {
	side := graph.Sources
	if len(c.vertices[graph.Targets]) > len(c.vertices[graph.Sources]) {
		side = graph.Targets
	}
	c.estimatePotentials(side)
	c.tree.plant(len(c.shares), c.greedyPlan(side))
	// The sides take turns, unless one is too small to fill a shortlist.
	turns := len(c.vertices[side]) < 4*len(c.vertices[side.Other()])
	for c.exhaustShortlist(); c.tree.inRange(); c.exhaustShortlist() {
		if !c.renewShortlist(side) {
			return true
		}
		if turns {
			side = side.Other()
		}
	}
	return false
}

// A side of more than sampleFrom vertices is first solved for one in every
// sampleStep.
const sampleFrom, sampleStep = 200, 4

// estimatePotentials gives the smaller side potentials to start from. Those of
// a sample spare most of the rounds and pivots that zeros would take.
func (c *cold) estimatePotentials(larger graph.Side) {
	for side := range c.potentials {
		c.potentials[side] = graph.Extend(nil, c.costs.Slots(graph.Side(side)), int64(unreachable))
	}
	smaller := larger.Other()
	if len(c.vertices[larger]) > sampleFrom {
		sample := c.sample()
		solved := sample.solve()
		if c.pivots += sample.pivots; solved {
			for _, w := range sample.vertices[smaller] {
				c.potentials[smaller][w.Slot()] = sample.tree.potential(w)
			}
			c.price(larger)
			c.price(smaller)
			return
		}
	}
	for _, w := range c.vertices[smaller] {
		c.potentials[smaller][w.Slot()] = 0
	}
}

// sample returns a smaller problem. It keeps the slacks, and each point that it
// keeps takes the mass of those left out after it.
func (c *cold) sample() *cold {
	s := &cold{costs: c.costs, scale: c.scale, shares: slices.Clone(c.shares)}
	for side, vertices := range c.vertices {
		if len(vertices) <= sampleFrom {
			s.vertices[side] = vertices
			continue
		}
		s.vertices[side] = []graph.Vertex{vertices[0]}
		for run := range slices.Chunk(vertices[1:], sampleStep) {
			s.vertices[side] = append(s.vertices[side], run[0])
			for _, v := range run[1:] {
				s.shares[run[0]] += c.shares[v]
			}
		}
	}
	return s
}

// perturbedMasses rounds the masses and applies Orden's perturbation: each
// source gains less than a step, all of it owed to one target. The flow on an
// arc is then the mass of a lone target, or a whole number of steps plus a
// count of sources.
func (c *cold) perturbedMasses() []int64 {
	sources, targets := c.vertices[graph.Sources], c.vertices[graph.Targets]
	stepBits := bits.Len(uint(len(sources)))
	total := 0.0
	for _, v := range sources {
		total += c.shares[v]
	}
	steps := float64(int64(1)<<(61-stepBits)) / max(total, 0.5)

	masses := make([]int64, len(c.shares))
	var totals [2]int64
	var heaviest [2]graph.Vertex
	for side, vertices := range c.vertices {
		heaviest[side] = vertices[0]
		for _, v := range vertices {
			masses[v] = (1 + int64(c.shares[v]*steps)) << stepBits
			totals[side] += masses[v]
			if masses[v] > masses[heaviest[side]] {
				heaviest[side] = v
			}
		}
	}
	for side := range totals {
		masses[heaviest[side]] += max(totals[0], totals[1]) - totals[side]
	}
	for _, v := range sources {
		masses[v]++
	}
	masses[targets[len(targets)-1]] += int64(len(sources))
	return masses
}

// shipment is an arc of the first basis.
type shipment struct {
	candidate
	flow int64
}

// greedyPlan sends each vertex of a side to the cheapest vertices that have
// mass left. Each shipment but the last uses up exactly one end, so they
// form a spanning tree.
func (c *cold) greedyPlan(side graph.Side) []shipment {
	masses, open := c.perturbedMasses(), c.potentials[side.Other()]
	plan := make([]shipment, 0, len(c.vertices[0])+len(c.vertices[1]))
	scratch := graph.Scratch(c.costs, nil)
	for _, v := range c.vertices[side] {
		line := c.costs.Line(v, scratch)
		for masses[v] > 0 {
			var best [1]ranked
			c.cheapest(best[:], v, line)
			w := graph.At(side.Other(), best[0].slot)
			flow := min(masses[v], masses[w])
			plan = append(plan, shipment{candidate{graph.Join(v, w), kernel.Quantize(line[w.Slot()], c.scale)}, flow})
			masses[v] -= flow
			if masses[w] -= flow; masses[w] == 0 {
				open[w.Slot()] = unreachable
			}
		}
	}
	return plan
}
