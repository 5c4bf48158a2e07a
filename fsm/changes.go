package fsm

import (
	"context"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/packed"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/claim"
)

// A replica keeps the changes of its latest versions, in changeBytesPerPoint for each point and
// minChangeBytes at least.
const changeBytesPerPoint, minChangeBytes = 256, 1 << 20

// maxVersionBytes bounds the changes that are kept of one version, since they are copied several
// times as they are packed and read. A watcher is given the whole plan in place of more.
const maxVersionBytes = 8 << 20

// What a watcher is charged before its events are made: changeSwell for each byte of stored changes,
// or resetBytesPerPoint. It is charged for their text afterwards. A reset's charge covers that if its
// IDs are short, so that a node does not make plan after plan only to refuse them.
const changeSwell, resetBytesPerPoint = 6, 512

// changeLog holds the changes and expiries of the latest versions, numbered by version. It decides nothing, so
// replicas may differ in how much of it they have.
type changeLog struct{ packed.Queue }

// add records the version after the last, or starts again after a gap.
func (l *changeLog) add(e wire.Event, shape engine.Shape) {
	if storedBytes(e) > maxVersionBytes {
		*l = changeLog{}
		return
	}
	if e.Version != l.Next() {
		l.Queue = packed.StartingAt(e.Version)
	}
	l.push(e.Changes, e.Expired)
	l.KeepLast(historyLength)
	l.Shrink(max(minChangeBytes, changeBytesPerPoint*(shape.Sources+shape.Targets)))
}

// storedBytes is about the size of an event's record.
func storedBytes(e wire.Event) (bytes int) {
	const perItem = 12 // the lengths of IDs, and a mass
	for _, c := range e.Changes {
		bytes += perItem + len(c.Source) + len(c.Target)
	}
	if e.Expired == nil {
		return bytes
	}
	for _, id := range slices.Concat(e.Expired.Sources, e.Expired.Targets) {
		bytes += perItem + len(id)
	}
	for _, pair := range e.Expired.Holds {
		bytes += perItem + len(pair.Source) + len(pair.Target)
	}
	return bytes
}

func (l *changeLog) push(changes []engine.Change, expired *engine.Expired) {
	l.Add(func(w *codec.Writer) {
		codec.WriteList(w, changes, w.Change)
		w.Expired(expired)
	})
}

// readEvent adds a record of the log to its result.
func readEvent(r *codec.Reader, result engine.Result) wire.Event {
	e := wire.Event{Result: result, Changes: readChanges(r)}
	e.Expired = r.Expired()
	return e
}

func readChanges(r *codec.Reader) []engine.Change { return codec.ReadList(r, r.Change) }

// events adds their changes to the results of consecutive versions, and stops after about
// pageBytes of them. It returns nil unless those of the first result are known.
func (l *changeLog) events(ctx context.Context, results []engine.Result) (events []wire.Event, _ error) {
	if len(results) == 0 || results[0].Version < l.First() || results[0].Version >= l.Next() {
		return nil, nil
	}
	// A page ends with its block, since the next may be far larger.
	count, blockBytes := l.Block(results[0].Version)
	results = results[:min(len(results), count)]
	if err := claim.Raise(ctx, int64(blockBytes)); err != nil {
		return nil, err
	}
	bytes := 0
	for r := range l.From(results[0].Version) {
		bytes += r.Left()
		if len(events) > 0 && bytes > pageBytes {
			break
		}
		if err := claim.Raise(ctx, int64(bytes)*changeSwell); err != nil {
			return nil, err
		}
		events = append(events, readEvent(r, results[len(events)]))
		if len(events) == len(results) {
			break
		}
	}
	return events, nil
}

func (l *changeLog) save(w *codec.StreamWriter) {
	if w.Format >= release.Format3 {
		l.Save(w)
		return
	}
	w.Uint(max(l.Next(), 1) - 1)
	if !w.Bool(l.Len() > 0) {
		return
	}
	w.Size(l.Len())
	for r := range l.From(0) {
		codec.WriteList(&w.Writer, readChanges(r), w.Change)
		w.Spill()
	}
}

func loadChangeLog(s *codec.Stream) (l changeLog) {
	if s.Format >= release.Format3 {
		return changeLog{packed.Load(s, func(_ uint64, r *codec.Reader) { readEvent(r, engine.Result{}) })}
	}
	last := codec.Next(s, (*codec.Reader).Uint)
	if !codec.Next(s, (*codec.Reader).Bool) {
		return l
	}
	count := codec.Next(s, (*codec.Reader).Uint)
	if count > last || last == math.MaxUint64 {
		s.Fail()
	}
	l.Queue = packed.StartingAt(last + 1 - count)
	for l.Next() <= last && s.Err() == nil {
		l.push(codec.Next(s, readChanges), nil)
	}
	return l
}

// eventOf returns a recorded result with its changes, or with the whole plan if those are no
// longer known. The caller holds access.
func (m *Machine) eventOf(result engine.Result) wire.Event {
	if events, _ := m.changes.events(context.Background(), []engine.Result{result}); events != nil {
		return events[0]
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

// Changes returns a page of the events that bring a plan from the given version to the latest. That
// is one for each version, or a single reset if the changes of some are not known, as after version
// zero. It waits for a later version until poll ends, and then returns none.
func (m *Machine) Changes(ctx, poll context.Context, after uint64) ([]wire.Event, error) {
	results, err := m.Page(poll, after)
	if wire.CodeOf(err) != wire.HistoryExpired && len(results) == 0 {
		return nil, err
	}
	m.mu.Lock()
	known := m.changes
	m.mu.Unlock()
	events, err := known.events(ctx, results)
	if events != nil || err != nil {
		return events, err
	}
	err = m.Read(ctx, func(in *engine.Instance) error {
		if err := claim.Raise(ctx, int64(m.shape.Sources+m.shape.Targets)*resetBytesPerPoint); err != nil {
			return err
		}
		events = []wire.Event{wire.Reset(m.latest(), in.Plan())}
		return nil
	})
	return events, err
}
