package shard

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// setTimers, given an hour, leaves the followers no way to an election but fast failover.
func setTimers(t *testing.T, followers []*testNode, timeout time.Duration) {
	for _, n := range followers {
		n.group(t).reload(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout, c.ElectionTimeout = timeout, timeout })
	}
}

func TestADeadLeaderIsReplacedWithoutRaftsTimers(t *testing.T) {
	for range 3 {
		nodes := startGroup(t, 1000)
		var old *testNode
		var followers []*testNode
		eventually.True(t, "both followers watch their leader", func() bool {
			setTimers(t, nodes, electionTimeout)
			old = leaderOf(t, nodes)
			followers = slices.DeleteFunc(slices.Clone(nodes), func(n *testNode) bool { return n == old })
			setTimers(t, followers, time.Hour)
			return !slices.ContainsFunc(followers, func(n *testNode) bool {
				_, watched := n.heartbeats.watched.Load(old.id)
				return !watched || n.group(t).Leader() != old.id
			})
		})
		commit(t, nodes, 3)
		converge(t, nodes, 3)
		// Close takes a moment, in which a dead process would have answered nothing.
		leadsMethod.Handle(old.config.Network, func(context.Context, string) (bool, error) { return false, net.ErrClosed })
		old.config.Network.Close()
		eventually.True(t, "a follower takes over", func() bool {
			return slices.ContainsFunc(followers, func(n *testNode) bool { return n.group(t).raft.State() == raft.Leader })
		})
		setTimers(t, followers, electionTimeout)
		commit(t, followers, 1)
		converge(t, followers, 4)
	}
}

// The test plays a leader that sends one heartbeat, and from then on only answers when asked.
func TestAFollowerStandsOnlyIfItsLeaderIsGone(t *testing.T) {
	t.Parallel()
	const term = 5
	n := startNodes(t, 1, 1000)[0]
	leader := peer.New("leader@1", peer.Port{Listener: must(net.Listen("tcp", "127.0.0.1:0"))})
	defer leader.Close()
	n.config.Network.Locate(leader.Self(), leader.Addr())
	var (
		gone, stood atomic.Bool
		asked       atomic.Int32
	)
	watchMethod.Handle(leader, serveWatch)
	leadsMethod.Handle(leader, func(context.Context, string) (bool, error) {
		asked.Add(1)
		return !gone.Load(), nil
	})
	preVoteMethod.Handle(leader, func(_ context.Context, r addressed[raft.RequestPreVoteRequest]) (refusal raft.RequestPreVoteResponse, _ error) {
		if r.Args.Term > term {
			stood.Store(true)
		}
		return refusal, nil
	})
	check(t, n.Create("g", []peer.ID{n.id, leader.Self()}))
	eventually.True(t, "the follower has had a heartbeat", func() bool {
		must(n.serveHeartbeats(t.Context(), heartbeatBatch{From: leader.Self(), Groups: []string{"g"}, Terms: []uint64{term}}))
		return n.group(t).raft.CurrentTerm() == term
	})
	eventually.True(t, "its timer runs out three times", func() bool { return asked.Load() >= 3 || stood.Load() })
	if stood.Load() {
		t.Fatal("it stood for election against a leader that answers")
	}
	gone.Store(true)
	eventually.True(t, "it stands once the leader has stepped down", stood.Load)
}

func TestALeaderThatStallsBrieflyStaysInOffice(t *testing.T) {
	nodes := startGroup(t, 1000)
	// A busy machine may stretch a stall beyond what a leader bears, so one success is enough.
	// Without the guard there is none, since the stall lasts until Raft checks its lease.
	eventually.Holds(t, func() error {
		setTimers(t, nodes, electionTimeout)
		leader := leaderOf(t, nodes)
		setTimers(t, slices.DeleteFunc(slices.Clone(nodes), func(n *testNode) bool { return n == leader }), time.Hour)
		g := leader.group(t)
		term := g.raft.CurrentTerm()
		// Nothing that the leader sends gets anywhere for at least two of Raft's leases.
		g.transport.mu.Lock()
		wait.Pause(t.Context(), 2*electionTimeout)
		g.transport.mu.Unlock()
		if err := g.Barrier(t.Context()); err != nil || g.raft.CurrentTerm() != term {
			return fmt.Errorf("the term went from %d to %d (%w)", term, g.raft.CurrentTerm(), err)
		}
		return nil
	})
}

