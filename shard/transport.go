package shard

import (
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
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
	// callTimeout bounds a request, which gets a second more for each slowestRate bytes of its
	// entries. To give up on one that is waiting for a slow link would only have it sent again.
	callTimeout = 10 * time.Second
	slowestRate = 16 << 10
	// silentAfter is the silence after which a follower counts as away.
	silentAfter = 2 * electionTimeout
	// appendBytes bounds one request. A follower answers no heartbeat while it
	// writes one.
	appendBytes = 1 << 20
	// A node is busy while busyAppends of its small requests wait for answers. A spare follower then
	// rests for restFor after a request of up to restEntries: see restIfSpare.
	busyAppends = 8
	restEntries = 32
	restFor     = 150 * time.Millisecond
)

// transport is one group's view of the node's links, as a raft.Transport. A
// server's address is its ID, which the network resolves.
type transport struct {
	ctx     context.Context
	group   string
	store   *Store
	network *peer.Network
	log     *replicaLog
	inbox   chan raft.RPC
	raft    atomic.Pointer[raft.Raft] // nil until Raft has started
	// holdsBack is Group.holdsBack.
	holdsBack func() bool
	// leader is the sender of the last heartbeat.
	leader atomic.Pointer[peer.ID]
	// peerLoading is when another replica last answered with ErrLoading.
	peerLoading atomic.Pointer[time.Time]

	mu        sync.Mutex
	followers map[raft.ServerID]*follower
	endorsed  endorsement
}

// follower is what a leader knows of another member.
type follower struct {
	// heard is when it last answered a heartbeat, and since is when it began to without a gap.
	heard, since time.Time
	// reported is when Raft was last told that a heartbeat had succeeded.
	reported time.Time
	// refused is set if the last heartbeat failed.
	refused bool
	// at is the last entry that it has, or will have once it is done installing.
	// It is zero after a request to it has failed.
	at         Position
	installing bool
	// commit is the commit index that it was last sent, and told is when. raised is when that last rose.
	commit       uint64
	told, raised time.Time
}

func newTransport(ctx context.Context, group string, store *Store) *transport {
	return &transport{
		ctx: ctx, group: group, store: store, network: store.config.Network, inbox: make(chan raft.RPC),
		followers: map[raft.ServerID]*follower{},
	}
}

func (t *transport) follower(id raft.ServerID) follower {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := t.followers[id]; f != nil {
		return *f
	}
	return follower{}
}

