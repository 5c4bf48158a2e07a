// Package hold keeps the pairs that holds pin, and the mass that each ships.
//
// A hold ships all that both its ends have left beside their earlier holds. So the masses
// follow from the weights and the order of the holds, and every hold leaves one of its ends
// with nothing: a held pair never has a flow of the solver's as well.
package hold

import (
	"cmp"
	"maps"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/mass"
)

// Pair is the IDs of a source and a target, by side.
type Pair = [2]string

// Hold is one pinned pair.
type Hold struct {
	Pair Pair
	// Mass is zero if a change of weights has left an end with nothing.
	Mass mass.Decimal
	// Cost is that of one unit. Stale is set if the pair has lost its cost, and this was its last.
	Cost  float64
	Stale bool
	// age orders the holds, from 1.
	age uint64
}

// Weigher returns the whole weight of a point, with what its holds take.
type Weigher func(side graph.Side, id string) mass.Decimal

// Book holds the holds of an instance. Work on one point takes time in proportion to its holds.
type Book struct {
	// at lists each hold at both its ends, from the oldest. No list is changed in place.
	at [2]map[string][]Hold
	// base is nil unless the book is a draft. Its lists then lie over those of its base, and
	// touched has the pairs that it may have changed.
	base    *Book
	touched map[Pair]bool
	totals
}

type totals struct {
	count  int
	placed uint64
	mass   mass.Decimal
	cost   Bill
}

// NewBook returns a book with no holds.
func NewBook() *Book { return &Book{totals: totals{mass: mass.Zero}} }

// Draft returns a book that starts as b, and changes b only with Commit.
func (b *Book) Draft() Book { return Book{base: b, totals: b.totals} }

// Commit writes a draft into its base.
func (b *Book) Commit() {
	for side, lists := range b.at {
		for id, list := range lists {
			b.base.setList(graph.Side(side), id, list)
		}
	}
	b.base.totals = b.totals
}

// Touched returns the pairs where a draft may differ from its base, for reading.
func (b *Book) Touched() map[Pair]bool { return b.touched }

// Len returns the number of holds.
func (b *Book) Len() int { return b.count }

// Mass returns what all the holds ship.
func (b *Book) Mass() mass.Decimal { return b.mass }

// Cost returns what all the holds pay.
func (b *Book) Cost() Bill { return b.cost }

// MostPerPoint bounds the holds of one point. Changing a point takes a time that grows
// with the square of their number.
const MostPerPoint = 1000

// Of returns the holds of a point, from the oldest, for reading.
func (b *Book) Of(side graph.Side, id string) []Hold {
	list, listed := b.at[side][id]
	if !listed && b.base != nil {
		return b.base.at[side][id]
	}
	return list
}

// All returns every hold, from the oldest.
func (b *Book) All() []Hold {
	lists := map[string][]Hold{}
	if b.base != nil {
		maps.Copy(lists, b.base.at[graph.Sources])
	}
	maps.Copy(lists, b.at[graph.Sources])
	all := slices.Concat(slices.Collect(maps.Values(lists))...)
	slices.SortFunc(all, func(a, b Hold) int { return cmp.Compare(a.age, b.age) })
	return all
}

// Find returns the hold of a pair. If there is none, the mass is zero.
func (b *Book) Find(pair Pair) (Hold, bool) {
	for _, h := range b.Of(graph.Sources, pair[graph.Sources]) {
		if h.Pair == pair {
			return h, true
		}
	}
	return Hold{Mass: mass.Zero}, false
}

// Whole returns the weight of a point, from what its holds leave of it.
func (b *Book) Whole(side graph.Side, id string, left mass.Decimal) mass.Decimal {
	for _, h := range b.Of(side, id) {
		left = left.Plus(h.Mass)
	}
	return left
}

// Left returns what the holds of a point leave of its weight.
func (b *Book) Left(side graph.Side, id string, weight mass.Decimal) mass.Decimal {
	return b.leftBefore(b.placed+1, side, id, weight)
}

