package engine

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
)

// change is the net effect of a batch, worked out without touching the instance.
type change struct {
	in       *Instance
	now      moment
	shape    Shape
	settings Settings
	// totals and counts are each side's weight and number of points.
	totals [2]mass.Decimal
	counts [2]int
	// drafts lists the points that the batch names, by first mention.
	drafts []*draft
	byID   [2]map[string]*draft
	// costs holds the numbers that the batch sets for pairs. Until it has a slot, an
	// inserted point goes by the reference of its draft. adjusts is set if any is an adjustment.
	costs   []core.PairCost
	adjusts bool
	// fresh counts, by side, the IDs that the batch has tried for points with none.
	fresh [2]uint64
	// arrived counts the inserted points by side, and vacated lists the slots that are left
	// with no point, once slots are assigned.
	arrived [2]uint64
	vacated []graph.Vertex
}

// draft is a point as the batch leaves it.
type draft struct {
	label
	core.Point
	side graph.Side
	// slot is 0 for an inserted point, until it is assigned one.
	slot int
	// repriced is set if any of the point's costs changes, and moved if all do.
	inserted, moved, repriced, deleted bool
	// place is that in the list of drafts.
	place int
}

func (d *draft) vertex() graph.Vertex { return graph.At(d.side, d.slot) }

// reference returns the vertex of a point that has a slot, and otherwise a negative number.
func (d *draft) reference() graph.Vertex {
	if d.inserted {
		return graph.Vertex(-1 - d.place)
	}
	return d.vertex()
}

func (in *Instance) stage(updates []Update, now moment) (*change, *Error) {
	if len(updates) == 0 {
		return nil, refuse(InvalidRequest, "updates is empty; give at least one update")
	}
	c := &change{
		in: in, now: now, shape: in.Shape(), settings: in.settings,
		totals: [2]mass.Decimal{in.core.Total(graph.Sources), in.core.Total(graph.Targets)}, drafts: make([]*draft, 0, len(updates)),
	}
	// A large batch is mostly about one side.
	first, _ := updates[0].Side.index()
	c.byID[first], c.byID[first.Other()] = make(map[string]*draft, len(updates)), map[string]*draft{}
	c.counts = [2]int{c.shape.Sources, c.shape.Targets}
	for i := range updates {
		if err := c.add(&updates[i]); err != nil {
			return nil, err.inUpdate(i)
		}
	}
	c.trim()
	return c, c.shape.checkTotals(c.totals[0], c.totals[1])
}

// shapeAfter counts every pair that the batch sets as a new one.
func (c *change) shapeAfter() Shape {
	shape := c.shape
	shape.Sources, shape.Targets = c.counts[graph.Sources], c.counts[graph.Targets]
	for _, p := range c.costs {
		if p.Adjustment && p.Cost != 0 || !p.Adjustment && shape.Sparse && !math.IsInf(p.Cost, 1) {
			shape.Pairs++
		}
	}
	return shape
}

func (c *change) add(u *Update) *Error {
	if err := u.checkFields(); err != nil {
		return err
	}
	switch u.Op {
	case Adjust:
		return c.adjust(u)
	case Configure:
		c.settings = c.settings.configured(*u)
		return c.settings.check(c.shape)
	}
	side, err := u.Side.index()
	switch {
	case err != nil:
		return err
	case u.Op == Transfer:
		return c.transfer(side, u)
	case u.IfExists && c.lookUp(side, u.ID) == nil:
		return nil
	}
	id, isNew := u.ID, u.Op == Insert || u.Op == Upsert && c.lookUp(side, u.ID) == nil
	if isNew {
		if id, err = c.insert(side, id); err != nil {
			return err
		}
	}
	d, err := c.name(side, id)
	if err != nil {
		return err
	}
	if u.Op == Delete {
		c.remove(d)
	} else if err := c.carry(d, u, isNew); err != nil {
		return err.at("%s %.60q", u.Side, id)
	}
	return nil
}

// carry gives a point what an update carries, and a new point its defaults.
func (c *change) carry(d *draft, u *Update, isNew bool) (err *Error) {
	if isNew || u.Op == Move || len(u.Position) > 0 || u.Costs != nil {
		err = c.move(d, u)
	}
	if err == nil && (isNew || u.Weight != nil) {
		err = c.reweight(d, weightOrOne(u.Weight))
	}
	if err == nil && u.Penalty.Given {
		u.Penalty.into(&d.Penalty)
		d.repriced = true
		err = c.shape.checkPenalty(d.Penalty)
	}
	return err
}

func (c *change) track(d *draft) *draft {
	d.place = len(c.drafts)
	c.byID[d.side][d.id] = d
	c.drafts = append(c.drafts, d)
	return d
}

// lookUp returns the point that has an ID at this stage of the batch, or nil.
func (c *change) lookUp(side graph.Side, id string) *draft {
	d, tracked := c.byID[side][id]
	if !tracked {
		if slot, exists := c.in.points[side].slotOf[id]; exists {
			v := graph.At(side, slot)
			d = c.track(&draft{label: c.in.label(v), Point: *c.in.core.Point(v), side: side, slot: slot})
		}
	}
	if d == nil || d.deleted {
		return nil
	}
	return d
}

// name returns a point that an update is about, which keeps it from expiring.
func (c *change) name(side graph.Side, id string) (*draft, *Error) {
	d := c.lookUp(side, id)
	if d == nil {
		return nil, unknownID(side, id)
	}
	if c.now != 0 && c.settings.retentions()[side].Seconds != nil {
		d.named = c.now
	}
	return d, nil
}

