package fsm

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
)

var ample = Room{Sources: 100, Targets: 100, Dimensions: 1, Points: 200, Pairs: 100}

// at wraps an entry as a leader does, so many seconds after the epoch.
func at(seconds float64, changes bool, entry []byte) []byte {
	return timing{epoch.Add(time.Duration(seconds * float64(time.Second))), changes}.wrap(entry, release.Latest)
}

func fleet(t *testing.T, retain engine.Retain) *Machine {
	t.Helper()
	p, m := small, blank()
	p.Mass, p.MaxCost, p.Retain = engine.Maximal, new(4.0), &retain
	apply(m, 1, at(0, false, CreateEntry(p)))
	wantVersion(t, m, 1)
	return m
}

func planOf(m *Machine) wire.Flows {
	flows := wire.Flows{}
	for _, f := range m.instance.Plan().Flows {
		flows[wire.Pair{Source: f.Source, Target: f.Target}] = f.Mass
	}
	return flows
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func TestChangesGiveThePlanAndQuotesLeaveNoTrace(t *testing.T) {
	m := fleet(t, engine.Retain{Sources: engine.Retention{Seconds: new(3.0)}, Targets: engine.Retention{Points: new(5)}})
	random, held, seen, resets := rand.New(rand.NewPCG(1, 1)), wire.Flows{}, uint64(0), 0
	for step := range 200 {
		b := change(engine.Upsert, fmt.Sprint(random.IntN(8)), float64(random.IntN(6)))
		b.Updates = append(b.Updates, engine.Update{Op: engine.Insert, Side: engine.Target, Position: engine.Position{float64(random.IntN(6))}})
		entry := UpdateEntry(b, fmt.Sprint(step), epoch, engine.DefaultLimits(), ample)

		before := imageOf(t, m)
		if quote := m.Quote(t.Context(), entry, true); quote.Refusal != nil || quote.Result.Version != m.latest().Version {
			t.Fatalf("step %d: the quote is %+v", step, quote)
		}
		if after := imageOf(t, m); !bytes.Equal(before, after) {
			t.Fatalf("step %d: the quote has changed the snapshot", step)
		}
		first := apply(m, 1, at(float64(step), true, entry))
		if step%7 == 0 {
			m = restored(t, m)
		}
		if again := apply(m, 1, at(float64(step), true, entry)); first.Event == nil || fmt.Sprint(again.Event.Changes) != fmt.Sprint(first.Event.Changes) ||
			again.Event.Reset || !reflect.DeepEqual(again.Result, first.Result) {
			t.Fatalf("step %d: the retry gave %+v, and the first %+v", step, again, first)
		}
		events, err := m.Changes(t.Context(), ended(), seen)
		for _, e := range events {
			if e.Reset {
				resets++
			} else if e.Version != seen+1 {
				t.Fatalf("version %d follows %d", e.Version, seen)
			}
			held.Apply(e)
			seen = e.Version
		}
		if err != nil || !maps.Equal(held, planOf(m)) {
			t.Fatalf("step %d: the changes give %v, and the plan is %v (%v)", step, held, planOf(m), err)
		}
	}
	if resets != 1 || seen < 250 {
		t.Errorf("there were %d resets in %d versions; want one, and versions of expiry", resets, seen)
	}
}

func TestChangesThatAreNotKnownGiveAReset(t *testing.T) {
	m := fleet(t, engine.Retain{})
	first := entry("first", change(engine.Move, "0", 9))
	apply(m, 1, at(1, false, first))
	apply(m, 1, at(2, false, entry("second", change(engine.Move, "0", 1))))
	m.changes = changeLog{}
	whole := []engine.Change{{Source: "0", Target: "0", Mass: 1}}
	if e := apply(m, 1, at(3, true, first)).Event; e.Version != 2 || !e.Reset || e.PlanVersion != 3 || !reflect.DeepEqual(e.Changes, whole) {
		t.Errorf("a late retry gave %+v", e)
	}
	if events, _ := m.Changes(t.Context(), ended(), 1); len(events) != 1 || events[0].Version != 3 || !events[0].Reset || !reflect.DeepEqual(events[0].Changes, whole) {
		t.Errorf("a late watch gave %+v", events)
	}
}

func TestOnlyTheTimeInAnEntryExpiresPoints(t *testing.T) {
	m := fleet(t, engine.Retain{Sources: engine.Retention{Seconds: new(10.0)}})
	apply(m, 1, at(5, false, entry("ping", change(engine.Move, "0", 2))))
	// The epoch is long past by this machine's clock.
	if m = restored(t, m); m.ExpiryEntry() == nil {
		t.Error("a leader would not expire the point")
	}
	apply(m, 1, at(14.9, false, nil))
	wantVersion(t, m, 2)
	// An update finds the point gone, in a version of its own.
	out := apply(m, 1, at(15.1, false, entry("late", change(engine.Move, "0", 3))))
	wantRefusal(t, out, engine.UnknownID)
	wantVersion(t, m, 3)
	if last := m.latest(); last.Status != engine.Empty || !last.Time.Equal(epoch.Add(15100*time.Millisecond)) || m.ExpiryEntry() != nil {
		t.Errorf("the result is %+v", last)
	}
	if again := apply(restored(t, m), 2, at(16, false, entry("late", change(engine.Move, "0", 3)))); !reflect.DeepEqual(again, out) || *out.Refusal.Index != 0 {
		t.Errorf("the retry gave %+v", again.Refusal)
	}
}

func TestLimitsAndReservationsCountWhatABatchLeaves(t *testing.T) {
	m, one := fleet(t, engine.Retain{Targets: engine.Retention{Points: new(1)}}), engine.Limits{Points: 1}
	try := func(u engine.Update, limits engine.Limits, room Room) Outcome {
		return apply(m, 1, at(1, false, UpdateEntry(engine.Batch{Updates: []engine.Update{u}}, fmt.Sprint(u, limits, room), epoch, limits, room)))
	}
	if out := try(engine.Update{Op: engine.Insert, Side: engine.Target, ID: "x", Position: engine.Position{2}}, one, Room{}); out.Result.Version != 2 {
		t.Fatalf("a full window did not slide: %+v", out)
	}
	if out := try(change(engine.Upsert, "0", 1).Updates[0], one, Room{}); out.Result.Version != 3 {
		t.Fatalf("a ping was not applied: %+v", out)
	}
	newcomer := change(engine.Upsert, "new", 1).Updates[0]
	wantRefusal(t, try(newcomer, one, ample), engine.LimitExceeded)
	if out := try(newcomer, engine.Limits{}, Room{}); out.Needs == nil || out.Needs.Sources != 2 {
		t.Fatalf("an upsert outgrew its reservation: %+v", out)
	}
	adjust := engine.Update{Op: engine.Adjust, Source: "0", Target: "x", By: engine.Setting[float64]{Given: true, Value: new(-1.0)}}
	if out := try(adjust, one, room); out.Needs == nil || out.Needs.Pairs != 1 {
		t.Fatalf("an adjustment outgrew its reservation: %+v", out)
	}
	try(adjust, one, ample)
	wantVersion(t, m, 4)
}

func TestAMachineKeepsToTheFirstFormatUntilAnEntryDoesNot(t *testing.T) {
	m := created(t)
	for format := 1; format <= release.Latest; format++ {
		parts := m.Prepare(entry(fmt.Sprint(format), change(engine.Move, "0", 3)), format, false)
		result := apply(m, 1, parts[0]).Result
		image := imageOf(t, m)
		if FormatOf(parts[0]) != format || FormatOf(image) != format || FormatOf(RestoreEntry(image)) != format || result.Time.IsZero() != (format == 1) {
			t.Errorf("under format %d the entry has %d, the snapshot %d, and the result is %+v", format, FormatOf(parts[0]), FormatOf(image), result)
		}
	}
}

func TestAReplicaThatWasNeverAskedKnowsEveryChange(t *testing.T) {
	for _, format := range []int{release.Format2, release.Format3} {
		const versions = 3000
		m := created(t)
		for i := range versions {
			b := change(engine.Insert, fmt.Sprint(i+1), 0)
			b.Updates = append(b.Updates, engine.Update{Op: engine.Delete, Side: engine.Source, ID: fmt.Sprint(i)})
			apply(m, 1, timing{now: epoch}.wrap(entry(fmt.Sprint(i), b), format))
		}
		m = restored(t, m)
		held := wire.Flows{{Source: "0", Target: "0"}: 1}
		for seen := uint64(1); seen <= versions; {
			events, err := m.Changes(t.Context(), ended(), seen)
			if err != nil || len(events) == 0 || len(events) > versions/2 {
				t.Fatalf("format %d: after version %d comes a page of %d events: %v", format, seen, len(events), err)
			}
			for _, e := range events {
				seen++
				if e.Reset || e.Version != seen {
					t.Fatalf("format %d: in place of version %d came %+v", format, seen, e)
				}
				held.Apply(e)
			}
		}
		if !maps.Equal(held, planOf(m)) {
			t.Errorf("format %d: the changes give %v, and the plan is %v", format, held, planOf(m))
		}
	}
}

// hungUp is the context of a caller who hangs up once its quote has the machine.
type hungUp struct{ context.Context }

func (hungUp) Err() error { return context.Canceled }

func TestAQuoteStopsWithItsCallerAndHarmsNothing(t *testing.T) {
	p := engine.Problem{Sources: []engine.Point{{Position: engine.Position{0, 0}}}, Targets: []engine.Point{{Position: engine.Position{1, 0}}}}
	var b engine.Batch
	for i := range 90 {
		b.Updates = append(b.Updates, engine.Update{Op: engine.Insert, Side: engine.Source, ID: fmt.Sprint("p", i), Position: engine.Position{float64(i), 1}})
	}
	m := blank()
	apply(m, 1, at(0, false, CreateEntry(p)))
	before, entry := imageOf(t, m), UpdateEntry(b, "k", epoch, engine.Limits{}, Room{Sources: 100, Points: 101})
	wantRefusal(t, m.Quote(hungUp{t.Context()}, entry, true), wire.Unavailable)
	if !bytes.Equal(imageOf(t, m), before) {
		t.Error("the quote has changed the snapshot")
	}
	apply(m, 1, at(1, false, entry))
	wantVersion(t, m, 2)
}
