package binarybody

import (
	"cmp"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/guard"
)

// Problem reads a problem. The matrix holds its costs under the Matrix metric,
// and otherwise the positions of the sources and then of the targets. Three lists
// may hold its pairs instead. A refusal is an *engine.Error; an error from in is returned as it is.
func Problem(in io.Reader, d *guard.Decoder) (p engine.Problem, err error) {
	limits := d.Limits
	r, err := open(in, d, pairLists)
	if err != nil {
		return p, err
	}
	if count, sparse := r.pairCount(); sparse {
		err = r.pairs(&p, count)
		return p, err
	}
	if err := r.decodeProblem(&p, limits); err != nil {
		return p, err
	}
	if p.Costs != nil {
		return p, invalid("costs is in the JSON; in this form the matrix holds the costs")
	}
	if p.Pairs != nil {
		return p, invalid("pairs is in the JSON; in this form the arrays %q hold the pairs", pairLists)
	}
	if p.Metric == engine.Matrix {
		err = r.costs(&p, limits)
	} else {
		err = r.positions(&p, limits)
	}
	if err != nil {
		return p, err
	}
	return p, r.end()
}

// decodeProblem reads the JSON, if it is no larger than the points that the
// matrix accounts for could make it.
func (r *reader) decodeProblem(p *engine.Problem, limits engine.Limits) error {
	// Columns are targets or dimensions, and the metric is not known yet.
	columns := 0
	if limits.Points > 0 && limits.Dimensions > 0 {
		columns = max(limits.Points, limits.Dimensions)
	}
	if err := cmp.Or(check("rows", r.Rows, 2*limits.Points), check("columns", r.Columns, columns)); err != nil {
		return err
	}
	points := int(r.Rows) + int(r.Columns)
	if limits.IDBytes > 0 {
		// An escape takes six bytes, and the rest allows for names, a weight and spaces.
		if err := check("bytes of JSON", r.JSONBytes, 4096+points*(6*limits.IDBytes+256)); err != nil {
			return err
		}
	}
	// The estimate of memory needs the dimensions, which the JSON lacks.
	r.decoder.Limits.Memory = 0
	return r.decode(p)
}

func (r *reader) costs(p *engine.Problem, limits engine.Limits) error {
	if int(r.Rows) != len(p.Sources) || int(r.Columns) != len(p.Targets) {
		return wire.Errorf(engine.DimensionMismatch, "the matrix is %d by %d for %d sources and %d targets; give a row per source and a column per target",
			r.Rows, r.Columns, len(p.Sources), len(p.Targets))
	}
	if err := cmp.Or(limits.CheckProblem(*p), r.beginArrays()); err != nil {
		return err
	}
	for i := range p.Sources {
		costs, err := row[engine.Cost](r, true)
		if err != nil {
			return at(err, "costs", i)
		}
		p.Costs = append(p.Costs, costs)
	}
	return nil
}

func (r *reader) positions(p *engine.Problem, limits engine.Limits) error {
	if int(r.Rows) != len(p.Sources)+len(p.Targets) {
		return wire.Errorf(engine.DimensionMismatch, "the matrix has %d rows for %d sources and %d targets; give a row per point",
			r.Rows, len(p.Sources), len(p.Targets))
	}
	sides := []struct {
		name   string
		points []engine.Point
	}{{"sources", p.Sources}, {"targets", p.Targets}}
	// One blank row, shared, gives the problem its shape for the limits.
	blank := make(engine.Position, r.Columns)
	for _, side := range sides {
		for i := range side.points {
			if side.points[i].Position != nil {
				return at(errPosition, side.name, i)
			}
			side.points[i].Position = blank
		}
	}
	err := cmp.Or(limits.CheckProblem(*p), r.beginArrays())
	if err != nil {
		return err
	}
	for _, side := range sides {
		for i := range side.points {
			if side.points[i].Position, err = row[float64](r, false); err != nil {
				return at(err, side.name, i)
			}
		}
	}
	return nil
}

var errPosition = invalid("position is in the JSON; in this form the matrix holds the positions")