func unknownID(side graph.Side, id string) *Error {
	return refuse(UnknownID, "there is no %s %.60q; check the ID and the side", sideNames[side], id)
}

// insert adds a point with no weight, and returns its ID.
func (c *change) insert(side graph.Side, id string) (string, *Error) {
	switch {
	case id == "" && c.settings.retentions()[side] == Retention{}:
		return "", refuse(InvalidRequest, `insert needs "id", unless its side has a limit under retain`)
	case id == "":
		// This goes on from the row numbers, so no ID is given out twice.
		for id == "" || c.byID[side][id] != nil || c.in.points[side].slotOf[id] != 0 {
			id = strconv.FormatUint(c.in.points[side].arrivals+c.fresh[side], 10)
			c.fresh[side]++
		}
	case c.lookUp(side, id) != nil:
		return "", refuse(DuplicateID, "%s %.60q already exists; move it, upsert it, or insert under another ID", sideNames[side], id)
	}
	c.track(&draft{label: label{id: id}, Point: core.Point{Weight: mass.Zero, Present: true}, side: side, inserted: true})
	c.counts[side]++
	return id, checkID(id)
}

func (c *change) remove(d *draft) {
	c.weigh(d, mass.Zero)
	d.deleted = true
	c.counts[d.side]--
}

func (c *change) move(d *draft, u *Update) *Error {
	if c.shape.Dimensions == 0 && c.shape.Metric != Matrix {
		c.shape.Dimensions = len(u.Position)
	}
	switch matrix := c.shape.Metric == Matrix; {
	case !matrix && u.Costs != nil:
		return refuse(InvalidRequest, "costs is given with metric %q; give a position in its place", c.shape.Metric)
	case matrix && u.Costs == nil && u.Op == Move && len(u.Position) == 0:
		return refuse(InvalidRequest, `move needs "costs" under metric "matrix"`)
	}
	if err := c.shape.checkPosition(u.Position); err != nil {
		return err
	}
	d.Position = slices.Clone(u.Position)
	d.moved, d.repriced = true, true
	return c.setCosts(d, u.Costs)
}

// setCosts takes a point's costs in no fixed order, since no two are of the same pair.
func (c *change) setCosts(d *draft, costs map[string]Cost) *Error {
	c.costs = slices.Grow(c.costs, len(costs))
	own := d.reference()
	for id, cost := range costs {
		other, exists := c.refer(d.side.Other(), id)
		if !exists || c.shape.checkCost(cost) != nil {
			return c.firstFault(d.side.Other(), costs)
		}
		pair := graph.Pair{Source: own, Target: other}
		if d.side == graph.Targets {
			pair = graph.Pair{Source: other, Target: own}
		}
		c.costs = append(c.costs, core.PairCost{Pair: pair, Cost: float64(cost)})
	}
	return nil
}

// refer returns the reference of the point that has an ID at this stage of the batch.
func (c *change) refer(side graph.Side, id string) (reference graph.Vertex, exists bool) {
	if d, tracked := c.byID[side][id]; tracked {
		return d.reference(), !d.deleted
	}
	slot, exists := c.in.points[side].slotOf[id]
	return graph.At(side, slot), exists
}

// firstFault returns the refusal for the least ID, among some costs to a side, that has one.
func (c *change) firstFault(side graph.Side, costs map[string]Cost) *Error {
	for _, id := range slices.Sorted(maps.Keys(costs)) {
		err := c.shape.checkCost(costs[id])
		if _, exists := c.refer(side, id); !exists {
			err = unknownID(side, id)
		}
		if err != nil {
			return err.at("costs[%.60q]", id)
		}
	}
	return nil
}

func (c *change) adjust(u *Update) *Error {
	source, errSource := c.name(graph.Sources, u.Source)
	target, errTarget := c.name(graph.Targets, u.Target)
	by := valueOr(u.By.Value, math.Inf(1))
	if err := cmp.Or(errSource, errTarget, c.shape.checkAdjustment(Cost(by))); err != nil {
		return err
	}
	source.repriced = true
	c.adjusts = true
	pair := graph.Pair{Source: source.reference(), Target: target.reference()}
	c.costs = append(c.costs, core.PairCost{Pair: pair, Cost: by, Adjustment: true})
	return nil
}

func (c *change) reweight(d *draft, weight float64) *Error {
	if err := c.shape.checkWeight("weight", weight); err != nil {
		return err
	}
	c.weigh(d, mass.Exactly(weight))
	return nil
}

func (c *change) weigh(d *draft, weight mass.Decimal) {
	if !weight.Equal(d.Weight) {
		c.totals[d.side] = c.totals[d.side].Plus(weight.Minus(d.Weight))
		d.Weight = weight
	}
}

// transfer is exact, so it never changes a side's total.
func (c *change) transfer(side graph.Side, u *Update) *Error {
	from, errFrom := c.name(side, u.From)
	to, errTo := c.name(side, u.To)
	if err := cmp.Or(errFrom, errTo, c.shape.checkWeight("amount", *u.Amount)); err != nil {
		return err
	}
	// A caller who tracks weights in floats and moves all of one is off by
	// rounding. That must neither overdraw the point nor leave dust on it.
	amount := mass.Exactly(*u.Amount)
	if amount.Near(from.Weight, 12) {
		amount = from.Weight
	}
	left := from.Weight.Minus(amount)
	if left.Sign() < 0 {
		return refuse(NegativeWeight, "amount is %g but %s %.60q weighs %g; transfer no more than that", *u.Amount, u.Side, u.From, from.Weight.Float())
	}
	c.weigh(from, left)
	c.weigh(to, to.Weight.Plus(amount))
	return c.shape.checkWeight("the weight after the transfer", to.Weight.Float())
}
