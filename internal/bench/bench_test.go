package bench

import (
	"math"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/pot"
	"github.com/otnode/otnode/internal/workload"
)

func measureSmall(t *testing.T, kinds ...workload.Kind) Report {
	t.Helper()
	report, err := measure(t.Context(), Config{Kinds: kinds, Updates: 10, Seed: 1}, workload.Plane(1), 20)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestEachKindStartsAfresh(t *testing.T) {
	alone, last := measureSmall(t, workload.Grow).Kinds[0], measureSmall(t, workload.Benchmarked()...).Kinds[3]
	if alone.Cost != last.Cost || alone.Pivots != last.Pivots {
		t.Errorf("alone: cost %v, pivots %v; after the others: cost %v, pivots %v", alone.Cost, alone.Pivots, last.Cost, last.Pivots)
	}
}

// coldSolver stands in for POT, and is off by 2e-9 at the given call.
func coldSolver(wrongAt int) func(engine.Problem, bool) (pot.Solution, error) {
	calls := 0
	return func(p engine.Problem, _ bool) (pot.Solution, error) {
		instance, err := engine.New(p)
		if err != nil {
			return pot.Solution{}, err
		}
		cost := *instance.Result().Cost
		if calls++; calls == wrongAt {
			cost *= 1 + 2e-9
		}
		return pot.Solution{Cost: cost, Build: 1, EMD2: 2, Sinkhorn: 4}, nil
	}
}

func TestCompare(t *testing.T) {
	r := measureSmall(t, workload.Nudge, workload.Replace)
	for call, want := range map[int]string{1: "first solve: costs differ", 2: "after nudge: costs differ", 3: "after replace: costs differ"} {
		if err := r.compare(coldSolver(call)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := r.compare(coldSolver(0)); err != nil {
		t.Fatal(err)
	}
	// Only the first solve counts POT's cost build.
	first, update := r.First.Speedup*r.First.Seconds, r.Kinds[0].Speedup*r.Kinds[0].Mean
	if math.Abs(first-3) > 1e-9 || math.Abs(update-2) > 1e-9 {
		t.Errorf("the baselines are %v s and %v s", first, update)
	}
}
