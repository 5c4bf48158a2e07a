package engine

import (
	"cmp"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/hold"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/timer"
)

// The core knows nothing of holds. It is given the weights and the ship that they leave, and
// this file adds their flows to its answers.

func (s Shape) checkHold(seconds *float64) *Error {
	if s.Mass != Partial && !s.Mass.optional() {
		return refuse(InvalidRequest, `a hold is given with mass %q; use mass "partial", "maximal" or "penalized"`, s.Mass)
	}
	return checkSeconds("seconds", seconds)
}

func unpriced(pair hold.Pair) *Error {
	return refuse(InvalidRequest, "source %.60q has no cost with target %.60q; give the pair one before it is held", pair[0], pair[1])
}

// priced returns a hold with the cost of its pair. What forbids a pair does not count for it.
func priced(h hold.Hold, plain, adjustment float64) hold.Hold {
	h.Stale = math.IsInf(plain, 1)
	switch {
	case h.Stale:
	case math.IsInf(adjustment, 1):
		h.Cost = plain
	default:
		h.Cost = plain + adjustment
	}
	return h
}

func entryFor(row []graph.Entry, slot int, unlisted float64) float64 {
	if k, found := graph.Find(row, slot); found {
		return row[k].Cost
	}
	return unlisted
}

// addHolds checks the holds of a problem, and takes their mass off the points.
func (out *parsed) addHolds(p Problem, shape Shape) *Error {
	out.holds = hold.NewBook()
	for i, given := range p.Holds {
		if err := out.addHold(p, shape, given); err != nil {
			return err.at("holds[%d]", i)
		}
	}
	for _, h := range out.holds.All() {
		for side, id := range h.Pair {
			point := &out.points[side][out.labels[side].slotOf[id]]
			point.Weight = point.Weight.Minus(h.Mass)
		}
	}
	return nil
}

func (out *parsed) addHold(p Problem, shape Shape, given HeldPair) *Error {
	pair := hold.Pair{given.Source, given.Target}
	for side, id := range pair {
		if out.labels[side].slotOf[id] == 0 {
			return unknownID(graph.Side(side), id)
		}
	}
	lastCost := valueOr(given.LastCost, math.Inf(1))
	if err := cmp.Or(shape.checkHold(given.Seconds), shape.checkCost(Cost(lastCost))); err != nil {
		return err
	}
	if _, held := out.holds.Find(pair); held {
		return refuse(DuplicateID, "source %.60q is held with target %.60q twice; give each pair once", given.Source, given.Target)
	}
	i, j := out.labels[graph.Sources].slotOf[given.Source], out.labels[graph.Targets].slotOf[given.Target]
	plain, adjustment := math.Inf(1), 0.0
	switch {
	case shape.Metric != Matrix:
		plain = shape.kind().Distance(p.Sources[i-1].Position, p.Targets[j-1].Position)
	case !shape.Sparse:
		plain = float64(p.Costs[i-1][j-1])
	case out.given.Pairs != nil:
		plain = entryFor(out.given.Pairs[i], j, plain)
	}
	if out.given.Adjustments != nil {
		adjustment = entryFor(out.given.Adjustments[i], j, 0)
	}
	h := priced(hold.Hold{Pair: pair, Cost: lastCost}, plain, adjustment)
	if math.IsInf(h.Cost, 1) {
		return unpriced(pair)
	}
	out.holds.Place(h, func(side graph.Side, id string) mass.Decimal {
		return out.points[side][out.labels[side].slotOf[id]].Weight
	})
	out.timers.Put(timer.Timer{Key: pair, Seconds: valueOr(given.Seconds, 0)})
	return nil
}

// listHolds returns the holds as a Problem has them.
func (in *Instance) listHolds() (list []HeldPair) {
	for _, h := range in.holds.All() {
		listed := HeldPair{Source: h.Pair[0], Target: h.Pair[1], Seconds: in.timers.Seconds(h.Pair)}
		if h.Stale {
			listed.LastCost = new(h.Cost)
		}
		list = append(list, listed)
	}
	return list
}

