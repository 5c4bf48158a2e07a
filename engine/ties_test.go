package engine_test

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/core"
)

// fewestNewPairs returns how many pairs outside a standing plan any optimum must have. The
// model's costs must be whole numbers, so that a small charge on each new pair only breaks ties.
func (m *model) fewestNewPairs(standing map[[2]*modelPoint]bool) int {
	const charge = 0x1p-20
	plain, _ := m.transport()
	charged, _ := m.transport()
	for i, p := range m.points[0] {
		for j, q := range m.points[1] {
			if !standing[pairOf(0, p, q)] {
				charged.costs[i][j] += charge
			}
		}
	}
	return int(float(new(big.Rat).Sub(charged.solve().exact, plain.solve().exact)) / charge)
}

func TestEqualWeightsChangeAsFewPairsAsAnyOptimum(t *testing.T) {
	methods := map[string]core.Forced{
		"by default": {}, "by the shortlist": {Pivots: new(0)}, "by the list": {Method: core.ListPivots}, "by near pivots": {Method: core.NearPivots},
	}
	for name, forced := range methods {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var made, fewest int
			for seed := range *seeds * 6 {
				// Points on a grid of three by three have many ties.
				m := newModel(seed, []engine.Metric{engine.Manhattan, engine.SqEuclidean}[seed%2], []engine.MassMode{engine.Partial, engine.Maximal}[seed%3/2], tied, 0)
				m.dims = 2
				for i := range 50 {
					m.insertAs(i%5/3, strconv.Itoa(i), 1)
				}
				in := solve(t, m.problem())
				in.Force(forced)
				for range 6 {
					m.stand(in.Plan().Flows)
					var updates []engine.Update
					for range 1 + m.IntN(3) {
						side := m.IntN(2)
						m.named++
						updates = append(updates, m.remove(side, m.IntN(len(m.points[side]))), m.insertAs(side, "new"+strconv.Itoa(m.named), 1))
					}
					apply(t, in, updates...)
					checkOptimum(t, m, in)
					count := 0
					for _, f := range in.Plan().Flows {
						if !m.standing[m.endsOf(f.Source, f.Target)] {
							count++
						}
					}
					least := m.fewestNewPairs(m.standing)
					if count != least && (least == 0 || forced == core.Forced{}) {
						t.Fatalf("seed %d, version %d: %d new pairs, where %d will do", seed, in.Result().Version, count, least)
					}
					made, fewest = made+count, fewest+least
				}
			}
			if made < fewest || 10*made > 11*fewest {
				t.Errorf("%d new pairs in all, where the fewest are %d", made, fewest)
			}
		})
	}
}

// In the paper's dimensions, small updates go through the list and larger ones by other methods.
func TestABatchLeavesTheTiesOfDistantPointsAlone(t *testing.T) {
	const dims, group, distance = 768, 200, 100
	r := rand.New(rand.NewPCG(1, 5))
	// The first group of points lies on a grid, and so has ties. The second is far from it.
	draw := func(i int) engine.Position {
		position := make(engine.Position, dims)
		position[0], position[1] = float64(r.IntN(5)), float64(r.IntN(5))
		if i >= group {
			position[0], position[1] = distance+r.Float64(), r.Float64()
		}
		return position
	}
	move := func(i int) engine.Update {
		return engine.Update{Op: engine.Move, Side: engine.Target, ID: strconv.Itoa(i), Position: draw(i)}
	}
	var p engine.Problem
	for i := range 2 * group {
		p.Sources = append(p.Sources, engine.Point{Position: draw(i)})
		p.Targets = append(p.Targets, engine.Point{Position: draw(i)})
	}
	in := solve(t, p)
	for range 20 {
		apply(t, in, move(r.IntN(group)))
	}
	before := in.Plan().Flows
	var batch []engine.Update
	for i := range 25 {
		batch = append(batch, move(group+i))
	}
	apply(t, in, batch...)
	after := in.Plan().Flows
	for _, f := range before {
		if source, _ := strconv.Atoi(f.Source); source < group && !slices.Contains(after, f) {
			t.Fatalf("%s dropped the pair of %s and %s, far from every moved point", in.Method(), f.Source, f.Target)
		}
	}
}
