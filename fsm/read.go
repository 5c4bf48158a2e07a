package fsm

import (
	"context"
	"math"
	"runtime/debug"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
)

var (
	errNoProblem = wire.Errorf(wire.Unavailable, "this replica has not caught up yet")
	errBusy      = wire.Errorf(wire.Unavailable, "the instance is busy with a long solve; try again")
	errStopped   = wire.Errorf(wire.Unavailable, "the quote was stopped, since its time ran out or its caller hung up")
	errPartial   = wire.Errorf(wire.Unavailable, "the leader changed while the request was being copied")
)

// Current returns the shape and result of the latest version that this replica
// has applied. It does not wait for a solve in progress.
func (m *Machine) Current() (engine.Shape, engine.Result, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.fault != nil:
		return engine.Shape{}, engine.Result{}, m.fault
	case m.history.empty():
		return engine.Shape{}, engine.Result{}, errNoProblem
	}
	return m.shape, m.latest(), nil
}

// Read calls read between two entries. Read must not change or keep the instance.
func (m *Machine) Read(ctx context.Context, read func(*engine.Instance) error) (err error) {
	if m.access.Acquire(ctx, 1) != nil {
		return errBusy
	}
	defer m.access.Release(1)
	if _, _, err := m.Current(); err != nil {
		return err
	}
	defer func() {
		if cause := recover(); cause != nil {
			m.log.Error("a read panicked", "cause", cause, "stack", string(debug.Stack()))
			err = wire.Errorf(wire.Internal, "the read failed with an internal fault (%v); the node's log has the details", cause)
		}
	}()
	return read(m.instance)
}

// Since returns the results of the versions after the given one. It waits for
// at least one, and returns none if the context ends first.
func (m *Machine) Since(ctx context.Context, version uint64) ([]engine.Result, error) {
	return m.since(ctx, version, math.MaxInt)
}

// pageBytes is about the most that a watcher is given at once, as it is encoded in a snapshot.
const pageBytes = 16 << 10

// Page is Since, but returns only the first results if there are many.
func (m *Machine) Page(ctx context.Context, version uint64) ([]engine.Result, error) {
	return m.since(ctx, version, pageBytes)
}

func (m *Machine) since(ctx context.Context, version uint64, bytes int) ([]engine.Result, error) {
	h, err := m.await(ctx, version)
	switch {
	case err != nil || h.latest.Version <= version:
		return nil, err
	case version+1 < h.oldest():
		return nil, wire.Errorf(wire.HistoryExpired,
			"the oldest version kept is %d, so a watch cannot resume after %d; watch again without Last-Event-ID", h.oldest(), version)
	}
	return h.after(version, bytes), nil
}

// Await returns once the machine is past the version or has a fault, or the context ends.
func (m *Machine) Await(ctx context.Context, version uint64) { _, _ = m.await(ctx, version) }

// await is Await, and returns a copy of the history.
func (m *Machine) await(ctx context.Context, version uint64) (history, error) {
	for {
		m.mu.Lock()
		h, fault, changed := m.history, m.fault, m.changed
		m.mu.Unlock()
		if fault != nil {
			return history{}, fault
		}
		if h.latest.Version > version || !wait.For(ctx, changed) {
			return h, nil
		}
	}
}
