package engine_test

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

// exactCost returns what a plan of whole masses pays, without rounding.
func (m *model) exactCost(plan engine.Plan) *big.Rat {
	total, left := new(big.Rat), map[*modelPoint]float64{}
	pay := func(mass, cost float64) {
		total.Add(total, new(big.Rat).Mul(rational(mass), new(big.Rat).SetFloat64(cost)))
	}
	for _, f := range plan.Flows {
		ends := m.endsOf(f.Source, f.Target)
		pay(f.Mass, m.cost(ends[0], ends[1]))
		left[ends[0]] -= f.Mass
		left[ends[1]] -= f.Mass
	}
	problem, _ := m.transport()
	for side, penalties := range problem.penalties {
		for row, penalty := range penalties {
			p := m.points[side][row]
			pay(float(p.weight)+left[p], penalty)
		}
	}
	return total
}

// largeCases are the ways in which a user can write "if at all possible". Each gives a model
// a large number that its plan must pay.
var largeCases = map[string]struct {
	metric engine.Metric
	mode   engine.MassMode
	give   func(m *model, large float64)
}{
	"a shared penalty":       {engine.Euclidean, engine.Penalized, func(m *model, large float64) { m.penalty = &large }},
	"a penalty and a radius": {engine.SqEuclidean, engine.Penalized, func(m *model, large float64) { m.penalty, m.maxCost = &large, new(1.5) }},
	"a penalty on a matrix":  {engine.Matrix, engine.Penalized, func(m *model, large float64) { m.penalty = &large }},
	"penalties of their own": {engine.Manhattan, engine.Penalized, func(m *model, large float64) {
		for i, p := range m.points[1] {
			p.penalty = new(large * float64(1+i%3))
		}
	}},
	"a row of large costs": {engine.Matrix, engine.Partial, func(m *model, large float64) {
		for _, q := range m.points[1] {
			m.costs[pairOf(0, m.points[0][0], q)] = large
		}
	}},
	"large costs to ship the most": {engine.Matrix, engine.Maximal, func(m *model, large float64) {
		for _, q := range m.points[1] {
			m.costs[pairOf(0, m.points[0][0], q)] = large
		}
	}},
}

func TestALargeCostLeavesTheOtherMatchesOptimal(t *testing.T) {
	for name, c := range largeCases {
		for seed := range *seeds * 12 {
			large := math.Pow10(3 + 3*int(seed%6))
			t.Run(fmt.Sprint(name, large, seed), func(t *testing.T) {
				t.Parallel()
				m := newModel(seed, c.metric, c.mode, smooth, 0)
				m.dims = 2
				for i := range 20 {
					// The first 8 are sources. Every second seed has uneven weights.
					m.insertAs(min(i/8, 1), strconv.Itoa(i), float64(1+i%2*int(seed/6%2)))
				}
				c.give(m, large)
				move := func() []engine.Update {
					// The first source keeps its costs.
					return []engine.Update{m.place(engine.Move, 0, m.points[0][1+m.IntN(7)])}
				}
				forceMethods(t, m, 6, move, func(t *testing.T, m *model, in *engine.Instance) {
					checkOptimum(t, m, in)
					problem, _ := m.transport()
					if excess := float(new(big.Rat).Sub(m.exactCost(in.Plan()), problem.solve().exact)); excess > 1e-6 {
						t.Fatalf("version %d costs %g more than the optimum", in.Result().Version, excess)
					}
				})
			})
		}
	}
}

// Each problem pays one large number. The forged plan gives the two other sources each
// other's targets, and keeps the true potentials.
func TestVerifyRejectsAPlanThatALargeCostBlurs(t *testing.T) {
	for _, large := range []string{"1e9", "1e12", "1e18"} {
		for _, problem := range []string{
			`"mass": "penalized", "penalty": L, "costs": [[1, 2, 9], [2, 1, 9]], "sources": [{}, {}], "targets": [{}, {}, {}]`,
			`"mass": "partial", "costs": [[1, 2, 9], [2, 1, 9], [L, L, L]], "sources": [{}, {}, {}], "targets": [{}, {}, {"weight": 2}]`,
		} {
			p := parse[engine.Problem](t, `{"metric": "matrix", `+strings.ReplaceAll(problem, "L", large)+`}`)
			in := solve(t, p)
			plan, potentials := in.Plan(), in.Potentials()
			if err := engine.Verify(p, plan, potentials); err != nil {
				t.Fatal(err)
			}
			plan.Flows[0], plan.Flows[1] = engine.Flow{Source: "0", Target: "1", Mass: 1, Cost: 2}, engine.Flow{Source: "1", Target: "0", Mass: 1, Cost: 2}
			*plan.Cost += 2
			if err := engine.Verify(p, plan, potentials); err == nil || !strings.Contains(err.Error(), "potentials sum to") {
				t.Errorf("%s with L = %s: got %v", problem, large, err)
			}
		}
	}
}
