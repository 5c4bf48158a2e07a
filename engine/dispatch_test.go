package engine_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
)

// everyRuledKind is everyKind with rules, sparse costs and all the mass modes.
func everyRuledKind(t *testing.T, size int, test func(*testing.T, *model)) {
	t.Helper()
	everyRuledKindOf(t, []flavour{smooth, tied, wild}, size, test)
}

func everyRuledKindOf(t *testing.T, flavours []flavour, size int, test func(*testing.T, *model)) {
	t.Helper()
	seed := uint64(size) << 32
	for range *seeds {
		for k, metric := range append(slices.Clone(metrics), engine.Matrix) {
			for _, mode := range allModes {
				for _, f := range flavours {
					if seed++; testing.Short() && seed%4 != 0 {
						continue
					}
					seed, sparse := seed, k == len(metrics)
					t.Run(fmt.Sprintf("%s/sparse=%t/%s/%s/%x", metric, sparse, mode, f, seed), func(t *testing.T) {
						t.Parallel()
						test(t, newRuledModel(seed, metric, sparse, mode, f, size))
					})
				}
			}
		}
	}
}

// dispatcher takes two instances through the same versions, which must leave them the same.
type dispatcher struct {
	*testing.T
	m *model
	// steady runs on, gives quotes, and is only sometimes asked for changes. twin is
	// restored before each version, and always asked.
	steady, twin *engine.Instance
	// held is the plan of a client that only applies changes.
	held map[[2]string]float64
	// fresh has the IDs that the engine has given out, with their sides.
	fresh map[[2]string]bool
	last  engine.Batch
}

func newDispatcher(t *testing.T, m *model) *dispatcher {
	d := &dispatcher{T: t, m: m, steady: solve(t, m.problem()), fresh: map[[2]string]bool{}}
	d.steady.StartClock(m.now)
	d.twin, d.held = restored(t, d.steady), masses(d.steady.Plan())
	return d
}

func masses(plan engine.Plan) map[[2]string]float64 {
	byPair := map[[2]string]float64{}
	for _, f := range plan.Flows {
		byPair[[2]string{f.Source, f.Target}] = f.Mass
	}
	return byPair
}

// version makes a version, if act does, after a quote for it. It returns the changes.
func (d *dispatcher) version(act func(*engine.Instance, engine.Options) (engine.Result, []engine.Change)) []engine.Change {
	d.Helper()
	d.twin = restored(d, d.twin)
	forced := d.m.anyMethod()
	d.steady.Force(forced)
	d.twin.Force(forced)
	if d.m.IntN(2) == 0 {
		// A quote for a batch that never comes. It may well be refused.
		_, _, _ = d.steady.ApplyWith(d.last, engine.Options{Now: d.m.now.Add(time.Hour), DryRun: true})
		checkSame(d.T, d.steady, d.twin)
	}
	want, changes := act(d.twin, engine.Options{Now: d.m.now, Changes: true})
	if before := d.steady.Digest(); d.m.IntN(2) == 0 {
		quote, quoted := act(d.steady, engine.Options{Now: d.m.now, Changes: true, DryRun: true})
		if quote.Version++; !reflect.DeepEqual(quote, want) || !slices.Equal(quoted, changes) || d.steady.Digest() != before {
			d.Fatalf("the quote %+v with %v left a trace, or is not %+v with %v", quote, quoted, want, changes)
		}
	}
	if expired := d.m.takeExpired(); !reflect.DeepEqual(want.Expired, expired) {
		d.Fatalf("version %d: %+v expired, want %+v", want.Version, want.Expired, expired)
	}
	asked := d.m.IntN(2) == 0
	if !asked {
		want.Expired = nil
	}
	if got, told := act(d.steady, engine.Options{Now: d.m.now, Changes: asked}); !reflect.DeepEqual(got, want) || asked && !slices.Equal(told, changes) {
		d.Fatalf("got %+v with %v, and after a restore %+v with %v", got, told, want, changes)
	}
	checkSame(d.T, d.steady, d.twin)
	for _, c := range changes {
		pair := [2]string{c.Source, c.Target}
		if d.held[pair] == c.Mass {
			d.Fatalf("version %d: %v changes nothing", want.Version, c)
		}
		if d.held[pair] = c.Mass; c.Mass == 0 {
			delete(d.held, pair)
		}
	}
	if plan := masses(d.steady.Plan()); !maps.Equal(d.held, plan) {
		d.Fatalf("version %d: the changes give %v, and the plan is %v", want.Version, d.held, plan)
	}
	return changes
}

