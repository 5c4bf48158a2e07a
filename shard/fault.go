package shard

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"time"

	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/sched/wait"
)

// A replica with one of these faults takes no part in its group, and serves nothing.
var (
	// ErrDamaged reports a replica whose log or snapshot cannot be trusted. It may have
	// forgotten entries and votes, so it must be removed from its group before it is
	// removed here, and come back through Store.Join.
	ErrDamaged = errors.New("the replica is damaged")
	// ErrDivergent is ErrDamaged for a replica that Group.Condemn has stopped.
	ErrDivergent = errors.New("the replica differs from the majority")
	// ErrDisk reports a replica that has failed to use its files. It has lost nothing
	// that it acknowledged, and opens again by itself when the disk works.
	ErrDisk = errors.New("the replica is waiting for its disk")
	// ErrUnreadable is the ErrDisk of a failed read. That is no sign of damage unless it lasts.
	ErrUnreadable = fmt.Errorf("%w, which cannot be read", ErrDisk)
)

var errHung = fmt.Errorf("%w, which has not answered for %v", ErrDisk, hangTicks*watchdogTick)

// retryDisk is the pause before each look at a disk that has failed.
const retryDisk = 500 * time.Millisecond

// unreadableTries is how often in a row a replica's files fail to be read, on a disk that can be
// written, before the replica counts as damaged. That takes a minute, and a restart forgets it.
const unreadableTries = 120

func diskFailure(cause error) error { return fmt.Errorf("%w: %w", ErrDisk, withoutPath(cause)) }

func readFailure(cause error) error { return fmt.Errorf("%w: %w", ErrUnreadable, withoutPath(cause)) }

// withoutPath is for messages that users see.
func withoutPath(cause error) error {
	if e, ok := errors.AsType[*fs.PathError](cause); ok {
		return fmt.Errorf("%s: %w", e.Op, e.Err)
	}
	return cause
}

// judge returns the fault of a replica that has failed to open.
func (slot *slot) judge(err error) error {
	if !errors.Is(err, ErrUnreadable) {
		return err
	}
	slot.unreadable++
	if slot.unreadable < unreadableTries {
		return err
	}
	return fmt.Errorf("%w: its files have stayed unreadable (%s)", ErrDamaged, err.Error())
}

// fail stops the replica for a fault. Only the first cause is kept.
func (g *Group) fail(cause error) {
	if g.fault.CompareAndSwap(nil, &cause) {
		close(g.failed)
	}
	g.stop()
}

func (g *Group) failure() error {
	if cause := g.fault.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Faults returns the replicas that are stopped by ErrDamaged, ErrDivergent, ErrDisk or
// ErrSetAside. One that sleeps is checked when it wakes.
func (s *Store) Faults() map[string]error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.faults)
}

// report publishes and logs a replica's fault. A disk that fails again within a minute of a retry
// is not logged again.
func (s *Store) report(slot *slot, fault error) {
	s.mu.Lock()
	slot.set(nil, fault)
	slot.synced = false
	if slot.ctx.Err() == nil {
		s.faults[slot.name] = fault
	}
	s.mu.Unlock()
	switch log := s.config.Log.With("group", slot.name, "error", fault); {
	case slot.ctx.Err() != nil:
	case errors.Is(fault, ErrSetAside) || errors.Is(fault, release.ErrNewer):
		log.Error("replica not loaded")
	case !errors.Is(fault, ErrDisk):
		log.Error("replica stopped; it is rebuilt if the other replicas have a healthy leader")
	case time.Since(slot.stalled) > time.Minute:
		log.Error("replica stopped until the disk works and has room")
	}
}

// awaitDisk holds back a replica whose disk has failed, until the disk seems to work again.
func (s *Store) awaitDisk(slot *slot) {
	s.suspend(slot, errStarting, func() {
		for wait.Pause(slot.ctx, retryDisk) && s.config.Snapshots.Probe() != nil {
		}
		slot.stalled = time.Now()
	})
}

// suspend gives back the memory of a replica that has a passing fault, calls hold, and then
// replaces the fault with the next state.
func (s *Store) suspend(slot *slot, next error, hold func()) {
	s.mu.Lock()
	delete(s.awake, slot)
	s.mu.Unlock()
	hold()
	s.mu.Lock()
	defer s.mu.Unlock()
	if slot.ctx.Err() == nil {
		slot.set(nil, next)
		delete(s.faults, slot.name)
	}
}
