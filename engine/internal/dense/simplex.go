package dense

import (
	"math"
	"slices"
)

// maxPivots, for each point, is many times what a solve takes unless rounding misleads it.
const maxPivots = 100

// A pair enters if its reduced cost is below zero by more than enterShare of the plan's mean cost,
// which the proof allows, and by more than noiseShare of the largest potential.
const (
	enterShare = tolerance / 4
	noiseShare = 0x1p-46
)

// blockRows is how many rows are read for one entering pair. More would save few pivots.
const blockRows = 3

// simplex is the primal network simplex method on a complete bipartite graph.
type simplex struct {
	tree
	costs Matrix
	// nextRow is where the search for an entering pair goes on.
	nextRow int

	// The rest is for the first plan. left is the mass that each node has yet to ship or take.
	left []int64
	// closed lists the nodes that have none left, in order.
	closed []int32
	// prices has a guess at each column's potential, or NaN once the column is closed.
	prices []float64
}

// solve takes the masses of the rows and then of the columns, which are positive.
func (s *simplex) solve(costs Matrix, masses []int64) bool {
	s.costs, s.nextRow = costs, 0
	s.startGreedily(masses)
	pivots := 0
	// Pivots leave rounding errors in the potentials, so the last word goes to fresh ones.
	for before := -1; pivots > before; {
		before = pivots
		margin := s.setPotentials()
		for {
			source, target, reducedCost := s.entering(margin)
			if reducedCost >= -margin {
				break
			}
			s.pivot(source, target, reducedCost)
			pivots++
			if pivots > maxPivots*len(masses) {
				return false
			}
		}
	}
	return true
}

// startGreedily makes a first plan, in which each row in turn fills the best columns that have
// room. Each shipment closes one of its ends, which becomes the child of the other.
func (s *simplex) startGreedily(masses []int64) {
	n, m := s.costs.Rows, s.costs.Columns
	s.reset(n, m)
	s.left = append(s.left[:0], masses...)
	s.closed = s.closed[:0]
	s.guessPrices(masses)
	open := m
	for source := 0; source < n; {
		column := cheapest(s.costs.row(source), s.prices)
		child, parent := source, n+column
		// On a tie the column closes, so that an arc with no flow points to the root.
		if s.left[source] >= s.left[n+column] && open > 1 {
			child, parent = parent, child
			s.prices[column] = math.NaN()
			open--
		} else {
			source++
		}
		s.left[parent] -= s.left[child]
		s.nodes[child] = node{parent: int32(parent), flow: s.left[child]}
		s.closed = append(s.closed, int32(child))
	}
	s.arrange(s.closed)
}

// guessPrices takes a few steps of subgradient ascent: each row picks its best column, and a column
// that is offered too little becomes more attractive. That saves up to a third of the pivots.
func (s *simplex) guessPrices(masses []int64) {
	// The steps are shares of what a row gains by its best column over an arbitrary one.
	const rounds, firstStep, decay = 12, 0.1, 0.8
	n, m := s.costs.Rows, s.costs.Columns
	s.prices = resize(s.prices, m)
	clear(s.prices)
	gain := 0.0
	for i := range n {
		row := s.costs.row(i)
		gain += row[(i+m/2)%m] - row[cheapest(row, s.prices)]
	}
	step := firstStep * gain / float64(n)
	// A column's shortage is counted in mean masses, and one that all rows pick moves only so far.
	const mostExcess = 3
	unit, short := float64(m)/(1<<massBits), s.left[n:]
	for range rounds {
		for i := range n {
			short[cheapest(s.costs.row(i), s.prices)] -= masses[i]
		}
		for j := range s.prices {
			s.prices[j] += float64(step * max(float64(short[j])*unit, -mostExcess))
		}
		copy(short, masses[n:])
		step *= decay
	}
}

// arc returns the row and column of the arc above a node.
func (s *simplex) arc(child int32) (row, column int) {
	parent := s.nodes[child].parent
	return int(min(child, parent)), int(max(child, parent)) - s.costs.Rows
}

// setPotentials computes the potentials from the tree. It returns the margin for entering.
func (s *simplex) setPotentials() (margin float64) {
	var paid, shipped float64
	s.potentials[s.order[0]] = 0
	for _, v := range s.order[1:] {
		cost, flow := s.costs.at(s.arc(v)), float64(s.nodes[v].flow)
		paid += float64(flow * math.Abs(cost))
		shipped += flow
		if v < s.sources {
			cost = -cost
		}
		s.potentials[v] = s.potentials[s.nodes[v].parent] + cost
	}
	return max(enterShare*paid/shipped, noiseShare*largest(s.potentials, 0))
}

// entering reads blocks of rows until one has a reduced cost below -margin, and returns that
// block's best pair. If no row has, the reduced cost that it returns is -margin.
func (s *simplex) entering(margin float64) (source, target int32, reducedCost float64) {
	n := s.costs.Rows
	v := s.potentials[n:]
	reducedCost = -margin
	for read := 0; read < n && (read < blockRows || reducedCost == -margin); read++ {
		i := s.nextRow
		s.nextRow++
		if s.nextRow == n {
			s.nextRow = 0
		}
		row := s.costs.row(i)
		j := cheapest(row, v)
		if reduced := row[j] - v[j] + s.potentials[i]; reduced < reducedCost {
			source, target, reducedCost = int32(i), int32(n+j), reduced
		}
	}
	return source, target, reducedCost
}

// solution returns the flows and the columns' potentials, and the share of the mass
// that it has left out as dust.
func (s *simplex) solution(masses []int64) (found Solution, dust float64) {
	n := s.costs.Rows
	found = Solution{Flows: make([]Flow, 0, len(masses)), V: slices.Clone(s.potentials[n:])}
	for _, v := range s.order[1:] {
		row, column := s.arc(v)
		flow := float64(s.nodes[v].flow)
		// The total is at least half of 2^massBits.
		share := flow / (1 << (massBits - 1))
		if share < dustOfTotal && flow < dustOfPoint*float64(min(masses[row], masses[n+column])) {
			dust += share
		} else {
			found.Flows = append(found.Flows, Flow{row, column, flow})
		}
	}
	slices.SortFunc(found.Flows, byPair)
	return found, dust
}
