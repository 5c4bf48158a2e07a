package dense

import "math"

// tree is the basis of the simplex method: a spanning tree of the sources, which are numbered
// first, and the targets. It is strongly feasible: an arc with no flow leads from a source up to
// a target. That keeps degenerate pivots from cycling.
type tree struct {
	sources int32
	nodes   []node
	// order lists the nodes in preorder, so a subtree is one run of it. places is its inverse.
	order, places []int32
	// potentials holds a target's potential, and the negative of a source's. Adding one number
	// throughout a subtree thus keeps the reduced costs inside it.
	potentials []float64
	// These are used during a pivot.
	sourcePath, targetPath, moved []int32
}

type node struct {
	parent int32
	// size counts the nodes of the subtree.
	size int32
	// flow is that of the arc to the parent.
	flow int64
}

func (t *tree) reset(sources, targets int) {
	count := sources + targets
	t.sources = int32(sources)
	t.nodes = resize(t.nodes, count)
	t.order = resize(t.order, count)
	t.places = resize(t.places, count)
	t.potentials = resize(t.potentials, count)
	clear(t.nodes)
}

// arrange sets the sizes and the order, given all nodes but the root with each before its parent.
func (t *tree) arrange(children []int32) {
	// A node's place is at first counted from its parent's. Until the end, sizes leave out the node itself.
	for _, v := range children {
		parent := &t.nodes[t.nodes[v].parent]
		t.nodes[v].size++
		t.places[v] = parent.size + 1
		parent.size += t.nodes[v].size
	}
	root := t.nodes[children[len(children)-1]].parent
	t.nodes[root].size++
	t.order[0], t.places[root] = root, 0
	for k := len(children) - 1; k >= 0; k-- {
		v := children[k]
		t.places[v] += t.places[t.nodes[v].parent]
		t.order[t.places[v]] = v
	}
}

// pivot brings in the arc from a source to a target, whose reduced cost is negative.
func (t *tree) pivot(source, target int32, reducedCost float64) {
	t.findCycle(source, target)
	// Flow falls on every second arc of each path, from the first. Of the arcs that run
	// out, the last on the way round from the top of the cycle leaves.
	amount, leaving, underTarget := int64(math.MaxInt64), 0, false
	for k := 0; k < len(t.sourcePath); k += 2 {
		if flow := t.nodes[t.sourcePath[k]].flow; flow < amount {
			amount, leaving = flow, k
		}
	}
	for k := 0; k < len(t.targetPath); k += 2 {
		if flow := t.nodes[t.targetPath[k]].flow; flow <= amount {
			amount, leaving, underTarget = flow, k, true
		}
	}
	inner, outer, parent, shift := t.sourcePath, t.targetPath, target, -reducedCost
	if underTarget {
		inner, outer, parent, shift = t.targetPath, t.sourcePath, source, reducedCost
	}
	t.push(inner, amount)
	t.push(outer, amount)

	top := inner[leaving]
	size := t.nodes[top].size
	for _, v := range inner[leaving+1:] {
		t.nodes[v].size -= size
	}
	for _, v := range outer {
		t.nodes[v].size += size
	}
	t.reroot(inner[:leaving+1], parent, amount)
	t.move(t.places[top], parent, shift)
}

// findCycle lists the nodes from each end up to their lowest common ancestor, which is left out.
func (t *tree) findCycle(source, target int32) {
	nodes, places := t.nodes, t.places
	sourcePath, targetPath := t.sourcePath[:0], t.targetPath[:0]
	top := source
	for place := places[target]; uint32(place-places[top]) >= uint32(nodes[top].size); top = nodes[top].parent {
		sourcePath = append(sourcePath, top)
	}
	for v := target; v != top; v = nodes[v].parent {
		targetPath = append(targetPath, v)
	}
	t.sourcePath, t.targetPath = sourcePath, targetPath
}

func (t *tree) push(path []int32, amount int64) {
	for _, v := range path {
		t.nodes[v].flow -= amount
		amount = -amount
	}
}

// reroot turns a stem upside down, and hangs its first node from a parent by an arc with
// a flow. It lists the subtree's new preorder in moved.
func (t *tree) reroot(stem []int32, parent int32, flow int64) {
	size := t.nodes[stem[len(stem)-1]].size
	order, moved, count := t.order, resize(t.moved, int(size)), 0
	// Most runs are a node or two, for which a loop is faster than copy.
	list := func(from, to int32) {
		for _, v := range order[from:to] {
			moved[count] = v
			count++
		}
	}
	// The run from start to end has been listed.
	start, end := t.places[stem[0]], t.places[stem[0]]
	for _, v := range stem {
		old, place := t.nodes[v], t.places[v]
		t.nodes[v] = node{parent: parent, size: size - (end - start), flow: flow}
		list(place, start)
		list(end, place+old.size)
		start, end = place, place+old.size
		parent, flow = v, old.flow
	}
	t.moved = moved
}

// move takes the subtree in moved from its old place in the order to just after its
// parent, and shifts its potentials.
func (t *tree) move(from, parent int32, shift float64) {
	order, places, potentials := t.order, t.places, t.potentials
	size := int32(len(t.moved))
	to := places[parent] + 1
	if to <= from {
		for place := from - 1; place >= to; place-- {
			v := order[place]
			order[place+size], places[v] = v, place+size
		}
	} else {
		to -= size
		for place := from; place < to; place++ {
			v := order[place+size]
			order[place], places[v] = v, place
		}
	}
	for k, v := range t.moved {
		place := to + int32(k)
		order[place], places[v] = v, place
		potentials[v] += shift
	}
}
