package engine_test

import (
	"slices"
	"testing"

	"github.com/otnode/otnode/engine"
)

// sweepingUpdates changes a whole side, or both. That takes an instance from one method,
// or one status, to another.
func (m *model) sweepingUpdates() (updates []engine.Update) {
	side := m.IntN(2)
	if len(m.points[1-side]) < m.size/2 {
		side = 1 - side
	}
	switch pick := m.IntN(5); {
	case len(m.points[side]) < m.size/2:
		for len(m.points[side]) < m.size {
			updates = append(updates, m.insert(side))
		}
	case pick == 0:
		for len(m.points[side]) > 0 {
			updates = append(updates, m.remove(side, 0))
		}
	case pick == 1:
		for _, p := range slices.Clone(m.points[side]) {
			updates = append(updates, m.place(engine.Move, side, p))
		}
	default:
		for side, points := range m.points {
			for _, p := range points {
				updates = append(updates, m.reweight(side, p, 1))
			}
		}
	}
	return updates
}

func TestSweepingBatchesMatchTheExactOracle(t *testing.T) {
	everyRuledKindOf(t, []flavour{clustered}, 8, func(t *testing.T, m *model) {
		sweep(t, m, 16, checkOptimum)
	})
}

// At this size, a point's near pairs all lie in its own cluster.
func TestLargerSweepingBatchesStayProved(t *testing.T) {
	everyRuledKindOf(t, []flavour{clustered}, 80, func(t *testing.T, m *model) {
		sweep(t, m, 6, checkCertificate)
	})
}

func sweep(t *testing.T, m *model, steps int, check func(*testing.T, *model, *engine.Instance)) {
	t.Helper()
	m.sweeping = true
	d := newDispatcher(t, m)
	for range steps {
		d.step()
		check(t, m, d.steady)
	}
}
