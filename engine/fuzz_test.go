package engine_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/otnode/otnode/engine"
)

// FuzzCases varies the cases. Whatever is accepted must be proved optimal, and
// whatever is refused must change nothing.
func FuzzCases(f *testing.F) {
	files, _ := filepath.Glob("testdata/cases/*.json")
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var c testCase
		if json.Unmarshal(data, &c) != nil || c.Problem.Validate() != nil {
			return
		}
		in := solve(t, c.Problem)
		for _, updates := range append([][]engine.Update{nil}, c.Batches...) {
			before := restored(t, in)
			if _, err := in.Apply(engine.Batch{Updates: updates}); err != nil {
				checkSame(t, before, in)
			}
			if err := engine.Verify(in.Problem(), in.Plan(), in.Potentials()); err != nil && in.Result().Status != engine.Infeasible {
				t.Fatal(err)
			}
		}
	})
}
