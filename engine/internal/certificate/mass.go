package certificate

import (
	"errors"
	"fmt"
	"math"
)

// quota is what a mass mode asks a plan to ship.
type quota struct {
	// empty is set if a side has no mass.
	empty bool
	// due is the plan's total mass, unless the mode leaves that open.
	due float64
	// surplus marks the sides that need not ship all their mass. On another side, any
	// point may keep trace.
	surplus [2]bool
	trace   float64
	// anchored is set if the highest potential of a side with a surplus must be zero.
	anchored bool
}

// weigh turns the entries' weights into masses, and sets the quota.
func (c *certificate) weigh() {
	var totals [2]float64
	for side, entries := range c.sides {
		heaviest := 1.0 // under normalize, the total could overflow
		for row := 0; c.mode == normalize && row < len(entries); row++ {
			heaviest = max(heaviest, entries[row].mass)
		}
		for row := range entries {
			entries[row].mass /= heaviest
			totals[side] += entries[row].mass
		}
	}
	lighter, ship := min(totals[0], totals[1]), valueOr(c.problem.Ship, math.Inf(1))
	switch c.empty = lighter == 0; {
	case c.empty:
	case c.mode == maximal || c.mode == penalized:
		c.surplus = [2]bool{true, true}
	case c.mode == partial:
		// Rounding hides which of two amounts is greater when they are this close.
		const blur = 1e-11
		c.due, c.anchored = min(lighter, ship), ship > lighter*(1+blur)
		c.surplus = [2]bool{totals[0] > c.due*(1+blur), totals[1] > c.due*(1+blur)}
		if !c.anchored || c.surplus == [2]bool{} {
			c.trace = 2 * blur * c.due
		}
	default:
		if c.due = 1; c.mode == balanced {
			c.due = totals[0]
		}
		for side, entries := range c.sides {
			for row := range entries {
				entries[row].mass = entries[row].mass / totals[side] * c.due
			}
		}
	}
}

// payPenalties counts the mass that stays behind. A point's flows give that only to
// within their rounding, and a great penalty can make much of it. So the claimed cost
// is believed as far as that rounding reaches, at the points whose potentials let
// them keep mass.
func (c *certificate) payPenalties(claimed float64) {
	var doubt, highest float64
	for _, entries := range c.sides {
		for _, e := range entries {
			left, margin := e.left()
			if left > margin && e.penalty > 0 {
				c.pay(left, e.penalty, &c.penalties)
				c.total += left * e.penalty
				left = 0
			}
			if e.moved > 0 && e.potential.value > e.penalty/2 {
				doubt, highest = doubt+e.penalty*(math.Abs(left)+0x1p-46*e.mass), max(highest, e.penalty)
			}
		}
	}
	hidden := max(-doubt, min(claimed-c.total, doubt))
	if c.total += hidden; hidden > 0 {
		c.mean, c.reach = c.mean+hidden/c.carried, max(c.reach, highest)
	}
}

func (c *certificate) checkMasses(Plan) error {
	for side, entries := range c.sides {
		// No potential on a side with a surplus exceeds top, and a point that keeps mass has it.
		top := entries[0].potential
		for _, e := range entries {
			if above(e.potential, top) > 0 {
				top = e.potential
			}
		}
		for _, e := range entries {
			zero := c.allowance(0, e.potential, top)
			if c.mode == penalized {
				top = potential{value: e.penalty}
				zero = c.allowance(e.penalty, e.potential, potential{})
			} else if c.anchored {
				top = potential{}
				zero = c.allowance(0, e.potential, top)
			}
			switch left, margin := e.left(); {
			case left < -margin || left > margin+c.trace && !c.surplus[side]:
				return fmt.Errorf("%s %q has mass %g but the plan ships %g", sideNames[side], e.id, e.mass, e.moved)
			case !c.surplus[side]:
			case above(e.potential, top) > zero && c.mode == penalized:
				return fmt.Errorf("%s %q has a potential of %g, above its penalty of %g", sideNames[side], e.id, e.potential.value, top.value)
			case above(e.potential, top) > zero:
				return fmt.Errorf("%s %q is on the heavier side but its potential is positive, %g", sideNames[side], e.id, e.potential.value)
			case left > margin && above(top, e.potential) > zero:
				return fmt.Errorf("%s %q has mass left over but its potential is %g, not %g", sideNames[side], e.id, e.potential.value, top.value)
			}
		}
	}
	if c.mode == partial && c.surplus == [2]bool{true, true} && math.Abs(c.moved-c.due) > leeway*c.due {
		return fmt.Errorf("the plan ships %g, not the %g that ship asks for", c.moved, c.due)
	}
	return nil
}

func (c *certificate) readCover(cover *[2][]string) error {
	if c.mode != maximal {
		return nil
	}
	if cover == nil {
		return errors.New("the potentials have no cover, which mass maximal needs")
	}
	for side, ids := range cover {
		for _, id := range ids {
			row, known := c.rowOf[side][id]
			if !known {
				return fmt.Errorf("the cover names %s %q, which is none of the points", sideNames[side], id)
			}
			c.sides[side][row].covered = true
		}
	}
	return nil
}

// checkCover checks that no plan ships more: each unit that is shipped uses up a
// unit of the cover, and this plan uses it all, once.
func (c *certificate) checkCover(Plan) error {
	if c.mode != maximal {
		return nil
	}
	var weight float64
	for side, entries := range c.sides {
		for _, e := range entries {
			if !e.covered {
				continue
			}
			if left, margin := e.left(); left > margin {
				return fmt.Errorf("%s %q is in the cover but has mass left over, %g", sideNames[side], e.id, left)
			}
			weight += e.moved
		}
	}
	if weight > c.moved*(1+leeway) {
		return fmt.Errorf("the cover weighs %g but the plan ships only %g", weight, c.moved)
	}
	if i, j, found := c.firstFault(c.uncovered()); found {
		return fmt.Errorf("the pair from %q to %q is allowed but has no end in the cover", c.sides[0][i].id, c.sides[1][j].id)
	}
	return nil
}
