package near

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/pricing"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// This file finds near pairs among screened costs. A search from one point reads all the
// other side's codes, and one from several points takes little longer. So the graph is
// filled in one pass, covers rise by more at a time, and they rise in groups.

const (
	// filled is how many pairs the pass lists for each source.
	filled = 24
	// A raise lists about this many more pairs.
	raisedOnScreen = 16
	// A search first asks the screen for so many pairs. If those do not reach its bound, it
	// asks for more, and at last reads the whole line.
	firstAsked, mostAsked = 56, 2048
)

// screenFinder searches a screen.
type screenFinder struct {
	lineFinder
	screen *tiles.Screen
	// shown is covers, with pricing.Unreachable for the hidden points too.
	shown []int64
	// expected holds the first pairs of some points, until a cover of this side changes.
	// If expectedHidden is set, they leave out some hidden points.
	expected       map[graph.Vertex][]tiles.Pair
	expectedHidden bool
}

func (f *screenFinder) Add(v graph.Vertex, cover int64) {
	f.covers = graph.Extend(f.covers, v.Slot()+1, pricing.Unreachable)
	f.shown = graph.Extend(f.shown, len(f.covers), pricing.Unreachable)
	f.Set(v, cover)
}

func (f *screenFinder) Remove(v graph.Vertex) { f.Set(v, pricing.Unreachable) }

func (f *screenFinder) Set(v graph.Vertex, cover int64) {
	if hidden := f.shown[v.Slot()] != f.covers[v.Slot()]; !hidden {
		f.shown[v.Slot()] = cover
	}
	f.covers[v.Slot()] = cover
	f.expected = nil
}

func (f *screenFinder) Hide(v graph.Vertex, hidden bool) {
	f.shown[v.Slot()] = f.covers[v.Slot()]
	if hidden {
		f.shown[v.Slot()] = pricing.Unreachable
	} else if f.expectedHidden {
		f.expected = nil
	}
}

// seen returns the covers that a search sees.
func (f *screenFinder) seen(skipHidden bool) []int64 {
	if skipHidden {
		return f.shown
	}
	return f.covers
}

// ask returns up to so many pairs of least value for each of some points.
func (f *screenFinder) ask(points []graph.Vertex, covers []int64, most int) [][]tiles.Pair {
	found := make([][]tiles.Pair, len(points))
	query := tiles.Query{Rows: points, Limits: slices.Repeat([]int64{Unbounded}, len(points)), Most: most, Potentials: covers, Scale: f.scale}
	f.screen.Side(f.side).Search(query, func(row int, pairs []tiles.Pair) { found[row] = slices.Clone(pairs) })
	return found
}

func (f *screenFinder) Search(q *pricing.Query) {
	covers := f.seen(q.SkipHidden)
	pairs, expected := f.expected[q.From]
	if !expected || f.expectedHidden && !q.SkipHidden {
		pairs = f.ask([]graph.Vertex{q.From}, covers, firstAsked)[0]
	}
	rest := f.lineFinder
	for most := firstAsked; ; {
		for _, p := range pairs {
			if p.Value < q.Bound {
				q.Offer(graph.At(f.side, int(p.Slot)), p.Value+f.covers[p.Slot], p.Value)
			}
		}
		if len(pairs) < most || pairs[most-1].Value >= q.Bound {
			return
		}
		if most == firstAsked {
			rest.covers = slices.Clone(covers)
		}
		for _, p := range pairs {
			rest.covers[p.Slot] = pricing.Unreachable
		}
		most *= 6
		if most > mostAsked {
			rest.Search(q)
			return
		}
		pairs = f.ask([]graph.Vertex{q.From}, rest.covers, most)[0]
	}
}

// Screened reports whether raising covers is far cheaper in groups: see Expect.
func (g *Graph) Screened() bool {
	_, screened := g.finders[graph.Sources].(*screenFinder)
	return screened
}

// Expect is a hint that some points of one side are about to join or be raised, ahead of
// any point of the other side. Under screened costs, it searches from all of them at once.
func (g *Graph) Expect(points []graph.Vertex) { g.expect(points, false) }

// ExpectBeyond is Expect for Beyond.
func (g *Graph) ExpectBeyond(points []graph.Vertex) { g.expect(points, true) }

