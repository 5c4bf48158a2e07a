package metric

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Rules is what a table lays over the costs of its kind, besides what single pairs and points have.
type Rules struct {
	// MaxCost forbids the pairs of two points that cost more, before any adjustment.
	MaxCost float64
	// Staying holds, by side and slot, the cost of a point's pair with the other
	// side's slack, and in slot 0 that of the two slacks. If it is nil, the first
	// are free and the second is forbidden.
	Staying [2][]float64
	// Discount is taken off the cost of each discounted pair, after its adjustment.
	Discount float64
}

// Load gives a new table its pairs, under Sparse, its adjustments and its discounted
// pairs, whose numbers mean nothing. It takes the rows over.
func (t *Table) Load(pairs, adjustments, discounts Rows) {
	t.discounts.load(discounts, t.slots[graph.Targets])
	t.pairs.load(pairs, t.slots[graph.Targets])
	t.adjustments.load(adjustments, t.slots[graph.Targets])
}

// Adjust sets what is added to the cost of a pair.
func (t *Table) Adjust(p graph.Pair, by float64) { t.adjustments.set(p, by, by == 0) }

// SetDiscounted says whether a pair is discounted.
func (t *Table) SetDiscounted(p graph.Pair, discounted bool) { t.discounts.set(p, 1, !discounted) }

// IsDiscounted reports whether a pair is discounted.
func (t *Table) IsDiscounted(p graph.Pair) bool {
	return graph.Holds(t.discounts.of(p.Source), p.Target.Slot())
}

// Discounts returns the discounted pairs of v, for reading.
func (t *Table) Discounts(v graph.Vertex) []graph.Entry { return t.discounts.of(v) }

// DiscountCount returns the number of discounted pairs.
func (t *Table) DiscountCount() int { return t.discounts.count }

// Tags implements graph.Costs.
func (t *Table) Tags(v graph.Vertex) graph.Tags {
	if int(v) < len(t.tags) {
		return t.tags[v]
	}
	return graph.Tags{}
}

// SetTags gives a point its tags.
func (t *Table) SetTags(v graph.Vertex, tags graph.Tags) {
	old := t.Tags(v)
	if old == tags {
		return
	}
	t.needy += int(min(tags.Needs, 1)) - int(min(old.Needs, 1))
	t.tags = graph.Extend(t.tags, int(v)+1, graph.Tags{})
	t.tags[v] = tags
}

func (t *Table) forgetRules(v graph.Vertex) {
	t.adjustments.clear(v)
	t.discounts.clear(v)
	t.SetTags(v, graph.Tags{})
}

// Pairs returns the plain costs of v under Sparse, for reading.
func (t *Table) Pairs(v graph.Vertex) []graph.Entry { return t.pairs.of(v) }

// Adjustments returns those of v, for reading.
func (t *Table) Adjustments(v graph.Vertex) []graph.Entry { return t.adjustments.of(v) }

// Counts returns the numbers of pairs under Sparse, and of adjustments.
func (t *Table) Counts() (pairs, adjustments int) { return t.pairs.count, t.adjustments.count }

// Plain reports whether no pair of two points is forbidden, adjusted or discounted by a rule.
func (t *Table) Plain() bool {
	return math.IsInf(t.MaxCost, 1) && t.adjustments.count == 0 && t.needy == 0 && t.Discount == 0
}

// Cost implements graph.Costs.
func (t *Table) Cost(p graph.Pair) float64 {
	switch i, j := p.Source.Slot(), p.Target.Slot(); {
	case i != 0 && j != 0:
		return t.ruled(p, t.PlainCost(p))
	case t.Staying[graph.Sources] == nil:
		return t.PlainCost(p)
	case j == 0:
		return t.Staying[graph.Sources][i]
	default:
		return t.Staying[graph.Targets][j]
	}
}

// TrueCost is Cost without any discount.
func (t *Table) TrueCost(p graph.Pair) float64 {
	if p.Source.Slot() == 0 || p.Target.Slot() == 0 {
		return t.Cost(p)
	}
	return t.undiscounted(p, t.PlainCost(p))
}

// ruled returns the cost of a pair of two points, from its plain cost.
func (t *Table) ruled(p graph.Pair, plain float64) float64 {
	cost := t.undiscounted(p, plain)
	if t.discounts.count > 0 && t.IsDiscounted(p) {
		return cost - t.Discount
	}
	return cost
}

func (t *Table) undiscounted(p graph.Pair, plain float64) float64 {
	switch {
	case plain > t.MaxCost, t.needy > 0 && !t.Tags(p.Source).Allow(t.Tags(p.Target)):
		return math.Inf(1)
	case t.adjustments.count == 0:
		return plain
	}
	if by := t.adjustments.get(p, 0); by != 0 {
		return plain + by
	}
	return plain
}

// Line implements graph.Costs.
func (t *Table) Line(v graph.Vertex, scratch []float64) []float64 {
	other, free := v.Side().Other(), t.Staying[graph.Sources] == nil
	if v.Slot() == 0 && !free {
		return t.Staying[other][:t.slots[other]]
	}
	plain := t.PlainLine(v, scratch)
	if v.Slot() == 0 || free && t.Plain() {
		return plain
	}
	line := scratch[:len(plain)]
	kernel.Restrict(line, plain, t.MaxCost)
	for _, e := range t.adjustments.of(v) {
		line[e.Slot] += e.Cost
	}
	for _, e := range t.discounts.of(v) {
		line[e.Slot] -= t.Discount
	}
	for slot, own := 1, t.Tags(v); t.needy > 0 && slot < len(line); slot++ {
		if !own.Allow(t.Tags(graph.At(other, slot))) {
			line[slot] = math.Inf(1)
		}
	}
	line[0] = t.Cost(graph.Join(v, graph.At(other, 0)))
	return line
}

// Sparse implements graph.Costs.
func (t *Table) Sparse() bool { return t.kind == Sparse }

// Listed implements graph.Costs.
func (t *Table) Listed(v graph.Vertex, scratch *[]graph.Entry) []graph.Entry {
	entries := t.adjustments.of(v)
	if t.Sparse() {
		entries = t.pairs.of(v)
	}
	if t.Plain() {
		return entries
	}
	*scratch = append((*scratch)[:0], entries...)
	for _, e := range t.discounts.of(v) {
		if at, found := graph.Find(*scratch, e.Slot); !found && !t.Sparse() {
			*scratch = slices.Insert(*scratch, at, e)
		}
	}
	for i, e := range *scratch {
		(*scratch)[i].Cost = t.Cost(graph.Join(v, graph.At(v.Side().Other(), e.Slot)))
	}
	return *scratch
}
