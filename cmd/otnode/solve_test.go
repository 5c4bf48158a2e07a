package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestSolveCases(t *testing.T) {
	paths, err := filepath.Glob("../../engine/testdata/cases/*.json")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			c := parse[struct {
				Problem json.RawMessage
				Batches []json.RawMessage
				Expect  []any
				Error   engine.Code
			}](t, string(data))
			s := newShell(t)
			var updates strings.Builder
			for _, batch := range c.Batches {
				fmt.Fprintf(&updates, "{\"updates\": %s}\n", strings.ReplaceAll(string(batch), "\n", " "))
			}
			s.write("p.json", string(c.Problem))
			s.write("u.jsonl", updates.String())
			solve := s.start("solve --problem p.json --updates u.jsonl --json")
			if c.Error != "" {
				if _, stderr := solve.wait(1); parse[engine.Error](t, stderr).Code != c.Error {
					t.Errorf("got %s, want %s", stderr, c.Error)
				}
				return
			}
			stdout, _ := solve.wait(0)
			lines := slices.Collect(strings.Lines(stdout))
			if len(lines) != len(c.Expect) {
				t.Fatalf("got %d results, want %d", len(lines), len(c.Expect))
			}
			for i, want := range c.Expect {
				if got := parse[engine.Result](t, lines[i]); got.Version != uint64(i+1) || !matches(got, want) {
					t.Errorf("got %s, want %v", lines[i], want)
				}
			}
		})
	}
}

// matches compares a result with a cost, or with the name of a status.
func matches(got engine.Result, want any) bool {
	if cost, ok := want.(float64); ok {
		return got.Status == engine.Optimal && math.Abs(*got.Cost-cost) <= 1e-9*math.Abs(cost)
	}
	return string(got.Status) == want && got.Cost == nil
}

// withTables adds two tables. Each source is 3 and 4 away from its best target.
func withTables(s *shell) *shell {
	s.write("s.csv", "id,x,y\n=a,0,0\nb\x1b[2J,100,0\n")
	s.write("t.csv", "Y,X,ID\r\n4,103,q\r\n4,3,p\r\n")
	return s
}

const (
	// moveP takes the squared cost of withTables from 25 to 12.5.
	moveP       = `{"op": "move", "side": "target", "id": "p", "position": [0, 0]}` + "\n"
	deleteGhost = `{"op": "delete", "side": "target", "id": "ghost"}` + "\n"
)

func TestSolveTables(t *testing.T) {
	s := withTables(newShell(t))
	s.prints("solve s.csv t.csv", "version 1  optimal  cost 25 ")
	s.prints("solve --metric manhattan s.csv --mass balanced t.csv --plan plan.csv", "cost 14 ")
	if plan := s.read("plan.csv"); !strings.HasPrefix(plan, "source,target,mass\n") || !strings.Contains(plan, "\n'=a,p,1\n") {
		t.Errorf("the plan is %q", plan)
	}
	s.fails("solve s.csv t.csv --plan t.csv", 1, "is also an input")
	s.fails("solve s.csv absent.csv --json", 1, `"code":"invalid_request"`)

	// A degree of latitude on the interface's sphere.
	s.write("north.csv", "lon,lat\n120,61\n")
	s.write("south.csv", "lat,lon\n60,120\n")
	s.prints("solve north.csv south.csv --metric haversine", "cost 111.19508")
}

func TestSolveWritesJSONAndAPlot(t *testing.T) {
	s := withTables(newShell(t))
	s.write("u.jsonl", moveP)
	s.prints("solve s.csv t.csv --updates u.jsonl --plan plan.json --plot plan.svg")
	if plan := parse[engine.Plan](t, s.read("plan.json")); *plan.Cost != 12.5 || plan.Flows[0] != (engine.Flow{Source: "=a", Target: "p", Mass: 0.5}) {
		t.Errorf("got %+v", plan)
	}
	if svg := s.read("plan.svg"); !strings.Contains(svg, "cost 12.5") || strings.Count(svg, "<line ") != 2 {
		t.Errorf("got %s", svg)
	}
}

