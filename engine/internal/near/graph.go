// Package near keeps, from one version to the next, the few pairs of each point that
// a small update can need, with a bound on all the others.
//
// Each point has a cover, which is at or a little above its potential. The difference
// is its margin. A pair is near if it costs less than the covers of its two ends, and
// every near pair is listed at both ends. So a pair that is not listed has a reduced
// cost of at least the two margins. A method reads the listed pairs, and asks for more
// only when it needs reduced costs as high as a margin.
//
// The graph is a cache. The methods on it give the answers that all pairs would give,
// ties included, so no snapshot holds it. It leaves out the slacks, and the pairs whose
// integer costs saturate.
package near

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// Pair is a pair of points, as one of its ends sees it.
type Pair struct {
	Other graph.Vertex
	// Cost is an integer cost, from kernel.Quantize.
	Cost int64
}

// Unbounded is above every cost less a potential. Potentials must be within ±2^59.
const Unbounded = 1 << 61

const (
	// raisedBy is how many more pairs become near when a cover is raised. The other
	// ends raise their covers too, so a point comes to list about twice as many.
	raisedBy = 6
	// lookedAt is how many more pairs Beyond returns than it must.
	lookedAt = 12
	// mostPairs bounds the mean length of the lists.
	mostPairs = 48
)

// Graph holds the near pairs of some points.
type Graph struct {
	costs graph.Costs
	scale float64
	// potential gives the present potential of a point.
	potential func(graph.Vertex) int64
	// points is by vertex, and finders by the side that they find.
	points  []point
	finders [2]finder
	// touched lists the points that CatchUp must look at, and hidden those that Hide hid.
	touched, hidden []graph.Vertex
	// stretched lists the points that have a stretch.
	stretched []graph.Vertex
	// listed counts the entries of all lists.
	listed int
	search search
}

type point struct {
	pairs []Pair
	cover int64
	// width is the margin that the point got when its cover was last raised.
	width int64
	// stretch is how far Beyond has looked past the cover, until ShowAll.
	stretch int64
	// A point that is entering becomes present at the next CatchUp.
	present, entering bool
	touched, hidden   bool
}

// New returns the graph of some points, under potentials that leave no reduced cost
// negative. Every margin starts at zero, so no pair is near yet, and none is read. Only
// screened costs take a pass over all pairs, and CatchUp must then follow.
func New(costs graph.Costs, scale float64, points []graph.Vertex, potential func(graph.Vertex) int64) *Graph {
	g := &Graph{costs: costs, scale: scale, potential: potential, points: make([]point, graph.Span(costs))}
	g.search.Offer = g.search.offer
	var bySide [2][]graph.Vertex
	for _, v := range points {
		g.points[v] = point{cover: potential(v), present: true}
		bySide[v.Side()] = append(bySide[v.Side()], v)
	}
	const stepsPerPoint = 128
	parallel.Ranges(costs.Pacer(), 2, stepsPerPoint*len(points)/2, func(lo, hi int) {
		for side := lo; side < hi; side++ {
			g.finders[side] = g.newFinder(graph.Side(side), bySide[side])
		}
	})
	if g.Screened() && len(bySide[graph.Sources]) > 0 {
		g.fill(bySide[graph.Sources], bySide[graph.Targets])
	}
	return g
}

// Pairs returns the listed pairs of v, until the graph next changes. Some may no longer be near.
func (g *Graph) Pairs(v graph.Vertex) []Pair { return g.points[v].pairs }

// Cover returns the cover of v. No pair of v that is not listed costs less than this
// plus the potential of its other end.
func (g *Graph) Cover(v graph.Vertex) int64 { return g.points[v].cover }

// Crowded reports whether the lists have outgrown their memory, as ties can make them.
// The owner should then start a new graph.
func (g *Graph) Crowded() bool {
	// A table that has started or stopped screening needs other finders.
	f, screened := g.finders[graph.Sources].(*screenFinder)
	if screen := tiles.Of(g.costs); screened != (screen != nil) || screened && f.screen != screen {
		return true
	}
	return g.listed > mostPairs*len(g.points)
}

// Drop takes out a point that leaves, or whose costs change. It reads no cost.
func (g *Graph) Drop(v graph.Vertex) {
	g.points = graph.Extend(g.points, int(v)+1, point{})
	p := &g.points[v]
	for _, pair := range p.pairs {
		g.unlist(pair.Other, v)
	}
	if p.present {
		g.finders[v.Side()].Remove(v)
	}
	g.listed -= len(p.pairs)
	*p = point{pairs: p.pairs[:0], touched: p.touched}
}

// Enter makes a point that is not in the graph join it at the next CatchUp.
func (g *Graph) Enter(v graph.Vertex) {
	g.points = graph.Extend(g.points, int(v)+1, point{})
	g.points[v].entering = true
	g.touch(v)
}

// Shifted must follow every change to the potential of a point.
func (g *Graph) Shifted(v graph.Vertex, potential int64) {
	if p := &g.points[v]; potential > p.cover || p.cover-potential > 2*p.width {
		g.touch(v)
	}
}

func (g *Graph) touch(v graph.Vertex) {
	if p := &g.points[v]; !p.touched {
		p.touched = true
		g.touched = append(g.touched, v)
	}
}

