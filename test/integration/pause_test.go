//go:build unix

package integration

import (
	"slices"
	"syscall"
	"testing"

	"github.com/otnode/otnode/engine"
)

// A frozen leader closes no connection, and wakes believing that it still leads.
func TestAFrozenLeaderIsReplacedAndServesNothingStale(t *testing.T) {
	ctx := bounded(t)
	cluster := prepare(t, 3)
	startAll(ctx, t, cluster)
	c := connect(t, cluster.URLs()...)
	must(c.Create(ctx, "x", scatter(5, 2)))
	leader := must(cluster.Node(must(c.Describe(ctx, "x")).Leader))
	direct := connect(t, leader.URL)
	must(direct.Cost(ctx, "x"))
	others := connect(t, slices.DeleteFunc(cluster.URLs(), func(url string) bool { return url == leader.URL })...)

	check(t, leader.Signal(syscall.SIGSTOP))
	written := must(others.Update(ctx, "x", engine.Batch{Updates: []engine.Update{{Op: engine.Delete, Side: engine.Source, ID: "0"}}}))
	check(t, leader.Signal(syscall.SIGCONT))
	if read := must(direct.Cost(ctx, "x")); read.Version != 2 || written.Version != 2 {
		t.Fatalf("wrote version %d, and the old leader read %d", written.Version, read.Version)
	}
	converged(ctx, t, c, "x")
}
