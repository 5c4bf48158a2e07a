package near

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Tally is what the owner of a Ring learns of its work.
type Tally struct {
	// Work counts the vertices on the smaller sides of the cuts. It does not depend
	// on which pairs are listed. Pivoting should stop once it is above Limit.
	Work, Limit int
	// Shifted lists vertices whose potentials have changed, unless AllShifted is set.
	Shifted    []graph.Vertex
	AllShifted bool
}

// Ring serves dual pivots in place of the skip orthogonal list, whose methods it has:
// see solist.List. It keeps no cells. It finds the least reduced cost across a cut from
// the near pairs of the smaller side, so a pivot takes a time in proportion to that side.
type Ring struct {
	costs graph.Costs
	scale float64
	tally *Tally
	// near is nil until a pivot needs it.
	near *Graph
	// vertices and inSmaller are by vertex.
	vertices  []vertex
	inSmaller []bool
	// smaller lists the smaller ring while one is detached, and detached says which it is.
	smaller  []graph.Vertex
	detached bool
	// highest is, by side, no less than the potential of any point.
	highest [2]int64
	// doubtful and fetched are working memory.
	doubtful []graph.Vertex
	fetched  int64
}

type vertex struct {
	// potential is off by a shift that is the same for all vertices.
	potential int64
	// next is graph.None for a vertex that is in neither ring.
	next, prev graph.Vertex
}

// aside is the potential of a new vertex. It is so low that none of its pairs is near.
const aside = -1 << 56

// NewRing returns the ring of some vertices, which starts with graph.Root. The
// potentials are indexed by vertex.
func NewRing(costs graph.Costs, scale float64, ring []graph.Vertex, potentials []int64, tally *Tally) *Ring {
	r := &Ring{costs: costs, scale: scale, tally: tally}
	r.Grow()
	for i, v := range ring {
		r.join(v, ring[(i+1)%len(ring)])
		r.vertices[v].potential = potentials[v]
	}
	r.tighten()
	return r
}

// Grow must follow every rise in the number of slots.
func (r *Ring) Grow() {
	span := graph.Span(r.costs)
	r.vertices = graph.Extend(r.vertices, span, vertex{next: graph.None})
	r.inSmaller = graph.Extend(r.inSmaller, span, false)
}

// Potential returns the potential of v, with that of graph.Root at zero.
func (r *Ring) Potential(v graph.Vertex) int64 {
	return r.vertices[v].potential - v.Side().Sign()*r.vertices[graph.Root].potential
}

func (r *Ring) join(a, b graph.Vertex) {
	r.vertices[a].next = b
	r.vertices[b].prev = a
}

// splice swaps the predecessors of a and b. That cuts a ring that has both, and links
// two rings that have one each.
func (r *Ring) splice(a, b graph.Vertex) {
	beforeA, beforeB := r.vertices[a].prev, r.vertices[b].prev
	r.join(beforeA, b)
	r.join(beforeB, a)
}

// Cut detaches the vertices from first up to, but not including, end.
func (r *Ring) Cut(first, end graph.Vertex) {
	r.splice(first, end)
	// Going round both rings in step finds the smaller without reading the larger.
	inside := lap{first, r.vertices[first].prev, r.smaller[:0]}
	outside := lap{end, r.vertices[end].prev, r.doubtful[:0]}
	for {
		r.detached = inside.advance(r.vertices)
		if r.detached || outside.advance(r.vertices) {
			break
		}
	}
	r.smaller, r.doubtful = inside.seen, outside.seen
	if !r.detached {
		r.smaller, r.doubtful = r.doubtful, r.smaller
	}
	for _, v := range r.smaller {
		r.inSmaller[v] = true
	}
	r.tally.Work += len(r.smaller)
}

// lap goes round a ring in both directions at once, since each step waits on memory.
type lap struct {
	ahead, behind graph.Vertex
	seen          []graph.Vertex
}

// advance takes a step in each direction, and reports whether the lap is complete.
func (l *lap) advance(vertices []vertex) bool {
	if l.ahead == l.behind {
		l.seen = append(l.seen, l.ahead)
		return true
	}
	l.seen = append(l.seen, l.ahead, l.behind)
	next := vertices[l.ahead].next
	complete := next == l.behind
	l.ahead, l.behind = next, vertices[l.behind].prev
	return complete
}

// Link opens the detached ring at first, and puts it just ahead of before.
func (r *Ring) Link(first, before graph.Vertex) {
	r.splice(first, before)
	for _, v := range r.smaller {
		r.inSmaller[v] = false
	}
	r.smaller = r.smaller[:0]
	const widestShift = 1 << 54
	if shift := r.vertices[graph.Root].potential; max(shift, -shift) > widestShift {
		for v := range r.vertices {
			r.vertices[v].potential -= graph.Vertex(v).Side().Sign() * shift
		}
		r.tighten()
		r.near = nil
	}
}

// Insert makes a new vertex the detached ring, with some potential.
func (r *Ring) Insert(v graph.Vertex) {
	r.join(v, v)
	r.vertices[v].potential = aside
	r.highest[v.Side()] = max(r.highest[v.Side()], aside)
	r.smaller = append(r.smaller[:0], v)
	r.inSmaller[v] = true
	r.detached = true
	if r.near != nil {
		r.near.Enter(v)
	}
}

