package main

import (
	"io"
	"strings"
	"testing"
)

func withRides(s *shell) *shell {
	s.write("drivers.csv", "id,x,penalty\na,0,\nb,10,1\n")
	s.write("riders.csv", "id,x\np,2\nq,50\n")
	s.write("ping.jsonl", `{"op": "upsert", "side": "source", "id": "c", "position": [49]}`)
	return s
}

func TestSolveSaysWhoMayBeMatched(t *testing.T) {
	t.Parallel()
	s := withRides(newShell(t))
	const tables = "solve drivers.csv riders.csv --metric euclidean "
	const places = tables + "--coordinates x "
	s.prints(places+"--mass maximal --max-cost 3 --updates ping.jsonl --changes", "cost 2 ", "  a  p  1\nversion 2", "shipped 2\n  c  q  1\n")
	s.prints(places+"--mass partial --max-cost 9", "infeasible", "blocked ")
	s.prints(places+"--mass partial --ship 0.5", "cost 1 ", "shipped 0.5")
	// a takes p for 2, and b and q stay behind for 1 and 5.
	s.prints(tables+"--mass penalized --penalty 5", "cost 8 ")
	s.write("pairs.csv", "source,target,cost\na,p,2\nb,p,9\n")
	s.write("sources.csv", "id,penalty\na,1\nb,20\n")
	s.write("targets.csv", "id,weight\np,1\n")
	s.prints("solve sources.csv targets.csv --pairs pairs.csv --mass penalized", "cost 10 ")

	s.fails(places+"--penalty 5", 2, "--penalty needs --mass penalized")
	s.fails(places+"--max-cost NaN", 2, "finite")
	s.write("expiring.json", `{"sources": [], "targets": [], "retain": {"sources": {"seconds": 30}}}`)
	s.fails("solve --problem expiring.json", 1, "solve has none")
	s.write("expire.jsonl", `{"op": "configure", "retain": {"targets": {"seconds": 30}}}`)
	if _, stderr := s.start(places + "--updates expire.jsonl --json").wait(1); !strings.Contains(stderr, `"index":0`) {
		t.Errorf("the refusal is %s", stderr)
	}
}

// dispatchCommands is a part of TestInstanceCommands, whose node it uses.
func dispatchCommands(s *shell) {
	withRides(s).prints("instance create rides drivers.csv riders.csv --coordinates x --mass maximal --max-cost 9", "cost 4 ")
	watch := s.start("instance watch rides --changes")
	watch.awaitLine("  a  p  1")
	s.prints("instance update rides ping.jsonl --dry-run --changes", "version 1  optimal  cost 5 ", "(dry run)\n  c  q  1\n")
	s.prints("instance update rides ping.jsonl --changes --json", `{"version":2,`, `"changes":[{"source":"c","target":"q","mass":1}]`)
	watch.awaitLine("  c  q  1")
	watch.interrupt()
	s.prints("instance verify rides", "proved optimal")
	gatheredLines(s)
	s.prints("instance delete rides")
}

func gatheredLines(s *shell) {
	const ping = `{"op": "move", "side": "source", "id": "a", "position": [1]}` + "\n"
	const late = `{"op": "move", "side": "source", "id": "gone", "position": [1]}` + "\n"
	s.write("late.jsonl", ping+ping+late+ping)
	s.write("mixed.jsonl", ping+"nonsense\n"+late+ping+ping+ping)
	// The lines before a refused one are applied, as if each had been sent alone.
	stdout, stderr := s.start("instance update rides late.jsonl --batch 10").wait(1)
	if !strings.HasPrefix(stdout, "version 3 ") || !strings.Contains(stderr, "line 3: updates[0]: there is no source") {
		s.t.Errorf("got %s%s", stdout, stderr)
	}
	stdout, stderr = s.start("instance update rides mixed.jsonl --batch 3 --skip-bad").wait(0)
	if strings.Count(stdout, "version") != 2 || !strings.Contains(stderr, "line 2: ") || !strings.Contains(stderr, "line 3: ") {
		s.t.Errorf("got %s%s", stdout, stderr)
	}
	// A batch that is not full goes once it has lingered.
	live := s.start("instance update rides - --batch 1000 --linger 1ms")
	if _, err := io.WriteString(live.stdin, ping); err != nil {
		s.t.Fatal(err)
	}
	live.awaitLine("version 6 ")
	_ = live.stdin.Close()
	live.wait(0)

	s.prints("instance create kept drivers.csv riders.csv --coordinates x --switch-cost 2 --retain-sources 1h --retain-targets 5,30m")
	s.prints("instance export kept --json", `"retain":{"sources":{"seconds":3600},"targets":{"points":5,"seconds":1800}}`, `"switch_cost":2`)
	s.prints("instance delete kept")
	s.fails("instance create kept drivers.csv riders.csv --retain-sources soon", 2, "give a count")
}
