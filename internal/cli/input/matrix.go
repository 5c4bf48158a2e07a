package input

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/input/arrayfile"
)

// Matrix reads a problem from a table of costs, with a row for each source and a
// column for each target. weights holds the sources' file and the targets'. If it
// is empty, the weights are in the table's margins, or else 1. The notes say what
// was taken as what.
func Matrix(costs File, weights []File, limits Limits) (engine.Problem, []string, error) {
	files := append(slices.Clip(weights), costs)
	g, err := openGrid(costs, limits, costsUse)
	if err != nil {
		return engine.Problem{}, nil, aimed(err, files, len(weights), nil)
	}
	defer g.close()
	p, note, err := readCosts(g, len(weights) > 0)
	if err != nil {
		return engine.Problem{}, nil, aimed(err, files, len(weights), nil)
	}
	notes := []string{note}
	for i, f := range weights {
		points, axis := p.Sources, "rows"
		if i == 1 {
			points, axis = p.Targets, "columns"
		}
		if note, err = weigh(points, f, limits, g.name, axis); err != nil {
			return engine.Problem{}, nil, aimed(err, files, i, nil)
		}
		notes = append(notes, note)
	}
	return p, notes, nil
}

var costsUse = use{kind: ofCosts, checkShape: checkMatrixShape}

func checkMatrixShape(g *grid, rows, columns int) error { return g.checkPoints(max(rows, columns)) }

// matrix reads a table of costs. The columns of costs are those in rest.
type matrix struct {
	*columns
	problem engine.Problem
	// weighed is set if other files give the weights.
	weighed bool
	// margin is the label of the row that holds the targets' weights, if any.
	margin string
}

func readCosts(g *grid, weighed bool) (engine.Problem, string, error) {
	c, err := sortColumns(g, false)
	if err != nil {
		return engine.Problem{}, "", err
	}
	m := &matrix{columns: c, weighed: weighed, problem: engine.Problem{Metric: engine.Matrix}}
	for _, step := range []func() error{m.findLabels, m.findMarginColumn, m.checkNames, m.readTargets, m.readSources, m.checkValues} {
		if err := step(); err != nil {
			return engine.Problem{}, "", err
		}
	}
	p := m.problem
	parts := []string{fmt.Sprintf("costs of %d sources (rows) and %d targets (columns)", len(p.Sources), len(p.Targets))}
	if m.namesTargets() {
		parts = append(parts, "the header has the targets' IDs")
	}
	if m.margin != "" {
		parts = append(parts, fmt.Sprintf("targets' weights: row %.40q", m.margin))
	}
	return p, c.describe(c.rest, parts...), nil
}

func (m *matrix) namesTargets() bool { return m.header != nil && m.listOf(m.rest[0]) == "" }

func (m *matrix) readTargets() error {
	if err := m.checkPoints(len(m.rest)); err != nil {
		return err
	}
	m.problem.Targets = make([]engine.Point, len(m.rest))
	if !m.namesTargets() {
		return nil
	}
	seen := map[string]int{}
	for i, column := range m.rest {
		id := m.header[column]
		if id == "" {
			return m.refuseCell(column, engine.InvalidRequest, "the target's ID is empty; give one, or leave the column out with %s", m.ignoring(column))
		}
		if err := m.checkID(column, id); err != nil {
			return err
		}
		if first, twice := seen[id]; twice {
			return m.refuseCell(column, engine.DuplicateID, "columns %d and %d have the same ID; give each target its own", first+1, column+1)
		}
		if i > 0 && i == len(m.rest)-1 && isSummary(id) {
			return m.refuseCell(column, engine.InvalidRequest, "this looks like a summary of the other columns; leave it out with %s, or move it left if it is a target", m.ignoring(column))
		}
		m.problem.Targets[i].ID, seen[id] = id, column
	}
	return nil
}

func (m *matrix) readSources() (err error) {
	m.numeric, m.takesRow = m.rest, m.takeMarginRow
	m.problem.Sources, err = m.readRows(0, func(*engine.Point) error {
		if err := m.keep(len(m.rest)); err != nil {
			return err
		}
		row, err := m.readCostRow()
		if err != nil {
			return err
		}
		m.problem.Costs = append(m.problem.Costs, row)
		return nil
	})
	return err
}

func (m *matrix) readCostRow() (row []engine.Cost, err error) {
	array, isArray := m.rows.(arrayRows)
	isWhole := isArray && len(m.rest) == m.width
	if isWhole {
		row = arrayfile.Row[engine.Cost](array.array, m.at-1)
	} else {
		row = make([]engine.Cost, len(m.rest))
	}
	for i, cost := range row {
		// An array's ordinary numbers are right as they are, and so is infinity.
		if isWhole && (math.Abs(float64(cost)) < nearLargestFloat || cost == engine.Forbidden()) {
			continue
		}
		if row[i], err = m.readCost(m.rest[i]); err != nil {
			return nil, err
		}
	}
	return row, nil
}

const nearLargestFloat = 1.79769e308

// largestFloat matches that number as programs round it, which may be upwards.
var largestFloat = regexp.MustCompile(`^\+?1[.,](?:8|798|7977|79769\d*)0*[eE]\+?308$`)

// readCost takes the largest float for a forbidden pair, as it does infinity:
// programs use it where they cannot write that.
func (g *grid) readCost(column int) (engine.Cost, error) {
	x, err := g.number(column)
	switch {
	case x >= nearLargestFloat || err != nil && largestFloat.MatchString(g.text(column)):
		return engine.Forbidden(), nil
	case g.SkipIncomplete && (err != nil || math.IsNaN(x)) && isMissing(g.text(column)):
		g.skipped++
		return engine.Forbidden(), nil
	case err != nil:
		return 0, err
	case math.IsNaN(x) || math.IsInf(x, -1):
		return 0, g.refuseCell(column, engine.InvalidNumber, "%.40q is not a cost; %s", cmp.Or(g.text(column), "null"), g.fixForMissing())
	}
	return engine.Cost(x), nil
}

// blanksForbid reports whether an empty cell is a pair that is forbidden.
func (g *grid) blanksForbid() bool { return g.SkipIncomplete && g.use.kind == ofCosts }
