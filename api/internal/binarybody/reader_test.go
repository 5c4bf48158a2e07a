package binarybody

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"math"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
)

func body[T float32 | float64](text string, rows, columns uint32, numbers ...T) []byte {
	data := []byte{'O', 'T', 'N', 'A', 1, 0, byte(binary.Size(T(0))), 0}
	data, _ = binary.Append(data, binary.LittleEndian, []uint32{uint32(len(text)), rows, columns})
	data, _ = binary.Append(append(data, text...), binary.LittleEndian, numbers)
	return data
}

// named returns a problem of two points in version 2 of the framing.
func named(name string) []byte {
	header := frame.Header{JSONBytes: uint32(len(pair)), Arrays: []frame.Array{{Name: name, Type: frame.Int32, Rows: 2, Columns: 1}}}
	return append(header.Append(nil), pair+"\x05\x00\x00\x00\x07\x00\x00\x00"...)
}

func under(limits engine.Limits) *guard.Decoder { return &guard.Decoder{Limits: limits} }

func with(data []byte, offset int, b ...byte) []byte {
	data = bytes.Clone(data)
	copy(data[offset:], b)
	return data
}

const (
	pair  = `{"sources": [{"id": "a,\"", "weight": 2}], "targets": [{}]}`
	costs = `{"metric": "matrix", "sources": [{}], "targets": [{}, {}]}`
	moves = `{"updates": [{"op": "move", "side": "source", "id": "a"}, {"op": "delete", "side": "source", "id": "b"},
		{"op": "insert", "side": "target", "id": "c"}], "if_version": 3}`
)

var (
	goodPair  = body(pair, 2, 2, 0.1, 2, 3, 4)
	goodCosts = body(costs, 1, 2, float32(-1.5), float32(math.Inf(1)))
	goodMoves = body(moves, 2, 1, 7.0, 8)
)

func TestTheFormsAgreeWithJSON(t *testing.T) {
	same := func(got any, err error, text string) {
		t.Helper()
		want := reflect.New(reflect.TypeOf(got))
		if err := errors.Join(err, wire.Decode(strings.NewReader(text), want.Interface())); err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(got, want.Elem().Interface()) {
			t.Errorf("got %+v, want %s", got, text)
		}
	}
	p, err := Problem(bytes.NewReader(goodPair), under(engine.DefaultLimits()))
	same(p, err, `{"sources": [{"id": "a,\"", "weight": 2, "position": [0.1, 2]}], "targets": [{"position": [3, 4]}]}`)
	p, err = Problem(bytes.NewReader(named("matrix")), under(engine.DefaultLimits()))
	same(p, err, `{"sources": [{"id": "a,\"", "weight": 2, "position": [5]}], "targets": [{"position": [7]}]}`)
	p, err = Problem(bytes.NewReader(goodCosts), under(engine.Limits{}))
	same(p, err, `{"metric": "matrix", "sources": [{}], "targets": [{}, {}], "costs": [[-1.5, null]]}`)
	b, err := Batch(bytes.NewReader(goodMoves), under(engine.DefaultLimits()))
	same(b, err, strings.NewReplacer(`"a"`, `"a", "position": [7]`, `"c"`, `"c", "position": [8]`).Replace(moves))

	const upserts = `{"updates": [{"op": "upsert", "id": "a"}, {"op": "upsert", "id": "b", "position": [5]}, {"op": "move", "id": "c"}]}`
	b, err = Batch(bytes.NewReader(body(upserts, 2, 1, 7.0, 8)), under(engine.DefaultLimits()))
	same(b, err, strings.NewReplacer(`"a"`, `"a", "position": [7]`, `"c"`, `"c", "position": [8]`).Replace(upserts))
	b, err = Batch(bytes.NewReader(body(upserts, 1, 1, 8.0)), under(engine.DefaultLimits()))
	same(b, err, strings.Replace(upserts, `"c"`, `"c", "position": [8]`, 1))

	// The bytes that docs/api.md shows.
	p, err = Problem(strings.NewReader("OTNA\x01\x00\x04\x00\x1f\x00\x00\x00\x02\x00\x00\x00\x01\x00\x00\x00"+
		`{"sources":[{}],"targets":[{}]}`+"\x00\x00\x80\x3f\x00\x00\x40\x40"), under(engine.DefaultLimits()))
	same(p, err, `{"sources": [{"position": [1]}], "targets": [{"position": [3]}]}`)
}

