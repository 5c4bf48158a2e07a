package drift

import (
	"context"
	"math"
	"runtime"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// The bounds and defaults of a request.
const (
	MaxPermutations = 100_000
	DefaultTop      = 10
	MaxTop          = 10_000
)

// Defaults returns the settings of a test that chooses none.
func Defaults() wire.TestSettings { return wire.TestSettings{Permutations: 99, Level: 0.05, Seed: 1} }

// Check refuses settings that are out of range, or with which no cost could count as drift.
func Check(s wire.TestSettings) error {
	switch {
	case s.Permutations < 1:
		return wire.Errorf(engine.InvalidRequest, "permutations is %d; use a whole number from 1 to %d", s.Permutations, MaxPermutations)
	case s.Permutations > MaxPermutations:
		return wire.Errorf(engine.LimitExceeded, "permutations is %d and the limit is %d; use fewer", s.Permutations, MaxPermutations)
	case !(s.Level > 0 && s.Level < 1):
		return wire.Errorf(engine.InvalidRequest, "level is %g; give a chance between 0 and 1, such as 0.05", s.Level)
	case pValue(0, s.Permutations) > s.Level:
		return wire.Errorf(engine.InvalidRequest, "%d permutations give no p-value below 1/%d, so nothing is drift at level %g; use at least %.0f permutations, or a higher level",
			s.Permutations, s.Permutations+1, s.Level, math.Ceil(1/s.Level)-1)
	}
	return nil
}

// pValue counts the sides as they are among the permutations, which makes the test
// valid with any number of them.
func pValue(asDear, permutations int) float64 { return float64(1+asDear) / float64(1+permutations) }

// Test runs a permutation test on a problem, given its result. It also returns the
// permutations' costs, in rising order. Memory is as for engine.ShuffledCosts.
func Test(ctx context.Context, p engine.Problem, r engine.Result, s wire.TestSettings, memory int64) (wire.Test, []float64, error) {
	if err := Check(s); err != nil {
		return wire.Test{}, nil, err
	}
	costs, err := engine.ShuffledCosts(ctx, p, s.Permutations, s.Seed, memory)
	if err != nil {
		return wire.Test{}, nil, err
	}
	if r.Cost == nil {
		return wire.Test{}, nil, wire.Errorf(engine.InvalidRequest, "version %d is %s, so it has no cost to test", r.Version, r.Status)
	}
	t := wire.Test{Version: r.Version, Cost: *r.Cost, TestSettings: s}
	// Costs are exact to 1e-9. Any that may be equal count as equal, or rounding would
	// raise false alarms on data with few distinct values.
	const tie = 1 + 2e-9
	asDear := 0
	for dearer := range costs {
		cost := costs[len(costs)-1-dearer] * tie
		if cost >= t.Cost {
			asDear++
		}
		if pValue(dearer, len(costs)) <= s.Level {
			t.Threshold = cost
		}
	}
	t.PValue, t.Drift = pValue(asDear, len(costs)), t.Cost > t.Threshold
	return t, costs, nil
}

// Memory returns the bytes that a test of a problem needs, and the most that speed it up:
// enough for a permutation on each of a few cores, and for the costs between all points.
func Memory(s engine.Shape) (least, most int64) {
	const cores, padding = 4, 64
	points := int64(s.Sources + s.Targets + padding)
	least = s.Memory()
	if most = least * int64(min(cores, runtime.GOMAXPROCS(0))); s.Dimensions >= 128 {
		most += 8 * points * (points + int64(s.Dimensions))
	}
	return least, most
}