// CatchUp fits the covers to the potentials, and must precede any reading of the graph.
// It takes a time in proportion to the points touched.
func (g *Graph) CatchUp() {
	// Covers fall first. Where many potentials have moved together, the others would
	// otherwise find all of them near.
	for _, v := range g.touched {
		p := &g.points[v]
		if !p.present {
			continue
		}
		if potential := g.potential(v); p.cover-potential > 2*p.width {
			g.setCover(v, potential+p.width)
		}
	}
	if g.Screened() {
		g.catchUpInGroups()
	}
	for _, v := range g.touched {
		p := &g.points[v]
		switch {
		case p.entering:
			g.join(v, g.potential(v))
		case p.present && g.potential(v) > p.cover:
			g.Raise(v, g.potential(v))
		}
		p.touched = false
	}
	g.touched = g.touched[:0]
}

// Join puts a point in at once. It returns the highest potential, up to limit, that
// leaves none of its pairs with a negative reduced cost. The point must then get that.
func (g *Graph) Join(v graph.Vertex, limit int64) int64 {
	g.join(v, -Unbounded)
	for {
		for _, pair := range g.points[v].pairs {
			limit = min(limit, pair.Cost-g.potential(pair.Other))
		}
		if limit <= g.points[v].cover {
			return limit
		}
		g.Raise(v, limit)
	}
}

func (g *Graph) join(v graph.Vertex, potential int64) {
	p := &g.points[v]
	p.cover = -Unbounded
	g.relist(v, potential)
	p.present = true
	p.entering = false
	g.finders[v.Side()].Add(v, p.cover)
}

// Raise lifts the cover of v to at least a level, which is not below the present cover.
// It goes a few pairs further, unless many pairs tie at that level.
func (g *Graph) Raise(v graph.Vertex, level int64) {
	g.relist(v, level)
	g.finders[v.Side()].Set(v, g.points[v].cover)
}

// relist is Raise, but for telling the finder.
func (g *Graph) relist(v graph.Vertex, level int64) {
	p := &g.points[v]
	more := raisedBy
	if g.Screened() {
		more = raisedOnScreen
	}
	found, cover := g.find(v, level-1, more, false)
	// Pairs that have stopped being near go first, so that none is listed twice.
	had := len(p.pairs)
	p.pairs = slices.DeleteFunc(p.pairs, func(pair Pair) bool {
		stale := g.value(pair) >= p.cover
		if stale {
			g.unlist(pair.Other, v)
		}
		return stale
	})
	lowest, highest := int64(Unbounded), max(level, -8*kernel.Ceiling)
	for _, pair := range found {
		value := g.value(pair)
		lowest, highest = min(lowest, value), max(highest, value)
		if value >= p.cover {
			p.pairs = appendPair(p.pairs, pair)
			other := &g.points[pair.Other]
			other.pairs = appendPair(other.pairs, Pair{v, pair.Cost})
			g.listed++
		}
	}
	g.listed += len(p.pairs) - had
	if cover == Unbounded {
		cover = highest + kernel.Ceiling // every pair is listed
	}
	p.cover = cover
	p.width = cover - max(level, min(lowest, highest, cover))
}

// appendPair makes room for a typical list at once.
func appendPair(pairs []Pair, pair Pair) []Pair {
	if cap(pairs) == 0 {
		pairs = make([]Pair, 0, 2*raisedBy+2)
	}
	return append(pairs, pair)
}

// value returns the cover above which one end of a pair has it near.
func (g *Graph) value(pair Pair) int64 { return pair.Cost - g.points[pair.Other].cover }

// unlist takes the pair with w out of the list of v.
func (g *Graph) unlist(v, w graph.Vertex) {
	pairs := g.points[v].pairs
	last := len(pairs) - 1
	pairs[slices.IndexFunc(pairs, func(pair Pair) bool { return pair.Other == w })] = pairs[last]
	g.points[v].pairs = pairs[:last]
	g.listed--
}

func (g *Graph) setCover(v graph.Vertex, cover int64) {
	g.points[v].cover = cover
	g.finders[v.Side()].Set(v, cover)
}

// Beyond looks past the cover of v, and lists nothing. It passes over hidden points.
// It returns a bound above level, and all pairs that cost less than that bound plus the
// potential of their other end, with maybe others. They hold until the next call.
func (g *Graph) Beyond(v graph.Vertex, level int64) (pairs []Pair, bound int64) {
	pairs, bound = g.find(v, level, lookedAt, true)
	// Until ShowAll, searches from the other side take the bound for the cover of v. So a
	// pair that neither end has seen costs at least the bounds of both.
	if p := &g.points[v]; bound != Unbounded && bound > p.cover+p.stretch {
		if p.stretch == 0 {
			g.stretched = append(g.stretched, v)
		}
		p.stretch = bound - p.cover
		g.finders[v.Side()].Set(v, bound)
	}
	return pairs, bound
}

// Hide makes Beyond pass over v. A method hides the points that it has reached, since
// its potentials move with theirs. Until ShowAll, no point may join or be dropped.
func (g *Graph) Hide(v graph.Vertex) {
	g.points[v].hidden = true
	g.finders[v.Side()].Hide(v, true)
	g.hidden = append(g.hidden, v)
}

// ShowAll undoes every Hide.
func (g *Graph) ShowAll() {
	for _, v := range g.hidden {
		g.points[v].hidden = false
		g.finders[v.Side()].Hide(v, false)
	}
	g.hidden = g.hidden[:0]
	for _, v := range g.stretched {
		g.points[v].stretch = 0
		g.finders[v.Side()].Set(v, g.points[v].cover)
	}
	g.stretched = g.stretched[:0]
}
