package simplex

import (
	"math/bits"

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
	walk, ok := c.solve()
	s.pivots += c.pivots
	if !ok {
		walk = []graph.Vertex{0, 1, 1, 0}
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
	// potentials holds a copy of the tree's, by side and slot, for the kernels.
	potentials [2][]int64
	masses     []int64
	shortlist  []candidate
	pivots     int
}

func newCold(p Problem, vertices []graph.Vertex) *cold {
	c := &cold{costs: p.Costs, scale: p.Scale}
	for _, v := range vertices {
		c.vertices[v.Side()] = append(c.vertices[v.Side()], v)
	}
	for side := range c.potentials {
		c.potentials[side] = graph.Extend(nil, p.Costs.Slots(graph.Side(side)), int64(unreachable))
	}
	c.roundMasses(p)
	return c
}

// roundMasses applies Orden's perturbation: each source gains less than a
// step, all of it owed to one target. The flow on an arc is then the mass of a
// lone target, or a whole number of steps plus a count of sources.
func (c *cold) roundMasses(p Problem) {
	sources, targets := c.vertices[graph.Sources], c.vertices[graph.Targets]
	stepBits := bits.Len(uint(len(sources)))
	longest := 0
	for i := range p.Masses {
		longest = max(longest, p.Masses[i].BitLen())
	}
	total := 0.0
	for _, v := range sources {
		total += wide.Float(&p.Masses[v], -longest)
	}
	steps := float64(int64(1)<<(61-stepBits)) / max(total, 0.5)

	c.masses = make([]int64, len(p.Masses))
	var totals [2]int64
	var heaviest [2]graph.Vertex
	for side, vertices := range c.vertices {
		heaviest[side] = vertices[0]
		for _, v := range vertices {
			c.masses[v] = (1 + int64(wide.Float(&p.Masses[v], -longest)*steps)) << stepBits
			totals[side] += c.masses[v]
			if c.masses[v] > c.masses[heaviest[side]] {
				heaviest[side] = v
			}
		}
	}
	for side := range totals {
		c.masses[heaviest[side]] += max(totals[0], totals[1]) - totals[side]
	}
	for _, v := range sources {
		c.masses[v]++
	}
	c.masses[targets[len(targets)-1]] += int64(len(sources))
}

// solve returns the tour of an optimal basis. It fails if the potentials
// outgrow their integers, as they can along a long path of saturated costs.
func (c *cold) solve() ([]graph.Vertex, bool) {
	c.tree.plant(len(c.masses), c.greedyPlan())
	for c.tree.inRange() {
		if !c.renewShortlist() {
			return c.tree.walk(), true
		}
		c.exhaustShortlist()
	}
	return nil, false
}

// shipment is an arc of the first basis.
type shipment struct {
	candidate
	flow int64
}

// greedyPlan sends each vertex of the larger side to the cheapest vertices
// with mass left. Each shipment but the last uses up exactly one end, so they
// form a spanning tree.
func (c *cold) greedyPlan() []shipment {
	side := graph.Sources
	if len(c.vertices[graph.Targets]) > len(c.vertices[graph.Sources]) {
		side = graph.Targets
	}
	open := c.potentials[side.Other()]
	for _, w := range c.vertices[side.Other()] {
		open[w.Slot()] = 0
	}
	plan := make([]shipment, 0, len(c.vertices[0])+len(c.vertices[1]))
	scratch := graph.Scratch(c.costs, nil)
	for _, v := range c.vertices[side] {
		line := c.costs.Line(v, scratch)
		for c.masses[v] > 0 {
			var best [1]ranked
			c.cheapest(best[:], v, line)
			w := graph.At(side.Other(), best[0].slot)
			flow := min(c.masses[v], c.masses[w])
			plan = append(plan, shipment{candidate{graph.Join(v, w), kernel.Quantize(line[w.Slot()], c.scale)}, flow})
			c.masses[v] -= flow
			if c.masses[w] -= flow; c.masses[w] == 0 {
				open[w.Slot()] = unreachable
			}
		}
	}
	return plan
}
