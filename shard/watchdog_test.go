package shard

import (
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/testutil/eventually"
)

// hangJournal makes the node's syncs last until resume, or the end of the test.
func (n *testNode) hangJournal(t *testing.T) (resume func()) {
	end := make(chan struct{})
	n.disk.beforeSync(func() error { <-end; return nil })
	resume = sync.OnceFunc(func() { close(end) })
	t.Cleanup(resume)
	return resume
}

func TestALeaderWhoseDiskHangsIsReplaced(t *testing.T) {
	t.Parallel()
	nodes := startGroup(t, 1<<20)
	commit(t, nodes, 3)
	leader := leaderOf(t, nodes)
	g, others := leader.group(t), slices.DeleteFunc(slices.Clone(nodes), func(n *testNode) bool { return n == leader })
	resume := leader.hangJournal(t)
	proposed := make(chan error, 1)
	go func() {
		_, err := g.Propose(t.Context(), []byte("x"))
		proposed <- err
	}()
	// The test makes the watchdog's ticks itself, and so need not wait for them.
	eventually.True(t, "the watchdog stops the replica", func() bool {
		leader.checkDisk()
		return g.failure() != nil
	})
	commit(t, others, 3)
	leader.faulty(t, ErrDisk)
	if err := <-proposed; !errors.Is(err, ErrDisk) && !errors.Is(err, raft.ErrNotLeader) {
		t.Errorf("the proposal that met the hang got %v", err)
	}
	eventually.True(t, "the hang is counted", func() bool { return leader.Stats().HungDiskCalls > 0 && leader.Stats().DiskHangs > 0 })

	resume()
	converge(t, nodes, 6)
	eventually.True(t, "nothing is left hanging", func() bool { return leader.Stats().HungDiskCalls == 0 && len(leader.Faults()) == 0 })
}

func TestOnlyASingleLongCallIsAHang(t *testing.T) {
	w := watchdog{}
	hangs := 0
	for _, ticks := range []int{hangTicks - 1, hangTicks - 1, 3 * hangTicks} {
		done := w.watch(func(error) { hangs++ })
		for range ticks {
			w.tick()
		}
		done()
	}
	if hung, counted := w.counts(); hangs != 1 || counted != 1 || hung != 0 {
		t.Fatalf("%d hangs were reported, %d counted, and %d go on", hangs, counted, hung)
	}
}
