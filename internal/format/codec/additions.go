package codec

import (
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
)

// Format 2 adds its fields after all those of format 1. A problem or a batch that uses none of
// them is written exactly as in format 1, so it hashes the same in every release.

// feature is something that format 1 cannot hold, and whether a request uses it.
type feature struct {
	name string
	used bool
}

func firstUsed(features ...feature) string {
	for _, f := range features {
		if f.used {
			return f.name
		}
	}
	return ""
}

// problemFeature names something in a problem that needs format 2, or is empty.
func problemFeature(p engine.Problem) string {
	penalties := p.Penalty != nil
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for i := range points {
			penalties = penalties || points[i].Penalty != nil
		}
	}
	return firstUsed(
		feature{"mass " + string(p.Mass), p.Mass == engine.Maximal || p.Mass == engine.Penalized},
		feature{"max_cost", p.MaxCost != nil}, feature{"penalty", penalties}, feature{"ship", p.Ship != nil},
		feature{"pairs", p.Pairs != nil}, feature{"adjustments", len(p.Adjustments) > 0}, feature{"retain", p.Retain != nil},
		feature{"threshold", p.Threshold != nil}, feature{"columns", len(p.Columns) > 0},
	)
}

// batchFeature names something in a batch that needs format 2, or is empty.
func batchFeature(b engine.Batch) string {
	for i := range b.Updates {
		u := &b.Updates[i]
		if u.Op == engine.Upsert || u.Op == engine.Adjust || u.Op == engine.Configure {
			return string(u.Op)
		}
		if name := updateFeature(u); name != "" {
			return name
		}
	}
	return ""
}

func updateFeature(u *engine.Update) string {
	return firstUsed(
		feature{"if_exists", u.IfExists}, feature{"source", u.Source != ""}, feature{"target", u.Target != ""}, feature{"by", u.By.Given},
		feature{"penalty", u.Penalty.Given}, feature{"max_cost", u.MaxCost.Given}, feature{"ship", u.Ship.Given},
		feature{"threshold", u.Threshold.Given}, feature{"retain", u.Retain.Given},
	)
}

func (r *Reader) hasAdditions() bool { return r.Format >= release.Format2 && r.Left() > 0 }

func (w *Writer) problemAdditions(p engine.Problem) {
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for i := range points {
			w.OptionalFloat(points[i].Penalty)
		}
	}
	WriteList(w, p.Pairs, func(pair engine.Pair) { w.pair(pair.Source, pair.Target, float64(pair.Cost)) })
	WriteList(w, p.Adjustments, func(a engine.Adjustment) { w.pair(a.Source, a.Target, float64(a.By)) })
	for _, x := range []*float64{p.MaxCost, p.Penalty, p.Ship, p.Threshold} {
		w.OptionalFloat(x)
	}
	writeOptional(w, p.Retain, w.retain)
	WriteList(w, p.Columns, w.Text)
}

func (r *Reader) problemAdditions(p *engine.Problem) {
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for i := range points {
			points[i].Penalty = r.OptionalFloat()
		}
	}
	p.Pairs = ReadList(r, func() engine.Pair {
		return engine.Pair{Source: r.Text(), Target: r.Text(), Cost: engine.Cost(r.Float())}
	})
	p.Adjustments = ReadList(r, func() engine.Adjustment {
		return engine.Adjustment{Source: r.Text(), Target: r.Text(), By: engine.Cost(r.Float())}
	})
	p.MaxCost, p.Penalty, p.Ship, p.Threshold = r.OptionalFloat(), r.OptionalFloat(), r.OptionalFloat(), r.OptionalFloat()
	p.Retain = readOptional(r, r.retain)
	p.Columns = ReadList(r, r.Text)
}

