package repair

import (
	"context"
	"math"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/textbook"
)

// maxTieWork bounds the search for a tie to about a second, in coordinates read.
const maxTieWork = 1 << 29

// isTied reports whether an instance may have more than one optimal plan. When in doubt it says so.
func isTied(ctx context.Context, machine *fsm.Machine) (bool, error) {
	var (
		problem    engine.Problem
		potentials engine.Potentials
		tooLarge   bool
	)
	err := machine.Read(ctx, func(in *engine.Instance) error {
		s := in.Shape()
		perPair := s.Dimensions + 2
		if s.Metric == engine.Matrix || s.Metric == engine.Haversine {
			perPair = 64 // the one is copied, and the other slow
		}
		if in.Result().Status != engine.Optimal {
			return nil
		}
		if tooLarge = float64(s.Sources)*float64(s.Targets)*float64(perPair) > maxTieWork; !tooLarge {
			problem, potentials = in.Problem(), in.Potentials()
		}
		return nil
	})
	return tooLarge || err == nil && hasTightCycle(problem, potentials), err
}

// hasTightCycle looks at the pairs whose potentials add up to their cost. Every optimal plan uses
// only those, so if they form no cycle, the weights leave just one such plan.
func hasTightCycle(p engine.Problem, potentials engine.Potentials) bool {
	// The vertices are the sources, the targets, and one for the mass that stays behind.
	root := make([]int, len(p.Sources)+len(p.Targets)+1)
	for v := range root {
		root[v] = v
	}
	find := func(v int) int {
		for ; root[v] != v; v = root[v] {
			root[v] = root[root[v]]
		}
		return v
	}
	closesCycle := func(a, b int) bool {
		a, b = find(a), find(b)
		root[a] = b
		return a == b
	}
	var duals []float64
	var positions [2][][]float64
	tolerance := 0.0
	for side, points := range [][]engine.Point{p.Sources, p.Targets} {
		for _, point := range points {
			dual := []map[string]float64{potentials.Sources, potentials.Targets}[side][point.ID]
			if point.Weight != nil && *point.Weight == 0 {
				dual = math.Inf(-1) // it takes no flow, so none of its pairs counts
			} else {
				tolerance = max(tolerance, 2e-9*math.Abs(dual), 1e-14) // above the engine's rounding
			}
			duals, positions[side] = append(duals, dual), append(positions[side], point.Position)
		}
	}
	for v, dual := range duals {
		if p.Mass == engine.Partial && math.Abs(dual) <= tolerance && closesCycle(v, len(duals)) {
			return true
		}
	}
	cost, noise := textbook.Costs(string(p.Metric), positions[0], positions[1])
	if p.Metric == engine.Matrix {
		cost = func(i, j int) float64 { return float64(p.Costs[i][j]) }
	}
	for i := range p.Sources {
		for j := range p.Targets {
			if v := len(p.Sources) + j; cost(i, j)-duals[i]-duals[v] <= tolerance+noise && closesCycle(i, v) {
				return true
			}
		}
	}
	return false
}
