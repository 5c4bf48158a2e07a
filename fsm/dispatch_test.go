package fsm

import (
	"reflect"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
)

var (
	// late is skipped.
	late    = engine.Update{Op: engine.Move, Side: engine.Source, ID: "gone", Position: engine.Position{1}, IfExists: true}
	offer   = engine.Update{Op: engine.Hold, Source: "a", Target: "x", Seconds: new(5.0)}
	oneRide = engine.Problem{
		Mass:    engine.Maximal,
		Sources: []engine.Point{{ID: "a", Position: engine.Position{0}}},
		Targets: []engine.Point{{ID: "x", Position: engine.Position{1}}},
	}
)

func TestWhatWasSkippedAndWhatExpiredSurviveASnapshot(t *testing.T) {
	m := blank()
	apply(m, 1, at(0, false, CreateEntry(oneRide)))
	update := UpdateEntry(engine.Batch{Updates: []engine.Update{offer, late}}, "key", epoch, engine.Limits{}, ample)
	first := apply(m, 1, timing{now: epoch}.wrap(update, release.Format3))
	m = restored(t, m)
	apply(m, 1, timing{now: epoch.Add(5 * time.Second)}.wrap(nil, release.Format2))
	m = restored(t, m)

	retry := apply(m, 1, timing{now: epoch.Add(6 * time.Second)}.wrap(update, release.Format3))
	if want := &[]int{1}; !reflect.DeepEqual(first.Result.Skipped, want) || !reflect.DeepEqual(retry.Result.Skipped, want) {
		t.Errorf("the batch gave %+v, and its retry %+v", first, retry)
	}
	events, err := m.Changes(t.Context(), ended(), 1)
	want := &engine.Expired{Sources: []string{}, Targets: []string{}, Holds: []engine.PairIDs{{Source: "a", Target: "x"}}}
	if err != nil || len(events) != 2 || events[0].Expired != nil || events[0].Skipped != nil || !reflect.DeepEqual(events[1].Expired, want) {
		t.Errorf("the feed has %+v (%v)", events, err)
	}
}

// The last release logs these in its own format, and its replicas then refuse them.
func TestAnUpdateThatAnOlderNodePassedOnIsRefused(t *testing.T) {
	for _, u := range []engine.Update{late, {Op: engine.Hold, Source: "a", Target: "x"}} {
		m := blank()
		apply(m, 1, at(0, false, CreateEntry(oneRide)))
		entry := UpdateEntry(engine.Batch{Updates: []engine.Update{u}}, "key", epoch, engine.Limits{}, ample)
		// Format 3 has added two bytes, which say that there are no partners and no more fields.
		entry[0] = release.Format2
		wantRefusal(t, apply(m, 1, at(1, false, entry[:len(entry)-2])), engine.InvalidRequest)
		wantVersion(t, m, 1)
	}
}
