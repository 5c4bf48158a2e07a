package pricing

import (
	"math"
	"math/bits"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/parallel"
)

// tree is the k-d tree of one side's points under one set of potentials. A leaf
// is a panel.
type tree struct {
	space *Space
	// side is the side that searches, and cloud holds the other's points.
	side  graph.Side
	cloud *cloud
	// potentials is by slot, and filled up to whole panels.
	potentials []int64
	// boxes[h][i] is the node of height h over the panels from i<<h.
	boxes [][]box
	// alike marks, in the same way, the nodes whose points all share a position and a
	// potential.
	alike [][]bool
	// scale turns a norm into an integer cost. No pair is found whose cost is above
	// limit, or saturates, as all do whose norm is above reach.
	scale, limit, reach float64
}

func (s *Space) newTree(side graph.Side, opposite []int64) *tree {
	g, c := s.geometry, s.sets[side.Other()].cloud
	t := &tree{space: s, side: side, cloud: c, scale: s.scale * g.Factor}
	unit := 1 / t.scale
	t.limit = min(g.Limit, math.Nextafter(kernel.Ceiling/s.scale, 0))
	t.reach = t.limit / g.Factor
	panels := len(c.panels) / (kernel.Panel * c.dims)
	t.potentials = graph.Extend(append(make([]int64, 0, 1+panels*kernel.Panel), opposite...), 1+panels*kernel.Panel, Unreachable)

	// The points of panel i that can be found start at samples[starts[i]].
	samples, starts := make([]sample, 0, len(c.points)), make([]int, panels+1)
	for i, p := range opposite[1:] {
		if p != Unreachable {
			samples = append(samples, sample{c.points[i].inSpace, float64(p) * unit})
		}
		starts[1+i/kernel.Panel] = len(samples)
	}
	if panels > 0 {
		t.boxes = make([][]box, 1+bits.Len(uint(panels-1)))
	}
	parallel.Ranges(s.Pacer(), len(t.boxes), 16*len(samples), func(lo, hi int) {
		for h := lo; h < hi; h++ {
			t.boxes[h] = make([]box, 1+(panels-1)>>h)
			for i := range t.boxes[h] {
				if h > 3 || i%8 == 0 {
					s.Pacer().Checkpoint()
				}
				t.boxes[h][i] = enclose(g, samples[starts[i<<h]:starts[min((i+1)<<h, panels)]])
			}
		}
	})
	t.markAlike()
	return t
}

// tags returns those of a slot. A coarse point has none.
func (t *tree) tags(side graph.Side, slot int) graph.Tags {
	if s := t.space; s.geometry.Tagged && s.fine() {
		return s.costs.Tags(s.Vertices(side)[slot])
	}
	return graph.Tags{}
}

func (t *tree) markAlike() {
	points := t.cloud.points
	same := func(a, b int) bool {
		if b >= len(points) {
			return true
		}
		alike := t.potentials[1+a] == t.potentials[1+b] && points[a].coordinates == points[b].coordinates
		return alike && t.tags(t.side.Other(), 1+a) == t.tags(t.side.Other(), 1+b)
	}
	t.alike = make([][]bool, len(t.boxes))
	for h := range t.alike {
		t.alike[h] = make([]bool, len(t.boxes[h]))
		for i := range t.alike[h] {
			first, alike := i<<h*kernel.Panel, true
			if h > 0 {
				halves := t.alike[h-1][2*i:]
				alike = halves[0] && (len(halves) == 1 || halves[1]) && same(first, first+kernel.Panel<<(h-1))
			}
			for k := 1; h == 0 && alike && k < kernel.Panel; k++ {
				alike = same(first, first+k)
			}
			t.alike[h][i] = alike
		}
	}
}

type treeFinder struct {
	*tree
	// from and best are those of the search in hand.
	from *point
	own  graph.Tags
	best *ranking
	// except holds the pairs that the geometry does not describe.
	except []graph.Entry
	// costs is working memory.
	costs [kernel.Panel]float64
}

func (f *treeFinder) find(slot int32, except []graph.Entry, best *ranking) {
	f.from, f.except, f.best = &f.space.sets[f.side].cloud.points[slot-1], except, best
	f.own = f.tags(f.side, int(slot))
	if len(f.boxes) > 0 {
		f.descend(len(f.boxes)-1, 0)
	}
}

// descend searches a node, the more promising of its children first.
func (f *treeFinder) descend(height, i int) {
	for ; height > 0; height-- {
		if f.alike[height][i] && len(f.except) == 0 && (i+1)<<height < len(f.boxes[0]) {
			// Any panel of the node is as good as another.
			f.scan(i<<height + int(f.best.tie(int32(i))>>(32-height)))
			return
		}
		children := f.boxes[height-1]
		if i *= 2; i+1 == len(children) {
			continue
		}
		first, second := f.lowest(&children[i]), f.lowest(&children[i+1])
		if second < first {
			i, first, second = i+1, second, first
		}
		if f.excludes(first) {
			return
		}
		if !f.excludes(second) {
			if f.descend(height-1, i); f.excludes(second) {
				return
			}
			i ^= 1
		}
	}
	f.scan(i)
}

func (f *treeFinder) lowest(b *box) float64 {
	if math.IsInf(b.top, -1) {
		return math.Inf(1)
	}
	return b.lowest(f.space.geometry, &f.from.inSpace, f.reach)
}

// excludes reports whether a lower bound on true values keeps every integer
// value out of the ranking. A bound that overflowed to NaN does not.
func (f *treeFinder) excludes(lowest float64) bool {
	return lowest*f.scale >= float64(f.best.bound+1)
}

// scan offers the points of a panel.
func (f *treeFinder) scan(panel int) {
	first, scale := panel*kernel.Panel, f.space.scale
	f.space.geometry.Measure(f.costs[:], f.from.coordinates[:f.cloud.dims], f.cloud.lane(first))
	potentials, vertices := (*[kernel.Panel]int64)(f.potentials[1+first:]), f.space.Vertices(f.side.Other())[1+first:]
	for passed := kernel.Below(&f.costs, potentials, scale, f.best.bound); passed != 0; passed &= passed - 1 {
		i := bits.TrailingZeros32(passed)
		allowed := f.costs[i] <= f.limit && (!f.space.geometry.Tagged || f.own.Allow(f.tags(f.side.Other(), 1+first+i)))
		if allowed && (len(f.except) == 0 || !graph.Holds(f.except, vertices[i].Slot())) {
			f.best.offer(int32(1+first+i), kernel.Quantize(f.costs[i], scale)-potentials[i])
		}
	}
}
