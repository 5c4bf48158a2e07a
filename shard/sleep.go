package shard

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
)

// Sleep says when groups sleep. To Raft a sleep is a restart: terms, votes and
// entries stay on disk. So no mistake in these rules can cost more than time.
//
// A leader decides for its group. It stops first and then tells its followers;
// one that does not hear stands for election, and the group tries again later.
// A replica with no leader decides for itself. No replica sleeps while it waits for another to
// load, or they would wake each other in turn for ever.
type Sleep struct {
	// After is how long a group may be idle. With zero it sleeps only to free memory.
	After time.Duration
	// Budget, unless zero, bounds the Memory of the replicas that are awake.
	Budget int64
	Memory func(group string) int64
	// Never names a group that stays awake.
	Never string
}

func (s Sleep) memory(group string) int64 {
	if s.Memory == nil {
		return 0
	}
	return s.Memory(group)
}

const (
	sleepTick = 100 * time.Millisecond
	// sleepsPerTick spreads the snapshots of groups that fall idle together.
	sleepsPerTick = 32
	// upkeepIdle replaces Sleep.After for a group that no user has asked for since it woke.
	upkeepIdle = 2 * time.Second
	// evictIdle is how long a group must be idle to give up its memory to another.
	evictIdle = 500 * time.Millisecond
	// maxUnused bounds the unused groups that a node leads for longer than unusedIdle. During a run
	// of creates their heartbeats would otherwise cost more than the creates.
	maxUnused  = 32
	unusedIdle = sleepTick

	catchUpTick = 250 * time.Millisecond
	// catchUpsPerTick bounds the groups woken for each node that has come back.
	catchUpsPerTick = 8
)

// activity is what sleepIdle last saw of a group, and since when.
type activity struct {
	writes uint64
	leader peer.ID
	since  time.Time
	served bool
}

// Touch records a user's request, which keeps the group awake.
func (g *Group) Touch() {
	if !g.touched.Load() {
		g.touched.Store(true)
	}
}

// Touch is Group.Touch for a replica that may still be loading. The request then counts once it
// has loaded, even if the user has stopped waiting by then.
func (s *Store) Touch(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slot := s.slots[name]; slot != nil && slot.group != nil {
		slot.group.Touch()
	} else if slot != nil {
		slot.touched = true
	}
}

func (g *Group) idleFor(now time.Time) time.Duration {
	a, touched := &g.activity, g.touched.Swap(false)
	writes, leader := g.Writes(), g.Leader()
	if touched || a.since.IsZero() || writes != a.writes || leader != a.leader || g.applying.Load() != 0 || g.transport.awaitsLoad() {
		*a = activity{writes: writes, leader: leader, since: now, served: a.served || touched}
	}
	return now.Sub(a.since)
}

// leadsUnused reports whether the replica leads a new group that has applied one small, quick entry
// and no more. Such a group is quick to wake.
func (g *Group) leadsUnused() bool {
	return g.replayed <= 1 && g.commands.Load() == 1 && g.backlog.bytes.Load() < 64<<10 && g.covered.Load() == 0 &&
		time.Duration(g.backlog.work.Load()) < sleepTick && g.ctx.Err() == nil && g.raft.State() == raft.Leader
}

// sleepIdle puts to sleep the groups that have been idle for long enough, and then, longest idle
// first, those whose memory others are waiting for.
func (s *Store) sleepIdle() {
	rules, now := s.config.Sleep, time.Now()
	groups := slices.DeleteFunc(s.Running(), func(g *Group) bool { return g.name == rules.Never || g.idleFor(now) == 0 })
	slices.SortFunc(groups, func(a, b *Group) int { return a.activity.since.Compare(b.activity.since) })
	bytes, places := s.shortage()
	var calls sync.WaitGroup
	defer calls.Wait()
	slept, unused := 0, 0
	for _, g := range groups {
		if g.leadsUnused() {
			unused++
		}
	}
	for _, g := range groups {
		idle, limit := now.Sub(g.activity.since), rules.After
		if !g.activity.served {
			limit = min(limit, upkeepIdle)
		}
		if unused > maxUnused && limit > 0 && g.leadsUnused() {
			// A follower that has not applied the create would sleep without a snapshot.
			if unused--; g.transport.followersKnow(g.applied.Load()) {
				limit = min(limit, unusedIdle)
			} else {
				limit = min(limit, evictIdle)
			}
		}
		needed := (bytes > 0 || places > 0) && idle >= evictIdle
		switch leader := g.Leader(); {
		case slept == sleepsPerTick:
			return
		case !needed && (limit == 0 || idle < limit):
			continue
		case leader == "" || leader == s.config.Network.Self():
			if !g.trySleep() {
				continue
			}
		case needed:
			calls.Go(func() { _ = s.notify(s.ctx, evictMethod, leader, sleepNotice{Group: g.name}) })
		default:
			continue
		}
		slept++
		bytes, places = bytes-rules.memory(g.name), places-1
	}
}

