package near

import (
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/pricing"
	"github.com/otnode/otnode/engine/internal/tiles"
)

// A finder holds the covers of one side's points, and answers one question: which pairs
// of a point of the other side cost less than a bound plus those covers? The methods
// are those of pricing.Index, whose potentials are the covers here.
type finder interface {
	Add(v graph.Vertex, cover int64)
	Remove(v graph.Vertex)
	Set(v graph.Vertex, cover int64)
	// Hide is a hint. Search may still offer hidden points.
	Hide(v graph.Vertex, hidden bool)
	Search(q *pricing.Query)
}

func (g *Graph) newFinder(side graph.Side, points []graph.Vertex) finder {
	switch {
	case g.costs.Sparse():
		return noFinder{}
	case pricing.Indexable(g.costs, g.scale):
		return pricing.NewIndex(g.costs, g.scale, points, g.Cover)
	}
	lines := lineFinder{costs: g.costs, scale: g.scale, side: side}
	var f finder = &lines
	if screen := tiles.Of(g.costs); screen != nil {
		f = &screenFinder{lineFinder: lines, screen: screen}
	}
	for _, v := range points {
		f.Add(v, g.Cover(v))
	}
	return f
}

// search is the query in hand. It keeps every pair whose value is at most level, and
// the few of least value above that.
type search struct {
	pricing.Query
	points []point
	costs  graph.Costs
	// tags are those of the point that searches.
	tags  graph.Tags
	level int64
	found []Pair
	// above is in the order of the values, and holds up to room pairs.
	above []ranked
	room  int
	// except holds the pairs that have costs of their own, in the order of their slots.
	except  []graph.Entry
	scratch []graph.Entry
	// count is the number of queries so far.
	count int
}

type ranked struct {
	Pair
	value int64
}

// find returns a bound above level, and all pairs of v whose value is below that. Up to
// so many more of them have a value above level. A pair's value is its cost less the
// cover of its other end.
func (g *Graph) find(v graph.Vertex, level int64, more int, skipHidden bool) (pairs []Pair, bound int64) {
	s := &g.search
	s.count++
	if s.count%16 == 0 {
		g.costs.Pacer().Checkpoint()
	}
	s.From, s.Bound, s.SkipHidden = v, Unbounded, skipHidden
	s.points, s.level, s.room = g.points, level, more+1
	s.costs, s.tags = g.costs, g.costs.Tags(v)
	s.found, s.above, s.except = s.found[:0], s.above[:0], nil

	listed := g.costs.Listed(v, &s.scratch)
	for _, e := range listed {
		w, cost := graph.At(v.Side().Other(), e.Slot), kernel.Quantize(e.Cost, g.scale)
		if int(w) >= len(g.points) || !g.points[w].present || cost == kernel.Ceiling {
			continue
		}
		if value := cost - g.points[w].cover - g.points[w].stretch; value < s.Bound {
			s.offer(w, cost, value)
		}
	}
	s.except = listed
	g.finders[v.Side().Other()].Search(&s.Query)

	for _, r := range s.above {
		if r.value < s.Bound {
			s.found = append(s.found, r.Pair)
		}
	}
	return s.found, s.Bound
}

func (s *search) offer(w graph.Vertex, cost, value int64) {
	if s.SkipHidden && s.points[w].hidden || !s.tags.Allow(s.costs.Tags(w)) {
		return
	}
	if len(s.except) > 0 && graph.Holds(s.except, w.Slot()) {
		return
	}
	if value <= s.level {
		s.found = append(s.found, Pair{w, cost})
		return
	}
	if len(s.above) < s.room {
		s.above = append(s.above, ranked{})
	}
	i := len(s.above) - 1
	for ; i > 0 && s.above[i-1].value > value; i-- {
		s.above[i] = s.above[i-1]
	}
	s.above[i] = ranked{Pair{w, cost}, value}
	if len(s.above) == s.room {
		s.Bound = s.above[s.room-1].value
	}
}

// noFinder is for sparse costs, where every allowed pair has a cost of its own.
type noFinder struct{}

func (noFinder) Add(graph.Vertex, int64) {}
func (noFinder) Remove(graph.Vertex)     {}
func (noFinder) Set(graph.Vertex, int64) {}
func (noFinder) Hide(graph.Vertex, bool) {}
func (noFinder) Search(*pricing.Query)   {}

// lineFinder reads a point's whole line of costs.
type lineFinder struct {
	costs graph.Costs
	scale float64
	side  graph.Side
	// covers is by slot, and pricing.Unreachable where there is no point.
	covers  []int64
	scratch []float64
}

func (f *lineFinder) Add(v graph.Vertex, cover int64) {
	f.covers = graph.Extend(f.covers, v.Slot()+1, pricing.Unreachable)
	f.Set(v, cover)
}

func (f *lineFinder) Remove(v graph.Vertex)           { f.Set(v, pricing.Unreachable) }
func (f *lineFinder) Set(v graph.Vertex, cover int64) { f.covers[v.Slot()] = cover }
func (*lineFinder) Hide(graph.Vertex, bool)           {}

func (f *lineFinder) Search(q *pricing.Query) {
	f.scratch = graph.Scratch(f.costs, f.scratch)
	line := f.costs.Line(q.From, f.scratch)
	line = line[:min(len(line), len(f.covers))]
	for slot := 0; ; slot++ {
		slot += kernel.FirstBelow(line[slot:], f.covers[slot:], f.scale, q.Bound)
		if slot == len(line) {
			return
		}
		if cost := kernel.Quantize(line[slot], f.scale); cost < kernel.Ceiling {
			q.Offer(graph.At(f.side, slot), cost, cost-f.covers[slot])
		}
	}
}
