package engine_test

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
)

// street has a van with three seats at 0 and a car at 10, and parties of two at 1 and 2 and one rider at 9.
func street(t *testing.T) *engine.Instance {
	t.Helper()
	return solve(t, parse[engine.Problem](t, `{"metric": "euclidean", "mass": "maximal", "max_cost": 5,
		"sources": [{"id": "van", "position": [0], "weight": 3}, {"id": "car", "position": [10]}],
		"targets": [{"id": "a", "position": [1], "weight": 2}, {"id": "b", "position": [2], "weight": 2}, {"id": "c", "position": [9]}]}`))
}

func updatesOf(t *testing.T, list string) []engine.Update {
	t.Helper()
	return parse[[]engine.Update](t, "["+list+"]")
}

func TestAHoldShipsWhatItsEndsHaveLeft(t *testing.T) {
	flow := func(source, target string, mass, cost float64, held bool) engine.Flow {
		return engine.Flow{Source: source, Target: target, Mass: mass, Cost: cost, Held: held}
	}
	in := street(t)
	for _, step := range []struct {
		updates string
		want    []engine.Flow
	}{
		{`{"op": "hold", "source": "van", "target": "b"}, {"op": "hold", "source": "van", "target": "a"}`,
			[]engine.Flow{flow("van", "a", 1, 1, true), flow("van", "b", 2, 2, true), flow("car", "c", 1, 1, false)}},
		{`{"op": "move", "side": "target", "id": "a", "position": [100]}`,
			[]engine.Flow{flow("van", "a", 1, 100, true), flow("van", "b", 2, 2, true), flow("car", "c", 1, 1, false)}},
		{`{"op": "release", "source": "van", "target": "b"}`,
			[]engine.Flow{flow("van", "a", 2, 100, true), flow("van", "b", 1, 2, false), flow("car", "c", 1, 1, false)}},
		{`{"op": "delete", "side": "target", "id": "a"}`,
			[]engine.Flow{flow("van", "b", 2, 2, false), flow("car", "c", 1, 1, false)}},
	} {
		apply(t, in, updatesOf(t, step.updates)...)
		if got := in.Plan().Flows; !slices.Equal(got, step.want) {
			t.Fatalf("after %s: got %v, want %v", step.updates, got, step.want)
		}
	}
}

func TestPairsThatAreReleasedTogetherAllKeepTheirDiscount(t *testing.T) {
	p := engine.Problem{Mass: engine.Maximal, SwitchCost: new(1e6)}
	var holds, releases []engine.Update
	const count = 20
	for i := range count {
		p.Sources = append(p.Sources, engine.Point{Position: engine.Position{float64(i)}})
		p.Targets = append(p.Targets, engine.Point{Position: engine.Position{float64(i)}})
		source, target := strconv.Itoa(i), strconv.Itoa(count-1-i)
		holds = append(holds, engine.Update{Op: engine.Hold, Source: source, Target: target})
		releases = append(releases, engine.Update{Op: engine.Release, Source: source, Target: target})
	}
	in := solve(t, p)
	apply(t, in, holds...)
	apply(t, in, releases...)
	if got := in.Potentials().Discounted; len(got) != count {
		t.Errorf("%d pairs were released, and these have the discount: %v", count, got)
	}
}

func TestOnePointHasAtMostAThousandHolds(t *testing.T) {
	const most = 1000
	depot := engine.Point{ID: "depot", Position: engine.Position{0}, Weight: new(2.0 * most)}
	p := engine.Problem{Mass: engine.Maximal, Sources: []engine.Point{depot}}
	var holds []engine.Update
	for i := range most + 1 {
		p.Targets = append(p.Targets, pointAt(strconv.Itoa(i), float64(i)))
		holds = append(holds, engine.Update{Op: engine.Hold, Source: "depot", Target: strconv.Itoa(i)})
	}
	in := solve(t, p)
	apply(t, in, holds[:most]...)
	_, err := in.Apply(engine.Batch{Updates: holds[most:]})
	if refusal, ok := errors.AsType[*engine.Error](err); !ok || refusal.Code != engine.LimitExceeded {
		t.Errorf("one hold more gave %v", err)
	}
}