// step lets some time pass, and makes the version that is due: an expiry or a batch.
func (d *dispatcher) step() []engine.Change {
	d.Helper()
	m := d.m
	m.stand(d.steady.Plan().Flows)
	m.now = m.now.Add(time.Duration(m.IntN(3)) * time.Second / 2)
	want := m.expire()
	if got, timed := d.steady.NextExpiry(); timed == want.IsZero() || timed && !got.Equal(want) {
		d.Fatalf("the next expiry is %v (%t), want %v", got, timed, want)
	}
	if !want.IsZero() && !want.After(m.now) {
		return d.version(func(in *engine.Instance, o engine.Options) (engine.Result, []engine.Change) {
			result, changes, _ := in.Expire(o)
			return result, changes
		})
	}
	if _, _, expired := d.steady.Expire(engine.Options{Now: m.now}); expired {
		d.Fatal("a point expired early")
	}
	b := throughJSON(d.T, m.withRows(m.batch()))
	var admitted engine.Shape
	changes := d.version(func(in *engine.Instance, o engine.Options) (engine.Result, []engine.Change) {
		o.Admit = func(after engine.Shape) error { admitted = after; return nil }
		result, changes, err := in.ApplyWith(b, o)
		if err != nil {
			d.Fatal(err)
		}
		if !reflect.DeepEqual(result.Skipped, skippedIn(b)) {
			d.Fatalf("skipped %v, want %v", result.Skipped, skippedIn(b))
		}
		return result, changes
	})
	shape := d.steady.Shape()
	if admitted.Pairs = min(admitted.Pairs, shape.Pairs); admitted != shape {
		d.Fatalf("admitted %+v, and got %+v", admitted, shape)
	}
	d.learnFreshIDs()
	if d.last = b; m.IntN(2) == 0 {
		d.last.Updates = append(slices.Clone(b.Updates), engine.Update{Op: engine.Upsert, Side: sides[m.IntN(2)], ID: "quote", Position: m.position()})
	}
	return changes
}

func (d *dispatcher) learnFreshIDs() {
	for side, points := range d.m.points {
		if row := d.m.row(side, ""); row >= 0 {
			p := d.steady.Problem()
			points[row].id = [2][]engine.Point{p.Sources, p.Targets}[side][row].ID
			key := [2]string{string(sides[side]), points[row].id}
			if d.fresh[key] || key[1] == "" {
				d.Fatalf("%v is no fresh ID", key)
			}
			d.fresh[key] = true
		}
	}
}

func jsonOf(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func throughJSON[T any](t *testing.T, value T) T {
	t.Helper()
	return parse[T](t, jsonOf(t, value))
}

func TestDispatchMatchesTheExactOracle(t *testing.T) {
	for size, steps := range map[int]int{0: 10, 3: 40, 7: 20, 16: 3} {
		everyRuledKind(t, size, func(t *testing.T, m *model) {
			m.size = max(m.size, 1)
			d := newDispatcher(t, m)
			checkOptimum(t, m, d.steady)
			for range steps {
				standing := d.steady.Plan()
				if changes := d.step(); len(changes) > 0 && m.stillOptimal(standing.Flows) {
					t.Fatalf("version %d is still optimal, yet got the changes %v", standing.Version, changes)
				}
				checkOptimum(t, m, d.steady)
			}
			p := d.steady.Problem()
			again := solve(t, throughJSON(t, p))
			if want := jsonOf(t, m.problem()); jsonOf(t, p) != want || jsonOf(t, again.Problem()) != want {
				t.Fatalf("got the problem %s, and from that %s, want %s", jsonOf(t, p), jsonOf(t, again.Problem()), want)
			}
			m.stand(nil)
			checkOptimum(t, m, again)
			d.steady.Resolve()
			checkOptimum(t, m, d.steady)
		})
	}
}

// These sizes bring in k-d trees, coarse levels and the closing of vacant slots.
func TestLargerDispatchStaysProved(t *testing.T) {
	everyRuledKind(t, 90, func(t *testing.T, m *model) {
		d := newDispatcher(t, m)
		for range 2 {
			checkCertificate(t, m, d.steady)
			d.step()
		}
		m.now = m.now.Add(time.Minute)
		d.step()
		checkCertificate(t, m, d.steady)
	})
}