// Remove drops the detached ring, which must be a single point.
func (r *Ring) Remove() {
	v := r.smaller[0]
	r.vertices[v].next = graph.None
	r.inSmaller[v] = false
	r.smaller = r.smaller[:0]
	if r.near != nil {
		r.near.Drop(v)
	}
}

// Shift raises the potentials of the detached ring's vertices on one side, and lowers
// those on the other. Doing the opposite to the main ring comes to the same.
func (r *Ring) Shift(side graph.Side, amount int64) {
	if amount == 0 {
		return
	}
	if !r.detached {
		side = side.Other()
	}
	for _, v := range r.smaller {
		r.raise(v, side.Sign()*v.Side().Sign()*amount)
	}
	t := r.tally
	t.AllShifted = t.AllShifted || !r.detached || len(t.Shifted) > len(r.vertices)
	if !t.AllShifted {
		t.Shifted = append(t.Shifted, r.smaller...)
	}
}

// Reprice takes note that the costs of a point have changed, and raises its potential.
func (r *Ring) Reprice(v graph.Vertex, amount int64) {
	r.raise(v, amount)
	if r.near != nil {
		r.near.Drop(v)
		r.near.Enter(v)
	}
}

func (r *Ring) raise(v graph.Vertex, amount int64) {
	r.vertices[v].potential += amount
	if v.Slot() == 0 {
		return
	}
	r.highest[v.Side()] = max(r.highest[v.Side()], r.vertices[v].potential)
	if r.near != nil {
		r.near.Shifted(v, r.vertices[v].potential)
	}
}

// tighten lowers highest to fit the potentials.
func (r *Ring) tighten() {
	r.highest = [2]int64{-Unbounded, -Unbounded}
	for v := graph.At(graph.Sources, 1); int(v) < len(r.vertices); v++ {
		if r.vertices[v].next != graph.None {
			r.highest[v.Side()] = max(r.highest[v.Side()], r.vertices[v].potential)
		}
	}
}

// catchUp makes the graph ready for reading.
func (r *Ring) catchUp() {
	if r.near == nil || r.near.Crowded() {
		r.NewGraph()
	}
	r.near.CatchUp()
}

// NewGraph starts the graph of near pairs afresh, and returns it.
func (r *Ring) NewGraph() *Graph {
	var points []graph.Vertex
	for v := graph.At(graph.Sources, 1); int(v) < len(r.vertices); v++ {
		if r.vertices[v].next != graph.None {
			points = append(points, v)
		}
	}
	r.near = nil // its memory is needed
	r.near = New(r.costs, r.scale, points, func(v graph.Vertex) int64 { return r.vertices[v].potential })
	return r.near
}

// crossing is a pair across the cut. Its inner end is in the smaller ring.
type crossing struct {
	reduced      int64
	inner, outer graph.Vertex
}

// lower replaces c by a crossing that is cheaper, or as cheap with lesser ends.
func (c *crossing) lower(to crossing) {
	if to.reduced != c.reduced {
		if to.reduced < c.reduced {
			*c = to
		}
	} else if to.inner < c.inner || to.inner == c.inner && to.outer < c.outer {
		*c = to
	}
}

// Min returns the pair of least reduced cost from the sources of one ring to the targets
// of the other. It takes graph.Root for the main ring, and any other vertex for the
// detached one.
func (r *Ring) Min(sourcesWith, _ graph.Vertex) (graph.Pair, int64, bool) {
	side := graph.Targets
	if sourcesDetached := sourcesWith != graph.Root; sourcesDetached == r.detached {
		side = graph.Sources
	}
	r.catchUp()
	best := crossing{reduced: math.MaxInt64}
	r.readListed(side, &best)
	r.readUnlisted(side, &best)
	r.readSaturated(side, &best)
	return graph.Join(best.inner, best.outer), best.reduced, best.reduced < math.MaxInt64
}

// readListed offers the listed pairs and the slacks' pairs of one side of the smaller
// ring. It notes as doubtful the points that could have a better pair.
func (r *Ring) readListed(side graph.Side, best *crossing) {
	slack := graph.At(side.Other(), 0)
	// The doubtful points take the places of those that have been read.
	points := r.doubtful[:0]
	for _, v := range r.smaller {
		if v.Side() == side && v.Slot() != 0 {
			points = append(points, v)
		}
	}
	if own := graph.At(side, 0); r.inSmaller[own] {
		r.readSlack(own, best)
	}
	r.doubtful = points[:0]
	const fetchedTogether = 64
	for some := range slices.Chunk(points, fetchedTogether) {
		r.costs.Pacer().Checkpoint()
		r.fetch(some)
		for _, v := range some {
			r.read(v, r.near.Pairs(v), best)
			r.offer(v, slack, best)
			if r.couldBeat(v, r.near.Cover(v), best) {
				r.doubtful = append(r.doubtful, v)
			}
		}
	}
}

