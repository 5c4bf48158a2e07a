package engine_test

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/otnode/otnode/engine"
)

type testCase struct {
	Problem engine.Problem
	Batches [][]engine.Update
	Expect  []any
	Error   engine.Code
}

func TestCases(t *testing.T) {
	files, err := filepath.Glob("testdata/cases/*.json")
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d cases: %v", len(files), err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			data, err := os.ReadFile(file)
			var c testCase
			if err = errors.Join(err, json.Unmarshal(data, &c)); err != nil {
				t.Fatal(err)
			}
			in, err := engine.New(c.Problem)
			for step := 0; err == nil; step++ {
				if c.Error == "" {
					expect(t, in, c.Expect[step])
				}
				if step == len(c.Batches) {
					break
				}
				_, err = in.Apply(engine.Batch{Updates: c.Batches[step]})
			}
			if got := codeOf(err); got != c.Error {
				t.Fatalf("got error %q (%v), want %q", got, err, c.Error)
			}
		})
	}
}

// expect checks a status given by name, or else a cost and its certificate.
func expect(t *testing.T, in *engine.Instance, want any) {
	t.Helper()
	got := in.Result()
	if status, named := want.(string); named {
		if string(got.Status) != status || got.Cost != nil {
			t.Fatalf("version %d: got %+v, want %s", got.Version, got, status)
		}
		return
	}
	if got.Status != engine.Optimal {
		t.Fatalf("version %d: got %s, want cost %v", got.Version, got.Status, want)
	}
	if cost := want.(float64); math.Abs(*got.Cost-cost) > 1e-9*math.Abs(cost) {
		t.Fatalf("version %d: got cost %v, want %v", got.Version, *got.Cost, cost)
	}
	if err := engine.Verify(in.Problem(), in.Plan(), in.Potentials()); err != nil {
		t.Fatalf("version %d: %v", got.Version, err)
	}
}

func codeOf(err error) engine.Code {
	if refusal, ok := errors.AsType[*engine.Error](err); ok {
		return refusal.Code
	}
	if err != nil {
		return "not a refusal"
	}
	return ""
}