func TestRefusals(t *testing.T) {
	limits := engine.Limits{Points: 3, Dimensions: 2, Updates: 3, IDBytes: 4, Memory: 1 << 30}
	problem := func(in io.Reader) error { _, err := Problem(in, under(limits)); return err }
	batch := func(in io.Reader) error { _, err := Batch(in, under(limits)); return err }
	tight := func(in io.Reader) error { _, err := Problem(in, under(engine.Limits{Memory: 1})); return err }
	none := body[float64]
	for _, c := range []struct {
		read   func(io.Reader) error
		data   []byte
		code   engine.Code
		detail string
	}{
		{problem, goodPair[:7], engine.InvalidRequest, "ends inside its header"},
		{problem, goodPair[:30], engine.InvalidRequest, "ends inside its JSON"},
		{problem, goodPair[:len(goodPair)-1], engine.InvalidRequest, "targets[0]: the body ends inside its matrix"},
		{problem, append(bytes.Clone(goodPair), 0), engine.InvalidRequest, "goes on after"},
		{problem, []byte(pair), engine.InvalidRequest, "must begin with"},
		{problem, with(goodPair, 4, 3), engine.InvalidRequest, "format version 3"},
		{problem, named("typo"), engine.InvalidRequest, `an array named "typo"`},
		{problem, with(goodPair, 6, 2), engine.InvalidRequest, "2 bytes wide"},
		{problem, none(pair, 3, 2), engine.DimensionMismatch, "3 rows for 1 sources"},
		{problem, none(costs, 2, 1), engine.DimensionMismatch, "2 by 1"},
		{problem, none(`{"sources": [{"position": [1]}]}`, 1, 1), engine.InvalidRequest, "sources[0]: position is in the JSON"},
		{problem, none(`{"costs": []}`, 0, 0), engine.InvalidRequest, "costs is in the JSON"},
		{problem, none(`{"metrik": 1}`, 0, 0), engine.InvalidRequest, "metrik"},
		{problem, none(`{"sources": [`+strings.Repeat("{},", 99)+`{}]}`, 1, 1), engine.LimitExceeded, "sources: there are more than the limit of 3"},
		{problem, body(pair, 2, 1, 0, math.Inf(1)), engine.InvalidNumber, "targets[0]: column 0 is +Inf"},
		{problem, body(costs, 1, 2, 0, math.NaN()), engine.InvalidNumber, "costs[0]: column 1 is NaN"},
		{problem, body(costs, 1, 2, math.Inf(-1), 0), engine.InvalidNumber, "-Inf"},
		{batch, none(moves, 1, 1), engine.DimensionMismatch, "1 rows for 2 moves"},
		{batch, body(moves, 2, 1, 0, math.NaN()), engine.InvalidNumber, "updates[2]: column 0"},
		{batch, none(`{"updates": [{"position": [1]}]}`, 0, 0), engine.InvalidRequest, "updates[0]: position"},
		// None of these bodies has its matrix, so each is refused before that is read.
		{problem, none(pair, 7, 2)[:20], engine.LimitExceeded, "7 rows"},
		{problem, none(pair, 2, 4)[:20], engine.LimitExceeded, "4 columns"},
		{problem, with(goodPair, 11, 0xff)[:20], engine.LimitExceeded, "bytes of JSON"},
		{problem, none(pair, 2, 3), engine.LimitExceeded, "3 dimensions"},
		{problem, none(`{"sources": [{"id": "longer"}]}`, 1, 1), engine.LimitExceeded, "ID"},
		{tight, none(pair, 2, 2), engine.LimitExceeded, "memory"},
		{tight, none(costs, 1, 2), engine.LimitExceeded, "memory"},
		{tight, none(pair, 2, math.MaxUint32)[:20], engine.LimitExceeded, "columns"},
		{batch, none(moves, 4, 1)[:20], engine.LimitExceeded, "4 rows"},
		{batch, none(moves, 2, 3)[:20], engine.LimitExceeded, "3 columns"},
	} {
		if err := c.read(bytes.NewReader(c.data)); wire.CodeOf(err) != c.code || !strings.Contains(err.Error(), c.detail) {
			t.Errorf("got %s %v, want %s with %q", wire.CodeOf(err), err, c.code, c.detail)
		}
	}
}

func TestAnErrorOfTheSourceIsPassedOn(t *testing.T) {
	broken := errors.New("broken")
	for n := range len(goodPair) + 1 {
		in := io.MultiReader(bytes.NewReader(goodPair[:n]), iotest.ErrReader(broken))
		if _, err := Problem(in, under(engine.Limits{})); !errors.Is(err, broken) {
			t.Fatalf("after %d bytes: got %v", n, err)
		}
	}
}

func TestClaimedSizesAreNotAllocated(t *testing.T) {
	points := `{"sources": [` + strings.Repeat("{},", 999) + `{}]}`
	for _, data := range [][]byte{with(goodPair, 11, 0xff), body[float64](points, 1000, 100_000)} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Problem(bytes.NewReader(data), under(engine.Limits{}))
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; err == nil || spent > 4<<20 {
			t.Errorf("%d bytes cost %d, and gave %v", len(data), spent, err)
		}
	}
}

// FuzzBodies checks that a body is either refused with a code, or is within the
// limits and has a JSON form.
func FuzzBodies(f *testing.F) {
	for _, data := range [][]byte{goodPair, goodCosts, goodMoves, named("matrix")} {
		f.Add(data)
	}
	limits := engine.Limits{Points: 4, Dimensions: 3, Updates: 4, IDBytes: 8}
	f.Fuzz(func(t *testing.T, data []byte) {
		accepted := func(v any, err error) bool {
			if wire.CodeOf(err) == wire.Internal {
				t.Fatalf("a refusal has no code: %v", err)
			}
			if _, bad := json.Marshal(v); err == nil && bad != nil {
				t.Fatalf("accepted what JSON cannot carry: %v", bad)
			}
			return err == nil
		}
		if p, err := Problem(bytes.NewReader(data), under(limits)); accepted(p, err) && limits.CheckProblem(p) != nil {
			t.Fatalf("accepted %+v", p)
		}
		if b, err := Batch(bytes.NewReader(data), under(limits)); accepted(b, err) {
			for _, u := range b.Updates {
				if len(u.Position) > limits.Dimensions {
					t.Fatalf("accepted %+v", u)
				}
			}
		}
	})
}