// fetch brings the lists of some points into the cache. Memory serves many at once far
// faster than one after another.
func (r *Ring) fetch(points []graph.Vertex) {
	var sum int64
	for _, v := range points {
		if pairs := r.near.Pairs(v); len(pairs) > 0 {
			last := len(pairs) - 1
			sum += pairs[0].Cost + pairs[last/3].Cost + pairs[2*last/3].Cost + pairs[last].Cost
		}
	}
	r.fetched = sum // so that the loads are not optimized away
}

func (r *Ring) readSlack(slack graph.Vertex, best *crossing) {
	for w := graph.At(slack.Side().Other(), 0); int(w) < len(r.vertices); w += 2 {
		if r.vertices[w].next != graph.None {
			r.offer(slack, w, best)
		}
	}
}

// offer offers a pair, if it crosses the cut.
func (r *Ring) offer(inner, outer graph.Vertex, best *crossing) {
	if !r.inSmaller[outer] {
		cost := kernel.Quantize(r.costs.Cost(graph.Join(inner, outer)), r.scale)
		best.lower(crossing{cost - r.vertices[inner].potential - r.vertices[outer].potential, inner, outer})
	}
}

func (r *Ring) read(v graph.Vertex, pairs []Pair, best *crossing) {
	own := r.vertices[v].potential
	for _, pair := range pairs {
		if r.inSmaller[pair.Other] {
			continue
		}
		if reduced := pair.Cost - own - r.vertices[pair.Other].potential; reduced <= best.reduced {
			best.lower(crossing{reduced, v, pair.Other})
		}
	}
}

// couldBeat reports whether a pair of v that lies beyond a bound could replace best.
func (r *Ring) couldBeat(v graph.Vertex, bound int64, best *crossing) bool {
	least := bound - r.vertices[v].potential
	return bound != Unbounded && (least < best.reduced || least == best.reduced && v <= best.inner)
}

// readUnlisted looks further from the doubtful points. One raise of a cover is enough
// for most. It is not where the whole ring must shift a long way, and raising further
// would list the pairs inside the ring.
func (r *Ring) readUnlisted(side graph.Side, best *crossing) {
	for i, v := range r.doubtful {
		r.expectFrom(i, best, false)
		if r.couldBeat(v, r.near.Cover(v), best) {
			r.near.Raise(v, r.near.Cover(v))
			r.read(v, r.near.Pairs(v), best)
		}
	}
	r.doubtful = slices.DeleteFunc(r.doubtful, func(v graph.Vertex) bool { return !r.couldBeat(v, r.near.Cover(v), best) })
	if len(r.doubtful) == 0 {
		return
	}
	r.hide(side.Other())
	defer r.near.ShowAll()
	for i, v := range r.doubtful {
		r.expectFrom(i, best, true)
		for bound := r.near.Cover(v); r.couldBeat(v, bound, best); {
			var pairs []Pair
			pairs, bound = r.near.Beyond(v, bound)
			r.read(v, pairs, best)
		}
	}
}

// expectFrom tells the graph of the next run of doubtful points, if one starts at i.
func (r *Ring) expectFrom(i int, best *crossing, beyond bool) {
	const run = 8 * Group
	if i%run == 0 && r.near.Screened() {
		points := slices.Clone(r.doubtful[i:min(i+run, len(r.doubtful))])
		r.near.expect(slices.DeleteFunc(points, func(v graph.Vertex) bool { return !r.couldBeat(v, r.near.Cover(v), best) }), beyond)
	}
}

func (r *Ring) hide(side graph.Side) {
	for _, v := range r.smaller {
		if v.Side() == side && v.Slot() != 0 {
			r.near.Hide(v)
		}
	}
}

// readSaturated takes a pair whose cost saturates, if it is cheaper than best. Only
// the one with the two highest potentials can be.
func (r *Ring) readSaturated(side graph.Side, best *crossing) {
	if kernel.Ceiling-r.highest[side]-r.highest[side.Other()] >= best.reduced {
		return
	}
	inner := graph.None
	for _, v := range r.smaller {
		if v.Side() == side && v.Slot() != 0 {
			inner = r.higher(inner, v)
		}
	}
	if inner == graph.None || kernel.Ceiling-r.vertices[inner].potential-r.highest[side.Other()] >= best.reduced {
		return
	}
	r.tighten()
	outer := graph.None
	for w := graph.At(side.Other(), 1); int(w) < len(r.vertices); w += 2 {
		if r.vertices[w].next != graph.None && !r.inSmaller[w] {
			outer = r.higher(outer, w)
		}
	}
	if outer == graph.None {
		return
	}
	if reduced := kernel.Ceiling - r.vertices[inner].potential - r.vertices[outer].potential; reduced < best.reduced {
		*best = crossing{reduced, inner, outer}
	}
}

// higher returns the vertex of the higher potential, or else the lesser. The first may be graph.None.
func (r *Ring) higher(a, b graph.Vertex) graph.Vertex {
	if a == graph.None {
		return b
	}
	p, q := r.vertices[a].potential, r.vertices[b].potential
	if q > p || q == p && b < a {
		return b
	}
	return a
}
