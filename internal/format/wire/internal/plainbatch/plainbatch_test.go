package plainbatch_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/format/wire/internal/plainbatch"
	"github.com/otnode/otnode/internal/sched/pace"
)

var plain = []string{
	`{}`,
	` { "if_version" : 18446744073709551615 ,` + "\r\n\t" + `"updates" : [ ] } `,
	`{"updates":[{"op":"insert","side":"target","id":"é,]","position":[0,-0,255,1.5,-2e-3,1E+308,999999999999999,9007199254740993],"weight":10},{}]}`,
	`{"updates": [{"op": "transfer", "side": "source", "from": "a", "to": "", "amount": 0.25}, {"op": "hop", "position": []}], "if_version": 0}`,
	`{"updates": [{"op": "upsert", "penalty": 2, "if_exists": true}, {"op": "adjust", "source": "a", "target": "x", "by": null}, {"by": -1, "if_exists": false}]}`,
}

// agree fails unless the text is declined, or read as the general decoder reads it.
func agree(t *testing.T, text []byte) (accepted bool) {
	t.Helper()
	got, accepted := plainbatch.Parse(text, 1, pace.Free{})
	if !accepted {
		return false
	}
	// A type of its own can only be read by reflection.
	var want struct{ engine.Batch }
	err := wire.Parse(text, &want, 0, pace.Free{})
	// The JSON tells the two zeros apart.
	gotJSON, _ := json.Marshal(got)
	wantJSON, _ := json.Marshal(want)
	if err != nil || !reflect.DeepEqual(got, want.Batch) || !bytes.Equal(gotJSON, wantJSON) {
		t.Fatalf("%q: got %s, want %s (%v)", text, gotJSON, wantJSON, err)
	}
	return true
}

func TestEveryEditOfOneByteIsDeclinedOrReadRightly(t *testing.T) {
	for _, text := range plain {
		if !agree(t, []byte(text)) {
			t.Errorf("%s was declined", text)
		}
		for i := range len(text) + 1 {
			before, after := []byte(text[:i]), []byte(text[i:])
			agree(t, before)
			agree(t, slices.Concat(before, after[min(1, len(after)):]))
			for _, c := range []byte("\x00\n\v\x7f\xff \"\\{}[],:+-.019eE_xn") {
				agree(t, slices.Concat(before, []byte{c}, after))
				agree(t, slices.Concat(before, []byte{c}, after[min(1, len(after)):]))
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range slices.Concat(plain, []string{
		`{"updates": [], "updates": []}`, `{"if_version": 1, "if_version": 1}`, `{"updates": null}`,
		`{"updates": [{"id": "", "id": ""}]}`, `{"updates": [{"id": "\u0061"}]}`, `{"updates": [{"costs": {"a": 1}}]}`,
		`{"updates": [{"weight": null}]}`, `{"updates": [{"position": [1e999]}]}`, `{"updates": [{"position": [NaN]}]}`,
	}) {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) { agree(t, text) })
}
