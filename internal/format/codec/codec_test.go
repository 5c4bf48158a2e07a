package codec

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/otnode/otnode/engine"
)

var (
	problem = engine.Problem{
		Metric: engine.Matrix, Mass: engine.Partial, Seed: -7,
		Sources: []engine.Point{{ID: "a", Weight: new(0.0)}, {Position: engine.Position{}}, {Position: engine.Position{1, 5e-324}}},
		Targets: []engine.Point{},
		Costs:   [][]engine.Cost{{-1, engine.Forbidden()}, {}, nil},
	}
	batch = engine.Batch{IfVersion: new(uint64(0)), Updates: []engine.Update{
		{Op: engine.Move, Side: engine.Source, ID: "a", Costs: map[string]engine.Cost{}},
		{Op: engine.Insert, Side: engine.Target, ID: "é", Costs: map[string]engine.Cost{"a": engine.Forbidden(), "b": 0, "c": 1}, Weight: new(0.0)},
		{Op: engine.Transfer, From: "x", To: "y", Amount: new(0.0), Position: engine.Position{3}},
		{},
	}}
	result = engine.Result{Version: 9, Status: engine.Optimal, Cost: new(0.0), Pivots: 4}
)

func encodeAll() []byte {
	var w Writer
	w.Problem(problem)
	w.Batch(batch)
	w.Result(result)
	return w.Data
}

func TestNilEmptyZeroAndInfinitySurvive(t *testing.T) {
	r := NewReader(encodeAll())
	got, want := []any{r.Problem(), r.Batch(), r.Result()}, []any{problem, batch, result}
	if err := r.Finish(); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v (%v), want %+v", got, err, want)
	}
}

func TestMapOrderDoesNotShow(t *testing.T) {
	for range 20 {
		if !bytes.Equal(encodeAll(), encodeAll()) {
			t.Fatal("one batch has two encodings")
		}
	}
}

func TestEveryTruncationIsNoticed(t *testing.T) {
	data := encodeAll()
	for n := range data {
		r := NewReader(data[:n])
		_, _, _ = r.Problem(), r.Batch(), r.Result()
		if r.Finish() == nil {
			t.Fatalf("%d of %d bytes passed for the whole", n, len(data))
		}
	}
}

// A field that the engine gains would be dropped on its way through the log.
func TestEncodingsCoverEveryField(t *testing.T) {
	for _, c := range []struct {
		value  any
		fields int
	}{{engine.Problem{}, 16}, {engine.Point{}, 7}, {engine.HeldPair{}, 4}, {engine.Batch{}, 3}, {engine.Update{}, 25}, {engine.Result{}, 10}, {engine.Error{}, 3}} {
		if got := reflect.TypeOf(c.value).NumField(); got != c.fields {
			t.Errorf("%T has %d fields and %d are encoded; encode the rest, under a new format version", c.value, got, c.fields)
		}
	}
}
