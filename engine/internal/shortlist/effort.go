package shortlist

import "github.com/otnode/otnode/engine/internal/pricing"

// Work is counted in pivots, and never read from a clock.
const (
	// A search takes as long as a pivot to reach searchedPerPivot points, and pricing
	// to go through pricedPerPivot.
	searchedPerPivot, pricedPerPivot = 12, 8
	// firstBudget is the work for each vertex that a solve from a start may take, before
	// it finds out what a fresh one would.
	firstBudget = 4
	// unguidedExtension multiplies the budget where a fresh solve has no coarser level,
	// and so is slow.
	unguidedExtension = 8
)

// effort is the work that a level has taken, and may take.
type effort struct {
	// searched counts the points that phases have reached, and pricings the passes
	// over all pairs.
	pivots, searched, pricings int
	// budget bounds the work, unless it is zero.
	budget int
	// extended is set once the budget has been fitted to the problem.
	extended bool
}

func (l *level) work() int {
	return l.pivots + l.searched/searchedPerPivot + l.pricings*l.size()/pricedPerPivot
}

// limitWork gives the level a budget of about the work of a fresh solve.
func (l *level) limitWork() { l.budget = firstBudget * (l.size() + coarsest) }

// withinBudget reports whether to go on.
func (l *level) withinBudget() bool {
	if l.budget == 0 || l.work() < l.budget {
		return true
	}
	if !l.extended {
		l.extendBudget()
	}
	return l.work() < l.budget
}

// extendBudget solves the coarser levels, whose work tells what a fresh solve would
// take. That solve needs them anyway.
func (l *level) extendBudget() {
	l.extended = true
	if !l.solveGuide() {
		l.budget *= unguidedExtension
		return
	}
	// The guide's own pivots count as work, and this level has Merged times its points.
	l.budget = max(l.budget, (1+pricing.Merged)*l.guide.work())
}
