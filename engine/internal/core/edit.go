package core

import (
	"maps"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// edit is how a version differs from the one before. The plan's cost and its changes
// follow from it, and a dry run reverses it.
type edit struct {
	before version
	change *Change
	// replaced lists the arcs of the version before that have been replaced, and place
	// holds, by vertex, one more than an arc's place there. Both are empty once all arcs
	// have been filed afresh, which leaves those of the version before as they were.
	replaced []replacedArc
	place    []int32
	// basis is the one that the version ended with, before any was made a matching.
	basis *basis
	// gone marks the slots that the point of the version before has left.
	gone    map[graph.Vertex]bool
	changes []FlowChange

	dryRun bool
	// undo lists, in a dry run, how to take back each step but the filing of arcs.
	undo []func()
}

type replacedArc struct {
	vertex graph.Vertex
	arc    arc
}

// FlowChange is a pair whose reported mass differs from the version before.
type FlowChange struct {
	graph.Pair
	Before, After float64
	// Gone is set if the flow was that of a point which has left its slot. After is then zero.
	Gone bool
}

func (e *edit) begin(before version, change *Change, dryRun bool) {
	e.before, e.change, e.dryRun = before, change, dryRun
	if !e.dryRun {
		e.before.solution = nil // a solve may need its memory
	}
	for _, u := range change.Updates {
		if u.Displaces || !u.Point.Present {
			if e.gone == nil {
				e.gone = map[graph.Vertex]bool{}
			}
			e.gone[u.Vertex] = true
		}
	}
}

// end keeps the edit's buffers for the next version, unless they are large.
func (e *edit) end() {
	const mostKept = 1 << 12
	e.forgetReplaced()
	*e = edit{replaced: e.replaced, place: e.place, changes: e.changes[:0]}
	if max(cap(e.replaced), cap(e.changes)) > mostKept {
		e.replaced, e.changes = nil, nil
	}
}

func (e *edit) forgetReplaced() {
	for _, r := range e.replaced {
		e.place[r.vertex] = 0
	}
	e.replaced = e.replaced[:0]
}

func (e *edit) onUndo(undo func()) { e.undo = append(e.undo, undo) }

// arcBefore returns the arc that was under v in the version before.
func (e *edit) arcBefore(v graph.Vertex) *arc {
	if int(v) < len(e.place) && e.place[v] > 0 {
		return &e.replaced[e.place[v]-1].arc
	}
	return e.before.arcs.at(v)
}

// fileArcs brings the arcs up to date with the solution. After a small update it reads
// only those that the method changed, and those of the points with new costs.
func (c *Core) fileArcs() {
	e := &c.edit
	standing := c.arcs != nil && c.arcs == e.before.arcs
	if !standing || c.arcs.speckBits != c.speckBits() || c.arcs.given != c.hasGivenCosts() || !c.solution.fileChanged(c.fileOne) {
		c.unfile()
		c.arcs = c.newArcs(c.solution, c.exponent, kernel.Ceiling)
		c.outcome.Steps += c.size()
		return
	}
	for _, u := range e.change.Updates {
		if !u.Repriced {
			continue
		}
		for w := range c.solution.neighbours(u.Vertex) {
			if v, one := find(graph.Join(u.Vertex, w), c.arcs.at); one.exists() {
				c.replaceArc(v, c.priced(v, arc{flow: one.flow, other: one.other}))
			}
		}
	}
}

func (c *Core) fileOne(v, other graph.Vertex, flow *big.Int) {
	c.outcome.Steps++
	switch old := c.arcs.at(v); {
	case flow == nil || flow.Sign() == 0:
		if old.exists() {
			c.replaceArc(v, arc{})
		}
	case !old.exists() || old.other != other:
		c.replaceArc(v, c.priced(v, arc{flow: copyOf(flow), other: other}))
	case old.flow.Cmp(flow) != 0:
		c.replaceArc(v, arc{flow: copyOf(flow), other: other, cost: old.cost, trueCost: old.trueCost})
	}
}

func (c *Core) replaceArc(v graph.Vertex, to arc) {
	if e := &c.edit; c.arcs == e.before.arcs {
		e.place = graph.Extend(e.place, int(v)+1, 0)
		if e.place[v] == 0 {
			e.replaced = append(e.replaced, replacedArc{v, *c.arcs.at(v)})
			e.place[v] = int32(len(e.replaced))
		}
	}
	c.arcs.set(v, to)
}

// unfile puts back the arcs that have been replaced.
func (c *Core) unfile() {
	e := &c.edit
	for _, r := range e.replaced {
		e.before.arcs.set(r.vertex, r.arc)
	}
	e.forgetReplaced()
}

// markDust decides which of the smallest flows the plan leaves out. One can turn to
// dust, or back, without changing.
func (c *Core) markDust() {
	for _, v := range slices.Sorted(maps.Keys(c.arcs.specks)) {
		one := *c.arcs.at(v)
		if dust := c.isDust(v, &one, c.paid); dust != one.dust {
			one.dust = dust
			c.replaceArc(v, one)
		}
	}
}

// flowChanges compares the plan with that of the version before. It reads only the arcs
// that were replaced, unless all were, or their reported masses all change.
func (c *Core) flowChanges() []FlowChange {
	e, before := &c.edit, &c.edit.before
	had, has := before.outcome.Status == Optimal, c.outcome.Status == Optimal
	if !had && !has {
		return nil
	}
	e.changes = e.changes[:0]
	overridden := c.overriddenPairs()
	compareAt := func(v graph.Vertex) {
		old, now := e.arcBefore(v), c.arcs.at(v)
		if pair := graph.Join(v, old.other); old.ships(v) && !overridden[pair] {
			c.compare(pair, had, has)
		}
		if pair := graph.Join(v, now.other); now.ships(v) && !overridden[pair] {
			if w, twin := find(pair, e.arcBefore); !twin.ships(w) {
				c.compare(pair, had, has)
			}
		}
	}
	if c.arcs == before.arcs && had == has && c.scale.Unit.Cmp(before.scale.Unit) == 0 {
		for _, r := range e.replaced {
			compareAt(r.vertex)
		}
	} else {
		for v := range graph.Vertex(graph.Span(c.costs)) {
			compareAt(v)
		}
		c.outcome.Steps += c.size()
	}
	for _, pair := range slices.SortedFunc(maps.Keys(overridden), graph.Pair.Compare) {
		c.compare(pair, had, has)
	}
	return e.changes
}

// overriddenPairs returns the pairs that either of the two versions overrides.
func (c *Core) overriddenPairs() (pairs map[graph.Pair]bool) {
	for _, overrides := range []map[graph.Pair]float64{c.edit.before.overrides, c.overrides} {
		for pair := range overrides {
			if pairs == nil {
				pairs = map[graph.Pair]bool{}
			}
			pairs[pair] = true
		}
	}
	return pairs
}

// compare notes the change in a pair, if there is one. It is told which of the two
// versions have a plan.
func (c *Core) compare(pair graph.Pair, had, has bool) {
	e := &c.edit
	change := FlowChange{Pair: pair}
	if had {
		change.Before = e.before.massOn(pair, e.arcBefore)
	}
	if has {
		change.After = c.massOn(pair, c.arcs.at)
	}
	if change.Before > 0 && (e.gone[pair.Source] || e.gone[pair.Target]) {
		e.changes = append(e.changes, FlowChange{Pair: pair, Before: change.Before, Gone: true})
		change.Before = 0
	}
	if change.Before != change.After {
		e.changes = append(e.changes, change)
	}
}

// massOn returns the mass that a version's plan has on a pair, from its arcs by vertex.
func (ver *version) massOn(pair graph.Pair, at func(graph.Vertex) *arc) float64 {
	if mass, overridden := ver.overrides[pair]; overridden {
		return mass
	}
	v, one := find(pair, at)
	return one.reported(v, &ver.scale)
}