func TestSolveTakesFlagsForEachFile(t *testing.T) {
	s := newShell(t)
	s.write("s.txt", "a 1 9 0\n")
	s.write("t.csv", "n;e;name\n4;4,0;p\n")
	s.prints("solve s.txt t.csv --id-column 1 --id-column name --coordinates 2,4 --coordinates e,n --header none --header auto", "cost 25 ")
	s.fails("solve s.txt t.csv --header 1 --header 1 --header 1", 2, "once for each")
}

func TestSolveACostMatrix(t *testing.T) {
	s := newShell(t)
	s.write("m.csv", ",x,y\na,1,inf\nb,2,10\n")
	s.write("a.csv", "van,load\nb,3\na,1\n")
	s.write("b.csv", "van,need\nx,2\ny,2\n")
	s.prints("solve --costs m.csv", "cost 5.5 ")
	s.prints("solve a.csv b.csv --costs m.csv --id-column van --mass balanced", "cost 23 ")
}

func TestNotesAreOneJSONValueUnderJSON(t *testing.T) {
	s := withTables(newShell(t))
	for line, status := range map[string]int{"solve s.csv t.csv --json": 0, "solve s.csv t.csv --json --max-memory 100": 1} {
		_, stderr := s.start(line).wait(status)
		got := parse[struct {
			Code  string
			Notes []string
		}](t, stderr)
		if len(got.Notes) != 2 || !strings.Contains(got.Notes[1], "coordinates: X, Y") || (got.Code == "") != (status == 0) {
			t.Errorf("%s: got %s", line, stderr)
		}
	}
}

func TestSolveLimits(t *testing.T) {
	s := withTables(newShell(t))
	s.write("p.json", `{"sources": [{"id": "long", "position": [0, 0]}, {"position": [1, 1]}], "targets": [{"id": "p", "position": [0, 0]}]}`)
	for _, flag := range []string{"max-points 1", "max-dimensions 1", "max-id-bytes 2", "max-create-bytes 10", "max-memory 1"} {
		s.fails("solve --json --problem p.json --"+flag, 1, "limit_exceeded")
		s.fails("solve --json s.csv t.csv --"+flag, 1, "limit_exceeded")
	}
	move := strings.TrimSpace(moveP)
	s.write("u.jsonl", `{"updates": [`+move+`,`+move+`]}`)
	s.prints("solve --problem p.json --updates u.jsonl --max-updates 2", "version 2")
	for _, flag := range []string{"max-updates 1", "max-body-bytes 10"} {
		if _, stderr := s.start("solve --json --problem p.json --updates u.jsonl --" + flag).wait(1); !strings.Contains(stderr, "limit_exceeded") {
			t.Errorf("%s: got %s", flag, stderr)
		}
	}
}

func TestSolveAnswersEachLineAtOnce(t *testing.T) {
	s := withTables(newShell(t))
	solve := s.start("solve s.csv t.csv --updates - --json --plan plan.csv")
	solve.awaitLine(`"cost":25,`)
	fmt.Fprint(solve.stdin, moveP)
	solve.awaitLine(`"cost":12.5,`)
	fmt.Fprint(solve.stdin, deleteGhost)
	_, stderr := solve.wait(1)
	if e := parse[engine.Error](t, stderr); e.Code != engine.UnknownID || !strings.HasPrefix(e.Detail, "standard input line 2: ") {
		t.Errorf("got %s", stderr)
	}
	if _, err := os.Stat(filepath.Join(s.dir, "plan.csv")); err == nil {
		t.Error("a refused run wrote a plan")
	}
}

func TestSolveStopsOnInterrupt(t *testing.T) {
	solve := withTables(newShell(t)).start("solve s.csv t.csv --updates -")
	solve.awaitLine("version 1")
	solve.interrupt()
	if _, stderr := solve.wait(1); !strings.HasSuffix(stderr, "otnode: interrupted\n") {
		t.Errorf("got %q", stderr)
	}
}
