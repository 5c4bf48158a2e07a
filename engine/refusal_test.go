package engine_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

func parse[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func checkRefusal(t *testing.T, input any, err error, code engine.Code, detail string) {
	t.Helper()
	if codeOf(err) != code || !strings.Contains(err.Error(), detail) {
		t.Errorf("%v: got %q (%v), want %q with %q", input, codeOf(err), err, code, detail)
	}
}

func TestBadProblemsAreRefused(t *testing.T) {
	const listed = `{"metric": "matrix", "sources": [{}], "targets": [{}], `
	for _, c := range []struct {
		problem string
		code    engine.Code
		detail  string
	}{
		{`{"metric": "l2"}`, engine.InvalidRequest, `"l2"`},
		{`{"mass": "free"}`, engine.InvalidRequest, `"free"`},
		{`{"sources": [{}]}`, engine.InvalidRequest, `sources[0] ("0"): position is missing`},
		{`{"sources": [{"position": [1]}], "targets": [{"id": "x", "position": [1, 2]}]}`, engine.DimensionMismatch, `targets[0] ("x")`},
		{`{"sources": [{"id": "1", "position": [1]}, {"position": [2]}]}`, engine.DuplicateID, "row 0 has the same ID"},
		{`{"sources": [{"position": [1]}], "costs": [[]]}`, engine.InvalidRequest, `use metric "matrix"`},
		{`{"metric": "cosine", "sources": [{"position": [0, 0]}]}`, engine.InvalidNumber, "no direction"},
		{`{"metric": "haversine", "sources": [{"position": [120, 30]}]}`, engine.InvalidNumber, "latitude first"},
		{`{"metric": "haversine", "sources": [{"position": [1, 2, 3]}]}`, engine.DimensionMismatch, "latitude and longitude"},
		{`{"metric": "matrix", "sources": [{"position": [1]}]}`, engine.InvalidRequest, "no position"},
		{`{"metric": "matrix", "sources": [{}], "targets": [{}]}`, engine.DimensionMismatch, "0 rows for 1 sources"},
		{`{"metric": "matrix", "sources": [{}], "targets": [{}], "costs": [[1, 2]]}`, engine.DimensionMismatch, "costs[0] has 2 columns"},
		{`{"metric": "matrix", "sources": [{}], "targets": [{}], "costs": [[-1e308]]}`, engine.InvalidNumber, "costs[0][0]"},
		{`{"mass": "partial", "sources": [{"position": [1], "weight": 1e300}]}`, engine.InvalidNumber, "cannot overflow"},
		{`{"mass": "balanced", "sources": [{"position": [1]}], "targets": [{"position": [1], "weight": 1.000002}]}`, engine.Unbalanced, "1.000002"},
		{`{"max_cost": -1}`, engine.InvalidNumber, "max_cost is -1"},
		{`{"ship": 1}`, engine.InvalidRequest, `use mass "partial"`},
		{`{"mass": "partial", "ship": -1}`, engine.NegativeWeight, "ship is -1"},
		{`{"mass": "maximal", "penalty": 1}`, engine.InvalidRequest, `use mass "penalized"`},
		{`{"mass": "penalized", "sources": [{"position": [1], "penalty": -1}]}`, engine.InvalidNumber, `sources[0] ("0"): penalty is -1`},
		{`{"mass": "balanced", "retain": {"sources": {"points": 1}}}`, engine.InvalidRequest, "retain"},
		{`{"retain": {"targets": {"points": 0}}}`, engine.InvalidNumber, "retain.targets.points is 0"},
		{`{"retain": {"sources": {"seconds": 0}}}`, engine.InvalidNumber, "retain.sources.seconds is 0"},
		{`{"columns": ["x", "x"]}`, engine.InvalidRequest, `the name "x"`},
		{`{"columns": ["x"], "sources": [{"position": [1, 2]}]}`, engine.DimensionMismatch, "columns has 1 names"},
		{`{"pairs": []}`, engine.InvalidRequest, `use metric "matrix"`},
		{listed + `"costs": [[1]], "pairs": []}`, engine.InvalidRequest, "both costs and pairs"},
		{listed + `"pairs": [{"source": "0", "target": "x", "cost": 1}]}`, engine.UnknownID, `pairs[0]: there is no target "x"`},
		{listed + `"pairs": [{"source": "0", "target": "0", "cost": 1}, {"source": "0", "target": "0", "cost": null}]}`, engine.DuplicateID, "twice"},
		{listed + `"pairs": [], "adjustments": [{"source": "0", "target": "0", "by": 1e305}]}`, engine.InvalidNumber, "adjustments[0]: by"},
	} {
		p := parse[engine.Problem](t, c.problem)
		_, err := engine.New(p)
		checkRefusal(t, c.problem, err, c.code, c.detail)
		checkRefusal(t, c.problem, p.Validate(), c.code, c.detail)
	}
	for _, bad := range []float64{math.NaN(), math.Inf(-1)} {
		for _, p := range []engine.Problem{
			{Sources: []engine.Point{{Position: engine.Position{bad}}}},
			{Sources: []engine.Point{{Position: engine.Position{1}, Weight: &bad}}},
			{MaxCost: &bad}, {Threshold: &bad}, {Mass: engine.Partial, Ship: &bad}, {Mass: engine.Penalized, Penalty: &bad},
			{Metric: engine.Matrix, Sources: []engine.Point{{}}, Targets: []engine.Point{{}}, Costs: [][]engine.Cost{{engine.Cost(bad)}}},
		} {
			checkRefusal(t, p, p.Validate(), engine.InvalidNumber, "")
		}
	}
}

func TestBadNumbersInJSONAreRefused(t *testing.T) {
	for text, detail := range map[string]string{
		`{"sources": [{"position": [1, null]}]}`: `position[1]: "null" is not a number`,
		`{"sources": [{"position": ["1"]}]}`:     "position[0]",
		`{"sources": [{"position": [[1]]}]}`:     "position[0]",
		`{"sources": [{"position": [1e999]}]}`:   "too large",
		`{"costs": [["inf"]]}`:                   "not a number",
	} {
		checkRefusal(t, text, json.Unmarshal([]byte(text), new(engine.Problem)), engine.InvalidNumber, detail)
	}
}

func TestARefusedBatchChangesNothing(t *testing.T) {
	const (
		plane  = `{"mass": "balanced", "sources": [{"position": [0]}, {"position": [1]}], "targets": [{"position": [2], "weight": 2}]}`
		matrix = `{"metric": "matrix", "sources": [{}, {}], "targets": [{}], "costs": [[1], [2]]}`
		// Valid updates go first, so that there is something to leave behind.
		first = `{"op": "transfer", "side": "source", "from": "1", "to": "0", "amount": 1}, {"op": "delete", "side": "source", "id": "1"}, `
	)
	for _, c := range []struct {
		problem, update string
		code            engine.Code
		detail          string
	}{
		{plane, `{"op": "shift", "side": "source"}`, engine.InvalidRequest, `updates[2]: op is "shift"`},
		{plane, `{"op": "delete", "id": "0"}`, engine.InvalidRequest, "side"},
		{plane, `{"op": "delete", "side": "source", "id": "1"}`, engine.UnknownID, `no source "1"`},
		{plane, `{"op": "delete", "side": "source", "id": "0"}`, engine.Unbalanced, "sources weigh 0 and targets 2"},
		{plane, `{"op": "insert", "side": "source", "position": [1]}`, engine.InvalidRequest, `needs "id"`},
		{plane, `{"op": "insert", "side": "target", "id": "0", "position": [1]}`, engine.DuplicateID, `target "0"`},
		{plane, `{"op": "move", "side": "source", "id": "0"}`, engine.InvalidRequest, "position is missing"},
		{plane, `{"op": "move", "side": "source", "id": "0", "position": [1, 2]}`, engine.DimensionMismatch, `source "0"`},
		{plane, `{"op": "move", "side": "source", "id": "0", "position": [1e200]}`, engine.InvalidNumber, "overflow"},
		{plane, `{"op": "move", "side": "source", "id": "0", "position": [1], "weight": 2}`, engine.InvalidRequest, `does not take "weight"`},
		{plane, `{"op": "move", "side": "source", "id": "0", "costs": {}}`, engine.InvalidRequest, "give a position"},
		{plane, `{"op": "reweight", "side": "source", "id": "0"}`, engine.InvalidRequest, `needs "weight"`},
		{plane, `{"op": "reweight", "side": "source", "id": "0", "weight": -1}`, engine.NegativeWeight, "weight is -1"},
		{plane, `{"op": "transfer", "side": "source", "from": "0", "to": "0", "amount": -1}`, engine.NegativeWeight, "amount is -1"},
		{plane, `{"op": "transfer", "side": "source", "from": "0", "to": "0", "amount": 2.001}`, engine.NegativeWeight, "weighs 2"},
		{matrix, `{"op": "move", "side": "target", "id": "0"}`, engine.InvalidRequest, `needs "costs"`},
		{matrix, `{"op": "move", "side": "target", "id": "0", "costs": {"0": 5, "1": 5}}`, engine.UnknownID, `costs["1"]`},
		{matrix, `{"op": "insert", "side": "target", "id": "y", "costs": {"0": 1e305}}`, engine.InvalidNumber, "null"},
		{plane, `{"op": "upsert", "side": "source", "id": "1"}`, engine.InvalidRequest, "position is missing"},
		{plane, `{"op": "upsert", "side": "source", "id": "0", "penalty": 1}`, engine.InvalidRequest, `use mass "penalized"`},
		{plane, `{"op": "move", "side": "source", "id": "0", "position": [1], "seconds": 5}`, engine.InvalidRequest, `does not take "seconds"`},
		{plane, `{"op": "adjust", "source": "0", "target": "0"}`, engine.InvalidRequest, `needs "by"`},
		{plane, `{"op": "adjust", "source": "1", "target": "0", "by": null}`, engine.UnknownID, `no source "1"`},
		{plane, `{"op": "adjust", "source": "0", "target": "0", "by": -1e305}`, engine.InvalidNumber, "by: "},
		{plane, `{"op": "configure"}`, engine.InvalidRequest, "sets nothing"},
		{plane, `{"op": "configure", "threshold": 1, "max_cost": -2}`, engine.InvalidNumber, "max_cost is -2"},
		{plane, `{"op": "configure", "retain": {"sources": {"points": 5}}}`, engine.InvalidRequest, `mass "balanced"`},
		{matrix, `{"op": "configure", "ship": 1}`, engine.InvalidRequest, `use mass "partial"`},
	} {
		in := solve(t, parse[engine.Problem](t, c.problem))
		_, err := in.Apply(parse[engine.Batch](t, `{"updates": [`+first+c.update+`]}`))
		checkRefusal(t, c.update, err, c.code, c.detail)
		// Unequal totals are the fault of no one update.
		if refusal, _ := errors.AsType[*engine.Error](err); refusal == nil || (refusal.Index == nil) != (c.code == engine.Unbalanced) || refusal.Index != nil && *refusal.Index != 2 {
			t.Errorf("%s: got %+v, with the wrong index", c.update, refusal)
		}
		checkSame(t, in, solve(t, parse[engine.Problem](t, c.problem)))
	}

	in := solve(t, engine.Problem{})
	_, err := in.Apply(engine.Batch{})
	checkRefusal(t, "no updates", err, engine.InvalidRequest, "empty")
	b := parse[engine.Batch](t, `{"if_version": 2, "updates": [{"op": "insert", "side": "source", "id": "a", "position": [1]}]}`)
	_, err = in.Apply(b)
	checkRefusal(t, b, err, engine.VersionConflict, "at version 1")
	*b.IfVersion = 1
	full := errors.New("there is no room")
	if _, _, err := in.ApplyWith(b, engine.Options{Admit: func(engine.Shape) error { return full }}); !errors.Is(err, full) {
		t.Errorf("got %v, want %v", err, full)
	}
	checkSame(t, in, solve(t, engine.Problem{}))
	if result, err := in.Apply(b); err != nil || result.Version != 2 {
		t.Errorf("got %+v and %v, want version 2", result, err)
	}
}

func TestLimits(t *testing.T) {
	p := parse[engine.Problem](t, `{"sources": [{"id": "abc", "position": [0, 0]}, {"position": [1, 1]}]}`)
	insert := engine.Update{Op: engine.Insert, Side: engine.Source, ID: "abc", Position: engine.Position{1, 1}}
	b := engine.Batch{Updates: []engine.Update{insert, insert}}
	empty := engine.Problem{}.Shape()
	for detail, limits := range map[string]engine.Limits{
		"2 sources": {Points: 1}, "2 dimensions": {Dimensions: 1}, "3 bytes": {IDBytes: 2}, "MiB": {Memory: p.Shape().Memory() - 1},
	} {
		checkRefusal(t, limits, limits.CheckProblem(p), engine.LimitExceeded, detail)
		checkRefusal(t, limits, limits.CheckBatch(empty, b), engine.LimitExceeded, detail)
	}
	checkRefusal(t, b, engine.Limits{Updates: 1}.CheckBatch(empty, b), engine.LimitExceeded, "2 updates")
	for _, limits := range []engine.Limits{{}, {Points: 2, Dimensions: 2, Updates: 2, IDBytes: 3, Memory: p.Shape().Memory()}} {
		if limits.CheckProblem(p) != nil || limits.CheckBatch(empty, b) != nil {
			t.Errorf("%+v refuses input that is within it", limits)
		}
	}
	b.Updates[0].Op = engine.Delete
	if err := (engine.Limits{Points: 1, Memory: 1}).CheckBatch(p.Shape(), b); err != nil {
		t.Errorf("a replacement does not grow the instance, but: %v", err)
	}
}

func TestAContextEndsOnlyTheFirstSolve(t *testing.T) {
	for _, metric := range metrics {
		m := newModel(1, metric, engine.Normalize, smooth, 10)
		ctx, cancel := context.WithCancel(t.Context())
		in, err := engine.NewContext(ctx, m.problem())
		if cancel(); err != nil {
			t.Fatal(err)
		}
		if _, err := engine.NewContext(ctx, m.problem()); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: got %v", metric, err)
		}
		apply(t, in, m.batch().Updates...)
		checkOptimum(t, m, in)
	}
}
