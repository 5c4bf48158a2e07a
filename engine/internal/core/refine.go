package core

import (
	"math"
	"math/big"
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/shortlist"
)

// decisiveBits is how wide the costs of a feasible plan may be, and how
// negative any cost, if a saturated cost is to exceed a whole cycle of them.
// Then no optimum uses a saturated pair.
func (c *Core) decisiveBits() int {
	return topBits - bits.Len(uint(c.size()+2))
}

// refine solves a problem that no one scale can: its plan ships a sliver of
// mass at a cost far above the mean. This is cost scaling. Each round solves
// for the reduced costs of the round before, extended by the costs' next bits.
//
// No cost is below -bound, and if there is any plan, one pays no cost above
// bound. If the standing solution fits, in that no such cost saturates at its
// scale, it serves as the first round. It is left as it is, for the next batch.
func (c *Core) refine(bound float64, fits bool) {
	if !c.scaleCosts(bound, fits) {
		c.declareInfeasible()
	}
}

// scaleCosts is refine, but reports false if there is no plan.
func (c *Core) scaleCosts(bound float64, fits bool) bool {
	if c.asMaximal {
		// The rounds take the penalty as it is.
		defer func(rules metric.Rules) { c.asMaximal, c.costs.Rules = true, rules }(c.costs.Rules)
		c.asMaximal = false
		c.layRulesAsSet()
		bound, fits = max(bound, *c.rules.Penalty), false
	}
	if c.mode == mass.Maximal {
		// The rounds need finite costs. With the most that can be shipped known,
		// the problem is a partial one.
		most, _ := c.settled()
		defer func(scale mass.Scale, rules metric.Rules) { c.scale, c.costs.Rules = scale, rules }(c.scale, c.costs.Rules)
		c.scale = c.scale.Shipping(new(big.Int).Set(&most.shipped))
		c.costs.Staying = [2][]float64{}
		fits = false
	}
	rounds := c.newRounds(bound, fits)
	for {
		solved := c.solveBasis(rounds.costs, 0, rounds.start)
		c.outcome.Pivots += solved.solver.Pivots()
		exponent := rounds.costs.exponent + rounds.costs.step*len(rounds.costs.rounds)
		a := c.newArcs(solved, exponent, math.Inf(1))
		if a.stranded > 0 {
			return false
		}
		// Potentials are on the scale of bound, so it must not be slack.
		paid := a.mostExpensive()
		if needed := max(paid, -c.lowestCost()); magnitude(needed) < magnitude(bound)-1 && paid > 0 {
			bound = needed
			rounds = c.newRounds(bound, false)
			continue
		}
		rounds.add(c, solved, exponent)
		if payment := c.payment(a); payment.exact {
			c.acceptRefined(a, payment, rounds.potentials)
			return true
		}
	}
}

// rounds is what the rounds of refine have found so far.
type rounds struct {
	costs *residual
	// potentials is their sum, by vertex and in true costs.
	potentials []compensated
	start      *shortlist.Start
}

func (c *Core) newRounds(bound float64, fits bool) *rounds {
	step := c.decisiveBits()
	r := &rounds{
		costs:      &residual{Costs: c.costs, step: step, exponent: step - magnitude(bound)},
		potentials: make([]compensated, graph.Span(c.costs)),
	}
	if fits {
		r.costs.exponent = c.exponent
		r.add(c, c.solution, c.exponent)
	}
	return r
}

func (r *rounds) add(c *Core, s solution, exponent int) {
	round := c.anchored(s)
	// The slacks are taken out while that is exact. Their potentials can dwarf a point's.
	for v, potential := range c.withoutSlacks(slices.Clone(round)) {
		r.potentials[v] = r.potentials[v].plus(math.Ldexp(potential, -exponent))
	}
	r.costs.rounds = append(r.costs.rounds, round)
	r.start = s.start(len(round))
	clear(r.start.Potentials)
}

// acceptRefined makes other arcs and potentials than the solution's the answer.
func (c *Core) acceptRefined(a *arcs, paid payment, potentials []compensated) {
	c.accept(paid)
	c.show(c.flowsOf(a, paid))
	for v, potential := range potentials {
		potentials[v] = potential.normal()
		if !paid.tiered() {
			potentials[v].lost = 0 // one float is enough
		}
	}
	c.refined = potentials
}

// residual gives the costs of the next round of refine, as whole numbers. They
// are computed on demand, so they need no memory.
type residual struct {
	graph.Costs
	// The first round has the scale 2^exponent, and each adds step bits.
	exponent, step int
	// rounds holds the potentials of the rounds so far, by vertex.
	rounds [][]float64
}

func (r *residual) Geometry() *graph.Geometry { return nil }

func (r *residual) Listed(v graph.Vertex, scratch *[]graph.Entry) []graph.Entry {
	entries := r.Costs.Listed(v, scratch)
	*scratch = append((*scratch)[:0], entries...)
	for i, e := range *scratch {
		(*scratch)[i].Cost = r.reduce(e.Cost, graph.Join(v, graph.At(v.Side().Other(), e.Slot)))
	}
	return *scratch
}

func (r *residual) Cost(p graph.Pair) float64 { return r.reduce(r.Costs.Cost(p), p) }

func (r *residual) Line(v graph.Vertex, scratch []float64) []float64 {
	line := r.Costs.Line(v, scratch)
	for slot, cost := range line {
		scratch[slot] = r.reduce(cost, graph.Join(v, graph.At(v.Side().Other(), slot)))
	}
	return scratch[:len(line)]
}

// reduce is exact wherever its result does not saturate.
func (r *residual) reduce(cost float64, p graph.Pair) float64 {
	whole := math.Floor(scaled(cost, r.exponent))
	rest, shift := whole, float64(int64(1)<<r.step)
	for k, potentials := range r.rounds {
		rest = float64((rest - (potentials[p.Source] + potentials[p.Target])) * shift)
		if math.Abs(whole) < 1<<53 { // or else the cost has no more bits
			finer := math.Floor(scaled(cost, r.exponent+(k+1)*r.step))
			rest += finer - float64(whole*shift)
			whole = finer
		}
	}
	return max(rest, -kernel.Ceiling) // only a vacant slot's is ever lower
}
