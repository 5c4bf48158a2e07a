package shard

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	// memoryWait is how long a replica waits for others to sleep and free memory.
	memoryWait = 2 * time.Second
	// loadWait is how long a request waits for one replica to load before it
	// tries another.
	loadWait = memoryWait + 500*time.Millisecond
	// loadPoll is how long a message waits for a replica that is slow to load. Its sender is then
	// given ErrLoading, and tries again.
	loadPoll = electionTimeout / 4
	// wakesAtOnce bounds the elections that requests start on one node. Many at once would slow
	// each other's syncs until all timed out and began again. A wake counts as fileWakeWeight
	// unless it is that of a new replica in the journal, which syncs no file of its own.
	wakesAtOnce    = 32
	fileWakeWeight = 8
)

// maxAwake bounds the replicas that run at once, however small: each costs a
// file, goroutines and timers.
var maxAwake = 512 * runtime.GOMAXPROCS(0)

// slot is a replica's place in the store, which lasts across its sleeps and
// restarts. A sleeping one has no goroutine and no open file.
type slot struct {
	name string
	ctx  context.Context
	stop context.CancelFunc
	// These belong to supervise: when it last ended a wait for its disk, how many openings have failed
	// to read since the last that worked, and whether it has been set aside.
	stalled     time.Time
	unreadable  int
	wasSetAside bool

	// Store.mu guards the rest. Exactly one of group and err is nil.
	group *Group
	err   error
	// loaded closes when err stops being errStarting.
	loaded chan struct{}
	// starting is when it last began to start.
	starting time.Time
	// charged is when it last asked for memory.
	charged time.Time
	// touched carries a user's request across a load: see Store.Touch.
	touched bool
	// wokenByLeader is set if its last wake came from a leader, and hasRun once it has loaded.
	wokenByLeader, hasRun bool
	// supervised is nil unless supervise is running, and closes when it returns.
	supervised chan struct{}
	// sleptInTerm is the last term whose leader put the group to sleep. Delayed messages from that
	// term wake nothing.
	sleptInTerm uint64
	// forced is a configuration to force at the next opening.
	forced *raft.Configuration
	// synced is set while this process knows that all of the log is on disk.
	synced bool
}

func (s *Store) add(name string, synced bool) {
	slot := &slot{name: name, err: ErrAsleep, synced: synced}
	slot.ctx, slot.stop = context.WithCancel(s.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.slots[name] = slot
}

// set changes the slot's state. The caller holds Store.mu.
func (slot *slot) set(g *Group, err error) {
	if slot.loaded != nil {
		close(slot.loaded)
		slot.loaded = nil
	}
	if slot.group, slot.err = g, err; errors.Is(err, errStarting) {
		slot.loaded, slot.starting = make(chan struct{}), time.Now()
	}
	if g != nil {
		g.touched.Store(slot.touched)
		slot.touched, slot.hasRun = false, true
	}
}

// wake starts loading a sleeping replica. The term is that of the leader's message that asks for
// it, or zero for any other cause. It reports whether this call began the load, and returns a
// channel to wait on if the replica is loading.
func (s *Store) wake(name string, term uint64) (first bool, loaded <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	slot := s.slots[name]
	if slot == nil {
		return false, nil
	}
	if errors.Is(slot.err, ErrAsleep) && slot.ctx.Err() == nil && (term == 0 || term > slot.sleptInTerm) {
		first, slot.wokenByLeader = true, term > 0
		if slot.set(nil, errStarting); slot.supervised == nil {
			slot.supervised = make(chan struct{})
			s.workers.Go(func() { s.supervise(slot) })
		}
	}
	return first, slot.loaded
}

// Await is Group, after waking the replica and waiting for it to load.
func (s *Store) Await(ctx context.Context, name string) (*Group, error) {
	g, _, err := s.await(ctx, name, 0)
	return g, err
}

func (s *Store) await(ctx context.Context, name string, term uint64) (_ *Group, woke bool, _ error) {
	if g, err := s.Group(name); err == nil {
		return g, false, nil
	}
	woke, loaded := s.wake(name, term)
	if loaded != nil {
		wait.For(ctx, loaded)
	}
	g, err := s.Group(name)
	if errors.Is(err, errStarting) && s.isLoading(name) {
		err = ErrLoading
	}
	return g, woke, err
}

// isLoading tells a starting replica that is getting on from one that waits for memory or a disk.
func (s *Store) isLoading(name string) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	_, charged := s.awake[s.slots[name]]
	hung, _ := s.logs.watchdog.counts()
	return charged && hung == 0
}

// patience is how much longer a request should wait for a replica here, before it tries another.
func (s *Store) patience(name string) time.Duration {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if slot := s.slots[name]; slot != nil && errors.Is(slot.err, errStarting) {
		return max(loadWait-time.Since(slot.starting), loadPoll)
	}
	return loadWait
}

// Rouse wakes a whole group: its replica here stands for election, which wakes
// the others. It gives that election a moment, so that the caller does not go on
// to start a rival one elsewhere.
func (s *Store) Rouse(ctx context.Context, name string) (*Group, error) {
	g, err := s.Group(name)
	if err == nil && g.Leader() != "" {
		return g, nil
	}
	loading, cancel := context.WithTimeout(ctx, s.patience(name))
	defer cancel()
	if errors.Is(err, ErrAsleep) {
		weight := int64(fileWakeWeight)
		if s.logs.isFresh(name) {
			weight = 1
		}
		if s.waking.Acquire(loading, weight) != nil {
			return nil, fmt.Errorf("%w: too many others are waking", ErrFull)
		}
		defer s.waking.Release(weight)
	}
	g, woke, err := s.await(loading, name, 0)
	if err != nil {
		return nil, err
	}
	if woke {
		g.campaign()
	}
	for g.Leader() == "" && time.Since(g.opened) < electionTimeout && wait.Pause(ctx, 2*time.Millisecond) {
	}
	return g, nil
}

