package cluster

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

const (
	rides = `{"mass": "maximal", "max_cost": 4, "threshold": 2, "columns": ["x"], "sources": [{"id": "a", "position": [0]}],
		"targets": [{"id": "x", "position": [1]}, {"id": "y", "position": [9]}]}`
	ping  = `{"updates": [{"op": "upsert", "side": "source", "id": "b", "position": [7]}]}`
	nudge = `{"updates": [{"op": "move", "side": "source", "id": "0", "position": [7]}]}`
)

func (n *testNode) updateWith(name, batch, key string, options wire.UpdateOptions) (event wire.Event, _ error) {
	n.t.Helper()
	err := n.persist(func(string) (err error) {
		event, err = n.UpdateWith(n.t.Context(), named(name), parsed[engine.Batch](batch), key, options)
		return err
	})
	return event, err
}

func TestDispatchWaitsForEveryMemberAndThenSurvivesFailover(t *testing.T) {
	t.Parallel()
	a, b, c := threeWithOneBehind(t)
	want(t, a.create("plain", line(1)), "")
	refused := func(feature string, err error) {
		t.Helper()
		if want(t, err, wire.Refused); !strings.Contains(err.Error(), feature+" needs format 2") {
			t.Errorf("the refusal does not name %s: %v", feature, err)
		}
	}
	refused("mass maximal", a.create("rides", parsed[engine.Problem](rides)))
	refused("upsert", a.update("plain", parsed[engine.Batch](ping)))
	for feature, options := range map[string]wire.UpdateOptions{"changes": {Changes: true}, "dry_run": {DryRun: true}} {
		_, err := a.updateWith("plain", nudge, "", options)
		refused(feature, err)
	}
	_, err := a.Events(t.Context(), must(a.catalog.Lookup("default", "plain")).ID, 0, true, false)
	refused("changes", err)
	if plain := must(a.updateWith("plain", nudge, "", wire.UpdateOptions{})); !plain.Time.IsZero() {
		t.Errorf("an entry of format 1 has the time %v", plain.Time)
	}

	c.restartAt(release.Latest, a)
	a.reports("cluster_format", release.Latest)
	want(t, a.create("rides", parsed[engine.Problem](rides)), "")
	first := must(b.updateWith("rides", ping, "key", wire.UpdateOptions{Changes: true}))
	if first.Shipped != 2 || !*first.Above || time.Since(first.Time).Abs() > time.Hour || !reflect.DeepEqual(first.Changes, []engine.Change{{Source: "b", Target: "y", Mass: 1}}) {
		t.Fatalf("the ping gave %s", must(json.Marshal(first)))
	}
	leader := must(a.Describe(t.Context(), named("rides"), false)).Leader
	var others []*testNode
	for _, n := range []*testNode{a, b, c} {
		if n.ID() == leader {
			n.stop()
		} else {
			others = append(others, n)
		}
	}
	// One of these leads, and the other forwards.
	for _, n := range others {
		if again := must(n.updateWith("rides", ping, "key", wire.UpdateOptions{Changes: true})); !bytes.Equal(must(json.Marshal(again)), must(json.Marshal(first))) {
			t.Errorf("the retry gave %s, and the first %s", must(json.Marshal(again)), must(json.Marshal(first)))
		}
		_, err := n.updateWith("rides", `{"updates": [{"op": "delete", "side": "source", "id": "nobody"}]}`, "", wire.UpdateOptions{DryRun: true})
		if refusal := wire.Refusal(err); refusal == nil || refusal.Index == nil || *refusal.Index != 0 {
			t.Errorf("the refusal is %+v", refusal)
		}
	}
}

func TestExpiryQuotasAndBackupsOfAFleet(t *testing.T) {
	t.Parallel()
	n := one(t)
	n.setQuota(wire.Quota{Points: new(int64(4))})
	want(t, n.create("rides", parsed[engine.Problem](rides)), "")
	must(n.updateWith("rides", ping, "", wire.UpdateOptions{}))
	pinged := must(n.updateWith("rides", ping, "key", wire.UpdateOptions{Changes: true}))
	for _, dryRun := range []bool{true, false} {
		_, err := n.updateWith("rides", strings.Replace(ping, `"b"`, `"c"`, 1), "", wire.UpdateOptions{DryRun: dryRun})
		want(t, err, wire.QuotaExceeded)
	}

	var saved bytes.Buffer
	want(t, n.Backup(t.Context(), &saved, "", false), "")
	problem := must(n.Read(t.Context(), named("rides"), Query{View: Problem})).JSON
	want(t, n.delete("rides"), "")
	must(n.Restore(t.Context(), &saved, false))
	if restored := must(n.Read(t.Context(), named("rides"), Query{View: Problem})).JSON; !bytes.Equal(restored, problem) {
		t.Errorf("the problem %s was restored as %s", problem, restored)
	}
	if again := must(n.updateWith("rides", ping, "key", wire.UpdateOptions{Changes: true})); !reflect.DeepEqual(again, pinged) {
		t.Errorf("after the restore a retry gave %+v, and the first %+v", again, pinged)
	}

	// No request comes after this one, and a stale read expires nothing.
	last := must(n.updateWith("rides", `{"updates": [{"op": "configure", "retain": {"sources": {"seconds": 0.1}}}]}`, "", wire.UpdateOptions{}))
	eventually.True(t, "the drivers have expired", func() bool {
		in := must(n.Describe(t.Context(), named("rides"), true))
		return in.Sources == 0 && in.Version > last.Version && in.Time.After(last.Time)
	})
	// A read does not wait for the timer.
	last = must(n.updateWith("rides", `{"updates": [{"op": "configure", "retain": {"targets": {"seconds": 0.001}}}]}`, "", wire.UpdateOptions{}))
	time.Sleep(time.Until(last.Time.Add(2 * time.Millisecond))) // until they are due
	if in := must(n.Describe(t.Context(), named("rides"), false)); in.Targets != 0 {
		t.Errorf("a read saw %d riders that had expired", in.Targets)
	}
}