// shortage is the memory, and the number of places under maxAwake, that must still be freed.
// Replicas that are already on their way to sleep count as freed.
func (s *Store) shortage() (bytes int64, places int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Some places are kept free, so that a run of wakes seldom has to wait.
	bytes, places = total(s.waiting)-s.config.Sleep.Budget, len(s.waiting)-maxAwake*7/8
	for slot, charged := range s.awake {
		// A charge may fall too, once the growth that it was raised for has had time to show.
		if memory := s.config.Sleep.memory(slot.name); memory > charged || memory > 0 && time.Since(slot.charged) > memoryWait {
			s.awake[slot] = memory
		}
		if !errors.Is(slot.err, ErrAsleep) {
			bytes, places = bytes+s.awake[slot], places+1
		}
	}
	if s.config.Sleep.Budget == 0 {
		bytes = 0
	}
	return bytes, places
}

// trySleep stops the replica to sleep, unless it has work in progress, or leads a live follower
// that is still catching up.
func (g *Group) trySleep() bool {
	if !g.inFlight.TryAcquire(maxInFlight) {
		return false
	}
	defer g.inFlight.Release(maxInFlight)
	if !g.reconfiguring.TryLock() {
		return false
	}
	defer g.reconfiguring.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	if term, last := g.raft.CurrentTerm(), g.raft.LastIndex(); g.raft.State() == raft.Leader {
		followers := g.followers()
		if slices.ContainsFunc(followers, func(id peer.ID) bool { return g.Answering(id) > 0 && !g.Holds(id, last) }) {
			return false
		}
		reached := &progress{term: term, caughtUp: map[peer.ID]bool{}}
		for _, id := range followers {
			reached.caughtUp[id] = g.Holds(id, last)
		}
		g.lastProgress.Store(reached)
	}
	g.sleeping.Store(true)
	g.stop()
	return true
}

// progress says which followers had the whole log when their leader went to sleep.
type progress struct {
	term     uint64
	caughtUp map[peer.ID]bool
}

// sleepNotice names a group, and the term of a leader that has gone to sleep.
type sleepNotice struct {
	Group string
	Term  uint64
}

const (
	// sleepMethod goes from a leader to its followers. It fails on a node that
	// cannot run the group.
	sleepMethod = peer.Method[sleepNotice, struct{}]("raft.sleep")
	// evictMethod goes to the leader from a follower that needs its memory back.
	evictMethod = peer.Method[sleepNotice, struct{}]("raft.yield")
)

func (s *Store) notify(ctx context.Context, method peer.Method[sleepNotice, struct{}], to peer.ID, l sleepNotice) error {
	ctx, cancel := context.WithTimeout(ctx, electionTimeout)
	defer cancel()
	_, err := method.Call(ctx, s.config.Network, to, l)
	return err
}

func (s *Store) sleepFollowers(g *Group) {
	lastProgress := g.lastProgress.Load()
	if lastProgress == nil {
		return
	}
	var calls sync.WaitGroup
	defer calls.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, caughtUp := range lastProgress.caughtUp {
		calls.Go(func() { _ = s.notify(s.ctx, sleepMethod, id, sleepNotice{g.name, lastProgress.term}) })
		s.setLagging(id, g.name, !caughtUp)
	}
}

// setLagging records whether a node missed the last entries of a group. The caller holds s.mu.
func (s *Store) setLagging(id peer.ID, group string, lagging bool) {
	if lagging && s.lagging[id] == nil {
		s.lagging[id] = map[string]bool{}
	}
	if lagging {
		s.lagging[id][group] = true
	} else if delete(s.lagging[id], group); len(s.lagging[id]) == 0 {
		delete(s.lagging, id)
	}
}

func (s *Store) serveSleep(_ context.Context, l sleepNotice) (none struct{}, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	slot := s.slots[l.Group]
	if slot == nil {
		return none, ErrNoGroup
	}
	slot.sleptInTerm = max(slot.sleptInTerm, l.Term)
	if g := slot.group; g != nil && l.Term > 0 && g.raft.CurrentTerm() <= l.Term {
		g.sleeping.Store(true)
		g.stop()
	}
	if errors.Is(slot.err, ErrAsleep) {
		return none, nil
	}
	return none, slot.err
}

func (s *Store) serveEvict(_ context.Context, l sleepNotice) (none struct{}, _ error) {
	g, err := s.Group(l.Group)
	if err == nil && g.raft.State() == raft.Leader && !g.touched.Load() {
		g.trySleep()
	}
	return none, err
}

// catchUpLagging wakes the groups that went to sleep while a follower was away, once it is back, so
// that it does not stay behind until their next use.
func (s *Store) catchUpLagging() {
	s.mu.RLock()
	due := map[peer.ID][]string{}
	for id, names := range s.lagging {
		for name := range names {
			if due[id] = append(due[id], name); len(due[id]) == catchUpsPerTick {
				break
			}
		}
	}
	s.mu.RUnlock()
	for id, names := range due {
		for _, name := range names {
			if _, err := s.Group(name); errors.Is(err, ErrAsleep) {
				if s.notify(s.ctx, sleepMethod, id, sleepNotice{Group: name}) != nil {
					break
				}
				_, _ = s.Rouse(s.ctx, name)
			}
			s.mu.Lock()
			s.setLagging(id, name, false)
			s.mu.Unlock()
		}
	}
}

// snapshotForSleep leaves no entry to solve again on waking. If it fails, as it
// does for a quarantined machine, the log is still whole.
func (g *Group) snapshotForSleep() {
	if _, err := g.snapshots.List(); err == nil && g.backlog.bytes.Load() == 0 && !g.backlog.lost.Load() {
		return
	}
	if err := g.takeSnapshot(); err != nil {
		g.log.Debug("sleeping without a snapshot", "error", err)
	}
}
