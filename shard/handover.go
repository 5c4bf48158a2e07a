package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// A new leader applies every earlier entry before it answers a write, so leadership goes only to a
// replica that is in step: one that is expected to need no more than stepSlack for that.
const (
	stepSlack = 100 * time.Millisecond
	// stepWait is how long a follower is given to get in step. A handover that fails delays writes by this much.
	stepWait = 400 * time.Millisecond
	// stuckAfter is far longer than Raft's transfer of leadership may take.
	stuckAfter = 8 * electionTimeout
)

var (
	errNoSuccessor = errors.New("cannot hand over leadership: no other voter answers")
	errBehind      = errors.New("cannot hand over leadership: the other voters are still applying earlier entries")
)

// mark is a place in a leader's log, with the time that an entry takes the leader.
type mark struct {
	Index uint64
	Pace  time.Duration
}

// inStepMethod asks a follower whether it is in step with a mark. Releases know it from format 3.
const inStepMethod = peer.Method[addressed[mark], bool]("raft.instep")

func (s *Store) serveInStep(ctx context.Context, request addressed[mark]) (bool, error) {
	g, err := s.Group(request.Group)
	if err != nil || request.Args == nil {
		return false, nil //nolint:nilerr // an error would pass for an earlier release
	}
	ctx, cancel := context.WithTimeout(ctx, stepWait)
	defer cancel()
	for !g.isInStep(*request.Args) {
		if !wait.Pause(ctx, 5*time.Millisecond) {
			g.hurry()
			return false, nil
		}
	}
	return true, nil
}

// isInStep reports whether this replica has stored the log up to a mark, and has next to nothing of it left to apply.
func (g *Group) isInStep(at mark) bool {
	applied, pace := g.Applied(), max(at.Pace, g.currentPace())
	if applied >= at.Index {
		return true
	}
	if g.raft.LastIndex() < at.Index || g.Solving() {
		return false
	}
	if time.Duration(at.Index-applied)*pace <= stepSlack {
		return true
	}
	// Only commands take time.
	var left time.Duration
	for index := applied + 1; index <= at.Index && left <= stepSlack; index++ {
		var entry raft.Log
		if g.logs.GetLog(index, &entry) == nil && entry.Type == raft.LogCommand {
			left += pace
		}
	}
	return left <= stepSlack
}

// hurry has a follower skip ahead for a smaller gain than usual.
func (g *Group) hurry() { g.hurried.Store(new(time.Now())) }

// holdsBack reports whether this follower should leave an election to others for now, because it
// has committed entries to apply for over a second, beyond the one in hand.
func (g *Group) holdsBack() bool {
	r := g.transport.raft.Load()
	if r == nil || g.applying.Load() == 0 || time.Since(r.LastContact()) > 5*electionTimeout {
		return false
	}
	committed := r.CommitIndex()
	return time.Duration(committed-min(committed, g.Applied()+1))*g.currentPace() > time.Second
}

// inStep returns those of the nodes that are in step with an index of this leader's log, in their order.
func (g *Group) inStep(ctx context.Context, nodes []peer.ID, index uint64) []peer.ID {
	ask := peer.Procedure[mark, bool](func(ctx context.Context, to peer.ID, at mark) (bool, error) {
		inStep, err := inStepMethod.Call(ctx, g.transport.network, to, addressed[mark]{g.name, &at})
		// An earlier release cannot say, and declines leadership if it is busy.
		return inStep || err != nil && ctx.Err() == nil, nil
	})
	answers := ask.Each(ctx, 2*stepWait, nodes, mark{index, g.currentPace()})
	return slices.DeleteFunc(slices.Clone(nodes), func(id peer.ID) bool { return !answers[id] })
}

// Transfer hands leadership to the first of the nodes that is a voter, is in step and will take it.
// New proposals wait meanwhile, as they would behind those in progress, and are then refused.
func (g *Group) Transfer(ctx context.Context, nodes ...peer.ID) error {
	voters, _ := g.Members()
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(id peer.ID) bool { return !slices.Contains(voters, id) || g.Answering(id) == 0 })
	if len(nodes) == 0 {
		return errNoSuccessor
	}
	// Nothing is held up for a follower that lacks even what this replica has applied.
	nodes = g.inStep(ctx, nodes, g.Applied())
	if len(nodes) == 0 {
		return errBehind
	}
	resume, err := g.pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	var ready []peer.ID
	for idle := false; len(ready) == 0; {
		if idle || ctx.Err() != nil {
			return errBehind
		}
		idle = g.isIdle()
		ready = g.inStep(ctx, nodes, g.raft.LastIndex())
		if len(ready) == 0 && !idle {
			wait.Pause(ctx, wait.Retry)
		}
	}
	for _, id := range ready {
		g.transferred.Store(new(time.Now()))
		_, err = g.admit(ctx, func() raft.Future {
			return g.raft.LeadershipTransferToServer(raft.ServerID(id), raft.ServerAddress(id))
		})
		if err == nil {
			return nil
		}
	}
	return fmt.Errorf("cannot hand over leadership: %w", err)
}

// pause holds new proposals back until resume. It first lets a series of entries end, and so
// also keeps two handovers apart.
func (g *Group) pause(ctx context.Context) (resume func(), _ error) {
	if g.uploading.Acquire(ctx, 1) != nil {
		return nil, errors.New("cannot hand over leadership: a large request is being copied")
	}
	resumed := make(chan struct{})
	g.paused.Store(&resumed)
	return func() {
		g.paused.Store(nil)
		close(resumed)
		g.uploading.Release(1)
	}, nil
}

// isIdle reports whether every proposal has ended.
func (g *Group) isIdle() bool {
	idle := g.inFlight.TryAcquire(maxInFlight)
	if idle {
		g.inFlight.Release(maxInFlight)
	}
	return idle
}

// restartIfStuck restarts a replica that refuses proposals for a transfer that is long
// over. An interrupted one can leave Raft so for ever (hashicorp/raft#696).
func (g *Group) restartIfStuck() {
	if began := g.transferred.Load(); began == nil || time.Since(*began) > stuckAfter {
		g.log.Warn("restarting a replica that is stuck in a transfer of leadership")
		g.stop()
	}
}

// Leave hands over every group that this node leads, and keeps it from leading again. It goes on
// leading a group until a follower is in step or the context ends, and voting and storing entries until Close.
func (s *Store) Leave(ctx context.Context) {
	s.leaving.Store(true)
	for behind := true; behind && ctx.Err() == nil; {
		var transfers errgroup.Group
		transfers.SetLimit(32)
		for _, g := range s.Running() {
			if g.raft.State() == raft.Leader {
				transfers.Go(func() error { return g.leave(ctx) })
			}
		}
		behind = transfers.Wait() != nil
		if behind {
			// Writes get their turn between two tries.
			wait.Pause(ctx, stepWait)
		}
	}
}

// leave returns an error only if another try may succeed.
func (g *Group) leave(ctx context.Context) error {
	err := g.Transfer(ctx, g.followers()...)
	if err != nil && !errors.Is(err, errBehind) {
		g.log.Debug("the group is left to elect its next leader", "error", err)
		return nil
	}
	return err
}

// Leaving reports whether Leave has been called.
func (s *Store) Leaving() bool { return s.leaving.Load() }
