package chaos

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var sabotage = flag.Bool("sabotage", false, "build otnode with each deliberate fault, and run its chaos command")

// defect is a change to the source that breaks one promise. It is built through an
// overlay, so no switch for it is in the product.
type defect struct {
	file, sound, broken string
	// check must fail, and say so much.
	check, says string
}

var defects = map[string]defect{
	"lose an acknowledged write": {
		"fsm/update.go",
		"if first, seen := m.find(u.ticket); seen {",
		`if _, seen := m.find(u.ticket); !seen && u.ticket.Key[0]%8 == 0 {
			lost := m.latest()
			lost.Version++
			return Outcome{Result: lost}, nil
		}
		if first, seen := m.find(u.ticket); seen {`,
		"exactly_once", "an acknowledged write is lost",
	},
	"apply a retry twice": {
		"fsm/update.go",
		"m.find(u.ticket); seen {",
		"m.find(u.ticket); seen && false {",
		"exactly_once", "a retry",
	},
	"drop a change": {
		"fsm/changes.go",
		"events = append(events, readEvent(r, results[len(events)]))",
		`event := readEvent(r, results[len(events)])
		event.Changes = event.Changes[min(1, len(event.Changes)):]
		events = append(events, event)`,
		"changes", "the changes give",
	},
	"serve a stale read as linearizable": {
		"cluster/internal/router/operations.go",
		"request{Op: opRead, Query: q}",
		"request{Op: opRead, Query: replica.Query{View: q.View, Side: q.Side, Point: q.Point, Stale: true}}",
		"linearizable", "no order of the calls explains",
	},
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// overlay writes the defect into dir, and returns the file for go build -overlay.
func (d defect) overlay(t *testing.T, dir string) string {
	original := must(filepath.Abs(filepath.Join("..", "..", "..", d.file)))
	source := string(must(os.ReadFile(original)))
	if count := strings.Count(source, d.sound); count != 1 {
		t.Fatalf("%s has %q %d times; make the defect fit the code again", d.file, d.sound, count)
	}
	patched, overlay := filepath.Join(dir, "patched.go"), filepath.Join(dir, "overlay.json")
	for path, data := range map[string][]byte{
		patched: []byte(strings.Replace(source, d.sound, d.broken, 1)),
		overlay: must(json.Marshal(map[string]any{"Replace": map[string]string{original: patched}})),
	} {
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return overlay
}

func TestEachDeliberateDefectIsReported(t *testing.T) {
	for name, d := range defects {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			overlay, binary := d.overlay(t, dir), filepath.Join(dir, "otnode")
			if !*sabotage {
				t.Skip("the defect fits the source; -sabotage builds and runs it")
			}
			t.Parallel()
			if out, err := exec.Command("go", "build", "-buildvcs=false", "-overlay", overlay, "-o", binary, "../../../cmd/otnode").CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			command := exec.Command(binary, "chaos", "--json", "--seed", "1", "--faults", "kill", "--duration", "6s")
			command.Dir, command.Env, command.Stderr = dir, append(os.Environ(), "TMPDIR="+dir), t.Output()
			stdout, _ := command.Output()
			var report Report
			if err := json.Unmarshal(stdout, &report); err != nil || report.Passed || command.ProcessState.ExitCode() != 1 {
				t.Fatalf("%v, with the report %s", command.ProcessState, stdout)
			}
			check := report.Checks[slices.IndexFunc(report.Checks, func(c Check) bool { return c.Name == d.check })]
			if t.Log(report); check.Passed || !strings.Contains(strings.Join(check.Problems, "\n"), d.says) {
				t.Errorf("the check %s does not say %q", d.check, d.says)
			}
			for _, kept := range []string{"history.jsonl", "report.json", "n1.log", "../otnode-chaos.html"} {
				if info, err := os.Stat(filepath.Join(report.Kept, kept)); err != nil || info.Size() == 0 {
					t.Errorf("%s was not kept: %v", kept, err)
				}
			}
		})
	}
}
