package integration

import (
	"fmt"
	"os"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// An insert that names no costs is a few bytes, and adds a whole row or column to the snapshot.
func TestWhatANodeAcceptsUnderAMemoryCapItCanLoadAgain(t *testing.T) {
	n := startCapped(t, "--sleep-after", "1s")
	if budget := must(n.Metrics(n.ctx))["otnode_memory_budget_bytes"]; budget != memoryCap*3/4/2 {
		t.Errorf("the budget is %.0f bytes, which is not half of what the cap leaves for data", budget)
	}
	must(n.client.Create(n.ctx, "matrix", engine.Problem{
		Metric: engine.Matrix, Sources: make([]engine.Point, 1), Targets: make([]engine.Point, 1), Costs: [][]engine.Cost{{1}},
	}))
	var last engine.Result
	size := 1
	for step := 1024; step >= 128; {
		var grow engine.Batch
		for i := range step {
			for _, side := range []engine.Side{engine.Source, engine.Target} {
				grow.Updates = append(grow.Updates, engine.Update{Op: engine.Insert, Side: side, ID: fmt.Sprint("p", size+i), Costs: map[string]engine.Cost{}})
			}
		}
		if result, err := n.client.Update(n.ctx, "matrix", grow); codeOf(err) == engine.LimitExceeded {
			step /= 2
		} else if last, size = result, size+step; err != nil {
			t.Fatalf("growing to %d+%d: %v", size, size, err)
		}
	}
	if size < 2000 {
		t.Fatalf("the node took only %d+%d points", size, size)
	}

	reads := func(after string) {
		if got, err := n.client.Cost(n.ctx, "matrix"); err != nil || got.Version != last.Version {
			t.Fatalf("after %s, a read of %d+%d points gave %+v: %v", after, size, size, got, err)
		}
	}
	for range 2 {
		eventually.True(t, "it sleeps", func() bool {
			if !n.Running() {
				t.Fatalf("the node died with %d+%d points", size, size)
			}
			metrics, err := n.Metrics(n.ctx)
			return err == nil && metrics["otnode_memory_bytes"] == 0
		})
		reads("a sleep")
	}
	t.Logf("%d+%d points; peak %d MiB", size, size, n.peak()>>20)
	n.Kill()
	check(t, n.Start())
	reads("a restart")
	if log := must(os.ReadFile(n.LogPath)); outOfMemory.Match(log) {
		t.Errorf("the node logged:\n%s", log)
	}
}
