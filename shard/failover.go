package shard

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// Fast failover. When a process dies its connections close, so its followers need not wait for
// Raft's timers. Each forgets it as leader, and they take turns to ask for pre-votes. Only replicas
// that have no leader grant those, so a node that has merely lost its own connection disturbs
// nobody. Raft's timers still run, and cover the failures that close no connection.
const (
	// turnLength is about the time that an election takes.
	turnLength = electionTimeout / 10
	// campaignsAtOnce bounds the elections that a node runs at once after another has died. Many at
	// once would slow each other's syncs.
	campaignsAtOnce = 8
)

const (
	// watchMethod is a call that is never answered, so it returns when its connection closes.
	watchMethod = peer.Method[struct{}, struct{}]("raft.vigil")
	// endorseMethod asks for a pre-vote together with an endorsement: see transport.endorse.
	endorseMethod = peer.Method[addressed[raft.RequestPreVoteRequest], raft.RequestPreVoteResponse]("raft.canvass")
)

func serveWatch(ctx context.Context, none struct{}) (struct{}, error) {
	<-ctx.Done()
	return none, nil
}

// watch starts watching the connection to a node that leads groups here, if it is not watched yet.
func (s *Store) watch(node peer.ID) {
	if _, running := s.heartbeats.watched.LoadOrStore(node, true); running {
		return
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.ctx.Err() == nil {
		s.workers.Go(func() {
			defer s.heartbeats.watched.Delete(node)
			s.campaignOnDeath(node)
		})
	}
}

// campaignOnDeath waits for the connection to a node to close. If the node then refuses a new
// one, it starts an election in each group that the node led.
func (s *Store) campaignOnDeath(node peer.ID) {
	_, err := watchMethod.Call(s.ctx, s.config.Network, node, struct{}{})
	if errors.Is(err, peer.ErrNotSent) {
		// We cannot dial it, but its heartbeats arrive, so it is alive.
		wait.Pause(s.ctx, electionTimeout)
		return
	}
	if !s.refuses(node) {
		return
	}
	var campaigns sync.WaitGroup
	defer campaigns.Wait()
	places := semaphore.NewWeighted(campaignsAtOnce)
	for _, g := range s.Running() {
		campaigns.Go(func() {
			if g.forgetLeader(node) && places.Acquire(g.ctx, 1) == nil {
				defer places.Release(1)
				g.campaignInTurn(node)
			}
		})
	}
}

// refuses reports whether a call to the node fails outright.
func (s *Store) refuses(node peer.ID) bool {
	ctx, cancel := context.WithTimeout(s.ctx, electionTimeout/2)
	defer cancel()
	_, err := leadsMethod.Call(ctx, s.config.Network, node, "")
	return err != nil && ctx.Err() == nil
}

// forgetLeader clears the replica's leader, if it is that node. Raft has no call for this, but it
// takes the leader's name from each heartbeat, so it is handed a heartbeat with no name.
func (g *Group) forgetLeader(node peer.ID) bool {
	// The term is read first: if it has moved on since, the heartbeat is ignored.
	term := g.raft.CurrentTerm()
	if g.Leader() != node {
		return false
	}
	ctx, cancel := context.WithTimeout(g.ctx, g.raft.ReloadableConfig().ElectionTimeout)
	defer cancel()
	anonymous := raft.AppendEntriesRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}, Term: term}
	reply, err := deliver[raft.AppendEntriesResponse](ctx, g, &anonymous, nil)
	return err == nil && reply.Success
}

// campaignInTurn asks for pre-votes each time that this replica's turn comes, and campaigns if it
// gets a majority. It gives up once an election has begun, or Raft's own timers are due.
func (g *Group) campaignInTurn(dead peer.ID) {
	voters, _ := g.Members()
	self, term := g.transport.network.Self(), g.raft.CurrentTerm()
	candidates := slices.DeleteFunc(slices.Sorted(slices.Values(voters)), func(id peer.ID) bool { return id == dead })
	place := slices.Index(candidates, self)
	// A replica that would decline to campaign must not collect endorsements.
	if place < 0 || g.transport.store.Leaving() || g.Solving() || g.queueIsLong() {
		return
	}
	ctx, cancel := context.WithTimeout(g.ctx, g.raft.ReloadableConfig().ElectionTimeout)
	defer cancel()
	// A last message of the dead node's may be handled late, and bring its name back.
	leaderless := func() bool { return (g.forgetLeader(dead) || g.Leader() == "") && g.raft.CurrentTerm() == term }
	// The first turn leaves the others a moment to notice the death too.
	delay := turnLength/4 + time.Duration(place)*turnLength
	for ; leaderless() && wait.Pause(ctx, delay) && leaderless(); delay = time.Duration(len(candidates)) * turnLength {
		if g.winsPreVote(ctx, candidates, len(voters)/2, term+1) && leaderless() && g.transport.endorse(term+1, self) {
			order := raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}}
			_, _ = g.transport.store.receiveTimeoutNow(ctx, g, &order, nil) // if it declines, the timers take over
			return
		}
	}
}

// winsPreVote reports whether the needed number of other voters grant a pre-vote for the term.
func (g *Group) winsPreVote(ctx context.Context, voters []peer.ID, needed int, term uint64) bool {
	last, err := g.Last()
	if err != nil {
		return false
	}
	self := g.transport.network.Self()
	request := addressed[raft.RequestPreVoteRequest]{g.name, &raft.RequestPreVoteRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)},
		Term:      term, LastLogIndex: last.Index, LastLogTerm: last.Term,
	}}
	others := slices.DeleteFunc(slices.Clone(voters), func(id peer.ID) bool { return id == self })
	return peer.FirstToAgree(ctx, others, needed, func(ctx context.Context, id peer.ID) bool {
		reply, err := endorseMethod.Call(ctx, g.transport.network, id, request)
		return err == nil && reply.Granted
	}) != nil
}

func receiveEndorse(ctx context.Context, g *Group, args *raft.RequestPreVoteRequest, _ io.Reader) (raft.RequestPreVoteResponse, error) {
	reply, err := receivePreVote(ctx, g, args, nil)
	reply.Granted = reply.Granted && g.transport.endorse(args.Term, peer.ID(args.Addr)) // vet may have replaced the ID
	return reply, err
}

// endorsement is the candidate with the lowest ID that a replica has endorsed for a term.
type endorsement struct {
	term      uint64
	candidate peer.ID
}

// endorse records this replica's support for a candidate, which may be itself, or refuses it. On a
// busy machine turns overlap, and two candidates would split the vote. So a replica that has
// campaigned endorses nobody else, and one that has endorsed a lower ID endorses no higher one.
func (t *transport) endorse(term uint64, candidate peer.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.endorsed; term < p.term || term == p.term && (p.candidate < candidate || p.candidate == t.network.Self()) {
		return false
	}
	t.endorsed = endorsement{term, candidate}
	return true
}
