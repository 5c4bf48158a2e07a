package codec

import (
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
)

// Format 3 adds its fields after all those of format 2, and again only to a problem or a batch
// that uses one of them.

// ProblemNeeds returns the first format that can hold a problem, and names something in it that
// no earlier one can.
func ProblemNeeds(p engine.Problem) (format int, feature string) {
	return needs(problemDispatch(p), problemFeature(p))
}

// BatchNeeds is ProblemNeeds for a batch.
func BatchNeeds(b engine.Batch) (format int, feature string) {
	return needs(batchDispatch(b), batchFeature(b))
}

func needs(ofThird, ofSecond string) (format int, feature string) {
	switch {
	case ofThird != "":
		return release.Format3, ofThird
	case ofSecond != "":
		return release.Format2, ofSecond
	}
	return release.Format1, ""
}

func problemDispatch(p engine.Problem) string {
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for i := range points {
			if name := pointDispatch(&points[i]); name != "" {
				return name
			}
		}
	}
	return firstUsed(feature{"switch_cost", p.SwitchCost != nil}, feature{"holds", len(p.Holds) > 0})
}

func pointDispatch(p *engine.Point) string {
	return firstUsed(feature{"tags", len(p.Tags) > 0}, feature{"requires", len(p.Requires) > 0}, feature{"lifetime", p.Lifetime != nil})
}

func batchDispatch(b engine.Batch) string {
	for i := range b.Updates {
		u := &b.Updates[i]
		switch name := updateDispatch(u); {
		case u.Op == engine.Hold || u.Op == engine.Release:
			return string(u.Op)
		case name != "":
			return name
		case u.IfExists && u.Op != engine.Delete:
			return "if_exists on any update but delete"
		}
	}
	return firstUsed(feature{"partners", len(b.Partners) > 0})
}

func updateDispatch(u *engine.Update) string {
	return firstUsed(
		feature{"switch_cost", u.SwitchCost.Given}, feature{"lifetime", u.Lifetime.Given}, feature{"tags", u.Tags != nil},
		feature{"requires", u.Requires != nil}, feature{"replace_costs", u.ReplaceCosts}, feature{"seconds", u.Seconds != nil},
		feature{"row", u.Row != nil},
	)
}

func (r *Reader) hasDispatch() bool { return r.Format >= release.Format3 && r.Left() > 0 }

func (w *Writer) problemDispatch(p engine.Problem) {
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for i := range points {
			if point := &points[i]; w.Bool(pointDispatch(point) != "") {
				WriteList(w, point.Tags, w.Text)
				WriteList(w, point.Requires, w.Text)
				w.OptionalFloat(point.Lifetime)
			}
		}
	}
	w.OptionalFloat(p.SwitchCost)
	WriteList(w, p.Holds, func(h engine.HeldPair) {
		w.Text(h.Source)
		w.Text(h.Target)
		w.OptionalFloat(h.Seconds)
		w.OptionalFloat(h.LastCost)
	})
}

func (r *Reader) problemDispatch(p *engine.Problem) {
	for _, points := range [][]engine.Point{p.Sources, p.Targets} {
		for i := range points {
			if point := &points[i]; r.Bool() {
				point.Tags = ReadList(r, r.Text)
				point.Requires = ReadList(r, r.Text)
				point.Lifetime = r.OptionalFloat()
			}
		}
	}
	p.SwitchCost = r.OptionalFloat()
	p.Holds = ReadList(r, func() engine.HeldPair {
		return engine.HeldPair{Source: r.Text(), Target: r.Text(), Seconds: r.OptionalFloat(), LastCost: r.OptionalFloat()}
	})
}

func (w *Writer) batchDispatch(b engine.Batch) {
	WriteList(w, b.Partners, w.Text)
	// Growing bit by bit would copy a batch of many costs several times.
	const bytesPerRow, bytesPerCost = 16, 11
	size := 0
	for i := range b.Updates {
		if row := b.Updates[i].Row; row != nil {
			size += bytesPerRow + bytesPerCost*len(row.Costs)
		}
	}
	w.Data = slices.Grow(w.Data, size)
	for i := range b.Updates {
		u := &b.Updates[i]
		if !w.Bool(updateDispatch(u) != "") {
			continue
		}
		writeSetting(w, u.SwitchCost, w.Float)
		writeSetting(w, u.Lifetime, w.Float)
		WriteList(w, u.Tags, w.Text)
		WriteList(w, u.Requires, w.Text)
		w.Bool(u.ReplaceCosts)
		w.OptionalFloat(u.Seconds)
		writeOptional(w, u.Row, w.costRow)
	}
}

func (r *Reader) batchDispatch(b *engine.Batch) {
	b.Partners = ReadList(r, r.Text)
	for i := range b.Updates {
		if !r.Bool() {
			continue
		}
		u := &b.Updates[i]
		u.SwitchCost = readSetting(r, r.Float)
		u.Lifetime = readSetting(r, r.Float)
		u.Tags = ReadList(r, r.Text)
		u.Requires = ReadList(r, r.Text)
		u.ReplaceCosts = r.Bool()
		u.Seconds = r.OptionalFloat()
		u.Row = readOptional(r, r.costRow)
	}
}

// costRow keeps lists of different lengths, and negative places, for the engine to refuse.
func (w *Writer) costRow(row engine.CostRow) {
	w.Size(len(row.Partners))
	for _, place := range row.Partners {
		w.Int(int64(place))
	}
	w.Size(len(row.Costs))
	for _, cost := range row.Costs {
		w.Float(float64(cost))
	}
}

func (r *Reader) costRow() (row engine.CostRow) {
	row.Partners = make([]int32, r.Length())
	for k := range row.Partners {
		row.Partners[k] = int32(r.Int())
	}
	row.Costs = make([]engine.Cost, r.Length())
	for k := range row.Costs {
		row.Costs[k] = engine.Cost(r.Float())
	}
	return row
}

// skipped writes rising places by their steps, which take a byte where many are skipped.
func (w *Writer) skipped(places []int) {
	last := 0
	WriteList(w, places, func(place int) {
		w.Size(place - last)
		last = place
	})
}

func (r *Reader) skipped() []int {
	last := 0
	return ReadList(r, func() int {
		last += r.Size()
		return last
	})
}

// Expired writes what a version has ended, which may be nil. Result leaves that out.
func (w *Writer) Expired(expired *engine.Expired) {
	writeOptional(w, expired, func(e engine.Expired) {
		WriteList(w, e.Sources, w.Text)
		WriteList(w, e.Targets, w.Text)
		WriteList(w, e.Holds, func(pair engine.PairIDs) {
			w.Text(pair.Source)
			w.Text(pair.Target)
		})
	})
}

// Expired reads what a version has ended.
func (r *Reader) Expired() *engine.Expired {
	pair := func() engine.PairIDs { return engine.PairIDs{Source: r.Text(), Target: r.Text()} }
	return readOptional(r, func() engine.Expired {
		return engine.Expired{Sources: ReadList(r, r.Text), Targets: ReadList(r, r.Text), Holds: ReadList(r, pair)}
	})
}
