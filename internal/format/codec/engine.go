package codec

import (
	"maps"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
)

// The encodings here are canonical: equal values give equal bytes, so a hash of
// the bytes identifies a request. They keep nil apart from empty and from zero,
// because the engine gives those different meanings.

// Problem writes a problem, which must come last. ProblemNeeds gives its format.
func (w *Writer) Problem(p engine.Problem) {
	w.Text(string(p.Metric))
	w.Text(string(p.Mass))
	w.Int(p.Seed)
	WriteList(w, p.Sources, w.point)
	WriteList(w, p.Targets, w.point)
	WriteList(w, p.Costs, func(row []engine.Cost) {
		WriteList(w, row, func(c engine.Cost) { w.Float(float64(c)) })
	})
	format, _ := ProblemNeeds(p)
	if format >= release.Format2 {
		w.problemAdditions(p)
	}
	if format >= release.Format3 {
		w.problemDispatch(p)
	}
}

// Problem reads a problem.
func (r *Reader) Problem() engine.Problem {
	p := engine.Problem{
		Metric:  engine.Metric(r.Text()),
		Mass:    engine.MassMode(r.Text()),
		Seed:    r.Int(),
		Sources: ReadList(r, r.point),
		Targets: ReadList(r, r.point),
		Costs: ReadList(r, func() []engine.Cost {
			return ReadList(r, func() engine.Cost { return engine.Cost(r.Float()) })
		}),
	}
	if r.hasAdditions() {
		r.problemAdditions(&p)
	}
	if r.hasDispatch() {
		r.problemDispatch(&p)
	}
	return p
}

func (w *Writer) point(p engine.Point) {
	w.Text(p.ID)
	w.position(p.Position)
	w.OptionalFloat(p.Weight)
}

func (r *Reader) point() engine.Point {
	return engine.Point{ID: r.Text(), Position: r.position(), Weight: r.OptionalFloat()}
}

// Batch writes a batch, which must come last. BatchNeeds gives its format.
func (w *Writer) Batch(b engine.Batch) {
	WriteList(w, b.Updates, w.update)
	writeOptional(w, b.IfVersion, w.Uint)
	format, _ := BatchNeeds(b)
	if format >= release.Format2 {
		for i := range b.Updates {
			w.updateAdditions(&b.Updates[i])
		}
	}
	if format >= release.Format3 {
		w.batchDispatch(b)
	}
}

// Batch reads a batch.
func (r *Reader) Batch() engine.Batch {
	b := engine.Batch{Updates: ReadList(r, r.update), IfVersion: readOptional(r, r.Uint)}
	if r.hasAdditions() {
		for i := range b.Updates {
			r.updateAdditions(&b.Updates[i])
		}
	}
	if r.hasDispatch() {
		r.batchDispatch(&b)
	}
	return b
}

func (w *Writer) update(u engine.Update) {
	w.Text(string(u.Op))
	w.Text(string(u.Side))
	w.Text(u.ID)
	w.position(u.Position)
	w.OptionalFloat(u.Weight)
	w.Text(u.From)
	w.Text(u.To)
	w.OptionalFloat(u.Amount)
	if w.Bool(u.Costs != nil) {
		w.Size(len(u.Costs))
		for _, id := range slices.Sorted(maps.Keys(u.Costs)) {
			w.Text(id)
			w.Float(float64(u.Costs[id]))
		}
	}
}

func (r *Reader) update() engine.Update {
	u := engine.Update{
		Op:       engine.Op(r.Text()),
		Side:     engine.Side(r.Text()),
		ID:       r.Text(),
		Position: r.position(),
		Weight:   r.OptionalFloat(),
		From:     r.Text(),
		To:       r.Text(),
		Amount:   r.OptionalFloat(),
	}
	if r.Bool() {
		u.Costs = map[string]engine.Cost{}
		for range r.Length() {
			id := r.Text()
			u.Costs[id] = engine.Cost(r.Float())
		}
	}
	return u
}

// Result writes a result.
func (w *Writer) Result(result engine.Result) {
	w.Uint(result.Version)
	w.Text(string(result.Status))
	w.OptionalFloat(result.Cost)
	if w.Size(result.Pivots); w.Format >= release.Format2 {
		w.resultAdditions(result)
	}
}

// Result reads a result.
func (r *Reader) Result() engine.Result {
	result := engine.Result{Version: r.Uint(), Status: engine.Status(r.Text()), Cost: r.OptionalFloat(), Pivots: r.Size()}
	if r.Format >= release.Format2 {
		r.resultAdditions(&result)
	}
	return result
}

// Refusal writes a refusal.
func (w *Writer) Refusal(e *engine.Error) {
	w.Text(string(e.Code))
	if w.Text(e.Detail); w.Format >= release.Format2 {
		writeOptional(w, e.Index, w.Size)
	}
}

// Refusal reads a refusal.
func (r *Reader) Refusal() *engine.Error {
	e := &engine.Error{Code: engine.Code(r.Text()), Detail: r.Text()}
	if r.Format >= release.Format2 {
		e.Index = readOptional(r, r.Size)
	}
	return e
}
