package engine_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/core"
)

// allowances force the shortlist, a method for small updates, and handovers from that
// to the shortlist at each stage of a batch.
var allowances = []int{0, math.MaxInt / 2, math.MaxInt / 2, math.MaxInt / 2, 1, 5, 9, 17, 40}

// anyMethod returns a method for small updates with an allowance. Either may be the default.
func (m *model) anyMethod() core.Forced {
	methods := []core.Method{"", core.Paths, core.Paths, core.Paths, core.ListPivots, core.NearPivots}
	// Changing the method takes a shortlist, so it mostly stays.
	if m.IntN(4) == 0 {
		m.method = methods[m.IntN(len(methods))]
	}
	forced := core.Forced{Method: m.method}
	if k := m.IntN(len(allowances) + 2); k < len(allowances) {
		forced.Pivots = &allowances[k]
	}
	return forced
}

// forceMethods applies batches by methods that it picks at random, to an instance
// that runs on and to one that is restored before each.
func forceMethods(t *testing.T, m *model, steps int, next func() []engine.Update, check func(*testing.T, *model, *engine.Instance)) {
	t.Helper()
	steady := solve(t, m.problem())
	check(t, m, steady)
	for range steps {
		both := []*engine.Instance{steady, restored(t, steady)}
		forced, afresh, updates := m.anyMethod(), m.IntN(10) == 0, next()
		for _, in := range both {
			in.Force(forced)
			if afresh {
				in.Resolve()
			}
			apply(t, in, updates...)
		}
		check(t, m, steady)
		checkSame(t, steady, both[1])
	}
}

func TestEveryMethodMatchesTheExactOracle(t *testing.T) {
	for size, steps := range map[int]int{3: 30, 9: 20, 36: 2} {
		everyKind(t, size, func(t *testing.T, m *model) {
			t.Parallel()
			forceMethods(t, m, steps, func() []engine.Update { return m.batch().Updates }, checkOptimum)
		})
	}
}

// even returns a model of an assignment problem.
func even(seed uint64, metric engine.Metric, f flavour, size int) *model {
	m := newModel(seed, metric, modes[seed%3], f, 0)
	for i := range 2 * size {
		m.insertAs(i%2, strconv.Itoa(i), 1)
	}
	return m
}

// evenBatch moves, replaces, inserts or deletes points, and keeps the sides equal.
func (m *model) evenBatch() (updates []engine.Update) {
	fresh := func(side int) engine.Update {
		m.named++
		return m.insertAs(side, fmt.Sprint("new", m.named), 1)
	}
	for range 1 + m.IntN(1+len(m.points[0])/2) {
		side, i := m.IntN(2), m.IntN(len(m.points[0]))
		switch m.IntN(4) {
		case 0:
			updates = append(updates, m.place(engine.Move, side, m.points[side][i]))
		case 1:
			updates = append(updates, m.remove(side, i), fresh(side))
		case 2:
			updates = append(updates, fresh(0), fresh(1))
		default:
			updates = append(updates, fresh(0), fresh(1), m.remove(0, i), m.remove(1, i))
		}
	}
	return updates
}

func TestAssignmentsStayOptimal(t *testing.T) {
	for seed := range *seeds * uint64(3*len(metrics)) {
		metric, f := metrics[seed/3%uint64(len(metrics))], []flavour{smooth, tied, wild}[seed%3]
		t.Run(fmt.Sprint(metric, f, seed), func(t *testing.T) {
			t.Parallel()
			small, large := even(seed, metric, f, 8), even(seed+1, metric, f, 150)
			forceMethods(t, small, 8, small.evenBatch, checkOptimum)
			forceMethods(t, large, 3, large.evenBatch, checkCertificate)
		})
	}
}

func TestResolvingForgetsTheHistory(t *testing.T) {
	everyKind(t, 6, func(t *testing.T, m *model) {
		p, batches := m.stream(12)
		listed, shortlisted := solve(t, p), solve(t, p)
		shortlisted.Force(core.Forced{Pivots: new(0)})
		for _, b := range batches {
			apply(t, listed, b.Updates...)
			apply(t, shortlisted, b.Updates...)
		}
		if before := listed.Result().Version; listed.Resolve().Version != before+1 {
			t.Errorf("version %d was solved again as version %d", before, listed.Result().Version)
		}
		shortlisted.Resolve()
		checkSame(t, listed, shortlisted)
		checkOptimum(t, m, listed)
	})
}

func TestTheContentDigestIgnoresSlots(t *testing.T) {
	p := parse[engine.Problem](t, `{"sources": [{"position": [0]}, {"position": [1]}], "targets": [{"position": [1]}]}`)
	remove := engine.Update{Op: engine.Delete, Side: engine.Source, ID: "0"}
	insert := engine.Update{Op: engine.Insert, Side: engine.Source, ID: "new", Position: engine.Position{3}}
	reused, added := solve(t, p), solve(t, p)
	apply(t, reused, remove)
	apply(t, reused, insert)
	apply(t, added, insert)
	before := added.Digest()
	apply(t, added, remove)
	if a, b := reused.Digest(), added.Digest(); a.Problem == b.Problem || a.Content != b.Content || b.Content == before.Content {
		t.Errorf("got digests %v and %v, after %v", a, b, before)
	}
}

func TestTiesOnALineSurviveTheClosingOfVacantSlots(t *testing.T) {
	for seed := range uint64(5) {
		r := rand.New(rand.NewPCG(seed, 1))
		place := func() engine.Position { return engine.Position{float64(r.IntN(20))} }
		var p engine.Problem
		var replace, shrink []engine.Update
		for i := range 100 {
			p.Sources, p.Targets = append(p.Sources, engine.Point{Position: place()}), append(p.Targets, engine.Point{Position: place()})
			if id := strconv.Itoa(i); i < 20 {
				replace = append(replace, engine.Update{Op: engine.Delete, Side: engine.Source, ID: id},
					engine.Update{Op: engine.Insert, Side: engine.Source, ID: "new" + id, Position: place()})
			} else if i < 80 {
				shrink = append(shrink, engine.Update{Op: engine.Delete, Side: engine.Target, ID: id})
			}
		}
		in := solve(t, p)
		apply(t, in, replace...)
		apply(t, in, shrink...)
		if err := engine.Verify(in.Problem(), in.Plan(), in.Potentials()); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}
