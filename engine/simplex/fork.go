package simplex

import (
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// Fork returns a solver in the same state, whose pivots leave this one as it is. It
// borrows the basis and the list, and notes what it changes in them, so it takes no time
// beyond that of its pivots. This solver may be used again once the costs are as they
// were, and giveBack has been called. If a panic has cut a pivot short, only its Basis may.
func (s *Solver) Fork() (fork *Solver, giveBack func()) {
	borrowed := &journal{reducedCosts: s.list()}
	own := []func(){s.basis.Record()}
	fork = &Solver{problem: s.problem, basis: s.basis, reduced: borrowed, patience: s.patience, undo: &own}
	return fork, func() {
		if !borrowed.searching {
			own = append(own, borrowed.undo...)
		}
		for _, undo := range slices.Backward(own) {
			undo()
		}
	}
}

// saveMass must precede a change to the mass of v.
func (s *Solver) saveMass(v graph.Vertex) {
	if s.undo != nil {
		mass := s.Mass(v)
		old := new(big.Int).Set(mass)
		*s.undo = append(*s.undo, func() { mass.Set(old) })
	}
}

// saveMasses must precede a change to all masses. It gives a fork masses of its own.
func (s *Solver) saveMasses() {
	if s.undo == nil {
		return
	}
	s.problem.Masses = slices.Clone(s.problem.Masses)
	var words wide.Arena
	for v := range s.problem.Masses {
		words.Detach(&s.problem.Masses[v])
	}
}

// journal notes the inverse of each change to a list. The inverses read no costs.
type journal struct {
	reducedCosts
	undo []func()
	// head is a vertex of the detached ring.
	head graph.Vertex
	// searching is set during Min, which a panic can leave in any state.
	searching bool
}

func (j *journal) Min(sourcesWith, targetsWith graph.Vertex) (graph.Pair, int64, bool) {
	j.searching = true
	pair, reducedCost, found := j.reducedCosts.Min(sourcesWith, targetsWith)
	j.searching = false
	return pair, reducedCost, found
}

func (j *journal) Cut(first, end graph.Vertex) {
	j.reducedCosts.Cut(first, end)
	j.head = first
	j.undo = append(j.undo, func() { j.reducedCosts.Link(first, end) })
}

func (j *journal) Link(first, before graph.Vertex) {
	j.reducedCosts.Link(first, before)
	j.undo = append(j.undo, func() { j.reducedCosts.Cut(first, before) })
}

func (j *journal) Insert(v graph.Vertex) {
	j.reducedCosts.Insert(v)
	j.head = v
	j.undo = append(j.undo, j.reducedCosts.Remove)
}

func (j *journal) Remove() {
	v, potential := j.head, j.Potential(j.head)
	j.reducedCosts.Remove()
	j.undo = append(j.undo, func() {
		j.reducedCosts.Insert(v)
		j.reducedCosts.Shift(v.Side(), potential-j.Potential(v))
	})
}

func (j *journal) Shift(side graph.Side, amount int64) {
	j.reducedCosts.Shift(side, amount)
	j.undo = append(j.undo, func() { j.reducedCosts.Shift(side, -amount) })
}

func (j *journal) Reprice(v graph.Vertex, amount int64) {
	j.reducedCosts.Reprice(v, amount)
	j.undo = append(j.undo, func() { j.reducedCosts.Reprice(v, -amount) })
}