func TestBadHoldsAndLifetimesAreRefused(t *testing.T) {
	const held = `{"op": "hold", "source": "car", "target": "c"}, `
	for updates, want := range map[string]engine.Code{
		held + `{"op": "hold", "source": "car", "target": "a"}`:                         engine.HoldConflict,
		held + `{"op": "hold", "source": "van", "target": "c", "if_exists": true}`:      engine.HoldConflict,
		held + `{"op": "release", "source": "van", "target": "c"}`:                      engine.HoldConflict,
		`{"op": "hold", "source": "bus", "target": "c"}`:                                engine.UnknownID,
		`{"op": "hold", "source": "car", "target": "c", "seconds": 0}`:                  engine.InvalidNumber,
		`{"op": "upsert", "side": "target", "id": "c", "lifetime": -1}`:                 engine.InvalidNumber,
		`{"op": "upsert", "side": "target", "id": "c", "replace_costs": true}`:          engine.InvalidRequest,
		`{"op": "move", "side": "left", "id": "c", "position": [1], "if_exists": true}`: engine.InvalidRequest,
	} {
		in := street(t)
		before := in.Digest()
		_, err := in.Apply(engine.Batch{Updates: updatesOf(t, updates)})
		if refusal, _ := errors.AsType[*engine.Error](err); refusal == nil || refusal.Code != want || in.Digest() != before {
			t.Errorf("%s: got %v, want %s and no change", updates, err, want)
		}
	}
	for problem, want := range map[string]string{
		`"mass": "normalize", "costs": [[1]]`: `use mass "partial"`,
		`"mass": "maximal", "pairs": []`:      "has no cost",
	} {
		p := parse[engine.Problem](t, `{"metric": "matrix", "sources": [{}], "targets": [{}], `+problem+`}`)
		_, errUpdate := solve(t, p).Apply(engine.Batch{Updates: updatesOf(t, `{"op": "hold", "source": "0", "target": "0"}`)})
		p.Holds = []engine.HeldPair{{Source: "0", Target: "0"}}
		for _, err := range []error{errUpdate, p.Validate()} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", problem, err, want)
			}
		}
	}
}

func TestVerifyChecksHolds(t *testing.T) {
	in := street(t)
	free, freePotentials := in.Plan(), in.Potentials()
	apply(t, in, updatesOf(t, `{"op": "hold", "source": "van", "target": "b"}`)...)
	if engine.Verify(in.Problem(), free, freePotentials) == nil {
		t.Error("a plan that ignores a hold passes")
	}
	for name, tamper := range map[string]func(*engine.Problem, *engine.Plan){
		"no such hold": func(p *engine.Problem, _ *engine.Plan) { p.Holds = nil },
		"too little":   func(_ *engine.Problem, plan *engine.Plan) { plan.Flows[1].Mass = 1 },
		"unit cost":    func(_ *engine.Problem, plan *engine.Plan) { plan.Flows[1].Cost = 1 },
		"twice":        func(_ *engine.Problem, plan *engine.Plan) { plan.Flows = append(plan.Flows, plan.Flows[1]) },
		"unpaid":       func(_ *engine.Problem, plan *engine.Plan) { *plan.Cost -= 4 },
	} {
		p, plan := in.Problem(), in.Plan()
		tamper(&p, &plan)
		if engine.Verify(p, plan, in.Potentials()) == nil {
			t.Errorf("%s: the plan passes", name)
		}
	}
}

func TestAClockThatRanAheadDoesNotLengthenALifetime(t *testing.T) {
	in, now := street(t), time.Unix(1e9, 0)
	for _, step := range []struct {
		update string
		at     time.Time
	}{
		{`{"op": "upsert", "side": "target", "id": "c", "lifetime": 5}`, now.Add(time.Hour)},
		{`{"op": "move", "side": "target", "id": "c", "position": [8]}`, now},
		{`{"op": "move", "side": "target", "id": "c", "position": [7]}`, now.Add(time.Second)},
	} {
		if _, _, err := in.ApplyWith(engine.Batch{Updates: updatesOf(t, step.update)}, engine.Options{Now: step.at}); err != nil {
			t.Fatal(err)
		}
	}
	if got, _ := in.NextExpiry(); !got.Equal(now.Add(5 * time.Second)) {
		t.Errorf("the point expires after %v, want 5s", got.Sub(now))
	}
}
