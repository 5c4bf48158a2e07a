package fsm

import (
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/fair"
)

// From format 2, a leader wraps each entry with its time. That is the only clock that a replica
// sees: it dates the result, and decides which points have expired.

// timing is what the wrapper adds to an entry. It is zero for an entry that has none.
type timing struct {
	now time.Time
	// changes is set if the entry's sender wants them in its Outcome.
	changes bool
}

// wrap gives the wrapper a format, from the second on. A machine takes up that format with the entry.
func (t timing) wrap(entry []byte, format int) []byte {
	w := begin(kindTimed, max(format, release.Format2))
	w.Time(t.now)
	w.Bool(t.changes)
	w.Raw(entry)
	return w.Data
}

// unwrap returns the entry inside a wrapper, or else data itself.
func unwrap(data []byte) (timing, []byte, error) {
	kind, r, err := open(data)
	if err != nil || kind != kindTimed {
		return timing{}, data, err
	}
	t, entry := timing{now: r.Time(), changes: r.Bool()}, r.Rest()
	if t.now.IsZero() {
		r.Fail()
	}
	return t, entry, r.Finish()
}

// FormatOf returns the format of a log entry, or of what Export gave.
func FormatOf(data []byte) int { return codec.NewReader(data).Size() }

// Prepare turns an entry into the log entries that a leader proposes, once it has applied those of
// earlier terms. It corrects the time of the idempotency key, splits the entry, and adds the leader's
// time if the cluster uses format 2: format is what the leader knows of that. With changes set, which
// needs format 2, the Outcome of a batch has an Event.
func (m *Machine) Prepare(entry []byte, format int, changes bool) [][]byte {
	parts := Split(m.stamp(entry))
	last := len(parts) - 1
	parts[last] = m.date(parts[last], max(format, FormatOf(entry)), changes)
	return parts
}

// date wraps a log entry with the leader's time, unless that needs a higher format than is in use.
func (m *Machine) date(entry []byte, format int, changes bool) []byte {
	m.mu.Lock()
	format = max(format, int(m.format))
	m.mu.Unlock()
	if format < release.Format2 && !changes {
		return entry
	}
	return timing{inject.Now(), changes}.wrap(entry, format)
}

// ExpiryEntry returns the log entry that deletes the points that have expired by this node's
// clock, or nil if none has. Only a leader has a use for it.
func (m *Machine) ExpiryEntry() []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fault != nil || m.nextExpiry.IsZero() || inject.Now().Before(m.nextExpiry) {
		return nil
	}
	return timing{now: inject.Now()}.wrap(nil, release.Format2)
}

// reordering is how far the times of entries may run backwards and still be evened out. Requests
// overtake each other, and leaders' clocks differ a little. A larger step means that a clock was
// wrong, and holding on to its time would stop all expiry.
const reordering = 5 * time.Second

// timeOf returns the time at which an entry counts as applied. The caller holds access.
func (m *Machine) timeOf(t timing) time.Time {
	if last := m.latest().Time; t.now.IsZero() || t.now.Before(last) && last.Sub(t.now) < reordering {
		return last
	}
	return t.now
}

// expire deletes the points that have expired by then, if there are any, as a version of its own.
func (m *Machine) expire(now time.Time) error {
	if m.nextExpiry.IsZero() || now.Before(m.nextExpiry) {
		return nil
	}
	var expired bool
	v, err := fair.Run(m.ctx, func() (v version, _ error) {
		v.listed = true
		v.result, v.changes, expired = m.instance.Expire(engine.Options{Now: now, Changes: true})
		return v, nil
	})
	if err == nil && expired {
		m.record(v, now)
	}
	return err
}

func nextExpiry(in *engine.Instance) time.Time {
	if in != nil {
		if next, ok := in.NextExpiry(); ok {
			return next
		}
	}
	return time.Time{}
}
