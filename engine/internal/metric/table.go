// Package metric computes and stores ground costs. Every cost has the same
// bits on every processor.
package metric

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/slab"
	"github.com/otnode/otnode/engine/internal/tiles"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Kind is a ground cost.
type Kind int

// The kinds.
const (
	SqEuclidean Kind = iota
	Euclidean
	Manhattan
	Cosine
	Haversine
	// Matrix costs are set pair by pair.
	Matrix
	// Sparse is Matrix with memory for the allowed pairs only.
	Sparse
)

// Stored reports whether a small table keeps its costs in memory. In a few
// dimensions it is faster to compute a line again than to fetch it.
func (k Kind) Stored(dims int) bool { return k == Matrix || dims > graph.MaxDims }

// Screened reports whether a table with so many slots is too large to keep its costs
// in memory. It computes them when they are asked for, and has a screen.
func (k Kind) Screened(dims, sources, targets int) bool {
	return k != Matrix && k.Stored(dims) && storedBytes(dims, sources, targets) > MostStored(dims)
}

// storedBytes is the memory of the panels and the stored costs, without room to grow.
func storedBytes(dims, sources, targets int) float64 {
	n, m := float64(sources), float64(targets)
	return float64(16*float64(n*m)) + float64(8*float64(dims)*(n+m))
}

// MostStored bounds the bytes of panels and costs that a table stores. The fewer the
// dimensions, the sooner a screen is the faster.
func MostStored(dims int) float64 {
	const mebibyte, manyDims = 1 << 20, 768
	if dims >= manyDims {
		// Here a batch reads stored costs several times as fast as it screens them.
		return 480 * mebibyte
	}
	return min(96, float64(dims)) * mebibyte
}

// Table holds the costs between the slots of two sides. Changes must not run
// beside any other call.
type Table struct {
	// Pace has its checkpoint called by Refresh and Line. Nearly all long work
	// reads costs.
	Pace pace.Pacer

	kind  Kind
	dims  int
	slots [2]int
	// panels holds each side's coordinates in the kernels' layout, unless there is a screen.
	// Each piece has 1<<pieceBits slots.
	panels    [2][][]float64
	pieceBits uint
	// positions holds them by slot, above graph.MaxDims dimensions.
	positions [2][]kernel.Position
	// screen is nil unless the table is screened.
	screen *tiles.Screen
	// pooled is set once a Pool has filled the table, which then stores costs at any size.
	pooled bool
	// lines holds every cost twice, by source and by target, so that both a
	// row and a column are contiguous. It is empty unless costs are stored.
	lines [2][][]float64
	// room is how many slots of a side the other side's lines can hold.
	room [2]int
	// spare is the rest of the slab that each side's lines are cut from.
	spare [2][]float64
	// tiny is set once a coordinate is so small that its square may vanish.
	tiny bool
	// pairs holds the costs under Sparse.
	pairs rows

	Rules
	adjustments rows
	// discounts marks the pairs that cost Discount less.
	discounts rows
	// tags is by vertex, and no longer than it needs to be. needy counts the points that need any.
	tags  []graph.Tags
	needy int
}

// New returns a table with the given numbers of slots, the slacks included.
// Its points are at the origin, and under Matrix every pair is forbidden.
func New(kind Kind, dims, sources, targets int) *Table {
	if kind == Haversine {
		dims = kernel.SphereFields
	}
	t := &Table{Pace: pace.Free{}, kind: kind, dims: dims, pieceBits: pieceBitsFor(dims), Rules: Rules{MaxCost: math.Inf(1)}}
	t.resize([2]int{sources, targets})
	return t
}

// Memory estimates the bytes of a new table, were it not screened. It leaves out the
// positions that the table shares with its owner.
func Memory(kind Kind, dims, sources, targets int) float64 {
	n, m := firstRoom(sources), firstRoom(targets)
	if !kind.Stored(dims) {
		return float64(8 * float64(float64(n+m)*float64(dims)))
	}
	return storedBytes(dims, n+8, m+8) + directionBytes(kind, dims, n+m)
}

// ScreenedMemory is Memory for a screened table. Each point has a byte for each
// coordinate, and some pairs in reserve or in the graph of near pairs.
func ScreenedMemory(kind Kind, dims, points int) float64 {
	const perPoint = 480
	return float64(float64(points)*float64(dims+perPoint)) + directionBytes(kind, dims, points)
}

func directionBytes(kind Kind, dims, points int) float64 {
	if kind != Cosine {
		return 0
	}
	return float64(8 * float64(float64(points)*float64(dims)))
}

func firstRoom(slots int) int { return wholePanels(slots + slots/64 + 8) }

func wholePanels(slots int) int { return (slots + kernel.Panel - 1) &^ (kernel.Panel - 1) }

func (t *Table) stored() bool { return t.screen == nil && t.kind.Stored(t.dims) }

// Pacer returns Pace.
func (t *Table) Pacer() pace.Pacer { return t.Pace }

// Slots returns how many slots a side has.
func (t *Table) Slots(side graph.Side) int { return t.slots[side] }

// Grow raises the number of slots of a side.
func (t *Table) Grow(side graph.Side, slots int) {
	both := t.slots
	both[side] = slots
	t.resize(both)
}

