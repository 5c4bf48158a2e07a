package core

import (
	"iter"
	"math"
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/dyntree"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/internal/shortlist"
	"github.com/otnode/otnode/engine/simplex"
)

// This file chooses how a version is solved. The choice depends on the state in
// a snapshot and on the batch, and never on a clock or on what is in memory.

// Method is a way to reach an optimum.
type Method string

// The methods. docs/solver.md describes them.
const (
	// NoMethod is for a version that changes no cost and no mass.
	NoMethod   Method = "none"
	Sorting    Method = "sorting"
	Shortlist  Method = "shortlist"
	ListPivots Method = "skip list"
	NearPivots Method = "near pivots"
	Paths      Method = "augmenting paths"
)

// A solution is an optimum for the integer costs, in the form that one method works on.
//
// Each arc of a solution is filed under one of its two ends, and no vertex has more than
// one filed under it. That is possible since the arcs make no cycle.
type solution interface {
	// update tries to take the solution through some steps. It places the points that it
	// gets to. If it reports false, the solution is only fit to be the start of a solve.
	update(c *Core, s *steps) bool
	// fileAll files every arc.
	fileAll(file filer)
	// fileChanged files anew each vertex whose arc may have changed since either method was
	// last called. It reports false, and files none, if all may have.
	fileChanged(file filer) bool
	// shifted yields the vertices whose potentials the last update may have changed. It
	// is nil if that may be all of them.
	shifted() iter.Seq[graph.Vertex]
	// neighbours yields the vertices that may share a flow with a point.
	neighbours(v graph.Vertex) iter.Seq[graph.Vertex]
	// potential returns that of a vertex, in integer cost, with graph.Root's at zero.
	potential(v graph.Vertex) int64
	// start returns the solution as the start of a solve on a shortlist.
	start(span int) *shortlist.Start
	// save fills in the solution's part of a state.
	save(state *State, span int)
}

// A filer takes the arc under v: its other end, and its flow, which is nil or zero if
// there is no arc. It keeps no reference to the flow.
type filer func(v, other graph.Vertex, flow *big.Int)

// solveNext leaves the solution optimal at its scale, after the problem has taken some
// steps. It reports false if they change nothing that bears on the optimum.
func (c *Core) solveNext(s *steps) bool {
	before := &c.edit.before
	first := c.dims != before.dims
	ruled := c.rules.changeCosts(before.rules) || c.asMaximal != c.needsMaximal()
	if !first && !ruled && s.named == 0 && !differs(before.rules.Ship, c.rules.Ship) {
		return false
	}
	c.prepareCosts(s, first, ruled)
	_, wasSorted := c.solution.(*line)
	tooNegative := c.belowScale(-c.costs.Discount) || slices.ContainsFunc(s.Costs, func(p PairCost) bool { return p.Cost < 0 && c.belowScale(p.Cost) })
	afresh := first || tooNegative || wasSorted != c.onLine() || c.mostlyGone(s)
	if !afresh && !ruled && c.solution.update(c, s) {
		c.edit.basis, _ = c.solution.(*basis)
		if s.rescaled || c.size() <= fewPoints {
			c.tryMatching()
		}
		return true
	}
	c.placeRest(s)
	// A discount that is switched on takes room from the negative costs that stand.
	crowded := ruled && c.costs.Discount > 0 && c.belowScale(c.lowestCost())
	if afresh || wasSorted || crowded || c.outgrewScale() {
		c.solveAfresh()
	} else {
		c.solveAt(c.exponent, s.placed)
	}
	return true
}

// fewPoints is a size at which reading every point takes no longer than a pivot.
const fewPoints = 64

// mostlyGone reports whether the steps remove so many points that the rest are soon solved afresh.
func (c *Core) mostlyGone(s *steps) bool { return len(s.removed) > fewPoints+c.size() }

// solveAfresh solves without the standing solution.
func (c *Core) solveAfresh() {
	c.solution = nil
	if !c.onLine() {
		c.solveAt(c.guessExponent(), nil)
		return
	}
	c.solution = c.sortLine()
	c.setExponent(minExponent)
	c.outcome.Method = Sorting
	c.outcome.Steps += c.size()
}

// solveAt solves on a shortlist, at a scale. It goes on from the standing
// solution, in which some points had other costs, if that has the digits to be
// a guide at this scale.
func (c *Core) solveAt(exponent int, placed []*Update) {
	const fewestDigits = 20
	var start *shortlist.Start
	if finer := exponent - c.exponent; c.solution != nil && finer < meanBits-fewestDigits {
		start = c.solution.start(graph.Span(c.costs))
		for v, potential := range start.Potentials {
			start.Potentials[v] = int64(clamp(scaled(float64(potential), finer), 16*kernel.Ceiling))
		}
		start.SamePoints = finer != 0
		for _, u := range placed {
			start.Moved[u.Vertex] = u.Moved
		}
	}
	c.solveFrom(exponent, start)
}

