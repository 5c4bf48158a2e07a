package engine

import (
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/otnode/otnode/engine/internal/codec"
	"github.com/otnode/otnode/engine/internal/graph"
)

// A snapshot is the magic, the format, the problem, the basis and a checksum.
// The problem comes first and stands alone, so that a release whose solver
// differs can still read it, and solve it again.
//
// Format 2 adds the settings, penalties, times, sparse pairs and adjustments. An
// instance that has never used any of them writes format 1. Format 3 adds holds, timers,
// tags and the cost of switching, and is written only while the instance has any.
const (
	snapshotMagic  = "otengine"
	snapshotFormat = 3
	// narrowMagic starts a snapshot of any format in which each position has a width.
	narrowMagic = "otnarrow"
)

// format returns the first format that can hold the instance.
func (in *Instance) format() uint64 {
	switch {
	case in.holds.Len()+in.timers.Len()+in.tags.Len() > 0 || in.settings.SwitchCost != nil:
		return 3
	case in.extended:
		return 2
	}
	return 1
}

// WriteSnapshot writes all that Restore needs. That is the points and the
// basis; only under Matrix does it include the costs.
func (in *Instance) WriteSnapshot(w io.Writer) error { return in.writeSnapshot(w, snapshotMagic) }

// WriteNarrowSnapshot is WriteSnapshot, but writes a position whose coordinates are all
// float32, or all bytes, at that width. Releases that lack this method cannot restore it.
func (in *Instance) WriteNarrowSnapshot(w io.Writer) error { return in.writeSnapshot(w, narrowMagic) }

func (in *Instance) writeSnapshot(w io.Writer, magic string) error {
	out := codec.NewWriter(w)
	out.Narrow = magic == narrowMagic
	out.String(magic)
	out.Uint(in.format())
	in.writeProblem(out)
	in.writeBasis(out)
	return out.Close()
}

// Digest hashes the instance. Two with equal digests give the same results
// for any later updates.
func (in *Instance) Digest() Digest {
	hash := func(write func(*codec.Writer)) string {
		h := sha256.New()
		out := codec.NewWriter(h)
		write(out)
		_ = out.Close() // writing to a hash cannot fail
		return hex.EncodeToString(h.Sum(nil)[:16])
	}
	return Digest{Problem: hash(in.writeProblem), Basis: hash(in.writeBasis), Content: hash(in.writeContent)}
}

func (in *Instance) writeKind(out *codec.Writer) {
	out.String(string(in.metric))
	out.String(string(in.mode))
	out.Uint(uint64(in.seed))
	out.Uint(in.version)
	out.Uint(uint64(in.dims))
	if !in.extended {
		return
	}
	s := in.settings
	out.Bool(in.sparse)
	out.OptionalFloats(s.MaxCost, s.Penalty, s.Ship, s.Threshold)
	for side, r := range s.retentions() {
		out.Uint(uint64(valueOr(r.Points, 0)))
		out.OptionalFloats(r.Seconds)
		out.Uint(uint64(in.points[side].since))
	}
	out.Uint(uint64(len(s.Columns)))
	for _, name := range s.Columns {
		out.String(name)
	}
	if in.format() >= 3 {
		out.OptionalFloats(s.SwitchCost)
	}
}

func (in *Instance) writePoint(out *codec.Writer, v graph.Vertex) {
	p := in.core.Point(v)
	writeWeight(out, p.Weight)
	out.Position(p.Position)
	if in.extended {
		out.OptionalFloats(p.Penalty)
		out.Uint(uint64(in.label(v).named))
	}
}

// writeCosts writes what the table was given, for the sources and the targets in
// the slots listed.
func (in *Instance) writeCosts(out *codec.Writer, slots [2][]int) {
	// place gives each target's place in the list, from 1.
	place := make([]int, in.core.Costs().Slots(graph.Targets))
	for j, slot := range slots[graph.Targets] {
		place[slot] = j + 1
	}
	costs := make([]float64, len(slots[graph.Targets]))
	for i := 0; in.metric == Matrix && !in.sparse && i < len(slots[graph.Sources]); i++ {
		line := in.core.Costs().PlainLine(graph.At(graph.Sources, slots[graph.Sources][i]), nil)
		for j, slot := range slots[graph.Targets] {
			costs[j] = line[slot]
		}
		out.Floats(costs...)
	}
	if !in.extended {
		return
	}
	var row []graph.Entry
	for _, of := range []func(graph.Vertex) []graph.Entry{in.core.Costs().Pairs, in.core.Costs().Adjustments} {
		for _, slot := range slots[graph.Sources] {
			row = row[:0]
			for _, e := range of(graph.At(graph.Sources, slot)) {
				row = append(row, graph.Entry{Slot: place[e.Slot], Cost: e.Cost})
			}
			out.Uint(uint64(len(row)))
			for _, e := range graph.SortedBySlot(row) {
				out.Uint(uint64(e.Slot))
				out.Floats(e.Cost)
			}
		}
	}
}

// writeContent is writeProblem with the points by age, and nothing of their slots.
func (in *Instance) writeContent(out *codec.Writer) {
	in.writeKind(out)
	slots := [2][]int{in.points[graph.Sources].byAge(), in.points[graph.Targets].byAge()}
	for side, set := range in.points {
		out.Uint(uint64(len(slots[side])))
		for _, slot := range slots[side] {
			out.String(set.slots[slot].id)
			in.writePoint(out, graph.At(graph.Side(side), slot))
		}
	}
	in.writeHolds(out)
	in.writeTagLists(out, slots)
	in.writeCosts(out, slots)
}

func (in *Instance) writeProblem(out *codec.Writer) {
	in.writeKind(out)
	var slots [2][]int
	for side, set := range in.points {
		out.Uint(uint64(len(set.slots) - 1))
		out.Uint(set.arrivals)
		for slot := 1; slot < len(set.slots); slot++ {
			p := &set.slots[slot]
			out.String(p.id)
			if p.id != "" {
				out.Uint(p.arrival)
				in.writePoint(out, graph.At(graph.Side(side), slot))
			}
			slots[side] = append(slots[side], slot)
		}
	}
	in.writeHolds(out)
	in.writeTags(out, slots)
	in.writeCosts(out, slots)
}

// writeBasis writes the result, the solution and, from format 3, the discounted pairs.
func (in *Instance) writeBasis(out *codec.Writer) {
	s := in.core.State()
	out.String(string(statuses[s.Status]))
	out.Floats(s.Cost)
	if in.extended {
		out.Floats(s.Shipped)
	}
	in.sortFlows(s.Flows)
	s.WriteSolution(out)
	for slot := 1; in.format() >= 3 && slot < len(in.points[graph.Sources].slots); slot++ {
		row := in.core.Costs().Discounts(graph.At(graph.Sources, slot))
		out.Uint(uint64(len(row)))
		for _, e := range row {
			out.Uint(uint64(e.Slot))
		}
	}
}