func (b *Book) leftBefore(age uint64, side graph.Side, id string, weight mass.Decimal) mass.Decimal {
	for _, h := range b.Of(side, id) {
		if h.age < age {
			weight = weight.Minus(h.Mass)
		}
	}
	return weight
}

// Add adds the newest hold, with the mass that it has. Its pair must have no other.
func (b *Book) Add(h Hold) {
	b.placed++
	h.age = b.placed
	b.splice(h, &h)
}

// Place is Add for a hold that takes all that its ends have left.
func (b *Book) Place(h Hold, weigh Weigher) {
	h.Mass = lesser(b.Left(graph.Sources, h.Pair[0], weigh(graph.Sources, h.Pair[0])), b.Left(graph.Targets, h.Pair[1], weigh(graph.Targets, h.Pair[1])))
	b.Add(h)
}

// Replace gives a hold from this book a new cost.
func (b *Book) Replace(h Hold) { b.splice(h, &h) }

// Release ends a hold from this book. Later holds of its ends take up what it frees.
// It weighs both ends.
func (b *Book) Release(h Hold, weigh Weigher) {
	b.splice(h, nil)
	for side, id := range h.Pair {
		weigh(graph.Side(side), id)
		b.Settle(graph.Side(side), id, weigh)
	}
}

// Settle works the masses out again, after the weight of a point has changed. It weighs
// both ends of each hold that it changes.
func (b *Book) Settle(side graph.Side, id string, weigh Weigher) {
	type point struct {
		side graph.Side
		id   string
	}
	if len(b.Of(side, id)) == 0 {
		return
	}
	// A hold's mass depends on older holds only, so this comes to an end.
	for queue := []point{{side, id}}; len(queue) > 0; queue = queue[1:] {
		p := queue[0]
		other, left := p.side.Other(), weigh(p.side, p.id)
		for _, h := range b.Of(p.side, p.id) {
			partner := h.Pair[other]
			due := lesser(left, b.leftBefore(h.age, other, partner, weigh(other, partner)))
			if due.Sign() < 0 {
				due = mass.Zero // the partner's older holds are still to be settled
			}
			left = left.Minus(due)
			if !due.Equal(h.Mass) {
				h.Mass = due
				b.splice(h, &h)
				queue = append(queue, point{other, partner})
			}
		}
	}
}

func lesser(a, b mass.Decimal) mass.Decimal {
	if a.Minus(b).Sign() < 0 {
		return a
	}
	return b
}

// splice takes out the hold of h's age, if there is one, and puts in another unless it is nil.
func (b *Book) splice(h Hold, put *Hold) {
	if old, found := b.Find(h.Pair); found {
		b.count--
		b.mass = b.mass.Minus(old.Mass)
		b.cost = b.cost.Plus(old.Mass, -old.Cost)
	}
	if put != nil {
		b.count++
		b.mass = b.mass.Plus(put.Mass)
		b.cost = b.cost.Plus(put.Mass, put.Cost)
	}
	for side, id := range h.Pair {
		list := slices.Clone(b.Of(graph.Side(side), id))
		i, found := slices.BinarySearchFunc(list, h.age, func(h Hold, age uint64) int { return cmp.Compare(h.age, age) })
		if found {
			list = slices.Delete(list, i, i+1)
		}
		if put != nil {
			list = slices.Insert(list, i, *put)
		}
		b.setList(graph.Side(side), id, list)
	}
	if b.base == nil {
		return
	}
	if b.touched == nil {
		b.touched = map[Pair]bool{}
	}
	b.touched[h.Pair] = true
}

func (b *Book) setList(side graph.Side, id string, list []Hold) {
	if len(list) == 0 && b.base == nil {
		delete(b.at[side], id)
		return
	}
	if b.at[side] == nil {
		b.at[side] = map[string][]Hold{}
	}
	b.at[side][id] = list
}
