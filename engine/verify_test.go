package engine_test

import (
	"math"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestVerifyFindsEachFault(t *testing.T) {
	// The optimum is a to x and b to y, with c left over.
	const problem = `{"metric": "matrix", "mass": "partial", "costs": [[1, 2], [3, 1], [4, null]],
		"sources": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "targets": [{"id": "x"}, {"id": "y"}]}`
	swap := func(p *engine.Plan) { p.Flows[0].Target, p.Flows[1].Target, p.Cost = "y", "x", new(5.0) }
	shift := func(d *engine.Potentials, by float64) {
		for id := range d.Sources {
			d.Sources[id] += by
		}
		for id := range d.Targets {
			d.Targets[id] -= by
		}
	}
	for fault, forge := range map[string]func(*engine.Plan, *engine.Potentials){
		"version":                 func(p *engine.Plan, _ *engine.Potentials) { p.Version++ },
		"no plan":                 func(p *engine.Plan, _ *engine.Potentials) { p.Cost = nil },
		"claims a cost of 2.0000": func(p *engine.Plan, _ *engine.Potentials) { *p.Cost += 1e-7 },
		"claims a cost of NaN":    func(p *engine.Plan, _ *engine.Potentials) { *p.Cost = math.NaN() },
		"plan ships 0.9":          func(p *engine.Plan, _ *engine.Potentials) { p.Flows[0].Mass -= 1e-7 },
		"not a positive mass":     func(p *engine.Plan, _ *engine.Potentials) { p.Flows[0].Source = "z" },
		"forbidden":               func(p *engine.Plan, _ *engine.Potentials) { p.Flows[1].Source = "c" },
		"no finite potential":     func(_ *engine.Plan, d *engine.Potentials) { delete(d.Targets, "y") },
		"potentials sum to":       func(p *engine.Plan, _ *engine.Potentials) { swap(p) },
		"is positive":             func(_ *engine.Plan, d *engine.Potentials) { shift(d, 1) },
		"mass left over":          func(_ *engine.Plan, d *engine.Potentials) { shift(d, -1) },
		"less than its potentials": func(p *engine.Plan, d *engine.Potentials) {
			swap(p)
			d.Targets["x"], d.Targets["y"] = 3, 2
		},
	} {
		plan := engine.Plan{Cost: new(2.0), Flows: []engine.Flow{{Source: "a", Target: "x", Mass: 1}, {Source: "b", Target: "y", Mass: 1}}}
		potentials := engine.Potentials{Sources: map[string]float64{"a": 0, "b": 0, "c": 0}, Targets: map[string]float64{"x": 1, "y": 1}}
		if err := engine.Verify(parse[engine.Problem](t, problem), plan, potentials); err != nil {
			t.Fatal(err)
		}
		forge(&plan, &potentials)
		if err := engine.Verify(parse[engine.Problem](t, problem), plan, potentials); err == nil || !strings.Contains(err.Error(), fault) {
			t.Errorf("got %v, want a fault with %q", err, fault)
		}
	}
}

func TestHugePotentialsProveNothing(t *testing.T) {
	p := parse[engine.Problem](t, `{"metric": "matrix", "sources": [{}, {}], "targets": [{}, {}], "costs": [[1, 2], [2, 1]]}`)
	worst := engine.Plan{Cost: new(2.0), Flows: []engine.Flow{{Source: "0", Target: "1", Mass: 0.5}, {Source: "1", Target: "0", Mass: 0.5}}}
	huge := engine.Potentials{Sources: map[string]float64{"0": 1e300, "1": 1e300}, Targets: map[string]float64{"0": -1e300, "1": -1e300}}
	if engine.Verify(p, worst, huge) == nil {
		t.Error("the worst plan passed")
	}
}
