package engine

import (
	"cmp"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/hold"
)

// This file puts the core's answers in terms of IDs.

var statuses = [...]Status{core.Empty: Empty, core.Optimal: Optimal, core.Infeasible: Infeasible}

// Result returns the outcome of the latest version.
func (in *Instance) Result() Result {
	return newResult(in.version, in.outcome, in.settings, in.blocked)
}

func newResult(version uint64, outcome core.Outcome, settings Settings, blocked *Blocked) Result {
	r := Result{Version: version, Status: statuses[outcome.Status], Pivots: outcome.Pivots, Shipped: outcome.Shipped}
	if r.Status == Optimal {
		r.Cost = new(outcome.Cost)
	}
	r.Blocked = blocked.clone()
	if settings.Threshold != nil {
		r.Above = new(r.Status == Optimal && outcome.Cost > *settings.Threshold)
	}
	return r
}

func (b *Blocked) clone() *Blocked {
	if b == nil {
		return nil
	}
	return &Blocked{b.Side, slices.Clone(b.IDs)}
}

// Method names the method that finished the latest version, for people to read. It is
// "none" if the version needed none, or was restored. Later releases may have others.
func (in *Instance) Method() string { return string(in.core.Outcome().Method) }

// maxBlocked bounds Blocked.IDs.
const maxBlocked = 100

// nameBlocked lists the points that are left short first, and each kind from the oldest.
func nameBlocked(found *core.Blocked, labelOf func(graph.Vertex) label) *Blocked {
	if found == nil {
		return nil
	}
	blocked := &Blocked{Side: sideNames[found.Side]}
	for _, slots := range [][]int{found.Short, found.Others} {
		labels := make([]label, len(slots))
		for i, slot := range slots {
			labels[i] = labelOf(graph.At(found.Side, slot))
		}
		slices.SortStableFunc(labels, func(a, b label) int { return cmp.Compare(a.arrival, b.arrival) })
		for _, l := range labels[:min(len(labels), maxBlocked-len(blocked.IDs))] {
			blocked.IDs = append(blocked.IDs, l.id)
		}
	}
	return blocked
}

// nameChanges returns the changes of the core's flows and of the held ones, in the order of
// their IDs. It is given the labels before the version and after it, and changes held.
func nameChanges(flows []core.FlowChange, held map[hold.Pair]core.FlowChange, before, after func(graph.Vertex) label) []Change {
	changes := make([]Change, 0, len(flows))
	for _, f := range flows {
		labelOf := after
		if f.Gone {
			labelOf = before
		}
		pair := hold.Pair{labelOf(f.Source).id, labelOf(f.Target).id}
		if h, shared := held[pair]; shared {
			// The flow passes from the core to a hold, or back.
			held[pair] = core.FlowChange{Before: h.Before + f.Before, After: h.After + f.After}
		} else {
			changes = append(changes, Change{pair[0], pair[1], f.After})
		}
	}
	for pair, f := range held {
		if f.Before != f.After {
			changes = append(changes, Change{pair[0], pair[1], f.After})
		}
	}
	slices.SortFunc(changes, func(a, b Change) int {
		if order := strings.Compare(a.Source, b.Source); order != 0 {
			return order
		}
		return strings.Compare(a.Target, b.Target)
	})
	return changes
}

// Plan returns the optimal plan, in the order of Problem's sources and targets.
func (in *Instance) Plan() Plan { return in.plan(in.heldFlows(in.core.Flows(), in.holds.All())) }

// PlanOf returns the plan with the flows of one point only, and reads no others. Its
// Cost is still that of the whole plan.
func (in *Instance) PlanOf(side Side, id string) (Plan, error) {
	index, err := side.index()
	if err != nil {
		return Plan{}, err
	}
	slot, exists := in.points[index].slotOf[id]
	if !exists {
		return Plan{}, unknownID(index, id)
	}
	return in.plan(in.heldFlows(in.core.FlowsOf(graph.At(index, slot)), in.holds.Of(index, id))), nil
}

func (in *Instance) plan(flows []core.Flow) Plan {
	plan := Plan{Version: in.version, Cost: in.Result().Cost, Flows: make([]Flow, len(flows))}
	in.sortFlows(flows)
	for i, f := range flows {
		source, target := in.label(f.Source).id, in.label(f.Target).id
		h, held := in.holds.Find(hold.Pair{source, target})
		plan.Flows[i] = Flow{Source: source, Target: target, Mass: f.Mass, Cost: h.Cost, Held: held}
		if !held {
			plan.Flows[i].Cost = in.core.Costs().TrueCost(f.Pair)
		}
	}
	return plan
}

func (in *Instance) sortFlows(flows []core.Flow) {
	byAge := func(a, b graph.Vertex) int { return cmp.Compare(in.label(a).arrival, in.label(b).arrival) }
	slices.SortFunc(flows, func(a, b core.Flow) int {
		return cmp.Or(byAge(a.Source, b.Source), byAge(a.Target, b.Target), a.Compare(b.Pair))
	})
}

// Potentials returns the dual solution that proves the plan optimal.
func (in *Instance) Potentials() Potentials {
	if in.outcome.Status != in.core.Outcome().Status {
		return in.potentialsBesideHolds()
	}
	p := Potentials{Version: in.version, Sources: map[string]float64{}, Targets: map[string]float64{}}
	if in.core.Outcome().Status != core.Optimal {
		return p
	}
	values, remainders := in.core.PotentialsInParts()
	in.byID(values, p.Sources, p.Targets)
	if remainders != nil {
		p.Remainders = &Remainders{Sources: map[string]float64{}, Targets: map[string]float64{}}
		in.byID(remainders, p.Remainders.Sources, p.Remainders.Targets)
	}
	var discounted []core.Flow
	for _, pair := range in.core.Discounted() {
		discounted = append(discounted, core.Flow{Pair: pair})
	}
	in.sortFlows(discounted)
	for _, f := range discounted {
		p.Discounted = append(p.Discounted, PairIDs{in.label(f.Source).id, in.label(f.Target).id})
	}
	if in.mode == Maximal {
		p.Cover = in.cover()
	}
	return p
}

// byID fills a map for each side with some numbers that are by vertex.
func (in *Instance) byID(values []float64, sides ...map[string]float64) {
	for side, byID := range sides {
		for slot, l := range in.points[side].all() {
			byID[l.id] = values[graph.At(graph.Side(side), slot)]
		}
	}
}

func (in *Instance) cover() *Cover {
	ids, covered := [2][]string{{}, {}}, in.core.Covered()
	for side := range graph.Side(2) {
		for _, slot := range in.points[side].byAge() {
			if v := graph.At(side, slot); covered(v) {
				ids[side] = append(ids[side], in.label(v).id)
			}
		}
	}
	return &Cover{Sources: ids[graph.Sources], Targets: ids[graph.Targets]}
}
