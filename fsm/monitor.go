package fsm

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/sched/fair"
)

// A monitor is an instance with a drift.Monitor beside its engine. It takes rows in place of
// batches. The verdict on each version is its result's Above, so it reaches watchers, and a
// retry gets the verdict of the first try.

var (
	errNoMonitor = wire.Errorf(engine.InvalidRequest, "the instance is not a monitor; make one with otnode monitor create")
	errOnlyRows  = wire.Errorf(engine.InvalidRequest, "the instance is a monitor, which takes rows and no updates; use otnode monitor add")
)

// MonitorEntry is CreateEntry for a monitor. It needs format 3.
func MonitorEntry(monitor *drift.Monitor, p engine.Problem) []byte {
	w := begin(kindMonitor, release.Format3)
	monitor.Write(&w.Writer)
	w.Problem(p)
	return w.Data
}

// RowsEntry is UpdateEntry for a monitor's rows, given as a JSON list. It needs format 3.
func RowsEntry(rows []byte, key string, now time.Time, limits engine.Limits, room Room) []byte {
	return keyedEntry(begin(kindRows, release.Format3), ticket(rows, key, now.Unix()), rows, limits, room)
}

// RowsTicket is Ticket for the rows of a RowsEntry.
func RowsTicket(rows []byte, key string) idempotency.Ticket { return ticket(rows, key, 0) }

func (m *Machine) createMonitor(r *codec.Reader, now time.Time) (Outcome, error) {
	monitor := drift.ReadMonitor(&r.Reader)
	// The parts of a split entry do not tell its format.
	m.publish(func() { m.format = max(m.format, r.Format) })
	return m.create(r, monitor, now)
}

// tryRows is try for a monitor.
func (m *Machine) tryRows(solve solveFunc, u update, options engine.Options) (v version, needs *engine.Shape, err error) {
	var commit func()
	u.batch, err = fair.Run(m.ctx, func() (batch engine.Batch, err error) {
		var rows []wire.Row
		if err := json.Unmarshal(u.rows, &rows); err != nil {
			return batch, err
		}
		batch, commit, err = m.monitor.Stage(rows)
		return batch, err
	})
	if err != nil {
		return v, nil, err
	}
	v, needs, err = m.tryBatch(solve, u, options)
	if err == nil && needs == nil {
		commit()
	}
	return v, needs, err
}

// Verdict returns a monitor's verdict on its present window, and the result of that version.
func (m *Machine) Verdict(ctx context.Context) (verdict wire.Verdict, result engine.Result, err error) {
	err = m.Read(ctx, func(*engine.Instance) error {
		result = m.latest()
		if m.monitor == nil {
			return errNoMonitor
		}
		verdict = m.monitor.Verdict(result)
		return nil
	})
	return verdict, result, err
}

// Digest is the engine's digest, except that its Problem and Content also cover any monitor. Call
// it from within Read, with the instance that Read gives.
func (m *Machine) Digest(in *engine.Instance) engine.Digest {
	digest := in.Digest()
	if m.monitor == nil {
		return digest
	}
	var stored codec.Writer
	m.monitor.Write(&stored.Writer)
	withMonitor := func(hash string) string {
		sum := sha256.Sum256(append([]byte(hash), stored.Data...))
		return hex.EncodeToString(sum[:len(hash)/2])
	}
	digest.Problem = withMonitor(digest.Problem)
	digest.Content = withMonitor(digest.Content)
	return digest
}

// MonitorSettings returns nil unless the instance is a monitor. It does not wait for a solve.
func (m *Machine) MonitorSettings() *wire.MonitorSettings {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.monitor == nil {
		return nil
	}
	return new(m.monitor.Settings)
}

// saveMonitor writes a monitor, or that there is none.
func saveMonitor(w *codec.Writer, monitor *drift.Monitor) {
	var stored codec.Writer
	if monitor != nil {
		monitor.Write(&stored.Writer)
	}
	w.Bytes(stored.Data)
}

func loadMonitor(source *codec.Stream) *drift.Monitor {
	r := codec.NewReader([]byte(codec.Next(source, (*codec.Reader).Text)))
	if r.Left() == 0 {
		return nil
	}
	monitor := drift.ReadMonitor(&r.Reader)
	if r.Finish() != nil {
		source.Fail()
	}
	return monitor
}
