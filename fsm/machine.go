// Package fsm defines the log entries and snapshots of an instance, and applies them to an engine.
//
// It is a part of the server, and not meant for import. Its exported API is frozen.
package fsm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
)

// Outcome is what applying an entry returns.
type Outcome struct {
	Result  engine.Result
	Refusal *engine.Error
	// Needs is set, and nothing is applied, when the batch would outgrow the reservation in its
	// entry. Reserve this shape and propose the batch again.
	Needs *engine.Shape
	// Event is the Result with its changes, for a batch whose sender has asked for them.
	Event *wire.Event
}

// Machine is one replica's state, as a raft.FSM. Raft calls Apply, Snapshot and
// Restore from one goroutine; the methods that read are safe from any.
type Machine struct {
	// ctx ends when the replica is removed or its node stops.
	ctx context.Context
	log *slog.Logger
	// solve is the engine's ApplyWith. Tests replace it to inject a panic.
	solve solveFunc

	clock    idempotency.Clock
	spoolDir string
	// quoting is when the dry run in hand began, or nil.
	quoting atomic.Pointer[time.Time]

	// Only Raft's goroutine changes these, and it holds access to do so.
	upload upload
	// fence is the first epoch whose reservations are still valid.
	fence uint64
	// index is that of the last entry.
	index uint64

	// access is a readers-writer lock on instance. Unlike sync.RWMutex, it lets
	// a reader give up waiting for a long solve.
	access   *semaphore.Weighted
	instance *engine.Instance
	// monitor is nil unless the instance is one. It is replaced only under mu too.
	monitor *drift.Monitor

	// mu guards what can be read even during a solve.
	mu            sync.Mutex
	shape         engine.Shape
	history       history
	fault         *engine.Error // set while quarantined
	changed       chan struct{} // closed and replaced when any of these changes
	observe       func(uint64, engine.Shape)
	observeGauges func(wire.Gauges)
	observeMemory func(int64)
	receipts      idempotency.Table
	// These change only under access too, so either lock is enough to read them.
	// format is the highest of any entry applied, and that of the snapshots.
	// nextExpiry is zero if no point is to expire.
	format     uint64
	nextExpiry time.Time
	changes    changeLog
	// uploadKey is the idempotency key of the last split entry to have begun.
	uploadKey idempotency.Hash
}

const exclusive = math.MaxInt64

// New returns a machine that holds no problem yet. When the context ends it gives
// up the solve in hand, and with it all later entries.
func New(ctx context.Context, log *slog.Logger) *Machine {
	return &Machine{
		ctx:     ctx,
		log:     log,
		solve:   solveFor(ctx),
		format:  release.Format1,
		access:  semaphore.NewWeighted(exclusive),
		changed: make(chan struct{}),
	}
}

func (m *Machine) lock() (unlock func()) {
	_ = m.access.Acquire(context.Background(), exclusive) // fails only when its context ends
	return func() { m.access.Release(exclusive) }
}

// Apply implements raft.FSM. It returns an Outcome.
//
// An entry that panics or cannot be read quarantines the machine: skipping it
// could make this replica differ from the others, and crashing would take every other
// instance down, again at each restart.
func (m *Machine) Apply(entry *raft.Log) (outcome any) {
	defer m.lock()()
	if fault := m.quarantined(); fault != nil {
		return Outcome{Refusal: fault}
	}
	defer func() {
		if cause := recover(); cause != nil {
			outcome = m.quarantine(entry.Index, cause, "stack", string(debug.Stack()))
		}
	}()
	if m.upload.term != entry.Term {
		m.upload.drop()
	}
	m.index = entry.Index
	out, err := m.applyTimed(entry.Term, entry.Data)
	if err != nil {
		return m.halt(err)
	}
	return out
}

// halt has the machine refuse everything, after an error that may have left its engine half changed.
func (m *Machine) halt(err error) Outcome {
	if m.ctx.Err() == nil {
		return m.quarantine(m.index, err)
	}
	// An entry stays in the log, and other replicas may apply it. As under a
	// quarantine this one takes no snapshot, so the next start replays it.
	fault := wire.Errorf(wire.OutcomeUnknown, "the replica stopped in the middle of a solve")
	m.publish(func() { m.fault = fault })
	return Outcome{Refusal: fault}
}

// Gathering reports whether some parts of a split entry have been applied, but not the last. Only
// the goroutine that calls Apply may call it.
func (m *Machine) Gathering() bool { return m.upload.data != nil }

// applyTimed deletes the points that have expired by an entry's time, and then applies it.
func (m *Machine) applyTimed(term uint64, data []byte) (Outcome, error) {
	t, entry, err := unwrap(data)
	if err != nil {
		return Outcome{}, err
	}
	if format := uint64(FormatOf(data)); format > m.format {
		m.publish(func() { m.format = format })
	}
	t.now = m.timeOf(t)
	if err := m.expire(t.now); err != nil || len(entry) == 0 {
		return Outcome{}, err
	}
	return m.apply(term, entry, t)
}

func (m *Machine) apply(term uint64, data []byte, t timing) (Outcome, error) {
	kind, r, err := open(data)
	if err != nil {
		return Outcome{}, err
	}
	switch kind {
	case kindCreate:
		return m.create(r, nil, t.now)
	case kindMonitor:
		return m.createMonitor(r, t.now)
	case kindRestore:
		return m.restore(bytes.NewReader(r.Rest()))
	case kindUpdate, kindRows:
		return m.update(kind, r, t)
	case kindFence:
		return m.raiseFence(r)
	case kindResolve:
		return m.resolve(r, t.now)
	case kindPart:
		return m.applyPart(term, r, t)
	}
	return Outcome{}, fmt.Errorf("the log entry has unknown kind %d", kind)
}