func (c *change) hold(u *Update) *Error {
	source, errSource := c.name(graph.Sources, u.Source)
	target, errTarget := c.name(graph.Targets, u.Target)
	if err := cmp.Or(c.shape.checkHold(u.Seconds), errSource, errTarget); err != nil {
		return err
	}
	for _, d := range []*draft{source, target} {
		if c.holds.Left(d.side, d.id, d.Weight).Sign() == 0 {
			return refuse(HoldConflict, "%s %.60q has no weight left beside its holds; release one, or hold another pair", sideNames[d.side], d.id)
		}
		if len(c.holds.Of(d.side, d.id)) >= hold.MostPerPoint {
			return refuse(LimitExceeded, "%s %.60q has %d holds, the most for one point; release one", sideNames[d.side], d.id, hold.MostPerPoint)
		}
	}
	if c.holds.Len() >= c.counts[graph.Sources]+c.counts[graph.Targets] {
		return refuse(LimitExceeded, "the instance has as many holds as points; release those that ship nothing")
	}
	h := c.price(hold.Hold{Pair: hold.Pair{u.Source, u.Target}})
	if h.Stale {
		return unpriced(h.Pair)
	}
	c.holds.Place(h, c.weightOf)
	c.setTimer(h.Pair, u.Seconds)
	return nil
}

func (c *change) release(u *Update) *Error {
	_, errSource := c.name(graph.Sources, u.Source)
	_, errTarget := c.name(graph.Targets, u.Target)
	if err := cmp.Or(errSource, errTarget); err != nil {
		return err
	}
	if !c.endHold(hold.Pair{u.Source, u.Target}) {
		return refuse(HoldConflict, "source %.60q is not held with target %.60q; the hold may have run out, and if_exists lets that pass", u.Source, u.Target)
	}
	return nil
}

// endHold ends the hold of a pair, and reports whether it had one.
func (c *change) endHold(pair hold.Pair) bool {
	h, held := c.holds.Find(pair)
	if held {
		c.holds.Release(h, c.weightOf)
		c.setTimer(pair, nil)
	}
	return held
}

// weightOf is a hold.Weigher. The point gets a draft, through which the core learns what is left of it.
func (c *change) weightOf(side graph.Side, id string) mass.Decimal { return c.lookUp(side, id).Weight }

// price returns a hold with the cost that its pair has at this stage of the batch.
func (c *change) price(h hold.Hold) hold.Hold {
	plain, adjustment := c.pairCost(c.lookUp(graph.Sources, h.Pair[0]), c.lookUp(graph.Targets, h.Pair[1]))
	return priced(h, plain, adjustment)
}

// repriceHolds follows a change to the costs of a point.
func (c *change) repriceHolds(d *draft) {
	for _, h := range c.holds.Of(d.side, d.id) {
		c.holds.Replace(c.price(h))
	}
}

// rulesBeside returns the rules for the mass that some holds leave.
func (s Settings) rulesBeside(holds *hold.Book) core.Rules {
	rules := s.rules()
	if s.Ship != nil && holds.Len() > 0 {
		rules.Ship = new(max(0, mass.Exactly(*s.Ship).Minus(holds.Mass()).Float()))
	}
	return rules
}

// releasedPairs returns the pairs of the standing plan whose holds the change ends.
func (c *change) releasedPairs() (pairs []graph.Pair) {
	for pair := range c.holds.Touched() {
		_, stays := c.holds.Find(pair)
		if h, was := c.in.holds.Find(pair); was && !stays {
			for _, f := range c.in.heldFlows(nil, []hold.Hold{h}) {
				pairs = append(pairs, f.Pair)
			}
		}
	}
	return pairs
}

