package near

import (
	"slices"
	"sync/atomic"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// Has reports whether a point is in the graph.
func (g *Graph) Has(v graph.Vertex) bool { return int(v) < len(g.points) && g.points[v].present }

// Widen gives all the points of a new graph one margin, at which they have about so many
// pairs each. It reads every line once, so it suits stored costs. If ties make too many
// pairs near, it reports false, and the graph is of no use.
func (g *Graph) Widen(points []graph.Vertex, pairs int) bool {
	margin := g.typicalWidth(points, pairs) / 2
	for _, v := range points {
		g.points[v].width = margin
		g.setCover(v, g.Cover(v)+margin)
	}
	covers := g.finders[graph.Targets].(*lineFinder).covers
	var listed atomic.Int64
	most := int64(2 * pairs * len(points))
	parallel.Ranges(g.costs.Pacer(), len(points), len(covers)/2, func(lo, hi int) {
		f := lineFinder{costs: g.costs, scale: g.scale, side: graph.Targets, covers: covers}
		for _, v := range points[lo:hi] {
			if p := &g.points[v]; v.Side() == graph.Sources && listed.Load() <= most {
				list := func(w graph.Vertex, cost, _ int64) { p.pairs = appendPair(p.pairs, Pair{w, cost}) }
				f.Search(&pricing.Query{From: v, Bound: p.cover, Offer: list})
				listed.Add(2 * int64(len(p.pairs)))
			}
		}
	})
	if listed.Load() > most {
		return false
	}
	g.listed = int(listed.Load())
	for _, v := range points {
		if v.Side() == graph.Sources {
			g.mirror(v)
		}
	}
	return true
}

// mirror enters the pairs of v in the lists of their other ends.
func (g *Graph) mirror(v graph.Vertex) {
	for _, pair := range g.points[v].pairs {
		other := &g.points[pair.Other]
		other.pairs = appendPair(other.pairs, Pair{v, pair.Cost})
	}
}

// typicalWidth returns the reduced cost below which a sample of the points have so many
// pairs each, on average. The covers must be the potentials.
func (g *Graph) typicalWidth(points []graph.Vertex, pairs int) int64 {
	const samples = 32
	least := graph.Extend([]int64(nil), samples*pairs, kernel.Ceiling)
	last := len(least) - 1
	for i := range samples {
		q := pricing.Query{From: points[(2*i+1)*len(points)/(2*samples)]}
		own := g.Cover(q.From)
		q.Bound = least[last] + own
		q.Offer = func(_ graph.Vertex, _, value int64) {
			at, _ := slices.BinarySearch(least, value-own)
			least = slices.Insert(least[:last], at, value-own)
			q.Bound = least[last] + own
		}
		g.finders[q.From.Side().Other()].Search(&q)
	}
	return max(least[last], 2)
}
