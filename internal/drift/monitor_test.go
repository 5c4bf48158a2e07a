package drift

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/field"
	"github.com/otnode/otnode/internal/format/wire"
)

func TestAMonitorKeepsToItsLevel(t *testing.T) {
	const references, windows, window, level = 12, 50, 30, 0.05
	random, alarms := rand.New(rand.NewPCG(1, 2)), 0.0
	for i := range references {
		// The smallest reference is the least that is taken.
		m := watch(t, draw(random, window*(2+3*(i%3)), nil), wire.MonitorSettings{Window: window, Level: level})
		for range windows {
			if *m.Drift(m.give(t, draw(random, window, nil))) {
				alarms++
			}
		}
	}
	if alarms == 0 || alarms > level*references*windows {
		t.Errorf("%v of %d undrifted windows alarm", alarms, references*windows)
	}
}

// Each label is in few rows, so a new window strays further than one drawn from the reference.
func TestDrawnWindowsOfRareCategoriesStrayAsFarAsNewOnes(t *testing.T) {
	const references, windows, window, level = 10, 200, 200, 0.01
	random, alarms := rand.New(rand.NewPCG(1, 2)), 0.0
	shop := func() any { return "s" + strconv.Itoa(random.IntN(150)) }
	for range references {
		rows := make([]wire.Row, 5*window)
		for i := range rows {
			rows[i] = wire.Row{"shop": shop()}
		}
		p, _ := newPool(table(rows), nil)
		e := learnBins(p, indices(window), nil)
		c := calibrator{encoding: e, settings: wire.MonitorSettings{Window: window, Level: 0.05}, heldOut: e.encodePool(p)[window:]}
		reference := e.tallyOf(c.heldOut)
		trials, _ := c.distanceTrials(t.Context(), reference)
		var drawn []float64
		for _, distances := range trials {
			drawn = append(drawn, distances[1])
		}
		limit := upperQuantile(drawn, level)
		for range windows {
			fresh := e.newTally()
			for range window {
				codes, _ := e.features[0].encode(nil, shop())
				e.add(fresh, codes, 1)
			}
			if e.distances(reference, fresh)[1] > limit {
				alarms++
			}
		}
	}
	if alarms > 2*level*references*windows {
		t.Errorf("%v of %d new windows pass the limit", alarms, references*windows)
	}
}

func TestAMonitorFindsEachChangeAndRecovers(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	m := watch(t, draw(random, 1200, nil), wire.MonitorSettings{Window: 200})
	if v := m.Verdict(m.give(t, draw(random, 199, changes["fee"]))); v.Drift != nil || v.Columns[0].Drift || v.Rows != 199 {
		t.Errorf("before the window is full, got %+v", v)
	}
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		result := m.give(t, draw(random, 230, changes[name]))
		v, gauges := m.Verdict(result), m.Gauges(result)
		if !*v.Drift || v.Columns[0].Name != name || !v.Columns[0].Drift || v.Columns[1].Drift || !gauges.Columns[name] || gauges.Columns["height"] {
			t.Errorf("after a change of %s, the columns begin %+v", name, v.Columns[:2])
		}
	}
	if v := m.Verdict(m.give(t, draw(random, 200, reverseCorrelation))); !*v.Drift || !v.Joint.Drift || v.Columns[0].Drift {
		t.Errorf("a reversed correlation gives %v, and first %+v", v.Joint, v.Columns[0])
	}
	calm := draw(random, 200, nil)
	calm[0]["price"], calm[1]["fee"], calm[2]["paid"], calm[3]["height"] = 1e300, 7.0, "barter", nil
	if v := m.Verdict(m.give(t, calm)); *v.Drift {
		t.Errorf("one stray cell in each of four columns gives %+v", v.Columns[0])
	}
}

func TestAMonitorFindsAFewRowsFarOut(t *testing.T) {
	random := rand.New(rand.NewPCG(11, 12))
	reference := draw(random, 1000, nil)
	reference[0]["height"] = 9999.0
	m := watch(t, reference, wire.MonitorSettings{Window: 200})
	for _, far := range []float64{-100, 100} {
		rows := draw(random, 200, nil)
		for _, row := range rows[:10] {
			row["height"] = far
		}
		if v := m.Verdict(m.give(t, rows)); !*v.Drift || v.Columns[0].Name != "height" || !v.Columns[0].Drift {
			t.Errorf("ten heights of %v give %+v", far, v.Columns[0])
		}
	}
}

