package simplex

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
)

// shortlisted is how many pairs each vertex puts on the shortlist.
const shortlisted = 16

// candidate is a pair with its quantized cost.
type candidate struct {
	graph.Pair
	cost int64
}

// ranked is a slot with its quantized cost less its potential.
type ranked struct {
	slot  int
	value int64
}

// cheapest fills best with the slots of least reduced cost in the line of v,
// cheapest first, and returns those that it filled. Each vertex starts from a
// different slot, so that equal costs do not send them all to the same few.
func (c *cold) cheapest(best []ranked, v graph.Vertex, line []float64) []ranked {
	potentials := c.potentials[v.Side().Other()]
	found, bound := 0, int64(-unreachable/2)
	start := v.Slot() % len(line)
	for _, part := range [2][2]int{{start, len(line)}, {0, start}} {
		for slot, end := part[0], part[1]; ; slot++ {
			if slot += kernel.FirstBelow(line[slot:end], potentials[slot:], c.scale, bound); slot == end {
				break
			}
			entry := ranked{slot, kernel.Quantize(line[slot], c.scale) - potentials[slot]}
			found = min(found+1, len(best))
			i := found - 1
			for ; i > 0 && best[i-1].value > entry.value; i-- {
				best[i] = best[i-1]
			}
			best[i] = entry
			if found == len(best) {
				bound = best[found-1].value
			}
		}
	}
	return best[:found]
}

// price makes the shortlist from the cheapest pairs of each vertex of a side.
// It gives those vertices the highest potentials that the other side's allow.
func (c *cold) price(side graph.Side) {
	vertices, opposite := c.vertices[side], c.potentials[side.Other()]
	each := min(shortlisted, len(c.vertices[side.Other()]))
	c.shortlist = graph.Extend(c.shortlist[:0], each*len(vertices), candidate{})
	parallel.Ranges(c.costs.Pacer(), len(vertices), len(opposite), func(lo, hi int) {
		scratch, best := graph.Scratch(c.costs, nil), make([]ranked, each)
		for i := lo; i < hi; i++ {
			v := vertices[i]
			for k, entry := range c.cheapest(best, v, c.costs.Line(v, scratch)) {
				pair := graph.Join(v, graph.At(side.Other(), entry.slot))
				c.shortlist[k*len(vertices)+i] = candidate{pair, entry.value + opposite[entry.slot]}
			}
			c.potentials[side][v.Slot()] = best[0].value
		}
	})
}

// renewShortlist prices every pair from one side, and reports whether any has
// a negative reduced cost.
func (c *cold) renewShortlist(side graph.Side) bool {
	for _, w := range c.vertices[side.Other()] {
		c.potentials[side.Other()][w.Slot()] = c.tree.potential(w)
	}
	c.price(side)
	return slices.ContainsFunc(c.shortlist, func(pair candidate) bool { return c.tree.reducedCost(pair) < 0 })
}

// exhaustShortlist pivots on the best pair of one block after another, until a
// whole pass finds none that is negative.
func (c *cold) exhaustShortlist() {
	block := 1 + int(math.Sqrt(float64(len(c.shortlist))))/2
	for at, clean := 0, 0; clean < len(c.shortlist) && c.tree.inRange(); {
		pairs := c.shortlist[at:min(at+block, len(c.shortlist))]
		best, least := -1, int64(0)
		for i := range pairs {
			if r := c.tree.reducedCost(pairs[i]); r < least {
				best, least = i, r
			}
		}
		at, clean = (at+len(pairs))%len(c.shortlist), clean+len(pairs)
		if best >= 0 {
			c.tree.pivot(pairs[best].Pair, least)
			if c.pivots++; c.pivots%16 == 0 {
				c.costs.Pacer().Checkpoint()
			}
			clean = 0
		}
	}
}
