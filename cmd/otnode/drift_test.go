package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/drift"
)

// writeSamples writes a reference, the same rows with their columns in another order,
// and a sample in which one column has moved by 3.
func writeSamples(s *shell) {
	random := rand.New(rand.NewPCG(1, 2))
	reference, swapped, moved := "id,Age,<img src=x>\n", "<img src=x>,id,age\n", "id,Age,<img src=x>\n"
	for row := range 30 {
		a, b := random.NormFloat64(), random.NormFloat64()
		reference += fmt.Sprintf("r%d,%v,%v\n", row, 40+a, b)
		swapped += fmt.Sprintf("%v,s%d,%v\n", b, row, 40+a)
		moved += fmt.Sprintf("<b>%d,%v,%v\n", row, 40+a, b+3)
	}
	s.write("reference.csv", reference)
	s.write("swapped.csv", swapped)
	s.write("moved.csv", moved)
}

func TestDrift(t *testing.T) {
	s := newShell(t)
	writeSamples(s)
	s.prints("drift reference.csv swapped.csv --fail-on-drift --report same.html", "No drift found (p = 1,", `Ignored: "id" (IDs`)
	s.prints("drift reference.csv moved.csv", "Drift in 1 of 2 columns: <img src=x> (p = 0.0025", "(together)")
	s.prints("drift reference.csv moved.csv --sample 20", "Tested a sample: 20 of 30 rows")
	s.prints("drift reference.csv moved.csv --test cost --report cost.html", "Drift: the cost of 9 is above", "p = 0.01", "<img src=x>", "100.0%", "+3", "CURRENT ROW")

	stdout, stderr := s.start("drift reference.csv moved.csv --json --fail-on-drift --top 2 --report r.html").wait(3)
	found := parse[drift.Comparison](t, stdout)
	if !found.Drift || found.Version != 1 || found.Coordinates[1].Name != "Age" || len(found.Targets) != 2 || strings.Contains(stderr, "detail") {
		t.Errorf("got %s and %s", stdout, stderr)
	}
	page := s.read("r.html")
	for text, want := range map[string]bool{"&lt;img src=x&gt;": true, "&lt;b&gt;": true, "<rect": true, "<img": false, "<b>": false, "://": false, "ZgotmplZ": false, "NaN": false} {
		if strings.Contains(page, text) != want {
			t.Errorf("whether the report has %q should be %v", text, want)
		}
	}

	s.fails("drift reference.csv", 2, "missing CURRENT")
	s.fails("drift reference.csv moved.csv --level 0.001", 2, "at least 999 permutations")
	s.fails("drift reference.csv moved.csv --test ks", 2, "use table or cost")
	s.fails("drift reference.csv moved.csv --sample -1", 2, "sample is -1")
	s.fails("drift reference.csv moved.csv --top -1", 2, "top is -1")
	s.fails("drift reference.csv moved.csv --report r.pdf", 2, "cannot write .pdf")
}
