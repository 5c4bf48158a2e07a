package shard

import (
	"context"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/peer"
)

// addressed is a Raft request with the name of its group.
type addressed[T any] struct {
	Group string
	Args  *T
}

const (
	appendMethod     = peer.Method[addressed[raft.AppendEntriesRequest], raft.AppendEntriesResponse]("raft.append")
	voteMethod       = peer.Method[addressed[raft.RequestVoteRequest], raft.RequestVoteResponse]("raft.vote")
	preVoteMethod    = peer.Method[addressed[raft.RequestPreVoteRequest], raft.RequestPreVoteResponse]("raft.prevote")
	timeoutNowMethod = peer.Method[addressed[raft.TimeoutNowRequest], raft.TimeoutNowResponse]("raft.timeoutnow")
	installMethod    = peer.Method[addressed[raft.InstallSnapshotRequest], raft.InstallSnapshotResponse]("raft.install")
)

const (
	callTimeout = 10 * time.Second
	// appendBytes bounds one request. A follower answers no heartbeat while it
	// writes one.
	appendBytes = 1 << 20
)

// transport is one group's view of the node's links, as a raft.Transport. A
// server's address is its ID, which the network resolves.
type transport struct {
	ctx     context.Context
	group   string
	network *peer.Network
	inbox   chan raft.RPC
	raft    atomic.Pointer[raft.Raft] // nil until Raft has started

	mu        sync.Mutex
	heard     map[raft.ServerID]time.Time // the last answer to a heartbeat
	positions map[raft.ServerID]position
}

// position is the last entry that a follower in good standing has, or will have
// once the snapshot on its way is installed.
type position struct{ term, index uint64 }

func newTransport(ctx context.Context, group string, network *peer.Network) *transport {
	return &transport{
		ctx: ctx, group: group, network: network, inbox: make(chan raft.RPC),
		heard: map[raft.ServerID]time.Time{}, positions: map[raft.ServerID]position{},
	}
}

func (t *transport) Consumer() <-chan raft.RPC { return t.inbox }

func (t *transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.network.Self()) }

func (t *transport) EncodePeer(_ raft.ServerID, addr raft.ServerAddress) []byte { return []byte(addr) }

func (t *transport) DecodePeer(addr []byte) raft.ServerAddress { return raft.ServerAddress(addr) }

// SetHeartbeatHandler does nothing, so heartbeats go through the main loop. The
// fast path can change the term under a leader that is appending, and logs
// then diverge (hashicorp/raft#695).
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntriesPipeline declines. Entries that arrive during one request go
// together in the next, which gives the follower one sync for all of them.
func (t *transport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

func send[Args, Reply any](t *transport, method peer.Method[addressed[Args], Reply], to raft.ServerID, args *Args, reply *Reply) (err error) {
	if err := t.ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(t.ctx, callTimeout)
	defer cancel()
	*reply, err = method.Call(ctx, t.network, peer.ID(to), addressed[Args]{t.group, args})
	return err
}

func (t *transport) RequestVote(to raft.ServerID, _ raft.ServerAddress, args *raft.RequestVoteRequest, reply *raft.RequestVoteResponse) error {
	return send(t, voteMethod, to, args, reply)
}

func (t *transport) RequestPreVote(to raft.ServerID, _ raft.ServerAddress, args *raft.RequestPreVoteRequest, reply *raft.RequestPreVoteResponse) error {
	return send(t, preVoteMethod, to, args, reply)
}

// TimeoutNow serves leadership transfer, which nothing starts. An interrupted
// transfer can wedge a group (hashicorp/raft#696), so whatever first does must
// stop a wedged Group, which its Store then opens afresh.
func (t *transport) TimeoutNow(to raft.ServerID, _ raft.ServerAddress, args *raft.TimeoutNowRequest, reply *raft.TimeoutNowResponse) error {
	return send(t, timeoutNowMethod, to, args, reply)
}

func isHeartbeat(args *raft.AppendEntriesRequest) bool {
	return args.PrevLogEntry == 0 && len(args.Entries) == 0 && args.LeaderCommitIndex == 0
}

func (t *transport) AppendEntries(to raft.ServerID, _ raft.ServerAddress, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	if isHeartbeat(args) {
		err := send(t, appendMethod, to, args, reply)
		if err == nil {
			t.mu.Lock()
			t.heard[to] = time.Now()
			t.mu.Unlock()
		}
		return err
	}
	for part, rest := *args, args.Entries; ; {
		n := fitting(rest)
		part.Entries, rest = rest[:n], rest[n:]
		if err := send(t, appendMethod, to, &part, reply); err != nil || !reply.Success {
			return t.failed(to, args.Term, err)
		}
		t.track(to, position{args.Term, part.PrevLogEntry + uint64(n)})
		if len(rest) == 0 {
			return nil
		}
		part.PrevLogEntry, part.PrevLogTerm = part.Entries[n-1].Index, part.Entries[n-1].Term
	}
}

// fitting counts the leading entries that go in one request: at least one.
func fitting(entries []*raft.Log) int {
	size := 0
	for i, entry := range entries {
		if size += len(entry.Data); size > appendBytes && i > 0 {
			return i
		}
	}
	return len(entries)
}

// InstallSnapshot has no deadline, since a restore may take minutes. It ends
// with the link if the follower dies.
func (t *transport) InstallSnapshot(to raft.ServerID, _ raft.ServerAddress, args *raft.InstallSnapshotRequest,
	reply *raft.InstallSnapshotResponse, data io.Reader,
) (err error) {
	t.track(to, position{args.Term, args.LastLogIndex})
	*reply, err = installMethod.Send(t.ctx, t.network, peer.ID(to), addressed[raft.InstallSnapshotRequest]{t.group, args}, data, args.Size)
	if err != nil || !reply.Success {
		return t.failed(to, args.Term, err)
	}
	return nil
}

func (t *transport) track(follower raft.ServerID, at position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.positions[follower] = at
}

// failed releases the log that was kept for a follower, and holds back an error
// until the follower answers heartbeats again. Raft doubles its pause at each
// error, up to ten seconds, and would leave a restarted node behind that long.
func (t *transport) failed(follower raft.ServerID, term uint64, err error) error {
	t.mu.Lock()
	delete(t.positions, follower)
	t.mu.Unlock()
	for since := time.Now(); err != nil && t.leads(follower, term); {
		select {
		case <-time.After(electionTimeout / 10):
		case <-t.ctx.Done():
			return err
		}
		t.mu.Lock()
		back := t.heard[follower].After(since)
		t.mu.Unlock()
		if back {
			break
		}
	}
	return err
}

// leads reports whether this replica is the follower's leader in the term.
func (t *transport) leads(follower raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(s raft.Server) bool { return s.ID == follower })
}

// oldestNeeded is the first entry that a follower in good standing needs this
// leader to keep.
func (t *transport) oldestNeeded() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldest := uint64(math.MaxUint64)
	for follower, at := range t.positions {
		if t.leads(follower, at.term) {
			oldest = min(oldest, at.index)
		}
	}
	return oldest
}