// resize sets the numbers of slots. Whether the table is screened follows from those
// alone, so a restored instance searches its pairs as the original does.
func (t *Table) resize(slots [2]int) {
	screened := !t.pooled && t.kind.Screened(t.dims, slots[graph.Sources], slots[graph.Targets])
	wasScreened := t.screen != nil
	if screened && !wasScreened {
		t.startScreening()
	} else if !screened && (wasScreened || t.room == [2]int{}) {
		t.screen = nil
		t.room = [2]int{firstRoom(slots[graph.Sources]), firstRoom(slots[graph.Targets])}
	}
	t.slots = slots
	for side, count := range slots {
		if t.dims > graph.MaxDims {
			t.positions[side] = graph.Extend(t.positions[side], count, kernel.Position{})
		}
		if t.Staying[side] != nil {
			t.Staying[side] = graph.Extend(t.Staying[side], count, 0)
		}
		if !screened {
			t.makeRoom(graph.Side(side), count)
		}
	}
	if wasScreened && !screened && !t.pooled {
		t.storeAll()
	}
}

// makeRoom lengthens the panels and lines.
func (t *Table) makeRoom(side graph.Side, slots int) {
	if slots > t.room[side] {
		t.room[side] = wholePanels(slots + slots/8)
		t.spare[side.Other()] = nil
		for slot, old := range t.lines[side.Other()] {
			line := t.newLine(graph.At(side.Other(), slot))
			copy(line, old)
			t.lines[side.Other()][slot] = line
		}
	}
	t.fitPanels(side)
	for slot := len(t.lines[side]); slot < slots && t.stored(); slot++ {
		t.lines[side] = append(t.lines[side], t.newLine(graph.At(side, slot)))
	}
}

func (t *Table) newLine(v graph.Vertex) []float64 {
	side, width := v.Side(), t.room[v.Side().Other()]
	stride := slab.Stride(width)
	if len(t.spare[side]) < stride {
		// Small slabs of one size, so that widening the lines soon reuses the memory of the old ones.
		slabFloats := slab.PieceBytes() / 8
		t.spare[side] = slab.Make[float64](min(stride*(t.room[side]-v.Slot()), max(stride, slabFloats)))
	}
	line := t.spare[side][:width:width]
	t.spare[side] = t.spare[side][stride:]
	switch {
	case v.Slot() == 0:
		line[0] = math.Inf(1)
	case t.kind == Matrix:
		for slot := 1; slot < len(line); slot++ {
			line[slot] = math.Inf(1)
		}
	}
	return line
}

// Set sets the cost of a pair, under Matrix or Sparse.
func (t *Table) Set(p graph.Pair, cost float64) {
	if t.kind == Sparse {
		t.pairs.set(p, cost, math.IsInf(cost, 1))
		return
	}
	t.lines[graph.Sources][p.Source.Slot()][p.Target.Slot()] = cost
	t.lines[graph.Targets][p.Target.Slot()][p.Source.Slot()] = cost
}

// Forget drops the adjustments, discounts and tags of v, and its costs.
func (t *Table) Forget(v graph.Vertex) {
	t.forgetRules(v)
	t.ForgetCosts(v)
}

// ForgetCosts forbids each pair of v with a point, under Matrix or Sparse.
func (t *Table) ForgetCosts(v graph.Vertex) {
	t.pairs.clear(v)
	other := v.Side().Other()
	for slot := 1; t.kind == Matrix && slot < t.slots[other]; slot++ {
		t.Set(graph.Join(v, graph.At(other, slot)), math.Inf(1))
	}
}

// ForgetPairs is ForgetCosts for all points at once, under Sparse.
func (t *Table) ForgetPairs() { t.pairs.clearAll() }

// PlainLine is Line without the rules and adjustments. Under Matrix it needs no
// scratch.
func (t *Table) PlainLine(v graph.Vertex, scratch []float64) []float64 {
	other := v.Side().Other()
	n := t.slots[other]
	// A checkpoint reads the clock, which costs as much as a short line.
	if n > 1024 || v.Slot()%8 == 1 {
		t.Pace.Checkpoint()
	}
	switch {
	case t.stored():
		return t.lines[v.Side()][v.Slot()][:n]
	case v.Slot() == 0:
		clear(scratch[:n])
		scratch[0] = math.Inf(1)
	case t.kind == Sparse:
		for slot := range scratch[:n] {
			scratch[slot] = math.Inf(1)
		}
		scratch[0] = 0
		for _, e := range t.pairs.of(v) {
			scratch[e.Slot] = e.Cost
		}
	case t.screen != nil:
		t.computeLine(scratch[:n], v)
	default:
		var x [graph.MaxDims]float64
		t.measure(scratch[:wholePanels(n)], t.coordinates(v, x[:]), other, 0)
	}
	return scratch[:n]
}

// PlainCost is Cost without the rules and adjustments.
func (t *Table) PlainCost(p graph.Pair) float64 {
	i, j := p.Source.Slot(), p.Target.Slot()
	switch {
	case t.stored():
		return t.lines[graph.Sources][i][j]
	case i == 0 && j == 0:
		return math.Inf(1)
	case i == 0 || j == 0:
		return 0
	case t.kind == Sparse:
		return t.pairs.get(p, math.Inf(1))
	case t.screen != nil:
		return t.computeCost(p)
	}
	var x [graph.MaxDims]float64
	return t.kind.Between(t.coordinates(p.Source, x[:]), t.lane(p.Target))
}
