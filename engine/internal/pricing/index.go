package pricing

import (
	"math"
	"math/bits"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Index is a k-d tree of one side's points that lasts while they come, go and change
// their potentials. Its shape depends on its history, and what it finds does not.
//
// A change only widens the boxes above its point, which keeps their bounds true. A box
// is fitted afresh when a search meets it and many of its points have changed. So a
// change takes a time of the order of the tree's height, amortized.
type Index struct {
	geometry *graph.Geometry
	// scale turns a cost into an integer, and unit turns an integer into a norm.
	scale, unit float64
	// No pair is found whose cost is above limit, as all are whose norm is above reach.
	limit, reach float64
	root         *branch
	// places is by slot.
	places []place
	// samples and costs are working memory.
	samples []sample
	costs   [kernel.Panel]float64
}

// branch is a node of an Index. It has either two children or a leaf.
type branch struct {
	box
	parent   *branch
	children [2]*branch
	leaf     *leaf
	// A new point goes to the second child if it lies at or above split along axis.
	split float64
	axis  int
	// size counts the points, and changes what has happened to them since the box was fitted.
	size, changes int
	// hidden is set if all of the points are hidden.
	hidden bool
}

// leaf holds as many points as its branch's size, in its first lanes.
type leaf struct {
	vertices   [kernel.Panel]graph.Vertex
	potentials [kernel.Panel]int64
	// hidden has a bit for each lane.
	hidden uint32
	// panel holds the coordinates in the kernels' layout.
	panel   []float64
	inSpace [kernel.Panel]graph.Location
}

type place struct {
	branch *branch
	lane   int
}

// member is a point on its way into a leaf.
type member struct {
	located
	potential int64
}

// neverFitted is a count of changes that calls for a fit, however large the branch grows.
const neverFitted = 1 << 30

// leafFill is the most points of a new leaf, which leaves room for arrivals.
const leafFill = 3 * kernel.Panel / 4

// Indexable reports whether an Index can search some costs. At more extreme scales its
// bounds could underflow.
func Indexable(costs graph.Costs, scale float64) bool {
	_, exponent := math.Frexp(scale)
	return exponent > -400 && exponent < 400 && costs.Geometry() != nil
}

// NewIndex returns the index of some points of one side.
func NewIndex(costs graph.Costs, scale float64, points []graph.Vertex, potential func(graph.Vertex) int64) *Index {
	g := costs.Geometry()
	x := &Index{geometry: g, scale: scale, unit: 1 / (scale * g.Factor), root: new(branch)}
	x.limit = min(g.Limit, math.Nextafter(kernel.Ceiling/scale, 0))
	x.reach = x.limit / g.Factor
	x.places = make([]place, graph.Span(costs)/2)
	order := make([]located, len(points))
	for i, v := range points {
		order[i] = located{g.InSpace(g.Coordinates(v)), v}
	}
	x.build(x.root, order, potential)
	return x
}

// build makes a balanced tree of some points under b. Searches fit its boxes.
func (x *Index) build(b *branch, points []located, potential func(graph.Vertex) int64) {
	*b = branch{parent: b.parent, changes: neverFitted}
	if len(points) <= leafFill {
		b.leaf = &leaf{panel: make([]float64, kernel.Panel*x.geometry.Dims)}
		for _, p := range points {
			x.put(b, member{p, potential(p.vertex)})
		}
		return
	}
	half := len(points) / 2
	b.size = len(points)
	b.axis, _ = widestAxis(points, x.geometry.Dims)
	partition(points, half, b.axis)
	b.split = math.Inf(1)
	for _, p := range points[half:] {
		b.split = min(b.split, p.at[b.axis])
	}
	for i, part := range [2][]located{points[:half], points[half:]} {
		b.children[i] = &branch{parent: b}
		x.build(b.children[i], part, potential)
	}
}

// put gives a point the next lane of a leaf.
func (x *Index) put(b *branch, m member) {
	lane := b.size
	b.size++
	b.leaf.vertices[lane] = m.vertex
	b.leaf.potentials[lane] = m.potential
	b.leaf.inSpace[lane] = m.at
	coordinates := x.geometry.Coordinates(m.vertex)
	for axis, c := range coordinates[:x.geometry.Dims] {
		b.leaf.panel[axis*kernel.Panel+lane] = c
	}
	x.places = graph.Extend(x.places, m.vertex.Slot()+1, place{})
	x.places[m.vertex.Slot()] = place{b, lane}
}

// Add puts a point in, at the position that the costs give it. No point may be hidden.
func (x *Index) Add(v graph.Vertex, potential int64) {
	m := member{located{x.geometry.InSpace(x.geometry.Coordinates(v)), v}, potential}
	b := x.root
	for {
		if b.needsRebuilding() {
			x.rebuild(b)
		}
		if b.leaf != nil {
			break
		}
		b.size++
		if m.at[b.axis] < b.split {
			b = b.children[0]
		} else {
			b = b.children[1]
		}
	}
	x.put(b, m)
	x.widen(b, sample{m.at, float64(potential) * x.unit})
}

// needsRebuilding reports whether b is a full leaf, or has one child far larger than the other.
func (b *branch) needsRebuilding() bool {
	if b.leaf != nil {
		return b.size == kernel.Panel
	}
	return max(b.children[0].size, b.children[1].size) > 4*b.size/5+kernel.Panel
}

func (x *Index) rebuild(b *branch) {
	points := make([]located, 0, b.size)
	potentials := make(map[graph.Vertex]int64, b.size)
	b.eachLeaf(func(l *leaf, size int) {
		for lane, v := range l.vertices[:size] {
			points = append(points, located{l.inSpace[lane], v})
			potentials[v] = l.potentials[lane]
		}
	})
	x.build(b, points, func(v graph.Vertex) int64 { return potentials[v] })
}

func (b *branch) eachLeaf(visit func(l *leaf, size int)) {
	if b.leaf != nil {
		visit(b.leaf, b.size)
		return
	}
	b.children[0].eachLeaf(visit)
	b.children[1].eachLeaf(visit)
}

// Remove takes a point out. No point may be hidden.
func (x *Index) Remove(v graph.Vertex) {
	at := x.places[v.Slot()]
	l, last := at.branch.leaf, at.branch.size-1
	l.vertices[at.lane] = l.vertices[last]
	l.potentials[at.lane] = l.potentials[last]
	l.inSpace[at.lane] = l.inSpace[last]
	for first := 0; first < len(l.panel); first += kernel.Panel {
		l.panel[first+at.lane] = l.panel[first+last]
	}
	x.places[l.vertices[last].Slot()] = at
	for b := at.branch; b != nil; b = b.parent {
		b.size--
		b.changes++
	}
}

// Set changes the potential of a point.
func (x *Index) Set(v graph.Vertex, potential int64) {
	at := x.places[v.Slot()]
	l := at.branch.leaf
	rises := potential > l.potentials[at.lane]
	l.potentials[at.lane] = potential
	if rises {
		x.widen(at.branch, sample{l.inSpace[at.lane], float64(potential) * x.unit})
		return
	}
	for b := at.branch; b != nil; b = b.parent {
		b.changes++
	}
}

// widen makes the boxes from b up hold for one more point.
func (x *Index) widen(b *branch, p sample) {
	for ; b != nil; b = b.parent {
		b.changes++
		above, bulk := p.potential, 0.0
		for k := range x.geometry.Dims {
			z := p.at[k] - b.centre[k]
			if math.Abs(z) > b.half[k] {
				b.half[k] = math.Abs(z)
			}
			above -= z * (b.slope[k] + b.curve*z)
			bulk += b.half[k] * (math.Abs(b.slope[k]) + math.Abs(b.curve)*b.half[k])
		}
		b.level = max(b.level, above)
		b.top = max(b.top, p.potential)
		b.bulk = bulk + math.Abs(b.level) + math.Abs(b.top)
	}
}

// needsFitting reports whether enough has changed to pay for a new fit. A loose large box
// does little harm while those under it are tight.
func (b *branch) needsFitting() bool {
	const small = 8 * kernel.Panel
	if b.size <= small {
		return b.changes > b.size/2
	}
	return b.changes > 8*b.size
}

// refit fits a box to its points.
func (x *Index) refit(b *branch) {
	// Large boxes are seldom fitted, and their samples are not worth keeping.
	const mostKept = 1 << 14
	samples := x.samples[:0]
	if b.size > cap(samples) {
		samples = make([]sample, 0, b.size)
	}
	b.eachLeaf(func(l *leaf, size int) {
		for lane, potential := range l.potentials[:size] {
			samples = append(samples, sample{l.inSpace[lane], float64(potential) * x.unit})
		}
	})
	b.box = enclose(x.geometry, samples)
	b.changes = 0
	if len(samples) <= mostKept {
		x.samples = samples
	}
}

// Hide says whether the searches that skip hidden points pass over v.
func (x *Index) Hide(v graph.Vertex, hidden bool) {
	at := x.places[v.Slot()]
	b := at.branch
	if !hidden {
		b.leaf.hidden &^= 1 << at.lane
		for ; b != nil && b.hidden; b = b.parent {
			b.hidden = false
		}
		return
	}
	b.leaf.hidden |= 1 << at.lane
	b.hidden = bits.OnesCount32(b.leaf.hidden) == b.size
	for b.hidden && b.parent != nil {
		b = b.parent
		b.hidden = b.children[0].hidden && b.children[1].hidden
	}
}

// Query is a search of an Index for the points of low value. A point's value is its
// integer cost to From, less its potential. Costs that saturate are left out.
type Query struct {
	From graph.Vertex
	// Offer is called for each point whose value is below Bound, and may lower Bound.
	Offer      func(w graph.Vertex, cost, value int64)
	Bound      int64
	SkipHidden bool

	from point
}

// Search carries out a query.
func (x *Index) Search(q *Query) {
	q.from.coordinates = x.geometry.Coordinates(q.From)
	q.from.inSpace = x.geometry.InSpace(q.from.coordinates)
	x.descend(x.root, q)
}

// descend searches a branch, the more promising of its children first.
func (x *Index) descend(b *branch, q *Query) {
	if b.leaf != nil {
		x.scan(b, q)
		return
	}
	first, second := b.children[0], b.children[1]
	nearer, further := x.lowest(first, q), x.lowest(second, q)
	if further < nearer {
		first, second = second, first
		nearer, further = further, nearer
	}
	if !q.excludes(nearer) {
		x.descend(first, q)
	}
	if !q.excludes(further) {
		x.descend(second, q)
	}
}

// excludes reports whether a lower bound on values keeps them all out. A bound that
// overflowed to NaN does not.
func (q *Query) excludes(lowest float64) bool { return lowest >= float64(q.Bound+1) }

// lowest returns a lower bound on the values of a branch's points, before costs are rounded.
func (x *Index) lowest(b *branch, q *Query) float64 {
	if b.size == 0 || b.hidden && q.SkipHidden {
		return math.Inf(1)
	}
	if b.needsFitting() {
		x.refit(b)
	}
	return b.lowest(x.geometry, &q.from.inSpace, x.reach) * x.scale * x.geometry.Factor
}

func (x *Index) scan(b *branch, q *Query) {
	l := b.leaf
	x.geometry.Measure(x.costs[:], q.from.coordinates[:x.geometry.Dims], l.panel)
	passed := kernel.Below(&x.costs, &l.potentials, x.scale, q.Bound) & uint32(uint64(1)<<b.size-1)
	if q.SkipHidden {
		passed &^= l.hidden
	}
	for ; passed != 0; passed &= passed - 1 {
		lane := bits.TrailingZeros32(passed)
		cost := kernel.Quantize(x.costs[lane], x.scale)
		if value := cost - l.potentials[lane]; value < q.Bound && x.costs[lane] <= x.limit {
			q.Offer(l.vertices[lane], cost, value)
		}
	}
}