// SolveNear is Solve from a guess at the potentials, by vertex, and at their scale.
func (c *Core) SolveNear(potentials []float64, exponent int) Outcome {
	start := shortlist.NewStart(graph.Span(c.costs))
	for v, potential := range potentials {
		start.Potentials[v] = int64(clamp(scaled(potential, exponent), kernel.Ceiling))
	}
	return c.firstVersion(func() { c.solveFrom(exponent, start) })
}

func (c *Core) solveFrom(exponent int, start *shortlist.Start) {
	// The old solution's memory is needed for the next.
	c.solution, c.edit.basis = nil, nil
	c.setExponent(exponent)
	solved := c.solveBasis(c.costs, exponent, start)
	c.solution, c.edit.basis = solved, solved
	c.outcome.Pivots += solved.solver.Pivots()
	c.outcome.Method = Shortlist
	c.outcome.Steps += c.size()
	c.tryMatching()
}

// solveBasis solves on a shortlist, for the core's masses and some costs.
func (c *Core) solveBasis(costs graph.Costs, exponent int, start *shortlist.Start) *basis {
	p := c.solverProblem(costs, exponent)
	return &basis{solver: simplex.SolveFrom(p, c.vertices(), start), near: p.Near}
}

// smallMethod returns the method for small updates. Paths stands for NearPivots too,
// which takes its place while the masses are not all equal.
//
// The skip orthogonal list reads whole lines of costs, and so is the fastest only where
// they are stored. Geometry and sparse rows give a point's near pairs far sooner.
func (c *Core) smallMethod() Method {
	switch {
	case c.forced.Method != "":
		return c.forced.Method
	case c.kind.Stored(c.dims) && c.costs.Screen() == nil, c.isAsInThePaper():
		return ListPivots
	}
	return Paths
}

// The paper's experiments have at least ListedDims dimensions, and at most ListedPoints slots.
const ListedDims, ListedPoints = 768, 41_000

// isAsInThePaper reports whether the costs are like those of the paper's experiments,
// for which the list stays the method until a batch is too large for it.
func (c *Core) isAsInThePaper() bool {
	slots := len(c.points[graph.Sources]) + len(c.points[graph.Targets])
	return c.kind == metric.SqEuclidean && c.dims >= ListedDims && slots <= ListedPoints && !c.mode.Optional() && c.rules.MaxCost == nil
}

// takesPaths reports whether a matching may be kept.
func (c *Core) takesPaths() bool {
	return c.smallMethod() == Paths || c.forced.Method == "" && c.hasShortPaths()
}

// hasShortPaths reports whether the points have so many dimensions that augmenting paths
// are short, and a pass over all pairs takes longer than many of them.
func (c *Core) hasShortPaths() bool { return c.costs.Screen() != nil || c.isAsInThePaper() }

// The work that the methods take, from the benchmark's times. Each method has its own unit.
const (
	// A point that moves or changes weight takes about this many pivots.
	pivotsPerMove = 10
	// A solve on a shortlist takes as long as this many pivots through the list, at least.
	// It takes pivotsPerWeighted more if all points have weight.
	pivotsPerSolve, pivotsPerWeighted = 30, 90
	// A pivot through the list reads about this many lines of costs.
	linesPerPivot = 64
	// A solve on a shortlist passes about this many times over stored costs.
	passesPerSolve = 4
	// The list may take this many times as long as a solve and a new list would.
	listPatience = 4

	// For each point, a solve on a shortlist takes as long as near pivots take to read
	// cutStepsPerPoint vertices, or augmenting paths to settle pathStepsPerPoint.
	cutStepsPerPoint, pathStepsPerPoint = 160, 8
	// Near pivots may take as long as a solve only from this many points. Below that, a solve
	// takes less for each point, and there is less to gain by waiting for them.
	patientPoints = 65_536
	// Each solve also takes as long as this many points do.
	solveOverhead = 256
)

// screenOverhead returns how many more points would take as long as a solve's passes over
// screened costs do, with the pass that fills a new graph of near pairs.
func (c *Core) screenOverhead() int {
	if c.costs.Screen() == nil {
		return 0
	}
	// Sifting a pair is like so many more coordinates, and true costs are like more pairs.
	const siftedDims, pairsPerPoint, productsPerPoint = 64, 4096, 400_000
	pairs := c.counts[graph.Sources]*c.counts[graph.Targets] + pairsPerPoint*c.size()
	return pairs / productsPerPoint * (c.dims + siftedDims)
}