// supervise owns a replica while it is awake. It reopens a replica that stops itself, or that is
// woken on its way to sleep.
func (s *Store) supervise(slot *slot) {
	for again := true; again; {
		if fault := s.run(slot); errors.Is(fault, ErrDisk) {
			s.awaitDisk(slot)
		}
		s.mu.Lock()
		if again = errors.Is(slot.err, errStarting) && slot.ctx.Err() == nil; !again {
			if slot.ctx.Err() != nil {
				slot.set(nil, ErrNoGroup)
			}
			delete(s.awake, slot)
			close(slot.supervised)
			slot.supervised = nil
		}
		s.mu.Unlock()
	}
}

// run returns the fault that stopped the replica, if one did.
func (s *Store) run(slot *slot) (fault error) {
	publish := func(g *Group, err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		slot.set(g, err)
	}
	memory := s.config.Sleep.memory(slot.name)
	if s.setAside(slot) {
		return nil
	}
	if err := s.charge(slot.ctx, slot, memory); err != nil {
		publish(nil, fmt.Errorf("%w: %w", ErrAsleep, err))
		return nil
	}
	s.mu.Lock()
	forced, resync := slot.forced, !slot.synced
	slot.forced, slot.synced = nil, true
	s.mu.Unlock()
	ctx, cancel := context.WithCancel(slot.ctx)
	defer cancel()
	endLoad := s.beginLoad(slot.name, memory)
	g, err := s.openGroup(ctx, slot.name, forced, resync)
	if err != nil {
		endLoad()
		// A Remove may have taken the log, and not yet ended the slot.
		s.changing.Lock(slot.name)()
		err = slot.judge(err)
		s.report(slot, err)
		return err
	}
	slot.unreadable = 0
	s.wakes.Add(1)
	publish(g, nil)
	g.workers.Go(func() {
		for s.mayBeLarge(slot.name, memory) && g.replaying() && wait.Pause(g.ctx, sleepTick) {
		}
		endLoad()
	})
	<-g.ctx.Done()
	switch fault = g.failure(); {
	case fault != nil:
		s.report(slot, fault)
	case g.sleeping.Load():
		s.sleeps.Add(1)
		publish(nil, ErrAsleep)
		s.sleepFollowers(g)
		g.workers.Wait()
		if slot.ctx.Err() == nil {
			g.snapshotForSleep()
		}
	default:
		publish(nil, errStarting)
	}
	g.close()
	if fault == nil && g.failure() != nil {
		s.report(slot, g.failure())
	}
	return g.failure()
}

// Reserve raises the memory that a replica is charged, if it is awake, before it
// grows. Its error is ErrFull if no others will sleep to make room.
func (s *Store) Reserve(ctx context.Context, name string, memory int64) error {
	s.mu.RLock()
	slot := s.slots[name]
	_, awake := s.awake[slot]
	s.mu.RUnlock()
	if !awake {
		return nil
	}
	return s.charge(ctx, slot, memory)
}

// Borrow takes memory from the budget for work that is no replica's, until giveBack is called.
// Its error is ErrFull if no replicas will sleep to make room.
func (s *Store) Borrow(ctx context.Context, memory int64) (giveBack func(), _ error) {
	loan := &slot{supervised: make(chan struct{})}
	if err := s.charge(ctx, loan, memory); err != nil {
		return nil, err
	}
	if memory >= largeReplica {
		runtime.GC() // as before a load
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.awake, loan)
	}, nil
}

// charge takes memory from the budget. While it waits, sleepIdle sees the need.
func (s *Store) charge(ctx context.Context, slot *slot, memory int64) error {
	ctx, cancel := context.WithTimeout(ctx, memoryWait)
	defer cancel()
	budget := s.config.Sleep.Budget
	if budget > 0 && memory > budget {
		return fmt.Errorf("%w: it needs %d bytes of memory and the node's budget is %d", ErrFull, memory, budget)
	}
	for last := false; ; last = !wait.Pause(ctx, 10*time.Millisecond) {
		s.mu.Lock()
		held, awake := s.awake[slot]
		used := total(s.awake)
		fits := (awake || len(s.awake) < maxAwake) && (budget == 0 || memory <= held || used+memory-held <= budget)
		delete(s.waiting, slot)
		if fits && slot.supervised != nil {
			s.awake[slot] = max(memory, held)
			slot.charged = time.Now()
		} else if !fits && !last {
			s.waiting[slot] = memory - held
		}
		count := len(s.awake)
		s.mu.Unlock()
		if fits {
			return nil
		} else if last {
			return fmt.Errorf("%w: it needs %d bytes of memory, and %d replicas in use hold %d of the node's budget of %d", ErrFull, memory, count, used, budget)
		}
	}
}

func total(charges map[*slot]int64) (sum int64) {
	for _, memory := range charges {
		sum += memory
	}
	return sum
}

// every runs step until Close: at the interval while busy returns true, and otherwise five times
// less often. It calls busy under the store's lock.
func (s *Store) every(interval time.Duration, busy func() bool, step func()) {
	s.workers.Go(func() {
		for next := interval; wait.Tick(s.ctx, next); {
			step()
			s.mu.RLock()
			if next = interval; !busy() {
				next = 5 * interval
			}
			s.mu.RUnlock()
		}
	})
}
