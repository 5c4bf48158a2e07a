package core

import (
	"iter"
	"math/big"
	"slices"
	"sort"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/shortlist"
	"github.com/otnode/otnode/engine/internal/wide"
)

// line is the solution on a line, where a convex cost has the sorted matching as an
// optimum: the leftmost mass of the sources goes to the leftmost of the targets, and so on.
//
// Each point thus holds an interval of the whole mass, and an arc is where the intervals
// of a source and a target overlap. It is filed under the one that ends first, or else
// the source.
//
// That is optimal for the true costs, and not for rounded ones. So the scale is the
// coarsest, where every cost and potential is zero, and true potentials are found on demand.
type line struct {
	// orders lists each side's points that have mass, from left to right.
	orders [2][]stop
	// ends holds, by side and place in that order, where each interval ends.
	ends [2][]big.Int
	// masses and at, which holds the positions, are by vertex.
	masses []big.Int
	at     []float64
	// stirred lists the parts of the whole mass in which the last update changed the
	// order, if there has been one.
	stirred [][2]*big.Int
	updated bool
}

type stop struct {
	at     float64
	vertex graph.Vertex
}

func (a stop) compare(b stop) int {
	switch {
	case a.at < b.at:
		return -1
	case a.at > b.at:
		return 1
	}
	return int(a.vertex - b.vertex)
}

// onLine reports whether the sorted matching solves the problem.
func (c *Core) onLine() bool {
	shipsAll := c.scale.Shipped.Sign() > 0 && c.scale.Slack[0].Sign() == 0 && c.scale.Slack[1].Sign() == 0
	return c.dims == 1 && c.kind != metric.Cosine && shipsAll && c.costs.Plain()
}

func (c *Core) sortLine() *line {
	l := &line{masses: c.masses(), at: make([]float64, graph.Span(c.costs))}
	const stepsPerPoint = 64
	parallel.Ranges(c.pacer, 2, stepsPerPoint*c.weighted, func(lo, hi int) {
		for side := lo; side < hi; side++ {
			l.sortSide(graph.Side(side), c.points[side])
		}
	})
	return l
}

func (l *line) sortSide(side graph.Side, points []Point) {
	order := make([]stop, 0, len(points))
	for slot := range points {
		if v := graph.At(side, slot); points[slot].Present {
			l.at[v] = points[slot].Position.First()
			if l.masses[v].Sign() > 0 {
				order = append(order, stop{l.at[v], v})
			}
		}
	}
	slices.SortFunc(order, stop.compare)
	l.orders[side], l.ends[side] = order, make([]big.Int, len(order))
	l.addUp(side, 0, len(order))
}

// addUp works out where the intervals end, from one place of a side up to another.
func (l *line) addUp(side graph.Side, first, end int) {
	var words wide.Arena
	for i := first; i < end; i++ {
		start, mass := l.startOf(side, i), &l.masses[l.orders[side][i].vertex]
		words.Reserve(&l.ends[side][i], max(len(start.Bits()), len(mass.Bits())))
		l.ends[side][i].Add(start, mass)
	}
}

var noMass big.Int

// startOf returns where the interval at a place starts, for reading.
func (l *line) startOf(side graph.Side, place int) *big.Int {
	if place == 0 {
		return &noMass
	}
	return &l.ends[side][place-1]
}

// firstPast returns the first place of a side whose interval ends after some mass.
func (l *line) firstPast(side graph.Side, mass *big.Int) int {
	return sort.Search(len(l.ends[side]), func(i int) bool { return l.ends[side][i].Cmp(mass) > 0 })
}

// placeOf returns the place that v has in its order, or would have at another position.
func (l *line) placeOf(v graph.Vertex, at float64) int {
	place, _ := slices.BinarySearchFunc(l.orders[v.Side()], stop{at, v}, stop.compare)
	return place
}