func (m *Machine) create(r *codec.Reader, monitor *drift.Monitor, now time.Time) (Outcome, error) {
	if m.instance != nil {
		return Outcome{Result: m.latest()}, nil
	}
	problem := r.Problem()
	if err := r.Finish(); err != nil {
		return Outcome{}, err
	}
	instance, err := m.solveFirst(problem)
	if refusal, ok := errors.AsType[*engine.Error](err); ok {
		return Outcome{Refusal: refusal}, nil
	} else if err != nil {
		return Outcome{}, err
	}
	m.instance = instance
	m.mu.Lock()
	m.monitor = monitor
	m.mu.Unlock()
	if !now.IsZero() {
		instance.StartClock(now)
	}
	return Outcome{Result: m.record(version{result: instance.Result()}, now).Result}, nil
}

func (m *Machine) restore(image io.Reader) (Outcome, error) {
	if m.instance == nil {
		s, err := readState(m.ctx, image, "")
		if err != nil || s.instance == nil {
			return Outcome{}, cmp.Or(err, codec.ErrMalformed)
		}
		s.upload = upload{}
		s.fence = 0 // a restored instance gets new reservations, from epoch zero
		s.format = max(s.format, m.format)
		m.adopt(s)
	}
	return Outcome{Result: m.latest()}, nil
}

// version is what the engine gave for a new version. Its changes mean something only if listed is set.
type version struct {
	result  engine.Result
	changes []engine.Change
	listed  bool
}

// record publishes a version, and returns it with the time.
func (m *Machine) record(v version, now time.Time) wire.Event {
	v.result.Time = now
	if m.format < release.Format3 {
		// No snapshot could hold these, and replicas must give the same answers.
		v.result.Skipped, v.result.Expired = nil, nil
	}
	if m.monitor != nil {
		v.result.Above = m.monitor.Drift(v.result)
	}
	v.result.Blocked = bounded(v.result.Blocked)
	shape, nextExpiry := m.instance.Shape(), nextExpiry(m.instance)
	// What was skipped is for the batch's sender, and what has expired goes with the changes.
	event, plain := wire.Event{Result: v.result, Changes: v.changes}, v.result
	plain.Skipped, plain.Expired = nil, nil
	m.publish(func() {
		m.shape, m.nextExpiry = shape, nextExpiry
		m.history.add(plain)
		if v.listed {
			m.changes.add(event, shape)
		} else {
			m.changes = changeLog{}
		}
	})
	return event
}

// latest is the result of the present version, or zero before the first. The caller holds mu or access.
func (m *Machine) latest() engine.Result { return m.history.latest }

func (m *Machine) quarantine(index uint64, cause any, attrs ...any) Outcome {
	m.log.Error("instance quarantined", append([]any{"index", index, "cause", cause}, attrs...)...)
	fault := wire.Errorf(wire.Quarantined,
		"the instance was stopped by an internal fault at log index %d (%v); the node's log has the details; "+
			"its data is kept, and a release that fixes the fault brings it back", index, cause)
	m.publish(func() { m.fault = fault })
	return Outcome{Refusal: fault}
}

// Observe has the machine report each version that it reaches, with its shape. Observe
// must come before any other use, and observe must not call the machine.
func (m *Machine) Observe(observe func(version uint64, shape engine.Shape)) { m.observe = observe }

func (m *Machine) publish(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
	if m.observe != nil && !m.history.empty() {
		m.observe(m.latest().Version, m.shape)
	}
	m.reportGauges()
	m.reportMemory()
	close(m.changed)
	m.changed = make(chan struct{})
}

func (m *Machine) quarantined() *engine.Error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.fault
}

// ObserveGauges is Observe, for the figures of a tenant's metrics.
func (m *Machine) ObserveGauges(observe func(wire.Gauges)) { m.observeGauges = observe }

// reportGauges is called under mu, by the goroutine that changes the instance.
func (m *Machine) reportGauges() {
	if m.observeGauges == nil || m.history.empty() || m.fault != nil || m.instance == nil {
		return
	}
	r := m.latest()
	g := wire.Gauges{Version: r.Version, Shipped: r.Shipped, Sources: m.shape.Sources, Targets: m.shape.Targets}
	if g.HasCost = r.Cost != nil; g.HasCost {
		g.Cost = *r.Cost
	}
	if threshold := m.instance.Settings().Threshold; threshold != nil {
		g.Threshold, g.HasThreshold = *threshold, true
	}
	if !r.Time.IsZero() {
		g.UpdatedMillis = r.Time.UnixMilli()
	}
	if m.monitor != nil {
		g.Monitor = m.monitor.Gauges(r)
	}
	// The history in a snapshot of format 1 does not say what was shipped.
	if g.HasCost && g.Shipped == 0 {
		g.Shipped = m.instance.Result().Shipped
	}
	m.observeGauges(g)
}

// ObserveMemory is Observe, for the bytes that the machine holds beside its engine: idempotency
// records, earlier results, changes and any monitor.
func (m *Machine) ObserveMemory(observe func(bytes int64)) { m.observeMemory = observe }

// reportMemory is called under mu.
func (m *Machine) reportMemory() {
	if m.observeMemory != nil {
		m.observeMemory(int64(m.receipts.Memory() + m.history.earlier.Memory() + m.changes.Memory() + m.monitor.Memory()))
	}
}
