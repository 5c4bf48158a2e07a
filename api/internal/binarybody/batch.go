package binarybody

import (
	"cmp"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
)

// Batch reads a batch. The matrix holds a position for each move and insert that
// carries no costs, in order: see placedUpdates. Three lists may hold rows of costs.
// Errors are as for Problem.
func Batch(in io.Reader, d *guard.Decoder) (b engine.Batch, err error) {
	r, err := open(in, d, rowLists)
	if err != nil {
		return b, err
	}
	if err := cmp.Or(check("rows", r.Rows, d.Limits.Updates), check("columns", r.Columns, d.Limits.Dimensions)); err != nil {
		return b, err
	}
	if err := r.decode(&b); err != nil {
		return b, err
	}
	placed, err := placedUpdates(b, int(r.Rows))
	if err != nil {
		return b, err
	}
	if err := r.beginArrays(); err != nil {
		return b, err
	}
	for _, i := range placed {
		if b.Updates[i].Position, err = row[float64](r, false); err != nil {
			return b, at(err, "updates", i)
		}
	}
	if err := r.end(); err != nil {
		return b, err
	}
	return b, frame.FillRows(b, r.lists)
}

// placedUpdates lists the updates that take a row each. An upsert may only change a weight, so
// those with neither position nor costs take rows all or none, as the number of rows shows.
func placedUpdates(b engine.Batch, rows int) ([]int, error) {
	var needed, withUpserts []int
	for i, u := range b.Updates {
		switch {
		case u.Position != nil && u.Op != engine.Upsert:
			return nil, at(errPosition, "updates", i)
		case u.Position != nil || u.Costs != nil || u.Row != nil:
		case u.Op == engine.Move || u.Op == engine.Insert:
			needed, withUpserts = append(needed, i), append(withUpserts, i)
		case u.Op == engine.Upsert:
			withUpserts = append(withUpserts, i)
		}
	}
	switch upserts := len(withUpserts) - len(needed); {
	case rows == len(needed):
		return needed, nil
	case rows == len(withUpserts):
		return withUpserts, nil
	case upserts > 0:
		return nil, wire.Errorf(engine.DimensionMismatch,
			"the matrix has %d rows for %d moves and inserts and %d upserts; give a row for each, or for all but the upserts", rows, len(needed), upserts)
	}
	return nil, wire.Errorf(engine.DimensionMismatch, "the matrix has %d rows for %d moves and inserts; give a row for each", rows, len(needed))
}