func TestOneFollowersSuspicionDeposesNobody(t *testing.T) {
	nodes := startGroup(t, 1000)
	setTimers(t, nodes[1:], time.Hour)
	commit(t, nodes, 3)
	converge(t, nodes, 3)
	g := nodes[1].group(t)
	leader, term := g.Leader(), g.raft.CurrentTerm()
	if g.forgetLeader(nodes[1].id) && leader != nodes[1].id {
		t.Fatal("the death of another node cost a replica its leader")
	}
	eventually.True(t, "the follower forgets its leader", func() bool { return g.forgetLeader(leader) })
	voters, _ := g.Members()
	if g.winsPreVote(t.Context(), voters, 1, term+1) {
		t.Error("a replica that has a leader granted a pre-vote")
	}
	setTimers(t, nodes[1:2], electionTimeout) // they bound its campaign
	g.campaignInTurn(leader)
	eventually.True(t, "the follower has its leader back", func() bool { return g.Leader() == leader })
	if now := g.raft.CurrentTerm(); now != term {
		t.Errorf("the term went from %d to %d", term, now)
	}
}

func TestOfTwoCandidatesThatAskAtOnceExactlyOneCampaigns(t *testing.T) {
	nodes := startNodes(t, 2, 1000)
	// Each candidate takes two steps: it asks the other for an endorsement, and then campaigns.
	for _, order := range [][4]int{{0, 0, 1, 1}, {0, 1, 0, 1}, {0, 1, 1, 0}, {1, 0, 0, 1}, {1, 0, 1, 0}, {1, 1, 0, 0}} {
		candidates := [2]*transport{newTransport(t.Context(), "g", nodes[0].Store), newTransport(t.Context(), "g", nodes[1].Store)}
		var asked, backed [2]bool
		stood := 0
		for _, i := range order {
			if !asked[i] {
				asked[i], backed[i] = true, candidates[1-i].endorse(7, nodes[i].id)
			} else if backed[i] && candidates[i].endorse(7, nodes[i].id) {
				stood++
			}
		}
		if stood != 1 {
			t.Errorf("in the order %v, %d stood", order, stood)
		}
		if !candidates[0].endorse(8, nodes[1].id) || !candidates[1].endorse(8, nodes[1].id) {
			t.Errorf("in the order %v, an endorsement outlived its term", order)
		}
	}
}

func TestAReplicaThatMissedAMoveVotesForTheNewVoter(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 4, 1000)
	behind, dropped, lost, added := nodes[0], nodes[1], nodes[2], nodes[3]
	for _, n := range nodes[:3] {
		if err := n.Create("g", []peer.ID{behind.id, dropped.id, lost.id}); err != nil {
			t.Fatal(err)
		}
	}
	commit(t, nodes[:3], 1)
	converge(t, nodes[:3], 1)
	behind.Close()
	if err := added.Join("g", Position{}); err != nil {
		t.Fatal(err)
	}
	eventually.Holds(t, func() error {
		return leaderOf(t, nodes[1:]).group(t).Reshape(t.Context(), func(r *Reshaping) error { return r.Assign(t.Context(), added.id, Voter) })
	})
	eventually.Holds(t, func() error {
		g := leaderOf(t, nodes[1:]).group(t)
		if g.Leader() == dropped.id {
			return errors.Join(errors.New("the voter to drop leads"), g.Transfer(t.Context(), lost.id))
		}
		return g.Reshape(t.Context(), func(r *Reshaping) error { return r.Assign(t.Context(), dropped.id, Absent) })
	})
	dropped.Close()
	commit(t, nodes[2:], 1)
	converge(t, nodes[2:], 2)

	lost.Close()
	behind.open()
	survivors := []*testNode{behind, added}
	commit(t, survivors, 1)
	converge(t, survivors, 3)
}

func TestACandidateThatIsNoKnownVoterIsEndorsedUnderItsOwnName(t *testing.T) {
	t.Parallel()
	n := startNodes(t, 1, 1000)[0]
	check(t, n.Create("g", []peer.ID{"absent@1", "absent@2", n.id}))
	g, stranger := n.group(t), []byte("stranger@1")
	reply, err := receiveEndorse(t.Context(), g, &raft.RequestPreVoteRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: stranger, Addr: stranger},
		Term:      9, LastLogTerm: 8, LastLogIndex: 8,
	}, nil)
	if err != nil || !reply.Granted || g.transport.endorsed != (endorsement{9, "stranger@1"}) {
		t.Fatalf("granted %v, and endorsed %+v: %v", reply.Granted, g.transport.endorsed, err)
	}
}
