package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/harness/bench"
)

// These need no Python: .ci/run runs the benchmark against POT.

func TestBenchWithoutBaseline(t *testing.T) {
	s := newShell(t)
	stdout := s.prints("bench --no-baseline --data plane,gaussians --size 10,20 --kind nudge,grow --updates 3 --json --cpuprofile cpu.prof")
	lines := slices.Collect(strings.Lines(stdout))
	if len(lines) != 4 {
		t.Fatalf("got %s", stdout)
	}
	r := parse[bench.Report](t, lines[3])
	if r.Data != "gaussians" || r.Size != 20 || r.POT != nil || len(r.Kinds) != 2 || r.Kinds[1].Updates != 3 || r.Kinds[1].Mean <= 0 {
		t.Errorf("got %s", lines[3])
	}
	if s.read("cpu.prof") == "" {
		t.Error("the profile is empty")
	}
	s.prints("bench --no-baseline --data plane --size 10 --updates 3", "transfer", "The certificate holds")
	s.prints("bench --no-baseline --no-certificate --data city --size 10 --kind tick,window3", "12+8 points", "window3", "costs were not checked")
	s.fails("bench --data plane --kind shift", 2, "only for --data frame")
	s.fails("bench --kind window0", 2, "window100")
}

func TestBenchSuites(t *testing.T) {
	s := newShell(t)
	s.prints("bench --no-baseline --suite batches --size 50 --updates 2 --case city,frame,plane/tick", "city/tick", "60+40", "frame/shift", "plane/tick")
	s.prints("bench --no-baseline --suite scale --size 2 --updates 2", "large/replace", "huge/first", "400+400")
	s.prints("bench --no-baseline --suite cliffs --size 20", "light-outlier/first", "road/first", "line/first")
	s.prints("bench --no-baseline --suite whole --size 10 --updates 2", "plane/delete", "matrix/rows", "merged into", "pictures/512")
	s.fails("bench --no-baseline --suite batches --case plain", 1, "plane/tick")
	s.fails("bench --case plane", 2, "--suite")
}

func TestBenchNamesWhatToInstall(t *testing.T) {
	s := newShell(t)
	s.fails("bench --data plane --python ./absent", 1, "python3-pot")
	s.fails("bench --data images --images-dir .", 1, "dataset-fashion-mnist")
}
