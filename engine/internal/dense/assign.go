package dense

import (
	"cmp"
	"math"
	"slices"
)

// An assignment gives up once it has read the matrix latePasses times, when the general engine
// would long have finished. Most of the work is in the last tenth of the rows, so before those
// it gives up after earlyPasses. Both limits allow spareReads more costs, which is
// enough for any matrix of up to 512×512.
const (
	earlyPasses = 2
	latePasses  = 96
	spareReads  = 1 << 26
)

// Assign pairs each point of the smaller side with its own point of the other, at the least
// cost. Every flow has a mass of 1, and positive infinity forbids a pair.
//
// Among equally cheap assignments it finds the one that SciPy's linear_sum_assignment does.
func (s *Solver) Assign(costs Matrix) (Solution, bool) {
	if costs.Rows <= costs.Columns {
		return s.paths.solve(costs)
	}
	found, ok := s.paths.solve(s.transpose(costs))
	found.U, found.V = found.V, found.U
	for k, f := range found.Flows {
		found.Flows[k].Source, found.Flows[k].Target = f.Target, f.Source
	}
	slices.SortFunc(found.Flows, byPair)
	return found, ok
}

func byPair(a, b Flow) int { return cmp.Or(a.Source-b.Source, a.Target-b.Target) }

func (s *Solver) transpose(costs Matrix) Matrix {
	s.copied = resize(s.copied, len(costs.Values))
	// A band of rows at a time, so that whole cache lines are written.
	const band = 16
	for first := 0; first < costs.Rows; first += band {
		height := min(band, costs.Rows-first)
		for j := range costs.Columns {
			column := s.copied[j*costs.Rows+first:][:height]
			for k := range column {
				column[k] = costs.at(first+k, j)
			}
		}
	}
	return Matrix{costs.Columns, costs.Rows, s.copied}
}

const unmatched = -1

// paths matches the rows one at a time, each along a shortest augmenting path that Dijkstra's
// algorithm finds. There are no more rows than columns.
type paths struct {
	frontier
	costs           Matrix
	u               []float64
	columnOf, rowOf []int
	// waiting lists the columns that the present search has not settled, in the order that breaks ties.
	waiting []int
	settled []step
	// unreached is a distance of infinity for each column.
	unreached []float64
	// reads is how many more costs may be read.
	reads int
}

// step is the settling of a column.
type step struct {
	column   int
	distance float64
	// place is where the column was in the waiting list.
	place int
}

func (p *paths) solve(costs Matrix) (Solution, bool) {
	if usable := largest(costs.Values, math.Inf(1)) <= maxCost; !usable {
		return Solution{}, false
	}
	p.reset(costs)
	defer p.costs.forget()
	for row := range costs.Rows {
		if row == costs.Rows*9/10 {
			p.reads += (latePasses - earlyPasses) * len(costs.Values)
		}
		if !p.search(row) {
			return Solution{}, false
		}
		p.reprice(row)
		p.augment(row)
		p.unsettle()
	}
	found := Solution{Flows: make([]Flow, costs.Rows), V: make([]float64, costs.Columns)}
	for row, column := range p.columnOf {
		found.Flows[row] = Flow{row, column, 1}
		// The proof needs the unmatched columns, which keep zero, to have the highest potential.
		found.V[column] = min(p.potential[column], 0)
	}
	_, proved := found.prove(costs)
	return found, proved
}

func (p *paths) reset(costs Matrix) {
	n, m := costs.Rows, costs.Columns
	p.costs = costs
	p.reads = earlyPasses*n*m + spareReads
	p.u = resize(p.u, n)
	p.columnOf = resize(p.columnOf, n)
	p.rowOf = resize(p.rowOf, m)
	p.waiting = resize(p.waiting, m)
	p.unreached = resize(p.unreached, m)
	p.frontier = frontier{resize(p.potential, m), resize(p.distance, m), resize(p.from, m), resize(p.rank, m)}
	clear(p.u)
	clear(p.potential)
	fill(p.columnOf, unmatched)
	fill(p.rowOf, unmatched)
	fill(p.unreached, math.Inf(1))
	for column := range m {
		p.wait(column, m-1-column)
	}
}

// wait puts a column at a place in the waiting list. Of equally near columns, a search takes the
// last unmatched one, which ends it, or else the first. The rank gives that order, and the place.
func (p *paths) wait(column, place int) {
	p.waiting[place] = column
	p.rank[column] = float64(place)
	if p.rowOf[column] == unmatched {
		p.rank[column] = float64(-1 - place)
	}
}

// search settles columns, from the nearest to a row, until it has settled an unmatched one. It
// fails if there is no path, or if the work runs out.
func (p *paths) search(row int) bool {
	copy(p.distance, p.unreached)
	p.settled = p.settled[:0]
	reached := 0.0
	for row != unmatched {
		rank := int(relax(&p.frontier, p.costs.row(row), int64(row), reached, p.u[row]))
		place := max(rank, -1-rank)
		column := p.waiting[place]
		reached = p.distance[column]
		p.reads -= p.costs.Columns
		if math.IsInf(reached, 0) || p.reads < 0 {
			return false
		}
		p.distance[column] = math.NaN()
		p.settled = append(p.settled, step{column, reached, place})
		p.wait(p.waiting[len(p.waiting)-len(p.settled)], place)
		row = p.rowOf[column]
	}
	return true
}

// reprice shifts the potentials so that each pair on the path costs exactly its two.
func (p *paths) reprice(row int) {
	last := len(p.settled) - 1
	length := p.settled[last].distance
	p.u[row] += length
	for _, s := range p.settled[:last] {
		p.u[p.rowOf[s.column]] += length - s.distance
		p.potential[s.column] -= length - s.distance
	}
}

// augment follows the path back to its first row, and gives each row the column after it.
func (p *paths) augment(first int) {
	column := p.settled[len(p.settled)-1].column
	for row := unmatched; row != first; {
		row = int(p.from[column])
		p.rowOf[column] = row
		column, p.columnOf[row] = p.columnOf[row], column
	}
}

// unsettle puts the waiting list back as it was before the search.
func (p *paths) unsettle() {
	m := len(p.waiting)
	for _, s := range p.settled {
		p.wait(s.column, m-1-s.column)
		p.wait(m-1-s.place, s.place)
	}
	for place := m - len(p.settled); place < m; place++ {
		p.wait(m-1-place, place)
	}
}