// update moves points, in a time of the order of the points that they pass. Any other
// step, or passing more points than there are, is left to a new sort.
func (l *line) update(c *Core, s *steps) bool {
	const stepsPerMove = 16
	changesCosts := s.rescaled || len(s.Costs) > 0 || s.needsTags() || len(s.reweighted) > 0 || len(s.removed) > 0
	if changesCosts || len(l.at) != graph.Span(c.costs) || stepsPerMove*len(s.placed) > fewPoints+c.size() {
		return false
	}
	c.placeRest(s)
	c.outcome.Method = Sorting
	l.stirred = l.stirred[:0]
	l.updated = true
	for _, u := range s.placed {
		v, from := u.Vertex, l.at[u.Vertex]
		if c.edit.dryRun {
			c.edit.onUndo(func() { l.move(v, from) })
		}
		c.outcome.Steps += l.move(v, u.Point.Position.First())
		if c.outcome.Steps > c.size() {
			return false
		}
	}
	return true
}

func (s *steps) needsTags() bool {
	return slices.ContainsFunc(s.placed, func(u *Update) bool { return u.Point.Tags.Needs != 0 })
}

// move gives v a new position, and returns how many places that changes.
func (l *line) move(v graph.Vertex, at float64) int {
	side, order := v.Side(), l.orders[v.Side()]
	from, to := l.placeOf(v, l.at[v]), l.placeOf(v, at)
	l.at[v] = at
	if l.masses[v].Sign() == 0 {
		return 0
	}
	if to > from {
		to--
		copy(order[from:], order[from+1:to+1])
	} else {
		copy(order[to+1:], order[to:from])
	}
	order[to] = stop{at, v}
	first, end := min(from, to), max(from, to)+1
	l.addUp(side, first, end)
	l.stirred = append(l.stirred, [2]*big.Int{new(big.Int).Set(l.startOf(side, first)), new(big.Int).Set(l.startOf(side, end))})
	return end - first
}

// fileBetween files the arcs in a part of the whole mass, from left to right.
func (l *line) fileBetween(from, to *big.Int, file filer) {
	i, j := l.firstPast(graph.Sources, from), l.firstPast(graph.Targets, from)
	start := l.startOf(graph.Sources, i)
	if other := l.startOf(graph.Targets, j); other.Cmp(start) > 0 {
		start = other
	}
	var flow big.Int
	for start.Cmp(to) < 0 {
		source, target := l.orders[graph.Sources][i].vertex, l.orders[graph.Targets][j].vertex
		end := &l.ends[graph.Sources][i]
		switch end.Cmp(&l.ends[graph.Targets][j]) {
		case 0:
			file(source, target, flow.Sub(end, start))
			file(target, graph.None, nil)
			i++
			j++
		case -1:
			file(source, target, flow.Sub(end, start))
			i++
		default:
			end = &l.ends[graph.Targets][j]
			file(target, source, flow.Sub(end, start))
			j++
		}
		start = end
	}
}

func (l *line) fileAll(file filer) {
	l.fileBetween(&noMass, l.startOf(graph.Sources, len(l.ends[graph.Sources])), file)
}

func (l *line) fileChanged(file filer) bool {
	for _, part := range l.stirred {
		l.fileBetween(part[0], part[1], file)
	}
	return l.updated
}

func (l *line) neighbours(v graph.Vertex) iter.Seq[graph.Vertex] {
	return func(yield func(graph.Vertex) bool) {
		if l.masses[v].Sign() == 0 {
			return
		}
		place, other := l.placeOf(v, l.at[v]), v.Side().Other()
		start, end := l.startOf(v.Side(), place), l.startOf(v.Side(), place+1)
		for i := l.firstPast(other, start); l.startOf(other, i).Cmp(end) < 0; i++ {
			if !yield(l.orders[other][i].vertex) {
				return
			}
		}
	}
}

func (*line) shifted() iter.Seq[graph.Vertex] { return nil }
func (*line) potential(graph.Vertex) int64    { return 0 }
func (*line) start(span int) *shortlist.Start { return shortlist.NewStart(span) }
func (*line) save(*State, int)                {}
