package shard

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// startSteadyGroup returns a group whose first node leads, and whose others never stand by themselves.
func startSteadyGroup(t *testing.T) (nodes []*testNode) {
	nodes = startGroup(t, 1<<20)
	commit(t, nodes, 1)
	converge(t, nodes, 1)
	first := slices.Index(nodes, leaderOf(t, nodes))
	nodes[0], nodes[first] = nodes[first], nodes[0]
	setTimers(t, nodes[1:], time.Hour)
	return nodes
}

// seemSlow has the replicas take their entries for long solves.
func seemSlow(t *testing.T, nodes ...*testNode) {
	for _, n := range nodes {
		n.group(t).pace.Store(int64(time.Hour))
	}
}

func (n *testNode) awaitStored(t *testing.T, leader *testNode) {
	t.Helper()
	eventually.True(t, "the follower has every entry", func() bool { return n.group(t).raft.LastIndex() >= leader.group(t).raft.LastIndex() })
}

func TestLeadershipGoesOnlyToAReplicaThatHasAppliedItsLog(t *testing.T) {
	t.Parallel()
	nodes := startSteadyGroup(t)
	leader, behind, current := nodes[0], nodes[1], nodes[2]
	resume := behind.stall(t)
	commit(t, nodes, 5)
	behind.awaitStored(t, leader)
	seemSlow(t, leader)
	// Between two entries, or early in one, a follower does not count as busy.
	eventually.True(t, "it has begun the first entry", func() bool { return behind.group(t).applying.Swap(0) != 0 })

	if err := leader.group(t).Transfer(t.Context(), behind.id); !errors.Is(err, errBehind) {
		t.Fatalf("the handover gave %v", err)
	}
	ids := []peer.ID{leader.id, current.id}
	if behind.Rejoined(t.Context(), ids) == nil {
		t.Fatal("the node counts as ready")
	}
	setTimers(t, []*testNode{current}, electionTimeout)
	eventually.True(t, "the leader has left its group to the other follower", func() bool {
		leader.Leave(t.Context())
		return current.group(t).Leader() == current.id
	})
	resume()
	eventually.Holds(t, func() error { return behind.Rejoined(t.Context(), ids) })
}

func TestAFollowerThatIsFarBehindLeavesAnElectionToTheOthers(t *testing.T) {
	t.Parallel()
	nodes := startSteadyGroup(t)
	behind := nodes[1].group(t)
	nodes[1].stall(t)
	seemSlow(t, nodes[1])
	commit(t, nodes, 4)
	eventually.True(t, "it holds back", behind.holdsBack)
	if nodes[2].group(t).holdsBack() {
		t.Fatal("so does a follower that is in step")
	}
}

func TestAFollowerThatIsFarBehindSkipsToItsLeadersState(t *testing.T) {
	t.Parallel()
	const entries = 30
	nodes := startSteadyGroup(t)
	leader, behind := nodes[0], nodes[1]
	resume := behind.stall(t)
	commit(t, nodes, entries)
	// The snapshot will end with an entry that no state machine sees.
	check(t, leader.group(t).Barrier(t.Context()))
	behind.awaitStored(t, leader)
	seemSlow(t, leader, behind)
	resume()
	converge(t, nodes, 1+entries)
	if applied := behind.gate.applied.Load(); applied > entries/2 || behind.group(t).Installs() > 0 {
		t.Fatalf("it has applied %d entries itself", applied)
	}

	// It applies the next entries once, and its own snapshot and log give the same after a restart.
	commit(t, nodes, 2)
	converge(t, nodes, 3+entries)
	eventually.True(t, "it has a snapshot of its own", func() bool { return behind.group(t).covered.Load() > entries })
	behind.Close()
	behind.open()
	converge(t, nodes, 3+entries)
}

func TestNoSnapshotIsTakenWhileTheStateIsAheadOfTheLog(t *testing.T) {
	t.Parallel()
	g := &Group{skipping: skipping{until: 9}}
	machine := meteredFSM{&journal{gate: new(gate)}, g}
	for index := uint64(8); index <= 9; index++ {
		if _, err := machine.Snapshot(); err == nil || !machine.skips(index) {
			t.Fatalf("before entry %d it takes a snapshot, or applies the entry again", index)
		}
	}
	must(machine.Snapshot())
}
