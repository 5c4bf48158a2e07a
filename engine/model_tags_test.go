package engine_test

import (
	"math"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine"
)

// traits is the part of a model point that says whom it may be paired with.
type traits struct{ tags, requires []string }

func (t traits) suits(other traits) bool {
	return !slices.ContainsFunc(t.requires, func(tag string) bool { return !slices.Contains(other.tags, tag) })
}

// retag now and then lets an update replace a point's tags, or those that it requires.
func (m *model) retag(u engine.Update, p *modelPoint) engine.Update {
	some := func(inTen int) []string {
		return slices.DeleteFunc([]string{"child seat", "pets", "van"}, func(string) bool { return m.IntN(10) >= inTen })
	}
	if m.tagged && m.IntN(3) > 0 {
		u.Tags = some(7)
		p.tags = u.Tags
	}
	if m.tagged && m.IntN(2) == 0 {
		u.Requires = some(2)
		p.requires = u.Requires
	}
	return u
}

// stand makes some flows the standing plan, for the next version.
func (m *model) stand(flows []engine.Flow) {
	m.standing = map[[2]*modelPoint]bool{}
	for _, f := range flows {
		m.standing[m.endsOf(f.Source, f.Target)] = true
	}
}

func (m *model) endsOf(source, target string) [2]*modelPoint {
	return [2]*modelPoint{m.points[0][m.row(0, source)], m.points[1][m.row(1, target)]}
}

func (m *model) discount(pair [2]*modelPoint) float64 {
	if m.switchCost == nil || !m.standing[pair] {
		return 0
	}
	return *m.switchCost
}

// discounts returns what the discounts take off the cost of a plan, beside its holds.
func (m *model) discounts(plan engine.Plan) (total float64) {
	for _, f := range plan.Flows {
		if !f.Held {
			total += f.Mass * m.discount(m.endsOf(f.Source, f.Target))
		}
	}
	return total
}

// checkDiscounted checks that a certificate lists the allowed pairs of the plan before. A
// pair that is held may be listed or not.
func checkDiscounted(t *testing.T, m *model, in *engine.Instance) {
	t.Helper()
	if _, posed := m.transport(); !posed || in.Result().Status != engine.Optimal {
		return
	}
	listed := map[[2]*modelPoint]bool{}
	for _, pair := range in.Potentials().Discounted {
		listed[m.endsOf(pair.Source, pair.Target)] = true
	}
	for _, p := range m.points[0] {
		for _, q := range m.points[1] {
			pair := [2]*modelPoint{p, q}
			held := slices.ContainsFunc(m.holds, func(h *modelHold) bool { return h.ends == pair })
			if want := m.discount(pair) > 0 && !math.IsInf(m.cost(p, q), 1); listed[pair] != want && !held {
				t.Fatalf("version %d: the pair of %s and %s is discounted: %t", in.Result().Version, p.id, q.id, listed[pair])
			}
		}
	}
}