// Expects reports whether a hint about v still holds.
func (g *Graph) Expects(v graph.Vertex) bool {
	f, screened := g.finders[v.Side().Other()].(*screenFinder)
	return screened && f.expectedHidden && f.expected[v] != nil
}

func (g *Graph) expect(points []graph.Vertex, skipHidden bool) {
	if len(points) < 2 || !g.Screened() {
		return
	}
	f := g.finders[points[0].Side().Other()].(*screenFinder)
	f.expected = make(map[graph.Vertex][]tiles.Pair, len(points))
	f.expectedHidden = skipHidden
	for i, pairs := range f.ask(points, f.seen(skipHidden), firstAsked) {
		f.expected[points[i]] = pairs
	}
}

// catchUpInGroups raises the covers that CatchUp must, one side at a time. It takes in those
// that are about to need it, where that costs nothing more.
func (g *Graph) catchUpInGroups() {
	for side := range graph.Side(2) {
		var due, soon []graph.Vertex
		for _, v := range g.touched {
			switch p := &g.points[v]; {
			case v.Side() != side:
			case p.entering || p.present && g.potential(v) > p.cover:
				due = append(due, v)
			case p.present && g.potential(v) > p.cover-p.width/4:
				soon = append(soon, v)
			}
		}
		if len(due) > 0 {
			due = append(due, soon[:min(len(soon), len(due)+Group)]...)
		}
		g.Expect(due)
		for _, v := range due {
			if p := &g.points[v]; p.entering {
				g.join(v, g.potential(v))
			} else {
				g.Raise(v, max(g.potential(v), p.cover))
			}
		}
	}
}

// RaiseGroup raises the covers of some points of one side, each by one step.
func (g *Graph) RaiseGroup(points []graph.Vertex) {
	g.Expect(points)
	for _, v := range points {
		g.Raise(v, g.Cover(v))
	}
}

// Group is how many covers are raised in about twice the time of one, under screened costs.
const Group = 12

// fill gives margins to all points of a new graph, in one pass. Each source lists its cheapest
// pairs, which leaves a gap below its others. Every target gets the same margin, which is half
// of nearly the least of those gaps, and each source gets the rest of its own.
func (g *Graph) fill(sources, targets []graph.Vertex) {
	f := g.finders[graph.Targets].(*screenFinder)
	gaps, degrees := make([]int64, len(sources)), make([]int32, len(g.points))
	query := tiles.Query{Rows: sources, Limits: slices.Repeat([]int64{Unbounded}, len(sources)), Most: filled, Potentials: f.covers, Scale: g.scale}
	f.screen.Side(graph.Targets).Search(query, func(row int, found []tiles.Pair) {
		p := &g.points[sources[row]]
		gaps[row] = 4 * kernel.Ceiling // every pair is listed
		if len(found) == filled {
			gaps[row] = found[filled-1].Value - p.cover
		}
		p.pairs = make([]Pair, 0, len(found)+2)
		for _, pair := range found {
			p.pairs = append(p.pairs, Pair{graph.At(graph.Targets, int(pair.Slot)), pair.Value + f.covers[pair.Slot]})
		}
	})
	for _, v := range sources {
		for _, pair := range g.points[v].pairs {
			degrees[pair.Other]++
		}
	}
	margin := max(0, slices.Sorted(slices.Values(gaps))[len(gaps)/200]/2)
	for _, v := range targets {
		p := &g.points[v]
		p.pairs = make([]Pair, 0, degrees[v]+2)
		p.width = margin
		g.setCover(v, p.cover+margin)
	}
	for row, v := range sources {
		p := &g.points[v]
		g.mirror(v)
		g.listed += 2 * len(p.pairs)
		p.width = gaps[row] - margin
		g.setCover(v, p.cover+p.width)
		if p.width < 0 {
			g.touch(v)
		}
	}
}

// Feasible is pricing.Feasible for a new graph of screened costs, and takes no further pass.
// The cheapest pair of each source is listed.
func (g *Graph) Feasible(vertices []graph.Vertex, potentials []int64) bool {
	for v := graph.At(graph.Sources, 1); int(v) < len(g.points); v += 2 {
		for _, pair := range g.points[v].pairs {
			if pair.Cost < potentials[v]+potentials[pair.Other] {
				return false
			}
		}
	}
	return pricing.FeasibleOffScreen(g.costs, g.scale, vertices, potentials)
}