// withHolds returns the outcome of the whole problem as the change leaves it, from the core's.
// If the holds leave a side nothing under Penalized, it reads every point.
func (c *change) withHolds(o core.Outcome) core.Outcome {
	if c.holds.Mass().Sign() == 0 || o.Status == core.Infeasible {
		return o
	}
	bill := c.holds.Cost()
	if o.Status == core.Empty && c.shape.Mass == Penalized {
		bill = c.addPenalties(bill)
	}
	o.Status = core.Optimal
	o.Cost += bill.Float()
	o.Shipped += c.holds.Mass().Float()
	return o
}

// addPenalties adds the penalties of all the mass that the holds leave.
func (c *change) addPenalties(bill hold.Bill) hold.Bill {
	add := func(left mass.Decimal, own *float64) {
		if penalty := valueOr(cmp.Or(own, c.settings.Penalty), 0); penalty > 0 && left.Sign() > 0 {
			bill = bill.Plus(left, penalty)
		}
	}
	for side := range graph.Side(2) {
		for slot, l := range c.in.points[side].all() {
			if c.byID[side][l.id] == nil {
				p := c.in.core.Point(graph.At(side, slot))
				add(p.Weight, p.Penalty)
			}
		}
	}
	for _, d := range c.drafts {
		if !d.deleted {
			add(c.holds.Left(d.side, d.id, d.Weight), d.Penalty)
		}
	}
	return bill
}

// heldChanges returns, by pair, the change in each flow that is held before the version or
// after it. It is told whether there is a plan after it.
func (c *change) heldChanges(planned bool) map[hold.Pair]core.FlowChange {
	pairs, wasPlanned := c.holds.Touched(), c.in.outcome.Status == core.Optimal
	if planned != wasPlanned {
		pairs = map[hold.Pair]bool{}
		for _, h := range slices.Concat(c.in.holds.All(), c.holds.All()) {
			pairs[h.Pair] = true
		}
	}
	if len(pairs) == 0 {
		return nil
	}
	changes := make(map[hold.Pair]core.FlowChange, len(pairs))
	for pair := range pairs {
		var change core.FlowChange
		if h, _ := c.in.holds.Find(pair); wasPlanned {
			change.Before = h.Mass.Float()
		}
		if h, _ := c.holds.Find(pair); planned {
			change.After = h.Mass.Float()
		}
		changes[pair] = change
	}
	return changes
}

// heldFlows appends the flows of some holds, if there is a plan.
func (in *Instance) heldFlows(flows []core.Flow, holds []hold.Hold) []core.Flow {
	for _, h := range holds {
		if h.Mass.Sign() > 0 && in.outcome.Status == core.Optimal {
			source, target := in.points[graph.Sources].slotOf[h.Pair[0]], in.points[graph.Targets].slotOf[h.Pair[1]]
			pair := graph.Pair{Source: graph.At(graph.Sources, source), Target: graph.At(graph.Targets, target)}
			flows = append(flows, core.Flow{Pair: pair, Mass: h.Mass.Float()})
		}
	}
	return flows
}

// potentialsBesideHolds returns the potentials of a problem whose holds leave one side no mass.
func (in *Instance) potentialsBesideHolds() Potentials {
	p := Potentials{Version: in.version, Sources: map[string]float64{}, Targets: map[string]float64{}}
	cover := [2][]string{{}, {}}
	for side, byID := range [2]map[string]float64{p.Sources, p.Targets} {
		for _, slot := range in.points[side].byAge() {
			id, point := in.points[side].slots[slot].id, in.core.Point(graph.At(graph.Side(side), slot))
			byID[id] = 0
			if point.Weight.Sign() > 0 {
				byID[id] = valueOr(cmp.Or(point.Penalty, in.settings.Penalty), 0)
			} else {
				cover[side] = append(cover[side], id)
			}
		}
	}
	if in.mode == Maximal {
		p.Cover = &Cover{Sources: cover[graph.Sources], Targets: cover[graph.Targets]}
	}
	return p
}
