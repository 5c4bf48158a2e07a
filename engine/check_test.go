package engine_test

import (
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine"
)

// checkOptimum compares an instance with the oracle's answer for its model.
func checkOptimum(t *testing.T, m *model, in *engine.Instance) {
	t.Helper()
	got, listed, want := in.Result(), in.Problem(), m.problem()
	sameID := func(a, b engine.Point) bool { return a.ID == b.ID }
	if !slices.EqualFunc(listed.Sources, want.Sources, sameID) || !slices.EqualFunc(listed.Targets, want.Targets, sameID) {
		t.Fatalf("version %d: the points are not the model's, from the oldest", got.Version)
	}
	checkCertificate(t, m, in)
	problem, posed := m.transport()
	held := m.heldOptimum(posed)
	planned := posed || held.shipped.Sign() > 0
	if planned == (got.Status == engine.Empty) {
		t.Fatalf("got %+v, with totals of %v and %v", got, m.total(0), m.total(1))
	} else if !planned {
		return
	}
	best, status := optimum{shipped: new(big.Rat)}, engine.Optimal
	if posed {
		best = problem.solve()
	} else {
		problem.most = best.shipped
	}
	if short := new(big.Rat).Sub(problem.most, best.shipped); short.Sign() > 0 && m.mode != engine.Maximal && m.mode != engine.Penalized {
		if float(short.Quo(short, problem.most)) <= 0x1p-48 {
			return // either status will do, and both have been proved
		}
		status = engine.Infeasible
	}
	if got.Status != status {
		t.Fatalf("got %+v, want status %s", got, status)
	}
	if status == engine.Infeasible {
		return
	}
	// The oracle's costs have the discounts, and the result's do not.
	discounts := m.discounts(in.Plan())
	best = optimum{cost: best.cost + held.cost + discounts, paid: best.paid + held.paid + discounts, shipped: new(big.Rat).Add(best.shipped, held.shipped)}
	if !(math.Abs(*got.Cost-best.cost) <= 1e-9*best.paid+m.noise()) {
		t.Fatalf("version %d: got cost %v, want %v", got.Version, *got.Cost, best.cost)
	}
	if shipped := float(best.shipped); m.mode != engine.Penalized && math.Abs(got.Shipped-shipped) > 1e-14*shipped {
		t.Fatalf("version %d: shipped %v, want %v", got.Version, got.Shipped, shipped)
	}
}

// noise is the error that the model's own trigonometry and unit vectors leave in a cost.
func (m *model) noise() float64 {
	if m.metric == engine.Cosine && len(m.adjustments) > 0 {
		return 1e-14
	}
	return map[engine.Metric]float64{engine.Haversine: 1e-10, engine.Cosine: 1e-20}[m.metric]
}

// checkCertificate checks that an instance proves its own result.
func checkCertificate(t *testing.T, m *model, in *engine.Instance) {
	t.Helper()
	got, plan := in.Result(), in.Plan()
	if (got.Cost != nil) != (got.Status == engine.Optimal) || (got.Blocked != nil) != (got.Status == engine.Infeasible) ||
		(got.Above != nil) != (m.threshold != nil) || got.Above != nil && *got.Above != (got.Cost != nil && *got.Cost > *m.threshold) {
		t.Fatalf("the fields of %+v do not fit each other", got)
	}
	if got.Status == engine.Infeasible {
		checkBlocked(t, m, got)
	} else if err := engine.Verify(m.problem(), plan, in.Potentials()); err != nil {
		t.Fatalf("version %d: %v", plan.Version, err)
	}
	if m.switchCost != nil {
		checkDiscounted(t, m, in)
	}
	if n := len(plan.Flows); n > 0 && n >= len(m.points[0])+len(m.points[1])+len(m.holds) {
		t.Fatalf("version %d: %d flows are more than a tree has", plan.Version, n)
	}
	var shipped float64
	for _, f := range plan.Flows {
		shipped += f.Mass
	}
	if math.Abs(got.Shipped-shipped) > 1e-12*shipped {
		t.Fatalf("version %d: shipped is %v, and the flows add up to %v", plan.Version, got.Shipped, shipped)
	}
}

// checkBlocked checks that what must be shipped is more than the blocked points'
// partners and the rest of their own side could carry.
func checkBlocked(t *testing.T, m *model, got engine.Result) {
	t.Helper()
	side, ids := slices.Index(sides[:], got.Blocked.Side), got.Blocked.IDs
	if len(ids) > 100 || slices.ContainsFunc(ids, func(id string) bool { return m.row(side, id) < 0 }) {
		t.Fatalf("version %d: got %v", got.Version, got.Blocked)
	} else if len(ids) == 100 {
		return // the set may have been cut short
	}
	problem, _ := m.transport()
	var carriers []*big.Rat
	for i, p := range m.points[side] {
		if !slices.Contains(ids, p.id) {
			carriers = append(carriers, problem.masses[side][i])
		}
	}
	for j := range m.points[1-side] {
		if slices.ContainsFunc(ids, func(id string) bool {
			pair := [2]int{m.row(side, id), j}
			return !math.IsInf(problem.costs[pair[side]][pair[1-side]], 1)
		}) {
			carriers = append(carriers, problem.masses[1-side][j])
		}
	}
	if sum(carriers).Cmp(problem.most) >= 0 {
		t.Fatalf("version %d: %v can be served", got.Version, got.Blocked)
	}
}

// stillOptimal reports whether flows are beyond doubt an optimal plan for the model.
func (m *model) stillOptimal(flows []engine.Flow) bool {
	problem, posed := m.transport()
	if !posed || m.flavour == wild || len(m.holds) > 0 || slices.ContainsFunc(flows, func(f engine.Flow) bool { return f.Held }) {
		return false
	}
	moved := [2][]float64{make([]float64, len(m.points[0])), make([]float64, len(m.points[1]))}
	var cost, shipped float64
	for _, f := range flows {
		i, j := m.row(0, f.Source), m.row(1, f.Target)
		if i < 0 || j < 0 {
			return false
		}
		moved[0][i], moved[1][j] = moved[0][i]+f.Mass, moved[1][j]+f.Mass
		cost, shipped = cost+f.Mass*problem.costs[i][j], shipped+f.Mass
	}
	for side, masses := range problem.masses {
		for i, mass := range masses {
			if moved[side][i] > float(mass)*(1+1e-15) {
				return false
			} else if m.mode == engine.Penalized {
				cost += (float(mass) - moved[side][i]) * problem.penalties[side][i]
			}
		}
	}
	best, due := problem.solve(), float(problem.most)
	if m.mode == engine.Maximal {
		due = float(best.shipped)
	}
	return (m.mode == engine.Penalized || math.Abs(shipped-due) <= 1e-15*due) && best.paid >= 1e6*m.noise() && math.Abs(cost-best.cost) <= 1e-13*best.paid
}
