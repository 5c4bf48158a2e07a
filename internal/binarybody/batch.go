package binarybody

import (
	"bytes"
	"cmp"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// Batch reads a batch. The matrix holds a position for each move and insert that
// carries no costs, in order. Errors are as for Problem.
func Batch(in io.Reader, limits engine.Limits) (b engine.Batch, err error) {
	r, err := open(in)
	if err != nil {
		return b, err
	}
	if err := cmp.Or(check("rows", r.Rows, limits.Updates), check("columns", r.Columns, limits.Dimensions)); err != nil {
		return b, err
	}
	text, err := r.text()
	if err != nil {
		return b, err
	}
	if err := wire.Decode(bytes.NewReader(text), &b); err != nil {
		return b, err
	}
	var placed []int
	for i, u := range b.Updates {
		if u.Position != nil {
			return b, at(errPosition, "updates", i)
		}
		if (u.Op == engine.Move || u.Op == engine.Insert) && u.Costs == nil {
			placed = append(placed, i)
		}
	}
	if len(placed) != int(r.Rows) {
		return b, wire.Errorf(engine.DimensionMismatch, "the matrix has %d rows for %d moves and inserts; give a row for each", r.Rows, len(placed))
	}
	for _, i := range placed {
		if b.Updates[i].Position, err = row[float64](r, false); err != nil {
			return b, at(err, "updates", i)
		}
	}
	return b, r.end()
}
