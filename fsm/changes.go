package fsm

import (
	"context"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	// Listing a version's changes takes time, so a replica does it only for followFor versions
	// after somebody has asked.
	followFor = 1024
	// A replica keeps changesPerPoint changes for each point, and minChanges at least.
	changesPerPoint, minChanges = 2, 8192
)

// changeLog holds the changes of the latest versions. It decides nothing, so replicas may differ
// in how much of it they have.
type changeLog struct {
	// versions are consecutive, and end with last. Their lists are never changed.
	versions [][]engine.Change
	last     uint64
	// size counts the changes, and one more for each version.
	size int
	// wantedUntil is the last version whose changes are to be listed.
	wantedUntil uint64
}

// add records the version after the last, or starts again after a gap. It drops the oldest
// versions beyond the limit, but never the newest.
func (l *changeLog) add(version uint64, changes []engine.Change, limit int) {
	if version != l.last+1 {
		l.versions, l.size = nil, 0
	}
	l.versions, l.last, l.size = append(l.versions, changes), version, l.size+len(changes)+1
	for len(l.versions) > 1 && (l.size > limit || len(l.versions) > historyLength) {
		l.size -= len(l.versions[0]) + 1
		l.versions[0], l.versions = nil, l.versions[1:]
	}
}

func (l *changeLog) of(version uint64) (_ []engine.Change, known bool) {
	if version > l.last || l.last-version >= uint64(len(l.versions)) {
		return nil, false
	}
	return l.versions[len(l.versions)-1-int(l.last-version)], true
}

func (l *changeLog) write(w *codec.Writer) {
	w.Uint(l.last)
	codec.WriteList(w, l.versions, func(changes []engine.Change) { codec.WriteList(w, changes, w.Change) })
}

func readChangeLog(r *codec.Reader) changeLog {
	l := changeLog{last: r.Uint()}
	l.versions = codec.ReadList(r, func() []engine.Change { return codec.ReadList(r, r.Change) })
	for _, changes := range l.versions {
		l.size += len(changes) + 1
	}
	if len(l.versions) > 0 {
		l.wantedUntil = l.last + followFor
	}
	return l
}

// follow has the changes of the coming versions listed.
func (m *Machine) follow() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.changes.wantedUntil = m.latest().Version + followFor
}

// following reports whether the changes of the next version are wanted.
func (m *Machine) following() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.latest().Version < m.changes.wantedUntil
}

// eventOf returns a recorded result with its changes, or with the whole plan if those are no
// longer known. The caller holds access.
func (m *Machine) eventOf(result engine.Result) wire.Event {
	if changes, known := m.changes.of(result.Version); known {
		return wire.Event{Result: result, Changes: changes}
	}
	return wire.Reset(result, m.instance.Plan())
}

// merge returns the flows of a plan after some changes.
func merge(flows, changes []engine.Change) []engine.Change {
	changed := map[wire.Pair]bool{}
	for _, c := range changes {
		changed[wire.Pair{Source: c.Source, Target: c.Target}] = true
	}
	flows = slices.DeleteFunc(flows, func(f engine.Change) bool { return changed[wire.Pair{Source: f.Source, Target: f.Target}] })
	return slices.DeleteFunc(append(flows, changes...), func(f engine.Change) bool { return f.Mass == 0 })
}

// Changes returns the events that bring a plan from the given version to the latest. That is one
// for each version, or a single reset if the changes of some are not known, as after version
// zero. It waits for a later version until poll ends, and then returns none.
func (m *Machine) Changes(ctx, poll context.Context, after uint64) ([]wire.Event, error) {
	m.follow()
	results, err := m.Since(poll, after)
	if wire.CodeOf(err) != wire.HistoryExpired && len(results) == 0 {
		return nil, err
	}
	events := m.withChanges(results)
	if events != nil {
		return events, nil
	}
	err = m.Read(ctx, func(in *engine.Instance) error {
		events = []wire.Event{wire.Reset(m.latest(), in.Plan())}
		return nil
	})
	return events, err
}

// withChanges returns nil unless the changes of every result are known.
func (m *Machine) withChanges(results []engine.Result) (events []wire.Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, result := range results {
		changes, known := m.changes.of(result.Version)
		if !known {
			return nil
		}
		events = append(events, wire.Event{Result: result, Changes: changes})
	}
	return events
}