// The limits are those of scipy.stats.hypergeom.sf.
func TestTheLimitOfACountIsFishers(t *testing.T) {
	for _, c := range [][4]int{{0, 750, 200, 4}, {15, 750, 200, 13}, {735, 750, 200, 200}, {750, 750, 200, 200}, {5, 10, 10, 10}, {9000, 37500, 10000, 2550}} {
		if got := mostInWindow(c[0], c[1], c[2], 0.001); got != c[3] {
			t.Errorf("%d of %d rows allow %d of %d, want %d", c[0], c[1], got, c[2], c[3])
		}
	}
}

// The digest covers the model, the positions and the scores, which every processor must agree
// on. CI also runs this on arm64, where Go fuses multiplications and additions.
func TestAMonitorIsTheSameOnEveryProcessor(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	rows := make([]wire.Row, 400)
	for i := range rows {
		rows[i] = wire.Row{"a": random.Float64(), "b": strconv.Itoa(random.IntN(4)), "c": []any{random.Float64(), 1 / random.Float64()}}
	}
	m := watch(t, rows[:300], wire.MonitorSettings{Window: 40})
	verdict := m.Verdict(m.give(t, rows[300:]))
	m.Limits.Cost = portable(m.Limits.Cost) // its last digits are the engine's to choose
	got := fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, m.model, m.scores, verdict.Columns, m.instance.Problem().Targets[0].Position)))
	if want := "ee031f587c0e4e87"; got[:16] != want {
		t.Errorf("got %s, want %s", got[:16], want)
	}
}

func TestAMonitorGoesOnFromWhatItWrote(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	m := watch(t, draw(random, 130, nil), wire.MonitorSettings{Window: 20})
	var w field.Writer
	for _, count := range []int{0, 7, 16, 45, 1} {
		w = field.Writer{}
		m.Write(&w)
		r := field.NewReader(w.Data)
		copied := ReadMonitor(&r)
		if err := r.Finish(); err != nil {
			t.Fatal(err)
		}
		rows := draw(random, count, changes["price"])
		want, _, _ := m.Stage(rows)
		got, commit, _ := copied.Stage(rows)
		commit()
		result := m.instance.Result()
		if count > 0 {
			result = m.give(t, rows)
		}
		if !reflect.DeepEqual(got, want) || !reflect.DeepEqual(copied.Verdict(result), m.Verdict(result)) {
			t.Fatalf("after %d more rows, the copy has %+v", count, copied.Verdict(result))
		}
	}
	for name, data := range map[string]string{
		"cut short":     string(w.Data[:len(w.Data)-1]),
		"with no bin":   string(w.Data[:len(w.Data)-1]) + "\xff",
		"with no score": strings.Replace(string(w.Data), `"scores"`, `"scorez"`, 1),
	} {
		if r := field.NewReader([]byte(data)); ReadMonitor(&r) != nil || !r.Failed() {
			t.Errorf("a monitor that is %s was read", name)
		}
	}
}

func TestAMonitorRefuses(t *testing.T) {
	rows := draw(rand.New(rand.NewPCG(9, 10)), 110, func(row wire.Row, _ *rand.Rand) { row["id"] = "a" })
	for want, settings := range map[string]wire.MonitorSettings{
		"at least 120 rows, and this one has 110": {Window: 20},
		"at least 400 rows":                       {Window: 200, Level: 0.05},
		"window is 0":                             {},
		"level is 2":                              {Window: 10, Level: 2},
	} {
		_, _, err := Learn(t.Context(), wire.NewMonitor{Monitor: settings, Rows: rows}, engine.Limits{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	m := watch(t, rows, wire.MonitorSettings{Window: 10})
	for want, row := range map[string]wire.Row{
		`rows[1]: the reference has no column "prize"`: {"prize": 1.0, "zone": 1.0},
		`"price" is "high"; give a number`:             {"price": "high"},
		"give a list of 3 numbers":                     {"look": []any{1.0}},
		"give a category":                              {"paid": []any{1.0}},
	} {
		if _, _, err := m.Stage([]wire.Row{rows[0], row}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// BenchmarkRow times one row of 20 mixed columns into a full window of 1,000.
func BenchmarkRow(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	widen := func(row wire.Row, random *rand.Rand) {
		for i := range 10 {
			row["x"+strconv.Itoa(i)] = random.NormFloat64()
		}
	}
	m := watch(b, draw(random, 4000, widen), wire.MonitorSettings{Window: 1000})
	m.give(b, draw(random, 1000, widen))
	for b.Loop() {
		m.Drift(m.give(b, draw(random, 1, widen)))
	}
}
