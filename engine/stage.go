package engine

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/hold"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/tags"
	"github.com/otnode/otnode/engine/internal/timer"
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
	// partners is the batch's. found remembers, by side and place, what each stands for.
	// That holds until a point of the side is deleted, which removals counts.
	partners []string
	found    [2][]partner
	removals [2]int
	// fresh counts, by side, the IDs that the batch has tried for points with none.
	fresh [2]uint64
	// arrived counts the inserted points by side, and vacated lists the slots that are left
	// with no point, once slots are assigned.
	arrived [2]uint64
	vacated []graph.Vertex
	// holds is a draft of the instance's, and timers lists those that the batch sets or stops.
	holds  hold.Book
	timers []timer.Timer
	// tags holds the tags in use once the batch has ended.
	tags tags.Registry
	// skipped lists the places of the updates that are skipped, and expired what ends unasked.
	skipped []int
	expired Expired
}

// draft is a point as the batch leaves it. Its weight is the whole, with what its holds take.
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
	// lists holds the tags that the point has and those it requires, if the batch gives either.
	lists *[2][]string
	// wrote lists the costs that the point's own updates set. If replaced is set, the point
	// loses all the costs that it had before the one at replacedAt.
	wrote      []span
	replaced   bool
	replacedAt int
}

func (d *draft) vertex() graph.Vertex { return graph.At(d.side, d.slot) }

// reference returns the vertex of a point that has a slot, and otherwise a negative number.
func (d *draft) reference() graph.Vertex {
	if d.inserted {
		return graph.Vertex(-1 - d.place)
	}
	return d.vertex()
}

// newChange returns a change that changes nothing yet.
func (in *Instance) newChange(now moment) *change {
	shape := in.Shape()
	return &change{
		in: in, now: now, shape: shape, settings: in.settings, tags: in.tags, holds: in.holds.Draft(),
		totals: [2]mass.Decimal{in.core.Total(graph.Sources), in.core.Total(graph.Targets)},
		counts: [2]int{shape.Sources, shape.Targets}, byID: [2]map[string]*draft{{}, {}},
	}
}

func (in *Instance) stage(b Batch, now moment) (*change, *Error) {
	updates := b.Updates
	if len(updates) == 0 {
		return nil, refuse(InvalidRequest, "updates is empty; give at least one update")
	}
	c := in.newChange(now)
	c.prepareCosts(b)
	c.drafts = make([]*draft, 0, len(updates))
	// A large batch is mostly about one side.
	first, _ := updates[0].Side.index()
	c.byID[first] = make(map[string]*draft, len(updates))
	for i := range updates {
		u := &updates[i]
		err := u.checkFields()
		switch {
		case err != nil:
		case u.IfExists && c.lacks(u):
			c.skipped = append(c.skipped, i)
		default:
			err = c.add(u)
		}
		if err != nil {
			return nil, err.inUpdate(i)
		}
	}
	c.trim()
	return c, cmp.Or(c.registerTags(), c.shape.checkTotals(c.totals[0], c.totals[1]))
}

// shapeAfter counts every pair that the batch sets as a new one.
func (c *change) shapeAfter() Shape {
	shape := c.shape
	shape.Sources, shape.Targets = c.counts[graph.Sources], c.counts[graph.Targets]
	if !shape.Sparse && !c.adjusts {
		return shape
	}
	for _, p := range c.costs {
		if p.Adjustment && p.Cost != 0 || !p.Adjustment && shape.Sparse && !math.IsInf(p.Cost, 1) {
			shape.Pairs++
		}
	}
	return shape
}

// lacks reports whether a point that an update names is gone, or the hold that it releases.
func (c *change) lacks(u *Update) bool {
	gone := func(side graph.Side, id string) bool {
		_, exists := c.refer(side, id)
		return !exists
	}
	switch u.Op {
	case Insert, Configure:
		return false
	case Adjust, Hold:
		return gone(graph.Sources, u.Source) || gone(graph.Targets, u.Target)
	case Release:
		_, held := c.holds.Find(hold.Pair{u.Source, u.Target})
		return !held
	}
	side, err := u.Side.index()
	if u.Op == Transfer {
		return err == nil && (gone(side, u.From) || gone(side, u.To))
	}
	return err == nil && gone(side, u.ID)
}

func (c *change) add(u *Update) *Error {
	switch u.Op {
	case Hold:
		return c.hold(u)
	case Release:
		return c.release(u)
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
	if isNew || u.Op == Move || len(u.Position) > 0 || u.hasCosts() || u.ReplaceCosts {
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
	if err == nil && (u.Tags != nil || u.Requires != nil) {
		err = c.retag(d, u)
	}
	if err == nil && u.Lifetime.Given {
		c.setTimer(keyOf(d.side, d.id), u.Lifetime.Value)
		err = checkSeconds("lifetime", u.Lifetime.Value)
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
			d.Weight = c.in.holds.Whole(side, id, d.Weight)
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
	// From the newest, so that no hold of the point grows before it ends.
	for _, h := range slices.Backward(c.holds.Of(d.side, d.id)) {
		c.endHold(h.Pair)
	}
	c.setTimer(keyOf(d.side, d.id), nil)
	c.weigh(d, mass.Zero)
	d.deleted = true
	c.removals[d.side]++
	c.counts[d.side]--
}

func (c *change) move(d *draft, u *Update) *Error {
	if c.shape.Dimensions == 0 && c.shape.Metric != Matrix {
		c.shape.Dimensions = len(u.Position)
	}
	switch matrix := c.shape.Metric == Matrix; {
	case !matrix && u.hasCosts():
		return refuse(InvalidRequest, "costs is given with metric %q; give a position in its place", c.shape.Metric)
	case u.ReplaceCosts && (!matrix || !u.hasCosts()):
		return refuse(InvalidRequest, `replace_costs needs "costs", under metric "matrix"`)
	case matrix && !u.hasCosts() && u.Op == Move && len(u.Position) == 0:
		return refuse(InvalidRequest, `move needs "costs" under metric "matrix"`)
	}
	if err := c.shape.checkPosition(u.Position); err != nil {
		return err
	}
	d.Position = kernel.NewPosition(u.Position)
	d.moved, d.repriced = true, true
	if err := c.setCosts(d, u); err != nil {
		return err
	}
	c.repriceHolds(d)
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
		c.holds.Settle(d.side, d.id, c.weightOf)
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
