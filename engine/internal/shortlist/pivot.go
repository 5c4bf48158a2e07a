package shortlist

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
)

// enteringArc is an arc whose reduced cost is negative.
type enteringArc struct {
	graph.Pair
	cost, reducedCost int64
}

// leavingArc is the arc above the vertex at a place in one of the two paths of a cycle.
type leavingArc struct {
	side  graph.Side
	place int
	flow  amount
}

// pivot brings an arc into the basis. It returns the flow that the arc gets, and the
// number of steps round its cycle.
func (b *basis) pivot(entering enteringArc) (flow amount, steps int) {
	b.climb(entering.Pair)
	leaving := b.bottleneck()
	inside, outside := b.paths[leaving.side], b.paths[leaving.side.Other()]
	// The stem leads from the entering arc up to the subtree that is cut off.
	stem, above := inside[:leaving.place+1], inside[leaving.place+1:]
	subtree := stem[leaving.place]
	arc, size := b.arcOf[subtree], b.nodes[subtree].size
	if b.heads(subtree) {
		b.components--
	}

	b.push(above, leaving.flow, -size)
	b.push(outside, leaving.flow.negated(), size)
	b.invert(stem, entering.On(leaving.side.Other()), leaving.flow)
	b.costs[arc] = entering.cost
	b.relink(arc, entering, b.smallerSide(leaving.side, size))
	return leaving.flow, len(inside) + len(outside)
}

// climb fills b.paths with the vertices from each end of a pair up to, but not
// including, their lowest common ancestor.
func (b *basis) climb(pair graph.Pair) {
	nodes := b.nodes
	x, y := pair.Source, pair.Target
	fromX, fromY := b.paths[graph.Sources][:0], b.paths[graph.Targets][:0]
	for x != y {
		// A vertex that is no larger than another is not above it.
		for limit := nodes[y].size; nodes[x].size < limit; x = nodes[x].parent {
			fromX = append(fromX, x)
		}
		for limit := nodes[x].size; nodes[y].size <= limit && x != y; y = nodes[y].parent {
			fromY = append(fromY, y)
		}
	}
	b.paths = [2][]graph.Vertex{fromX, fromY}
}

// bottleneck returns the arc of the cycle whose flow reaches zero first. On each path,
// flow falls at the even places and rises at the odd ones.
func (b *basis) bottleneck() leavingArc {
	least := leavingArc{flow: amount{math.MaxUint64, math.MaxUint64}}
	flows := b.flows
	for side, path := range b.paths {
		for place := 0; place < len(path); place += 2 {
			if flow := flows[path[place]]; flow.below(least.flow) {
				least = leavingArc{graph.Side(side), place, flow}
			}
		}
	}
	return least
}

// push adds an amount to the flows along a path and takes it off, in turn. The
// subtrees along the path grow by so many vertices.
func (b *basis) push(path []graph.Vertex, change amount, growth int32) {
	nodes, flows := b.nodes, b.flows
	next := change.negated()
	for _, v := range path {
		flows[v].add(change)
		nodes[v].size += growth
		change, next = next, change
	}
}

// invert turns a stem upside down, and hangs it from a parent by an arc that has
// the leaving arc's number and the given flow. That flow goes along the stem too.
func (b *basis) invert(stem []graph.Vertex, parent graph.Vertex, flow amount) {
	subtree := stem[len(stem)-1]
	arc, total := b.arcOf[subtree], b.nodes[subtree].size
	size := total
	change := flow.negated()
	for _, v := range stem {
		// The arc that was above v will be above the next vertex.
		nextArc := b.arcOf[v]
		nextFlow := b.flows[v].plus(change)
		nextSize := total - b.nodes[v].size

		b.nodes[v] = node{parent, size}
		b.arcOf[v], b.flows[v] = arc, flow

		parent, size = v, nextSize
		arc, flow = nextArc, nextFlow
		change = change.negated()
	}
}

// smallerSide returns the side of the entering arc's end that lies in the smaller part
// of the cut basis. The end on the inside side lies in a subtree of the given size.
func (b *basis) smallerSide(inside graph.Side, size int32) graph.Side {
	if 2*size > b.nodes[b.top].size {
		return inside.Other()
	}
	return inside
}

// relink moves an arc's steps in the tour to the entering pair. It makes that tight by
// shifting the heights of the part that holds its end on a side.
func (b *basis) relink(arc int32, entering enteringArc, shifted graph.Side) {
	toSource, toTarget := b.tour.cut(b.stepTo(graph.Sources, arc), b.stepTo(graph.Targets, arc))
	b.tour.shift(entering.On(shifted), shifted.Sign()*entering.reducedCost)
	b.tour.join(entering.Source, entering.Target, toSource, toTarget)
	b.reach -= entering.reducedCost
}
