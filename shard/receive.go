package shard

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
)

// Raft's main loop blocks once 128 batches wait for the state machine. To stay below that, a
// follower hides new commits from Raft while queuedBatches are waiting, and otherwise reveals at
// most grantedBatches at a time.
const (
	queuedBatches  = 64
	grantedBatches = 32
)

func (s *Store) serve() {
	route(s, voteMethod, receiveVote)
	route(s, preVoteMethod, receivePreVote)
	route(s, timeoutNowMethod, s.receiveTimeoutNow)
	route(s, appendMethod, receiveAppend)
	sharedAppendMethod.Handle(s.config.Network, s.serveSharedAppend)
	route(s, installMethod, receiveInstall)
	route(s, endorseMethod, receiveEndorse)
	watchMethod.Handle(s.config.Network, serveWatch)
	s.config.Network.Expedite(string(heartbeatMethod))
	heartbeatMethod.Handle(s.config.Network, s.serveHeartbeats)
	ledMethod.Handle(s.config.Network, s.serveLed)
	appliedMethod.Handle(s.config.Network, s.serveApplied)
	inStepMethod.Handle(s.config.Network, s.serveInStep)
	skipMethod.Handle(s.config.Network, s.serveSkip)
	leadsMethod.Handle(s.config.Network, s.serveLeads)
	sleepMethod.Handle(s.config.Network, s.serveSleep)
	evictMethod.Handle(s.config.Network, s.serveEvict)
}

func route[Args, Reply any](s *Store, method peer.Method[addressed[Args], Reply],
	receive func(context.Context, *Group, *Args, io.Reader) (Reply, error),
) {
	method.HandleBody(s.config.Network, func(ctx context.Context, request addressed[Args], body io.Reader) (reply Reply, err error) {
		if request.Args == nil {
			return reply, errors.New("the request is empty")
		}
		var term uint64
		if args, ok := any(request.Args).(*raft.AppendEntriesRequest); ok {
			term = args.Term
		}
		g, err := s.awaitForPeer(ctx, request.Group, term)
		if err != nil {
			return reply, err
		}
		return receive(ctx, g, request.Args, body)
	})
}

// awaitForPeer wakes a replica for another's message. It soon returns ErrLoading if the load is
// slow, so that the sender knows to stay awake.
func (s *Store) awaitForPeer(ctx context.Context, name string, term uint64) (*Group, error) {
	g, err := s.Group(name)
	for again := err != nil; again; again = errors.Is(err, errStarting) && !errors.Is(err, ErrLoading) && ctx.Err() == nil {
		brief, cancel := context.WithTimeout(ctx, loadPoll)
		g, _, err = s.await(brief, name, term)
		cancel()
	}
	return g, err
}

var errBelowFloor = errors.New("the candidate lacks an entry that was committed before this replica joined")

// vet prepares a request for a vote or a pre-vote, from a candidate whose log ends at a position.
//
// Raft refuses a candidate that is no voter in this replica's configuration. But a replica that is
// behind may have missed the entry that made it one, and the group could then never elect a leader.
// So a candidate that is ahead passes under a voter's ID. Raft records the vote by address.
func (g *Group) vet(candidate *raft.RPCHeader, at Position) error {
	if at.Compare(g.floor) < 0 {
		return errBelowFloor
	}
	if voters, _ := g.Members(); len(voters) > 0 && !slices.Contains(voters, peer.ID(candidate.ID)) {
		if last, err := g.Last(); err == nil && at.Compare(last) > 0 {
			candidate.ID = []byte(voters[0])
		}
	}
	return nil
}

func receiveVote(ctx context.Context, g *Group, args *raft.RequestVoteRequest, _ io.Reader) (reply raft.RequestVoteResponse, _ error) {
	if err := g.vet(&args.RPCHeader, Position{args.LastLogTerm, args.LastLogIndex}); err != nil {
		return reply, err
	}
	return deliver[raft.RequestVoteResponse](ctx, g, args, nil)
}

func receivePreVote(ctx context.Context, g *Group, args *raft.RequestPreVoteRequest, _ io.Reader) (reply raft.RequestPreVoteResponse, _ error) {
	if err := g.vet(&args.RPCHeader, Position{args.LastLogTerm, args.LastLogIndex}); err != nil {
		return reply, err
	}
	return deliver[raft.RequestPreVoteResponse](ctx, g, args, nil)
}

// receiveTimeoutNow declines leadership that this replica could not use at once.
func (s *Store) receiveTimeoutNow(ctx context.Context, g *Group, args *raft.TimeoutNowRequest, _ io.Reader) (reply raft.TimeoutNowResponse, _ error) {
	if s.Leaving() {
		return reply, errLeaving
	}
	if g.Solving() || g.queueIsLong() {
		return reply, errors.New("the replica is busy with earlier entries")
	}
	return deliver[raft.TimeoutNowResponse](ctx, g, args, nil)
}

