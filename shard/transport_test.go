package shard

import (
	"slices"
	"testing"
	"time"

	"github.com/otnode/otnode/internal/testutil/eventually"
)

func TestOnlyASmallAndRecentRiseOfTheCommitIndexIsHeldBack(t *testing.T) {
	f := follower{commit: 100, raised: time.Now()}
	for _, c := range []struct {
		commit, want uint64
		after        time.Duration
	}{{105, 100, time.Millisecond}, {105, 105, time.Second}, {200, 200, time.Millisecond}, {90, 90, time.Millisecond}} {
		if got := f.commitToTell(c.commit, 8192, f.raised.Add(c.after)); got != c.want {
			t.Errorf("%+v: told %d", c, got)
		}
	}
}

func TestOnABusyNodeASpareFollowerGetsItsEntriesTogether(t *testing.T) {
	t.Parallel()
	const entries = 20
	nodes := startGroup(t, 1<<20)
	for _, n := range nodes {
		n.sharedAppends.Add(busyAppends)
	}
	stored := func() (records uint64) {
		for _, n := range nodes {
			records += n.Stats().JournalRecords
		}
		return records
	}
	// Without rests, each replica stores nearly every entry by itself.
	committed := 0
	eventually.True(t, "one replica stores four entries at a time", func() bool {
		before := stored()
		commit(t, nodes, entries)
		committed += entries
		converge(t, nodes, committed)
		return stored()-before <= 2*entries+entries/4
	})
	// Whichever follower is left is needed for every commit.
	leader := leaderOf(t, nodes)
	followers := slices.DeleteFunc(slices.Clone(nodes), func(n *testNode) bool { return n == leader })
	followers[0].Close()
	commit(t, []*testNode{leader, followers[1]}, entries)
	converge(t, []*testNode{leader, followers[1]}, committed+entries)
}
