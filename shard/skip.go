package shard

import (
	"context"
	"errors"
	"io"
	"math"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
)

// A follower that has fallen behind with its entries never catches up by applying them while its
// leader is kept busy, and Raft sends no snapshot to one whose log is complete. So such a follower
// fetches its leader's state, and then passes over the entries that this covers. To Raft it has only
// applied them quickly. Its log and its stored snapshot are untouched, so a crash merely undoes the gain.
const (
	// A follower skips if that gains it usualGain, or hurriedGain while something waits for it to
	// catch up. Twice the expected time of the transfer is added to both.
	usualGain   = 5 * time.Second
	hurriedGain = 400 * time.Millisecond
	// hurryFor is how long a follower hurries after it was last found behind.
	hurryFor = 30 * time.Second
	// transferRate is the bytes a second at which a state is expected to arrive and load, until one has.
	transferRate = 32 << 20
	// askEvery is the least work between two requests for the leader's state.
	askEvery = 250 * time.Millisecond
)

// skipMethod answers with a snapshot, or with none if the follower would gain too little.
const skipMethod = peer.Download[skipRequest, *raft.SnapshotMeta]("raft.skip")

type skipRequest struct {
	Group string
	// Next is the entry that the follower is about to apply, and Pace the time that one takes it.
	Next uint64
	Pace time.Duration
	// Gain is the least lead that is worth a snapshot.
	Gain time.Duration
}

// skipping belongs to the goroutine that applies entries.
type skipping struct {
	// until is the last entry that the fetched state covers, or zero once that has been passed over.
	until uint64
	// owed is the work to do before the next request, so that asking takes at most half of the time.
	owed time.Duration
	// took is how long the last state took to arrive and load.
	took time.Duration
}

// skips reports whether the state machine already holds the effect of an entry, which is next to be applied.
func (m meteredFSM) skips(index uint64) bool {
	s := &m.group.skipping
	if s.until == 0 && s.owed <= 0 {
		m.fetchIfBehind(index)
	}
	covered := index <= s.until
	if index >= s.until {
		s.until = 0
	}
	return covered
}

func (m meteredFSM) fetchIfBehind(next uint64) {
	g, s := m.group, &m.group.skipping
	request := skipRequest{Group: g.name, Next: next, Pace: g.currentPace(), Gain: usualGain}
	if g.isHurried() {
		request.Gain = hurriedGain
	}
	request.Gain += 2 * max(s.took, time.Duration(g.backlog.snapshotSize.Load())*(time.Second/transferRate))
	replay := time.Duration(g.file.head.Load().last.Index+1-next) * request.Pace
	r := g.transport.raft.Load()
	if replay < request.Gain || r == nil || r.State() != raft.Follower || g.name == g.transport.store.config.Sleep.Never {
		return
	}
	// A former leader may still owe the outcomes of its own proposals.
	if !g.isIdle() {
		return
	}
	_, leader := r.LeaderWithID()
	began := time.Now()
	g.applying.Store(began.UnixNano())
	defer g.applying.Store(0)
	// The leader ends its present entry first, so it is given the time of that too.
	err := skipMethod.Call(g.ctx, g.transport.network, peer.ID(leader), request, replay+request.Pace, func(meta *raft.SnapshotMeta, state io.Reader) error {
		if meta == nil {
			return nil
		}
		return m.adopt(next, meta, state)
	})
	if err != nil {
		g.log.Debug("cannot skip ahead to the leader's state", "error", err)
	}
	s.owed = max(time.Since(began), askEvery)
}

// adopt replaces the state machine's state with a snapshot, if that covers the next entry.
func (m meteredFSM) adopt(next uint64, meta *raft.SnapshotMeta, state io.Reader) error {
	g, s := m.group, &m.group.skipping
	if !holds(g.logs, meta.Index, meta.Term) {
		return errors.New("the log does not reach the snapshot yet")
	}
	// Raft hands over only commands, so the skipping must end at one.
	last := meta.Index
	for ; last >= next; last-- {
		var entry raft.Log
		if err := g.logs.GetLog(last, &entry); err != nil {
			return err
		}
		if entry.Type == raft.LogCommand {
			break
		}
	}
	if last < next {
		return errors.New("the snapshot is older than the replica's own state")
	}
	began := time.Now()
	if err := m.replace(io.NopCloser(io.LimitReader(state, meta.Size))); err != nil {
		s.until = math.MaxUint64 // the state is lost, and the replica is being opened afresh
		return err
	}
	s.until = last
	s.took = time.Since(began)
	g.applied.Store(last)
	// A restart would have to apply these entries, so a snapshot is due once they are passed over.
	g.backlog.work.Add(int64(snapshotWork))
	g.log.Debug("skipped ahead to the leader's state", "from", next, "to", last, "bytes", meta.Size)
	return nil
}

func (s *Store) serveSkip(_ context.Context, request skipRequest) (*raft.SnapshotMeta, io.ReadCloser, error) {
	g, err := s.Group(request.Group)
	if err != nil {
		return nil, nil, err
	}
	applied := g.Applied()
	if applied+1 < request.Next {
		return nil, nil, nil
	}
	// The follower's pace may be that of a slow entry long ago, and this replica has seen those since.
	lead := time.Duration(applied+1-request.Next) * min(request.Pace, 8*g.currentPace())
	if began := g.applying.Load(); began != 0 {
		lead += time.Since(time.Unix(0, began))
	}
	if lead < request.Gain {
		return nil, nil, nil
	}
	if err := g.takeSnapshot(); err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return nil, nil, err
	}
	list, err := g.snapshots.List()
	if err != nil || len(list) == 0 {
		return nil, nil, err
	}
	return g.snapshots.Open(list[0].ID)
}

// currentPace is the time that an entry has lately taken to apply.
func (g *Group) currentPace() time.Duration { return time.Duration(g.pace.Load()) }

// notePace is called by the goroutine that applies entries, with the time that one took.
func (g *Group) notePace(took time.Duration) {
	g.skipping.owed -= took
	if before := g.currentPace(); before != 0 {
		took = (3*before + took) / 4
	}
	g.pace.Store(int64(took))
}

func (g *Group) isHurried() bool {
	since := g.hurried.Load()
	return since != nil && time.Since(*since) < hurryFor
}
