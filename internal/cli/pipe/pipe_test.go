package pipe

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
)

// The Python client's tests check the answers against POT and SciPy. This checks that a
// refusal of any kind leaves the stream in step.
func TestTheNextRequestIsAnsweredAfterARefusal(t *testing.T) {
	line := func(more bulk) bulk {
		numbers := bulk{"shapes": {2, 1, 1}, "source_positions": {0, 2}, "target_positions": {3}}
		maps.Copy(numbers, more)
		return numbers
	}
	const matrix = `{"op": "solve", "problem": {"metric": "matrix"}}`
	steps := []struct {
		request string
		numbers bulk
		want    string
	}{
		{`{"op": "cost"}`, nil, "not_found"},
		{`{"op": "solve", "typo": 1}`, line(nil), "invalid_request"},
		{`{"op": "solve"}`, line(bulk{"source_positions": {1}}), "dimension_mismatch"},
		{`{"op": "solve"}`, line(bulk{"shapes": {2, -1, 1}}), "dimension_mismatch"},
		{`{"op": "solve", "problem": {"columns": ["x", "y"]}}`, line(nil), "columns has 2 names"},
		{`{"op": "fits", "bytes": 3000000}`, nil, "limit_exceeded"},
		{matrix, bulk{"shapes": {600, 600, 0}, "costs": make([]float64, 600*600)}, "limit_exceeded"},
		{matrix, bulk{"shapes": {2, 1, 0}, "pair_sources": {2}, "pair_targets": {0}, "pair_costs": {1}}, "dimension_mismatch"},
		{matrix, bulk{"shapes": {1, 1, 0, 1, 1, 0}, "costs": {1, math.Inf(1)}}, `"status":"infeasible","index":1`},
		{`{"op": "create"}`, line(nil), "{}"},
		{`{"op": "set"}`, bulk{"target_positions": {1}}, "version_conflict"},
		{`{"op": "rows"}`, nil, `"sources":["0","1"]`},
		{`{"op": "set"}`, bulk{"target_positions": {2}}, "optimal"},
		{`{"op": "set"}`, bulk{"target_positions": {math.NaN()}}, "invalid_number"},
		{`{"op": "cost"}`, nil, `"version":2,"status":"optimal","cost":2,`},
		{`{"op": "update", "batch": {"updates": []}}`, bulk{"placed": {0}, "positions": {1}}, "dimension_mismatch"},
		{`{"op": "update", "batch": {"updates": [{"op": "move", "side": "target", "id": "0"}]}}`, bulk{"placed": {0}, "positions": {1}}, `"cost":1,`},
		{`{"op": "solve", "plan": true}`, line(bulk{"shapes": {2, 1, 1, 2, 1, 1}, "source_weights": {1, 3, 1, 0}}), "optimal"},
	}

	var shared [2]*os.File
	for k := range shared {
		file, err := os.CreateTemp(t.TempDir(), "requests")
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		shared[k] = file
	}
	// Each read by the child puts the next request in the file, as the parent does once it has an answer.
	sent := 0
	parent := readerFunc(func(length []byte) (int, error) {
		if sent == len(steps) {
			return 0, io.EOF
		}
		var message bytes.Buffer
		err := writeMessage(bufio.NewWriter(&message), json.RawMessage(steps[sent].request), steps[sent].numbers)
		sent++
		n := copy(length, message.Next(8))
		_, errWrite := shared[0].WriteAt(message.Bytes(), 0)
		return n, errors.Join(err, errWrite)
	})
	var out bytes.Buffer
	if err := Serve(t.Context(), parent, shared, &out, 2<<20); err != nil {
		t.Fatal(err)
	}
	var last bulk
	for _, step := range steps {
		document, numbers, err := parseMessage(out.Next(int(binary.LittleEndian.Uint64(out.Next(8)))))
		if err != nil || !strings.Contains(string(document), step.want) {
			t.Fatalf("%s: got %s and %v, want %s", step.request, document, err, step.want)
		}
		last = numbers
	}
	want := bulk{"costs": {3, 9}, "flows": {2, 1}, "rows": {0, 1, 0}, "columns": {0, 0, 0}, "mass": {0.25, 0.75, 1}}
	if !reflect.DeepEqual(last, want) {
		t.Errorf("the solutions are %v", last)
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