// deliver hands a request to Raft's main loop, which answers all that it takes.
func deliver[Reply, Args any](ctx context.Context, g *Group, args *Args, body io.Reader) (reply Reply, err error) {
	if g.ctx.Err() != nil {
		return reply, ErrNoGroup
	}
	answer := make(chan raft.RPCResponse, 1)
	select {
	case g.transport.inbox <- raft.RPC{Command: args, Reader: body, RespChan: answer}:
	case <-g.ctx.Done():
		return reply, ErrNoGroup
	case <-ctx.Done():
		return reply, ctx.Err()
	}
	got := <-answer
	// A replica that has just stopped leading may hold entries that are not on its disk yet.
	_ = g.file.sync() // a failure stops the replica
	switch {
	case got.Error != nil:
		return reply, got.Error
	case g.ctx.Err() != nil:
		// A replica that has been removed acknowledges nothing more.
		return reply, ErrNoGroup
	}
	return *got.Response.(*Reply), nil
}

func receiveAppend(ctx context.Context, g *Group, args *raft.AppendEntriesRequest, _ io.Reader) (raft.AppendEntriesResponse, error) {
	g.receiving.Lock()
	defer g.receiving.Unlock()
	// Raft would commit up to its own last entry, which this request may not
	// have checked against the leader's log.
	checked := args.PrevLogEntry + uint64(len(args.Entries))
	args.LeaderCommitIndex = min(args.LeaderCommitIndex, checked, g.commitLimit())
	skipCovered(args, g.covered.Load())
	return deliver[raft.AppendEntriesResponse](ctx, g, args, nil)
}

// commitLimit is the highest commit index that this follower can hear of now.
// One that is slow to apply thus goes on storing entries and answering
// heartbeats, and causes no election.
func (g *Group) commitLimit() uint64 {
	queued := g.raft.AppliedIndex()
	if g.queueIsLong() {
		return queued
	}
	return queued + grantedBatches*appendEntries
}

func (g *Group) queueIsLong() bool {
	// Stats is costly, and a batch holds at least one entry.
	if g.raft.AppliedIndex() < g.applied.Load()+queuedBatches {
		return false
	}
	pending, _ := strconv.Atoi(g.raft.Stats()["fsm_pending"])
	return pending >= queuedBatches
}

// skipCovered drops the part of a request that this follower's snapshot covers.
// That part is committed, so it matches any current leader's log; but Raft would
// look for it in the log, and refuse the request when it has been compacted.
func skipCovered(args *raft.AppendEntriesRequest, covered uint64) {
	if args.PrevLogEntry <= covered {
		args.Entries = args.Entries[min(covered-args.PrevLogEntry, uint64(len(args.Entries))):]
		args.PrevLogEntry, args.PrevLogTerm = 0, 0
	}
}

func receiveInstall(ctx context.Context, g *Group, args *raft.InstallSnapshotRequest, data io.Reader) (raft.InstallSnapshotResponse, error) {
	g.snapshotting.Lock()
	defer g.snapshotting.Unlock()
	g.receiving.Lock()
	defer g.receiving.Unlock()
	if err := g.file.sync(); err != nil {
		return raft.InstallSnapshotResponse{}, err
	}
	// An install empties the log, so a late copy of one would destroy entries
	// that have been acknowledged since.
	if args.Term >= g.raft.CurrentTerm() && (args.LastLogIndex <= g.covered.Load() || holds(g.file, args.LastLogIndex, args.LastLogTerm)) {
		return raft.InstallSnapshotResponse{Term: args.Term, Success: true}, g.ctx.Err()
	}
	before := g.covered.Load()
	reply, err := deliver[raft.InstallSnapshotResponse](ctx, g, args, data)
	if g.ctx.Err() != nil {
		return reply, ErrNoGroup
	}
	list, listErr := g.snapshots.List()
	stored := listErr != nil || len(list) > 0 && list[0].Index != before
	if reply.Success {
		g.installs.Add(1)
		g.transport.store.installs.Add(1)
		g.applied.Store(args.LastLogIndex)
		g.writes.Add(1)
		g.backlog.mark()() // the snapshot covers the whole backlog
		g.log.Debug("caught up from the leader's snapshot", "index", args.LastLogIndex, "bytes", args.Size)
		_, err = g.noteSnapshot()
	}
	// Raft's memory and the disk can now disagree in two ways, and reopening
	// the group mends both: the snapshot is stored but not restored, or Raft
	// still counts the stale entries beyond it that it has just deleted.
	if stored && (err != nil || g.raft.LastIndex() > args.LastLogIndex) {
		g.stop()
	}
	return reply, err
}