// listAllowance returns how many pivots through the list some steps may take before a
// shortlist takes over. It is zero unless the list is expected to be the faster.
func (c *Core) listAllowance(s *steps) int {
	points := c.size()
	rebuild := int(float64(c.counts[graph.Sources])*float64(c.counts[graph.Targets])/float64(1+points)) / linesPerPivot
	solve := pivotsPerSolve + pivotsPerWeighted*(1+c.weighted)/(1+points) + passesPerSolve*rebuild
	// A point that arrives or leaves shifts mass across the whole plan. Paths are short
	// in many dimensions.
	far := int(math.Sqrt(float64(points))) / 2
	if s.expected(pivotsPerMove, far) > solve {
		return 0
	}
	return listPatience * (solve + rebuild)
}

// nearAllowance is listAllowance for near pivots, in vertices read.
func (c *Core) nearAllowance(s *steps) int {
	points := float64(c.size())
	// A solve is also quick if one side has few points, or few have weight.
	hard := min(2*c.counts[graph.Sources], 2*c.counts[graph.Targets], c.weighted)
	patience := min(1, math.Sqrt(float64(hard)/patientPoints))
	solve := cutStepsPerPoint * (int(patience*points) + solveOverhead + c.screenOverhead())
	// In the plane, an arc cuts off about points^(5/8) vertices on average. Mass that
	// crosses the plan takes about √points pivots, on arcs that cut off a tenth of all.
	root := math.Sqrt(points)
	typicalCut, far := root*math.Sqrt(math.Sqrt(root)), root*points/10
	if c.isMany(s.named-s.discounted) || s.expected(int(typicalCut), min(int(far), solve)) > solve {
		return 0
	}
	return solve
}

// crossesLargePlan reports whether a point that has just got new costs must send its mass across
// a plan so large that a shortlist is faster than near pivots. Its partners are those it had.
func (c *Core) crossesLargePlan(v graph.Vertex, partners *dyntree.Tree) bool {
	const (
		largePlan = 32_768
		// A point has gone far if its arcs cost this many times what they did, and the plan's do.
		farFactor = 64
		// A point with less than this share of the mean mass takes few pivots wherever it goes.
		lightShare = 16
	)
	// Where mass may stay behind, a nearby point makes up for the one that moved.
	shipsAll := c.scale.Slack[graph.Sources].Sign() == 0 && c.scale.Slack[graph.Targets].Sign() == 0
	if c.weighted < largePlan || !shipsAll || c.costs.Geometry() == nil || c.outcome.Status != Optimal {
		return false
	}
	if lightShare*c.scale.Reported(c.massOf(v))*float64(c.counts[v.Side()]) < c.outcome.Shipped {
		return false
	}
	meanCost := math.Abs(c.outcome.Cost) / c.outcome.Shipped
	for partner := range partners.Neighbours(v) {
		child := partner
		if partners.Parent(v) == partner {
			child = v
		}
		if c.costs.Cost(graph.Join(v, partner)) <= farFactor*(meanCost+math.Abs(partners.Arc(child).Cost)) {
			return false
		}
	}
	return true
}

// isMany reports whether so many points change that a shortlist is the safer choice.
// The work of the small methods varies far more with the data than its work does.
func (c *Core) isMany(changed int) bool {
	const few, share = 16, 128
	return changed > few+(c.size()+c.screenOverhead())/share
}

// pathAllowance is listAllowance for augmenting paths, in vertices settled.
func (c *Core) pathAllowance(s *steps) int {
	// A path ends at the nearest free point, so each is the shorter for the others.
	const stepsPerChange = 64
	solve := pathStepsPerPoint * (c.size() + solveOverhead + c.screenOverhead())
	if stepsPerChange*(s.named-s.discounted) > solve {
		return 0
	}
	// A shortlist's passes over stored costs take as long as paths for this share of the points.
	const storedShare = 50
	if c.smallMethod() == ListPivots && c.costs.Screen() == nil && s.named > fewPoints+c.size()/storedShare {
		return 0
	}
	// Where every point must be matched, a new one's path crosses the whole plan.
	if c.mode == mass.Normalize && !c.hasShortPaths() && c.isMany(s.turnover) {
		return 0
	}
	return solve
}

// expected returns the work of some steps, from that of a point that moves or changes
// weight, and that of one which arrives or leaves.
func (s *steps) expected(near, far int) int {
	work := near*(s.named-s.turnover) + far*s.turnover
	if s.rescaled {
		return max(work, far)
	}
	return work
}

// Forced overrides the choice of method, for tests.
type Forced struct {
	// Method, unless empty, is ListPivots, NearPivots or Paths.
	Method Method
	// Pivots, unless nil, is the allowance of every batch.
	Pivots *int
}

// Force overrides the choice of method for all later versions.
func (c *Core) Force(forced Forced) {
	method := c.smallMethod()
	c.forced = forced
	if c.smallMethod() != method {
		c.renewBasis()
	}
}
