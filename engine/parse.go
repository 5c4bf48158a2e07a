package engine

import (
	"cmp"
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/hold"
	"github.com/otnode/otnode/engine/internal/lookup"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/tags"
	"github.com/otnode/otnode/engine/internal/timer"
)

// Validate returns the *Error that New would, without solving.
func (p Problem) Validate() error {
	if _, err := p.parse(); err != nil {
		return err
	}
	return nil
}

// parsed is a valid problem by slot. It shares the problem's positions and matrix.
type parsed struct {
	labels [2]pointSet
	points [2][]core.Point
	totals [2]mass.Total
	given  core.Given
	tags   tags.Registry
	holds  *hold.Book
	timers timer.Set
}

// parse checks p.
func (p Problem) parse() (*parsed, *Error) {
	shape, out := p.Shape(), new(parsed)
	if err := shape.check(); err != nil {
		return nil, err
	}
	for side, points := range p.sides() {
		if err := out.addSide(graph.Side(side), points, shape); err != nil {
			return nil, err
		}
	}
	err := cmp.Or(p.checkCosts(shape), p.settings().check(shape), shape.checkTotals(out.totals[0].Value(), out.totals[1].Value()))
	if err != nil {
		return nil, err
	}
	if len(p.Costs) > 0 {
		out.given.Row = func(source int, costs []float64) {
			for j, cost := range p.Costs[source-1] {
				costs[j] = float64(cost)
			}
		}
	}
	out.given.Pairs, err = parseRows("pairs", len(p.Pairs), func(i int) Pair { return p.Pairs[i] }, out.labels, shape.checkCost, math.Inf(1))
	if err != nil {
		return nil, err
	}
	adjustment := func(i int) Pair { return Pair{p.Adjustments[i].Source, p.Adjustments[i].Target, p.Adjustments[i].By} }
	out.given.Adjustments, err = parseRows("adjustments", len(p.Adjustments), adjustment, out.labels, shape.checkAdjustment, 0)
	if err != nil {
		return nil, err
	}
	return out, out.addHolds(p, shape)
}

func (out *parsed) addSide(side graph.Side, points []Point, shape Shape) *Error {
	out.labels[side] = newPointSet(len(points))
	out.points[side] = append(make([]core.Point, 0, 1+len(points)), core.Vacant)
	labels := &out.labels[side]
	for row, given := range points {
		id, weight := given.name(row), weightOrOne(given.Weight)
		err := cmp.Or(checkID(id), shape.checkPosition(given.Position), shape.checkWeight("weight", weight), shape.checkPenalty(given.Penalty),
			checkSeconds("lifetime", given.Lifetime), checkTags("tags", given.Tags), checkTags("requires", given.Requires))
		bits, fits := out.tags.Add(given.Tags, given.Requires)
		if err == nil && !fits {
			err = tooManyTags()
		}
		if slot, taken := labels.slotOf[id]; taken {
			err = refuse(DuplicateID, "row %d has the same ID; give each %s its own", slot-1, sideNames[side])
		}
		if err != nil {
			return err.at("%ss[%d] (%.60q)", sideNames[side], row, id)
		}
		point := core.Point{Weight: mass.Exactly(weight), Penalty: copyOf(given.Penalty), Tags: bits, Present: true}
		labels.put(1+row, label{id: id, arrival: labels.arrive()})
		out.points[side] = append(out.points[side], point)
		out.totals[side].Add(point.Weight)
		out.timers.Put(timer.Timer{Key: keyOf(side, id), Seconds: valueOr(given.Lifetime, 0)})
	}
	return nil
}

// parseRows checks a field that lists n pairs, and returns them by slot, without
// those whose number is the one that an unlisted pair has.
func parseRows(field string, n int, pair func(int) Pair, sets [2]pointSet, check func(Cost) *Error, unlisted float64) (metric.Rows, *Error) {
	if n == 0 {
		return nil, nil
	}
	sources := lookup.Places(sets[graph.Sources].idsBySlot(), n, func(i int) string { return pair(i).Source })
	targets := lookup.Places(sets[graph.Targets].idsBySlot(), n, func(i int) string { return pair(i).Target })
	counts := make([]int, len(sets[graph.Sources].slots))
	for _, source := range sources {
		counts[source]++
	}
	rows := make(metric.Rows, len(counts))
	for i, source := range sources {
		p := pair(i)
		target, err := int(targets[i]), check(p.Cost)
		if p.Source == "" || p.Target == "" {
			err = refuse(InvalidRequest, `"source" or "target" is missing; give the IDs of both`)
		} else if source == 0 {
			err = unknownID(graph.Sources, p.Source)
		} else if target == 0 {
			err = unknownID(graph.Targets, p.Target)
		}
		if err != nil {
			return nil, err.at("%s[%d]", field, i)
		}
		rows[source] = append(slices.Grow(rows[source], counts[source]-len(rows[source])), graph.Entry{Slot: target, Cost: float64(p.Cost)})
	}
	for source, row := range rows {
		for k, e := range graph.SortedBySlot(row) {
			if k > 0 && e.Slot == row[k-1].Slot {
				return nil, refuse(DuplicateID, "%s has source %.60q with target %.60q twice; give each pair once",
					field, sets[graph.Sources].slots[source].id, sets[graph.Targets].slots[e.Slot].id)
			}
		}
		rows[source] = slices.DeleteFunc(row, func(e graph.Entry) bool { return e.Cost == unlisted })
	}
	return rows, nil
}

func (p Problem) checkCosts(shape Shape) *Error {
	switch {
	case shape.Metric != Matrix && len(p.Costs) > 0:
		return refuse(InvalidRequest, `costs is given with metric %q; remove it, or use metric "matrix"`, shape.Metric)
	case shape.Sparse && len(p.Costs) > 0:
		return refuse(InvalidRequest, "both costs and pairs are given; give one of them")
	case shape.Metric != Matrix, shape.Sparse, len(p.Costs) == 0 && len(p.Targets) == 0:
		return nil
	case len(p.Costs) != len(p.Sources):
		return refuse(DimensionMismatch, "costs has %d rows for %d sources; give one row per source", len(p.Costs), len(p.Sources))
	}
	for i, row := range p.Costs {
		if len(row) != len(p.Targets) {
			return refuse(DimensionMismatch, "costs[%d] has %d columns for %d targets; give one column per target", i, len(row), len(p.Targets))
		}
		for j, cost := range row {
			if err := shape.checkCost(cost); err != nil {
				return err.at("costs[%d][%d]", i, j)
			}
		}
	}
	return nil
}
