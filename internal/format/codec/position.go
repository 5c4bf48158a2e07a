package codec

import (
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
)

// A position begins with one of these. The first two are as in any list.
const (
	noPosition     = 0
	widePosition   = 1
	narrowPosition = 2 // from format 3
)

func (w *Writer) position(p engine.Position) {
	if !w.NarrowPositions || len(p) == 0 {
		WriteList(w, p, w.Float)
		return
	}
	w.Uint(narrowPosition)
	w.Size(len(p))
	w.Narrow(p)
}

func (r *Reader) position() engine.Position {
	layout := r.Uint()
	if layout == noPosition {
		return nil
	}
	p := make(engine.Position, r.Length())
	switch {
	case layout == widePosition:
		for k := range p {
			p[k] = r.Float()
		}
	case layout == narrowPosition && r.Format >= release.Format3:
		r.Narrow(p)
	default:
		r.Fail()
	}
	return p
}