func (w *Writer) updateAdditions(u *engine.Update) {
	if !w.Bool(updateFeature(u) != "") {
		return
	}
	w.Bool(u.IfExists)
	w.Text(u.Source)
	w.Text(u.Target)
	for _, s := range []engine.Setting[float64]{u.By, u.Penalty, u.MaxCost, u.Ship, u.Threshold} {
		writeSetting(w, s, w.Float)
	}
	writeSetting(w, u.Retain, w.retain)
}

func (r *Reader) updateAdditions(u *engine.Update) {
	if !r.Bool() {
		return
	}
	u.IfExists, u.Source, u.Target = r.Bool(), r.Text(), r.Text()
	for _, s := range []*engine.Setting[float64]{&u.By, &u.Penalty, &u.MaxCost, &u.Ship, &u.Threshold} {
		*s = readSetting(r, r.Float)
	}
	u.Retain = readSetting(r, r.retain)
}

func (w *Writer) resultAdditions(result engine.Result) {
	w.Float(result.Shipped)
	writeOptional(w, result.Blocked, func(b engine.Blocked) {
		w.Text(string(b.Side))
		WriteList(w, b.IDs, w.Text)
	})
	writeOptional(w, result.Above, func(above bool) { w.Bool(above) })
	w.Time(result.Time)
	if w.Format >= release.Format3 {
		writeOptional(w, result.Skipped, w.skipped)
	}
}

func (r *Reader) resultAdditions(result *engine.Result) {
	result.Shipped = r.Float()
	result.Blocked = readOptional(r, func() engine.Blocked {
		return engine.Blocked{Side: engine.Side(r.Text()), IDs: ReadList(r, r.Text)}
	})
	result.Above, result.Time = readOptional(r, r.Bool), r.Time()
	if r.Format >= release.Format3 {
		result.Skipped = readOptional(r, r.skipped)
	}
}

func (w *Writer) retain(retain engine.Retain) {
	for _, side := range []engine.Retention{retain.Sources, retain.Targets} {
		// A negative count must reach the engine, to be refused there.
		writeOptional(w, side.Points, func(points int) { w.Int(int64(points)) })
		w.OptionalFloat(side.Seconds)
	}
}

func (r *Reader) retain() engine.Retain {
	side := func() engine.Retention {
		return engine.Retention{Points: readOptional(r, func() int { return int(r.Int()) }), Seconds: r.OptionalFloat()}
	}
	return engine.Retain{Sources: side(), Targets: side()}
}

func (w *Writer) pair(source, target string, x float64) {
	w.Text(source)
	w.Text(target)
	w.Float(x)
}

// Change writes a change to a plan.
func (w *Writer) Change(c engine.Change) { w.pair(c.Source, c.Target, c.Mass) }

// Change reads a change to a plan.
func (r *Reader) Change() engine.Change {
	return engine.Change{Source: r.Text(), Target: r.Text(), Mass: r.Float()}
}

// Time writes a time, to the microsecond, or the zero time. Some languages parse no finer.
func (w *Writer) Time(t time.Time) {
	if w.Bool(!t.IsZero()) {
		w.Int(t.UnixMicro())
	}
}

// Time reads a time, in UTC.
func (r *Reader) Time() time.Time {
	if !r.Bool() {
		return time.Time{}
	}
	return time.UnixMicro(r.Int()).UTC()
}

func writeOptional[T any](w *Writer, value *T, write func(T)) {
	if w.Bool(value != nil) {
		write(*value)
	}
}

func readOptional[T any](r *Reader, read func() T) *T {
	if !r.Bool() {
		return nil
	}
	return new(read())
}

func writeSetting[T any](w *Writer, s engine.Setting[T], write func(T)) {
	if w.Bool(s.Given) {
		writeOptional(w, s.Value, write)
	}
}

func readSetting[T any](r *Reader, read func() T) engine.Setting[T] {
	if !r.Bool() {
		return engine.Setting[T]{}
	}
	return engine.Setting[T]{Given: true, Value: readOptional(r, read)}
}
