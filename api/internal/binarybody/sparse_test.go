package binarybody

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
)

type lists = map[string][]float64

// framed returns a body with some lists, in the order of their names.
func framed(text string, arrays lists) *bytes.Reader {
	header, data := frame.Header{JSONBytes: uint32(len(text))}, []byte(text)
	for _, name := range slices.Sorted(maps.Keys(arrays)) {
		header.Arrays = append(header.Arrays, frame.Array{Name: name, Type: frame.Float64, Rows: uint32(len(arrays[name])), Columns: 1})
		data, _ = binary.Append(data, binary.LittleEndian, arrays[name])
	}
	return bytes.NewReader(append(header.Append(nil), data...))
}

const (
	unpaired = `{"metric": "matrix", "sources": [{"id": "a"}], "targets": [{}, {}]`
	tick     = `{"partners": ["a", "b"], "updates": [{"op": "move", "row": {}}, {"op": "insert"}, {"op": "upsert", "row": {}}]}`
)

func TestSparseFormsAgreeWithJSON(t *testing.T) {
	var wantProblem engine.Problem
	var wantBatch engine.Batch
	for text, into := range map[string]any{
		unpaired + `, "pairs": [{"source": "a", "target": "1", "cost": 2.5}, {"source": "a", "target": "0", "cost": null}]}`: &wantProblem,
		`{"partners": ["a", "b"], "updates": [{"op": "move", "row": {"partners": [1, 0], "costs": [3, 4]}}, {"op": "insert", "position": [9]},
			{"op": "upsert", "row": {"partners": [1], "costs": [5]}}]}`: &wantBatch,
	} {
		if err := wire.Decode(strings.NewReader(text), into); err != nil {
			t.Fatal(err)
		}
	}
	p, err := Problem(framed(unpaired+"}", lists{"pair_sources": {0, 0}, "pair_targets": {1, 0}, "pair_costs": {2.5, math.Inf(1)}}), under(engine.DefaultLimits()))
	if err != nil || !reflect.DeepEqual(p, wantProblem) {
		t.Errorf("got %+v (%v), want %+v", p, err, wantProblem)
	}
	b, err := Batch(framed(tick, lists{"matrix": {9}, "row_lengths": {2, 1}, "row_partners": {1, 0, 1}, "row_costs": {3, 4, 5}}), under(engine.DefaultLimits()))
	if err != nil || !reflect.DeepEqual(b, wantBatch) {
		t.Errorf("got %+v (%v), want %+v", b, err, wantBatch)
	}
}

func TestSparseFormsThatDoNotFitAreRefused(t *testing.T) {
	for want, arrays := range map[string]lists{
		"one of each":       {"pair_sources": {0}, "pair_costs": {1}},
		"count rows from 0": {"pair_sources": {0}, "pair_targets": {2}, "pair_costs": {1}},
		"leave out":         {"matrix": {1}, "pair_costs": {}},
		"named":             {"row_costs": {1}},
	} {
		if _, err := Problem(framed(unpaired+"}", arrays), under(engine.Limits{})); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", arrays, err, want)
		}
	}
	for _, arrays := range []lists{
		{"row_lengths": {1}, "row_partners": {0}, "row_costs": {1}},
		{"row_lengths": {1, 1}, "row_partners": {0}, "row_costs": {1}},
		{"row_lengths": {0, 0}, "row_partners": {0}, "row_costs": {1}},
		{"row_lengths": {-1, 2}, "row_partners": {0}, "row_costs": {1}},
		{"row_lengths": {1, 0}, "row_partners": {2}, "row_costs": {1}},
		{"row_lengths": {1, 0}, "row_partners": {0.5}, "row_costs": {1}},
	} {
		arrays["matrix"] = []float64{9}
		if _, err := Batch(framed(tick, arrays), under(engine.Limits{})); err == nil || !strings.Contains(err.Error(), "row_partners") {
			t.Errorf("%v: got %v", arrays, err)
		}
	}
}

func TestRowsNeedNotListTheirPartners(t *testing.T) {
	b, err := Batch(framed(tick, lists{"matrix": {9}, "row_lengths": {2, 2}, "row_costs": {3, 4, 5, 6}}), under(engine.DefaultLimits()))
	if err != nil {
		t.Fatal(err)
	}
	got := []engine.CostRow{*b.Updates[0].Row, *b.Updates[2].Row}
	if want := []engine.CostRow{{Costs: []engine.Cost{3, 4}}, {Costs: []engine.Cost{5, 6}}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