func (t *transport) note(id raft.ServerID, change func(*follower)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.followers[id] == nil {
		t.followers[id] = new(follower)
	}
	change(t.followers[id])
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

func send[Args, Reply any](t *transport, method peer.Method[addressed[Args], Reply], to raft.ServerID, args *Args, reply *Reply) error {
	timeout := callTimeout
	if request, ok := any(args).(*raft.AppendEntriesRequest); ok {
		timeout += time.Duration(appendSize(request)) * time.Second / slowestRate
	}
	return t.call(to, timeout, func(ctx context.Context) (err error) {
		*reply, err = method.Call(ctx, t.network, peer.ID(to), addressed[Args]{t.group, args})
		return err
	})
}

// call makes a request, and repeats it while it finds the other replica loading: a leader until
// that has loaded, and a candidate for callTimeout, since Raft sends newer requests meanwhile.
func (t *transport) call(to raft.ServerID, timeout time.Duration, request func(context.Context) error) error {
	for began := time.Now(); t.ctx.Err() == nil; {
		ctx, cancel := context.WithTimeout(t.ctx, timeout)
		err := request(ctx)
		if cancel(); err == nil || !strings.HasSuffix(err.Error(), ErrLoading.Error()) {
			return err
		}
		t.peerLoading.Store(new(time.Now()))
		if r := t.raft.Load(); time.Since(began) > callTimeout && (r == nil || !t.leads(to, r.CurrentTerm())) {
			return err
		}
	}
	return t.ctx.Err()
}

// awaitsLoad reports whether another replica is loading, or was too lately to have voted since.
func (t *transport) awaitsLoad() bool {
	at := t.peerLoading.Load()
	return at != nil && time.Since(*at) < 2*electionTimeout
}

var errLeaving = errors.New("the node is stopping")

func (t *transport) RequestVote(to raft.ServerID, _ raft.ServerAddress, args *raft.RequestVoteRequest, reply *raft.RequestVoteResponse) error {
	return send(t, voteMethod, to, args, reply)
}

func (t *transport) RequestPreVote(to raft.ServerID, _ raft.ServerAddress, args *raft.RequestPreVoteRequest, reply *raft.RequestPreVoteResponse) error {
	if t.store.Leaving() {
		return errLeaving
	}
	if t.holdsBack() {
		return errors.New("the replica is busy with earlier entries")
	}
	if t.leaderIsLate() {
		return errors.New("the leader is late, not gone")
	}
	return send(t, preVoteMethod, to, args, reply)
}

// TimeoutNow gives up early, because the leader takes no proposal meanwhile.
func (t *transport) TimeoutNow(to raft.ServerID, _ raft.ServerAddress, args *raft.TimeoutNowRequest, reply *raft.TimeoutNowResponse) (err error) {
	ctx, cancel := context.WithTimeout(t.ctx, electionTimeout)
	defer cancel()
	*reply, err = timeoutNowMethod.Call(ctx, t.network, peer.ID(to), addressed[raft.TimeoutNowRequest]{t.group, args})
	return err
}

func isHeartbeat(args *raft.AppendEntriesRequest) bool {
	return args.PrevLogEntry == 0 && len(args.Entries) == 0 && args.LeaderCommitIndex == 0
}

func (t *transport) AppendEntries(to raft.ServerID, _ raft.ServerAddress, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	if isHeartbeat(args) {
		*reply = raft.AppendEntriesResponse{Term: args.Term, Success: true}
		return t.heartbeat(to, args.Term)
	}
	if len(args.Entries) == 0 && t.follower(to).knows(args) {
		*reply = raft.AppendEntriesResponse{Term: args.Term, LastLog: args.PrevLogEntry, Success: true}
		return t.ctx.Err()
	}
	// Raft takes the leader's own copy for synced, so it must not hear of another before that is true.
	syncing := t.log.batch.Load()
	part, rest := *args, args.Entries
	if len(rest) > 0 && t.group != t.store.config.Sleep.Never {
		part.LeaderCommitIndex = t.follower(to).commitToTell(args.LeaderCommitIndex, t.store.config.SnapshotEntries, time.Now())
	}
	for {
		n := fitting(rest)
		part.Entries, rest = rest[:n], rest[n:]
		if err := t.sendAppend(to, &part, reply); err != nil || !reply.Success {
			return t.failed(to, args.Term, err)
		}
		t.note(to, func(f *follower) {
			f.at, f.installing = Position{args.Term, part.PrevLogEntry + uint64(n)}, false
			if f.told = time.Now(); f.commit != part.LeaderCommitIndex {
				f.commit, f.raised = part.LeaderCommitIndex, f.told
			}
		})
		if len(rest) == 0 {
			t.restIfSpare(args)
			return t.log.await(syncing)
		}
		part.PrevLogEntry, part.PrevLogTerm = part.Entries[n-1].Index, part.Entries[n-1].Term
	}
}

// restIfSpare holds up the next request to a follower whose answer has come after the commit, while
// many groups keep this node busy. That follower then gets several entries in one request, for little
// more than the cost of one. It rests no more once a commit has had to wait for it.
func (t *transport) restIfSpare(answered *raft.AppendEntriesRequest) {
	count, r := len(answered.Entries), t.raft.Load()
	// Many entries or large ones may be those of a follower that is catching up.
	few := 0 < count && count <= restEntries && appendSize(answered) <= peer.MaxShared
	busy := t.store.sharedAppends.Load() >= busyAppends && t.group != t.store.config.Sleep.Never
	if few && busy && r != nil && r.CommitIndex() >= answered.Entries[count-1].Index {
		wait.Pause(t.ctx, restFor)
	}
}

// commitToTell returns the commit index to send with new entries. It holds back a small rise for a
// moment, since a follower applies several entries in a row much faster than one now and then. The
// group that never sleeps is exempt: requests wait for its followers.
func (f follower) commitToTell(commit, snapshotEntries uint64, now time.Time) uint64 {
	const mostEntries, longest = 32, 150 * time.Millisecond
	// A snapshot falls due by the entries stored, and should cover nearly all of them.
	if commit < f.commit+min(mostEntries, snapshotEntries/16) && now.Sub(f.raised) < longest {
		return min(commit, f.commit)
	}
	return commit
}

// knows reports whether an empty request would tell the follower nothing new. Raft makes a dozen of
// those a second, and all but one are answered locally. Raft takes such an answer as a sign of
// life, so it is given only if the follower has just answered a heartbeat.
func (f follower) knows(args *raft.AppendEntriesRequest) bool {
	return f.at == Position{args.Term, args.PrevLogEntry} && f.commit == args.LeaderCommitIndex &&
		time.Since(f.told) < time.Second && time.Since(f.heard) < electionTimeout/2
}

// followersKnow reports whether every follower has had time to apply the log up to an index.
func (t *transport) followersKnow(index uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range t.followers {
		if f.commit < index || time.Since(f.told) < sleepTick/4 {
			return false
		}
	}
	return true
}

// fitting counts how many of the first entries fit in one request: at least one.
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
	t.note(to, func(f *follower) {
		f.at, f.installing, f.told = Position{args.Term, args.LastLogIndex}, true, time.Time{}
	})
	*reply, err = installMethod.Send(t.ctx, t.network, peer.ID(to), addressed[raft.InstallSnapshotRequest]{t.group, args}, data, args.Size)
	if err != nil || !reply.Success {
		return t.failed(to, args.Term, err)
	}
	return nil
}

// failed releases the log that was kept for a follower, and holds back an error
// until the follower answers heartbeats again. Raft doubles its pause at each
// error, up to ten seconds, and would leave a restarted node behind that long.
func (t *transport) failed(id raft.ServerID, term uint64, err error) error {
	t.note(id, func(f *follower) { f.at = Position{} })
	for since := time.Now(); err != nil && t.leads(id, term) && wait.Pause(t.ctx, electionTimeout/10); {
		if t.follower(id).heard.After(since) {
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

// oldestNeeded is the first entry that this leader must keep for its followers, leaving out those
// whose last request failed.
func (t *transport) oldestNeeded() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldest := uint64(math.MaxUint64)
	for id, f := range t.followers {
		if t.leads(id, f.at.Term) {
			oldest = min(oldest, f.at.Index)
		}
	}
	return oldest
}
