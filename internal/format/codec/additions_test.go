package codec

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
)

// roundTrip returns the value of some JSON, and its encoding, once that reads back the same.
func roundTrip[T any](t *testing.T, text string, write func(*Writer, T), read func(*Reader) T) (value T, _ []byte) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	w := Writer{Format: release.Latest}
	write(&w, value)
	r := NewReader(w.Data)
	r.Format = release.Latest
	if got := read(r); r.Finish() != nil || !reflect.DeepEqual(got, value) {
		t.Errorf("%s came back as %+v (%v)", text, got, r.Finish())
	}
	return value, w.Data
}

func TestEachAdditionIsKeptAndNamed(t *testing.T) {
	for field, feature := range map[string]string{
		`"mass": "partial"`: "", `"mass": "maximal"`: "mass maximal", `"mass": "penalized"`: "mass penalized",
		`"max_cost": 0`: "max_cost", `"penalty": 2`: "penalty", `"targets": [{}, {"penalty": 0}]`: "penalty", `"ship": 3`: "ship",
		`"threshold": 4`: "threshold", `"columns": ["x", ""]`: "columns", `"pairs": []`: "pairs",
		`"pairs": [{"source": "a", "target": "x", "cost": 1.5}]`:                "pairs",
		`"adjustments": [{"source": "a", "target": "x", "by": null}]`:           "adjustments",
		`"retain": {"sources": {"seconds": 0.5}, "targets": {"points": -5000}}`: "retain",
		`"switch_cost": 0`: "switch_cost", `"targets": [{}, {"tags": ["van"]}]`: "tags", `"targets": [{"requires": [""]}]`: "requires",
		`"targets": [{"lifetime": 2}]`: "lifetime", `"holds": [{"source": "a", "target": "x", "seconds": 1, "last_cost": 2}]`: "holds",
	} {
		p, data := roundTrip(t, `{"sources": [{"id": "a"}], `+field+`}`, (*Writer).Problem, (*Reader).Problem)
		if _, got := ProblemNeeds(p); got != feature {
			t.Errorf("%s needs %q, not %q", field, feature, got)
		}
		if first := NewReader(data); feature == "" && (!reflect.DeepEqual(first.Problem(), p) || first.Finish() != nil) {
			t.Errorf("format 1 cannot read %s", field)
		}
	}
	var encodings [][]byte
	for fields, feature := range map[string]string{
		`"op": "delete"`: "", `"op": "upsert"`: "upsert", `"op": "adjust"`: "adjust", `"op": "configure"`: "configure",
		`"op": "delete", "if_exists": true`: "if_exists", `"source": "a"`: "source", `"target": "a"`: "target", `"by": null`: "by", `"by": 0`: "by",
		`"penalty": 1`: "penalty", `"max_cost": 1`: "max_cost", `"ship": 1`: "ship", `"threshold": 1`: "threshold",
		`"retain": null`: "retain", `"retain": {"targets": {"points": 0}}`: "retain",
		`"op": "hold"`: "hold", `"op": "release"`: "release", `"seconds": 1`: "seconds", `"switch_cost": 1`: "switch_cost",
		`"lifetime": 1`: "lifetime", `"lifetime": null`: "lifetime", `"tags": []`: "tags", `"tags": ["van"]`: "tags", `"requires": []`: "requires",
		`"replace_costs": true`: "replace_costs", `"row": {"partners": [-1, 300], "costs": [null]}`: "row",
		`"op": "move", "if_exists": true`: "if_exists on any update but delete",
	} {
		b, data := roundTrip(t, `{"if_version": 3, "updates": [{"op": "move"}, {`+fields+`}]}`, (*Writer).Batch, (*Reader).Batch)
		if _, got := BatchNeeds(b); got != feature {
			t.Errorf("%s needs %q, not %q", fields, feature, got)
		}
		for _, other := range encodings {
			if bytes.Equal(data, other) {
				t.Errorf("%s would share an idempotency key with another batch", fields)
			}
		}
		encodings = append(encodings, data)
	}
	roundTrip(t, `{"version": 2, "shipped": 3, "skipped": [0, 7, 900], "above": false, "blocked": {"side": "target", "ids": ["x"]}, "time": "2026-01-02T03:04:05.678901Z"}`,
		(*Writer).Result, (*Reader).Result)
	roundTrip(t, `{"updates": [], "partners": ["a", "b"]}`, (*Writer).Batch, (*Reader).Batch)
	roundTrip(t, `{"sources": ["a"], "targets": [], "holds": [{"source": "b", "target": "x"}]}`, (*Writer).Expired, (*Reader).Expired)
	_, _ = roundTrip[*engine.Error](t, `{"code": "unknown_id", "index": 0}`, (*Writer).Refusal, (*Reader).Refusal)
}
