package pipe

import (
	"context"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/driftreport"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
)

// table is one of the two tables of "drift". Its numbers are in arrays whose names begin with
// the side: "reference 2" has the cells of the third column, and "reference weights" any weights.
type table struct {
	Count   int      `json:"count"`
	IDs     []string `json:"ids"`
	ByPlace bool     `json:"by_place"`
	Columns []struct {
		Name string    `json:"name"`
		Use  drift.Use `json:"use"`
		// Values, unless nil, holds cells, and the column's array then holds places in it.
		Values []any `json:"values"`
		// Width is that of a column of vectors, and otherwise 0.
		Width int `json:"width"`
	} `json:"columns"`
}

// sample returns the rows of the table that the sampling keeps.
func (t *table) sample(side string, numbers bulk, sampling drift.Sampling) (drift.Table, error) {
	sampled := drift.Table{Name: side, ByPlace: t.ByPlace}
	weights := numbers[side+" weights"]
	if len(weights) != 0 && len(weights) != t.Count || len(t.IDs) != 0 && len(t.IDs) != t.Count {
		return sampled, misfit("of IDs or weights")
	}
	if i := slices.IndexFunc(weights, func(weight float64) bool { return weight < 0 }); i >= 0 {
		return sampled, wire.Errorf(engine.NegativeWeight, "row %d of %s has the weight %v; a weight is zero or more", i, side, weights[i])
	}
	columns, width := make([][]float64, len(t.Columns)), 0
	for i, c := range t.Columns {
		name := side + " " + strconv.Itoa(i)
		columns[i] = numbers[name]
		if len(columns[i]) != t.Count*max(c.Width, 1) {
			return sampled, misfit(name)
		}
		width += max(c.Width, 1)
		sampled.Columns = append(sampled.Columns, drift.Column{Name: c.Name, Use: c.Use})
	}
	at := -1
	next := func() (bool, error) {
		at++
		return at < t.Count, nil
	}
	err := sampling.Fill(&sampled, width, next, func() (drift.Row, error) {
		row := drift.Row{Cells: make([]any, len(columns))}
		if len(t.IDs) > 0 {
			row.ID = t.IDs[at]
		}
		if len(weights) > 0 {
			row.Weight = &weights[at]
		}
		for i, c := range t.Columns {
			switch {
			case c.Width > 0:
				row.Cells[i] = drift.Cell(columns[i][at*c.Width:][:c.Width])
			case c.Values == nil:
				row.Cells[i] = drift.Cell(columns[i][at])
			case frame.IsPlace(columns[i][at], len(c.Values)):
				row.Cells[i] = drift.Cell(c.Values[int(columns[i][at])])
			}
		}
		return row, nil
	})
	return sampled, err
}

// compare does what the command drift does. The parent writes the report.
func (s *session) compare(ctx context.Context, r *request, numbers bulk) (any, error) {
	asked := drift.Request{Problem: r.Problem, Method: r.Method, Settings: r.Test, Sample: r.Sample, Top: r.Top, Standardize: r.Standardize, Limits: s.limits}
	err := asked.Check()
	if err == nil {
		asked.Reference, err = r.Reference.sample("reference", numbers, asked.Sampling())
	}
	if err == nil {
		asked.Current, err = r.Current.sample("current", numbers, asked.Sampling())
	}
	if err != nil {
		return nil, err
	}
	found, err := drift.Compare(ctx, asked)
	s.garbage = engine.Shape{Sources: found.Solved[0], Targets: found.Solved[1], Dimensions: len(found.Coordinates)}.Memory()
	if err != nil {
		return nil, err
	}
	var page []byte
	if r.Report {
		page, err = driftreport.Page(asked, found)
	}
	return struct {
		drift.Comparison
		Report string `json:"report"`
	}{found, string(page)}, err
}

func (s *session) test(ctx context.Context, r *request) (any, error) {
	test, _, err := drift.Test(ctx, s.instance.Problem(), s.instance.Result(), r.Test, s.limits.Memory)
	return test, err
}

func (s *session) explain(r *request) (any, error) {
	if err := drift.CheckTop(r.Top); err != nil {
		return nil, err
	}
	solved := wire.Certificate{Problem: s.instance.Problem(), Plan: s.instance.Plan(), Potentials: s.instance.Potentials()}
	return drift.Explain(solved, r.Top), nil
}
