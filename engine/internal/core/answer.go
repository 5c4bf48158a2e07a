package core

import (
	"maps"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
)

// Flow is the mass that one source ships to one target, in the plan's units.
type Flow struct {
	graph.Pair
	Mass float64
}

// Flows returns the positive flows of the optimum, if there is one.
func (c *Core) Flows() (flows []Flow) {
	if c.outcome.Status != Optimal {
		return nil
	}
	flows = make([]Flow, 0, max(c.counts[graph.Sources], c.counts[graph.Targets]))
	for v, one := range c.arcs.all() {
		flows = c.appendFlow(flows, v, one)
	}
	return c.appendOverrides(flows, func(graph.Pair) bool { return true })
}

// FlowsOf returns the flows of one point. It reads only those, and any overrides.
func (c *Core) FlowsOf(v graph.Vertex) (flows []Flow) {
	if c.outcome.Status != Optimal {
		return nil
	}
	for w := range c.solution.neighbours(v) {
		under, one := find(graph.Join(v, w), c.arcs.at)
		flows = c.appendFlow(flows, under, one)
	}
	return c.appendOverrides(flows, func(pair graph.Pair) bool { return pair.On(v.Side()) == v })
}

// appendFlow appends the flow of the arc under v, if the plan has it.
func (c *Core) appendFlow(flows []Flow, v graph.Vertex, one *arc) []Flow {
	f := Flow{graph.Join(v, one.other), one.reported(v, &c.scale)}
	if _, overridden := c.overrides[f.Pair]; overridden || f.Mass == 0 {
		return flows
	}
	return append(flows, f)
}

func (c *Core) appendOverrides(flows []Flow, wanted func(graph.Pair) bool) []Flow {
	first := len(flows)
	for pair, mass := range c.overrides {
		if mass > 0 && wanted(pair) {
			flows = append(flows, Flow{pair, mass})
		}
	}
	slices.SortFunc(flows[first:], func(a, b Flow) int { return a.Compare(b.Pair) })
	return flows
}

// flowsOf returns the plan of other arcs than the solution's.
func (c *Core) flowsOf(a *arcs, paid payment) (flows []Flow) {
	for v, one := range a.all() {
		if one.ships(v) && !c.isDust(v, one, paid) {
			flows = append(flows, Flow{graph.Join(v, one.other), one.reported(v, &c.scale)})
		}
	}
	return flows
}

// show makes some flows the plan, whatever the arcs are.
func (c *Core) show(flows []Flow) {
	overrides := map[graph.Pair]float64{}
	for v, one := range c.arcs.all() {
		if one.reported(v, &c.scale) > 0 {
			overrides[graph.Join(v, one.other)] = 0
		}
	}
	for _, f := range flows {
		c.override(overrides, f.Pair, f.Mass)
	}
	// A map keeps the memory of all that it has held.
	c.overrides = maps.Collect(maps.All(overrides))
}

// Potentials returns, by vertex, the potentials that prove the plan optimal. The status
// must be Optimal.
func (c *Core) Potentials() []float64 {
	potentials, _ := c.PotentialsInParts()
	return potentials
}

// PotentialsInParts also returns what must be added to those potentials, where the costs
// paid lie too far apart for one float. That is nil for most plans.
func (c *Core) PotentialsInParts() (potentials, remainders []float64) {
	exact := c.refined
	if exact == nil && c.asMaximal {
		exact = c.penaltyPotentials()
	}
	if exact == nil {
		return c.solutionPotentials(), nil
	}
	potentials, remainders = make([]float64, len(exact)), make([]float64, len(exact))
	for v, potential := range exact {
		potentials[v], remainders[v] = potential.sum, potential.lost
	}
	if !slices.ContainsFunc(remainders, func(x float64) bool { return x != 0 }) {
		remainders = nil
	}
	return potentials, remainders
}

func (c *Core) solutionPotentials() []float64 {
	if sorted, ok := c.solution.(*line); ok {
		return sorted.potentials(c)
	}
	values := c.withoutSlacks(c.anchored(c.solution))
	for v := range values {
		values[v] = scaled(values[v], -c.exponent)
	}
	return values
}

func inOne(potentials, remainders []float64) []compensated {
	exact := make([]compensated, len(potentials))
	for v, potential := range potentials {
		exact[v].sum = potential
		if remainders != nil {
			exact[v].lost = remainders[v]
		}
	}
	return exact
}

// potentialReader gives the potentials of a few vertices, up to a common shift. For most
// plans it reads no others.
func (c *Core) potentialReader() func(graph.Vertex) compensated {
	if _, sorted := c.solution.(*line); sorted || c.refined != nil || c.asMaximal {
		exact := inOne(c.PotentialsInParts())
		return func(v graph.Vertex) compensated { return exact[v] }
	}
	return func(v graph.Vertex) compensated {
		potential := c.solution.potential(v)
		if c.mode == mass.Penalized {
			potential += c.solution.potential(graph.At(v.Side().Other(), 0))
		}
		return compensated{sum: scaled(float64(potential), -c.exponent)}
	}
}

// withoutSlacks adds, under Penalized, each slack's potential to those of the points
// that it serves, which are then limited by their penalties alone. That makes a
// difference only if nothing is shipped.
func (c *Core) withoutSlacks(values []float64) []float64 {
	for v := len(values) - 1; c.mode == mass.Penalized && v >= 2; v-- {
		values[v] += values[graph.At(graph.Vertex(v).Side().Other(), 0)]
	}
	return values
}

// anchored returns a solution's potentials by vertex, as whole numbers. One vertex gets
// zero: the slack that takes the unmatched mass if there is any, or else the heaviest target.
func (c *Core) anchored(s solution) []float64 {
	vertices, masses := c.vertices(), c.masses()
	anchor := vertices[len(vertices)-1]
	for _, v := range vertices {
		if v.Slot() == 0 && masses[v].Sign() > 0 {
			anchor = v
			break
		}
		if v.Side() == graph.Targets && masses[v].Cmp(&masses[anchor]) > 0 {
			anchor = v
		}
	}
	shift := anchor.Side().Sign() * s.potential(anchor)
	values := make([]float64, len(masses))
	for _, v := range vertices {
		values[v] = float64(s.potential(v) - v.Side().Sign()*shift)
	}
	return values
}

// Exponent returns the power of two by which costs are scaled to integers.
func (c *Core) Exponent() int { return c.exponent }
