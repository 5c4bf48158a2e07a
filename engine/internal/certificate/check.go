package certificate

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// leeway is the relative error that the certificate check allows.
const leeway = 1e-9

// Check returns the first fault that it finds: see engine.Verify.
func Check(p Problem, plan Plan, potentials Potentials) error {
	held, err := checkHolds(p, plan)
	if err != nil {
		return err
	}
	p, plan = held.rest(p, plan)
	c := newCertificate(p)
	c.blurred = held.blur
	switch {
	case c.empty && held.shipped.Sign() > 0:
		return c.checkNothingLeft(plan)
	case c.empty && (plan.Cost != nil || len(plan.Flows) > 0):
		return errors.New("a side has no mass, yet the plan has a cost or flows")
	case c.empty:
		return nil
	case plan.Cost == nil:
		return errors.New("there is no plan to check: both sides have mass, and potentials cannot prove a problem infeasible")
	}
	if err := c.read(plan, potentials); err != nil {
		return err
	}
	for _, check := range []func(Plan) error{c.checkMasses, c.checkCover, c.checkFlows, c.checkPairs} {
		if err := check(plan); err != nil {
			return err
		}
	}
	return nil
}

// entry is one point of a certificate.
type entry struct {
	id string
	// mass is what the point has, and moved what the plan ships of it.
	mass, moved, penalty float64
	potential            potential
	// covered is set if the point is in Potentials.Cover.
	covered bool
}

// left returns the mass that the point keeps, and how much of that can be rounding.
func (e *entry) left() (left, margin float64) {
	const underflow = 1e-307
	return e.mass - e.moved, leeway*e.mass + underflow
}

type certificate struct {
	problem Problem
	mode    string
	pairCosts
	quota
	sides [2][]entry
	rowOf [2]map[string]int
	// moved and total are the plan's mass and cost, and blurred is the error that the
	// costs' blur leaves in total.
	moved, total, blurred float64
	// carried is the mass that is moved or pays a penalty. Of the absolute costs that
	// it pays for a unit, mean is the mean, and reach the greatest. Negative costs
	// count towards reach even if nothing pays them.
	carried, mean, reach float64
	// reference is the cost of which errors may be a share: the mean, or that of the lowest tier.
	reference float64
	// undiscounted is the flows at their true costs, if any pair has a discount.
	flows, undiscounted, penalties part
}

func newCertificate(p Problem) *certificate {
	c := &certificate{problem: p, mode: p.Mass}
	for side, points := range p.Sides {
		c.rowOf[side] = make(map[string]int, len(points))
		c.sides[side] = make([]entry, len(points))
		for row, point := range points {
			c.rowOf[side][point.ID] = row
			c.sides[side][row] = entry{id: point.ID, mass: point.Weight, penalty: point.Penalty}
		}
	}
	c.pairCosts = newPairCosts(p, c.rowOf)
	c.reach = -c.lowest
	c.weigh()
	return c
}

func (c *certificate) readPotentials(potentials Potentials) error {
	for side, values := range potentials.Values {
		for row := range c.sides[side] {
			e := &c.sides[side][row]
			value, given := values[e.id]
			if !given || math.IsNaN(value) || math.IsInf(value, 0) {
				return fmt.Errorf("%s %q has no finite potential", sideNames[side], e.id)
			}
			remainder := potentials.Remainders[side][e.id]
			if math.IsNaN(remainder) || math.Abs(remainder) > 0x1p-52*math.Abs(value) {
				return fmt.Errorf("%s %q has a remainder of %g, which is more than its potential can have lost", sideNames[side], e.id, remainder)
			}
			e.potential = potential{value, remainder}
		}
	}
	return c.readDiscounts(potentials.Discounted, c.rowOf)
}

func (c *certificate) read(plan Plan, potentials Potentials) error {
	if err := c.readPotentials(potentials); err != nil {
		return err
	}
	for _, f := range plan.Flows {
		i, isSource := c.rowOf[0][f.Source]
		j, isTarget := c.rowOf[1][f.Target]
		if !isSource || !isTarget || math.IsNaN(f.Mass) || f.Mass <= 0 || math.IsInf(f.Mass, 1) {
			return fmt.Errorf("the flow of %g from %q to %q is not a positive mass between two of the points", f.Mass, f.Source, f.Target)
		}
		cost, blur := c.truePrice(i, j, true)
		if math.IsInf(cost, 1) {
			return fmt.Errorf("the flow from %q to %q uses a forbidden pair", f.Source, f.Target)
		}
		c.sides[0][i].moved += f.Mass
		c.sides[1][j].moved += f.Mass
		c.moved, c.blurred = c.moved+f.Mass, c.blurred+f.Mass*(blur+c.noise+leeway*c.discount)
		c.pay(f.Mass, c.discounted(i, j, cost), &c.flows)
		if c.discount > 0 {
			c.undiscounted.pay(f.Mass, cost)
		}
		c.total += f.Mass * cost
	}
	if c.mode == penalized {
		c.payPenalties(*plan.Cost)
	}
	c.findReference()
	return c.readCover(potentials.Cover)
}

// pay counts a positive mass at a cost for each unit, in the whole and in a part.
func (c *certificate) pay(mass, cost float64, in *part) {
	before, size := c.carried, math.Abs(cost)
	c.carried += mass
	c.mean = before/c.carried*c.mean + mass/c.carried*size
	c.reach = max(c.reach, size)
	in.pay(mass, cost)
}

// allowance is how far two potentials may miss a cost. Their rounding counts
// only up to a size that an optimum could need, or huge ones would prove
// anything.
func (c *certificate) allowance(cost float64, u, v potential) float64 {
	size := min(math.Abs(u.value)+math.Abs(v.value), 0x1p24*c.reach)
	if c.tiered() {
		return leeway*c.reference + 0x1p-100*size + c.noise
	}
	return leeway*(c.mean+math.Abs(cost)) + 0x1p-50*size + c.noise
}

func (c *certificate) checkFlows(plan Plan) error {
	if gap := math.Abs(*plan.Cost - c.total); math.IsNaN(gap) || gap > leeway*c.mean*c.carried+c.blurred {
		return fmt.Errorf("the plan claims a cost of %v but its flows cost %v", *plan.Cost, c.total)
	}
	// A plan may leave out the costs of all its flows.
	priced := slices.ContainsFunc(plan.Flows, func(f Flow) bool { return f.Cost != 0 })
	for _, f := range plan.Flows {
		i, j := c.rowOf[0][f.Source], c.rowOf[1][f.Target]
		u, v := c.sides[0][i].potential, c.sides[1][j].potential
		cost, blur := c.price(i, j, true)
		if math.Abs(excess(u, v, cost)) > c.allowance(cost, u, v)+blur {
			return fmt.Errorf("the flow from %q to %q costs %v but its potentials sum to %v", f.Source, f.Target, cost, u.value+v.value)
		}
		cost, blur = c.truePrice(i, j, true)
		if gap := math.Abs(cost - f.Cost); priced && (math.IsNaN(gap) || gap > leeway*(c.reference+math.Abs(cost))+c.noise+blur) {
			return fmt.Errorf("the flow from %q to %q claims a cost of %v but costs %v", f.Source, f.Target, f.Cost, cost)
		}
	}
	return nil
}
