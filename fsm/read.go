package fsm

import (
	"context"
	"runtime/debug"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
)

var (
	errNoProblem = wire.Errorf(wire.Unavailable, "this replica has not caught up yet")
	errBusy      = wire.Errorf(wire.Unavailable, "the instance is busy with a long solve; try again")
)

// Current returns the shape and result of the latest version that this replica
// has applied. It does not wait for a solve in progress.
func (m *Machine) Current() (engine.Shape, engine.Result, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.fault != nil:
		return engine.Shape{}, engine.Result{}, m.fault
	case len(m.history) == 0:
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
	for {
		results, changed, err := m.since(version)
		if err != nil || len(results) > 0 {
			return results, err
		}
		if !wait.For(ctx, changed) {
			return nil, nil
		}
	}
}

func (m *Machine) since(version uint64) ([]engine.Result, <-chan struct{}, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fault != nil {
		return nil, nil, m.fault
	}
	if version >= m.latest().Version {
		return nil, m.changed, nil
	}
	oldest := m.history[0].Version
	if version+1 < oldest {
		return nil, nil, wire.Errorf(wire.HistoryExpired,
			"the oldest version kept is %d, so a watch cannot resume after %d; watch again without Last-Event-ID", oldest, version)
	}
	return slices.Clone(m.history[version+1-oldest:]), nil, nil
}
