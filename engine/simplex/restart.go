package simplex

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/shortlist"
)

// restart finds a new basis on a shortlist. That works on rounded masses, so if
// they span many orders of magnitude, some exact flows come out slightly negative.
// Further solves then work on the next digits, and dual pivots on whatever is left.
func (s *Solver) restart(vertices []graph.Vertex, start *shortlist.Start) {
	if !s.solveOnShortlist(vertices, s.problem.Masses, start) {
		s.insertAll(vertices)
	}
	s.reduceDebt(vertices)
	s.Settle()
}

// reduceDebt solves for the next digits of the flows, for as long as that helps. Among ties, such
// a solve can drop an arc whose true flow is large. The next solves make up for that, and the
// basis with the least debt is kept.
func (s *Solver) reduceDebt(vertices []graph.Vertex) {
	const leastGain, mostSetbacks = 16, 1 // the gain is in bits
	debt := s.debt()
	if debt.Sign() == 0 {
		return
	}
	best, least := s.basis.Walk(), debt.BitLen()
	for setbacks := 0; debt.Sign() > 0 && setbacks <= mostSetbacks; {
		before := debt.BitLen()
		s.solveOnShortlist(vertices, s.cappedMasses(debt), s.Start())
		debt = s.debt()
		if debt.BitLen() > before-leastGain {
			setbacks++
		}
		if debt.BitLen() < least {
			best, least = s.basis.Walk(), debt.BitLen()
		}
	}
	if debt.BitLen() > least {
		if err := s.adopt(best); err != nil {
			panic(err)
		}
	}
}

// solveOnShortlist adopts a basis that is optimal for some masses, if it finds one.
func (s *Solver) solveOnShortlist(vertices []graph.Vertex, masses []big.Int, start *shortlist.Start) bool {
	p := s.problem
	walk, pivots := shortlist.Solve(shortlist.Problem{Costs: p.Costs, Scale: p.Scale, Vertices: vertices, Masses: masses}, start)
	if s.pivots += pivots; walk == nil {
		return false
	}
	if err := s.adopt(walk); err != nil {
		panic(err)
	}
	return true
}

// debt returns the sum of the negative flows, without its sign.
func (s *Solver) debt() *big.Int {
	debt := new(big.Int)
	for _, v := range s.basis.Negative() {
		debt.Sub(debt, &s.basis.Arc(v).Flow)
	}
	return debt
}

// cappedMasses returns the masses that the flows would serve, were the large ones
// cut down to a few times the debt. Paying the debt changes no flow by more than
// that, so a basis that does it for these small masses also serves the true ones.
func (s *Solver) cappedMasses(debt *big.Int) []big.Int {
	most, masses := new(big.Int).Lsh(debt, 8), make([]big.Int, len(s.problem.Masses))
	for v, arc := range s.basis.Arcs() {
		flow := &arc.Flow
		if flow.Cmp(most) > 0 {
			flow = most
		}
		for _, end := range [2]graph.Vertex{v, s.basis.Parent(v)} {
			masses[end].Add(&masses[end], flow)
		}
	}
	return masses
}

// Start returns the basis and its potentials, as the start of a later solve.
func (s *Solver) Start() *shortlist.Start {
	start := shortlist.NewStart(graph.Span(s.problem.Costs))
	for v := range s.basis.Arcs() {
		start.Parent[v], start.Potentials[v] = s.basis.Parent(v), s.Potential(v)
	}
	return start
}

// insertAll makes a basis one vertex at a time. That is slow, but its potentials
// cannot overflow.
func (s *Solver) insertAll(vertices []graph.Vertex) {
	if err := s.adopt([]graph.Vertex{0, 1, 1, 0}); err != nil { // the slacks alone
		panic(err)
	}
	for _, v := range vertices[2:] {
		s.Insert(v)
	}
	s.basis.SetMasses(s.problem.Masses)
}
