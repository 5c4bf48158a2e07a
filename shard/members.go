package shard

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// Position is the place of an entry in a log.
type Position struct{ Term, Index uint64 }

// Compare orders the ends of two logs as an election does.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Term, q.Term), cmp.Compare(p.Index, q.Index))
}

// Members returns the group's members, as this replica last heard.
func (g *Group) Members() (voters, learners []peer.ID) { return membersOf(g.raft) }

func membersOf(r *raft.Raft) (voters, learners []peer.ID) {
	for _, server := range r.GetConfiguration().Configuration().Servers {
		if server.Suffrage == raft.Voter {
			voters = append(voters, peer.ID(server.ID))
		} else {
			learners = append(learners, peer.ID(server.ID))
		}
	}
	return voters, learners
}

func (g *Group) followers() []peer.ID {
	return slices.DeleteFunc(slices.Concat(g.Members()), func(id peer.ID) bool { return id == g.transport.network.Self() })
}

// Reshaping is a series of configuration changes, made by a group's leader within one term. No two
// series run at once, and the group does not sleep during one.
type Reshaping struct {
	group *Group
	// Committed is a committed entry of that term.
	Committed Position
}

// Reshape calls change if this replica leads and has no other series under way.
func (g *Group) Reshape(ctx context.Context, change func(*Reshaping) error) error {
	if !g.reconfiguring.TryLock() {
		return errors.New("the members are being changed already")
	}
	defer g.reconfiguring.Unlock()
	r := &Reshaping{group: g, Committed: Position{Term: g.raft.CurrentTerm()}}
	if err := r.Confirm(ctx); err != nil {
		return err
	}
	return change(r)
}

// Confirm returns nil if the replica has led ever since the series began, and every
// change before the call is committed.
func (r *Reshaping) Confirm(ctx context.Context) error {
	if err := r.group.Barrier(ctx); err != nil {
		return err
	}
	index := r.group.raft.CommitIndex()
	if r.Ended() {
		return raft.ErrLeadershipLost
	}
	r.Committed.Index = index
	return nil
}

// Ended reports whether the term of the series is over.
func (r *Reshaping) Ended() bool {
	g := r.group
	return g.ctx.Err() != nil || g.raft.State() != raft.Leader || g.raft.CurrentTerm() != r.Committed.Term
}

// Role is a node's part in a group.
type Role int

// The roles. A learner gets the log and has no vote.
const (
	Absent Role = iota
	Learner
	Voter
)

// Assign gives a node a role.
func (r *Reshaping) Assign(ctx context.Context, node peer.ID, role Role) error {
	if r.Ended() {
		return raft.ErrLeadershipLost
	}
	g, id, addr := r.group, raft.ServerID(node), raft.ServerAddress(node)
	voters, _ := g.Members()
	_, err := g.await(ctx, func() raft.Future {
		switch {
		case role == Absent:
			return g.raft.RemoveServer(id, 0, electionTimeout)
		case role == Voter:
			return g.raft.AddVoter(id, addr, 0, electionTimeout)
		case slices.Contains(voters, node):
			return g.raft.DemoteVoter(id, 0, electionTimeout)
		}
		return g.raft.AddNonvoter(id, addr, 0, electionTimeout)
	})
	return err
}

// Last returns the end of this replica's log.
func (g *Group) Last() (Position, error) { return lastPosition(g.file, g.snapshots) }

// Force makes this replica the only voter of its group, with all of its log
// committed, outside Raft's rules. It is for a group that has lost its majority
// for good: what only the lost replicas held is gone.
func (s *Store) Force(ctx context.Context, name string, learners []peer.ID) error {
	g, err := s.Await(ctx, name)
	slot := s.slot(name)
	if err != nil || slot == nil {
		return cmp.Or(err, ErrNoGroup)
	}
	self := s.config.Network.Self()
	members := configuration([]peer.ID{self}, learners)
	s.mu.Lock()
	slot.forced = &members
	s.mu.Unlock()
	for g.stop(); wait.Pause(ctx, 5*time.Millisecond); {
		if g, err = s.Await(ctx, name); err == nil && g.Leader() == self && g.Barrier(ctx) == nil {
			return nil
		}
	}
	return cmp.Or(err, ctx.Err())
}
