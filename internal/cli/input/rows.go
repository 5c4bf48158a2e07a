package input

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
)

// readRows reads up to most rows, or all if that is 0, as points with an ID and
// a weight where there are such columns. It calls rest for the other cells.
func (c *columns) readRows(most int, rest func(*engine.Point) error) ([]engine.Point, error) {
	points, seen := []engine.Point{}, map[string]int{}
	var summary error
	c.values, c.hasIDs = 0, c.id >= 0
	for most == 0 || len(points) < most {
		if err := c.advance(); errors.Is(err, io.EOF) {
			if summary != nil && len(points) > 1 {
				return nil, summary
			}
			break
		} else if err != nil {
			return nil, err
		}
		if c.takesRow != nil {
			if taken, err := c.takesRow(); err != nil {
				return nil, err
			} else if taken {
				continue
			}
		}
		if c.SkipIncomplete && c.use.kind == ofPoints && c.isIncomplete() {
			c.skipped++
			continue
		}
		if err := c.checkPoints(len(points) + 1); err != nil {
			return nil, err
		}
		var p engine.Point
		var err error
		if p.ID, err = c.readID(seen); err != nil {
			return nil, err
		}
		if err := rest(&p); err != nil {
			return nil, err
		}
		if c.weight >= 0 {
			if p.Weight, err = c.readWeight(c.weight); err != nil {
				return nil, err
			}
		}
		if p.Penalty, err = c.readPenalty(); err != nil {
			return nil, err
		}
		// A row's number is its ID, and still counts the rows that were left out.
		if p.ID == "" && c.skipped > 0 && c.use.kind == ofPoints && !c.use.appended {
			p.ID = strconv.Itoa(c.rowsRead + c.skipped)
		}
		c.rowsRead++
		// Rows that are read a few at a time cannot wait to see which is the last.
		if points, summary = append(points, p), c.checkSummary(); summary != nil && most > 0 {
			return nil, summary
		}
	}
	return points, c.settle()
}

// isIncomplete reports whether a cell of the row that is used is missing.
func (c *columns) isIncomplete() bool {
	lacksWeight := c.weight >= 0 && c.lacksNumber(c.weight)
	lacksID := c.id >= 0 && c.text(c.id) == "" && !c.idIsOptional(c.id)
	return lacksWeight || lacksID || slices.ContainsFunc(c.numeric, c.lacksNumber)
}

func (c *columns) readID(seen map[string]int) (string, error) {
	if c.id < 0 || c.idIsOptional(c.id) {
		return "", nil
	}
	// A cell shares its memory with the whole line.
	id := strings.Clone(c.idText(c.id))
	if id == "" {
		return "", c.refuseCell(c.id, engine.InvalidRequest, "the ID is empty; give one, or number the rows with %s", c.numbering())
	}
	if err := c.checkID(c.id, id); err != nil {
		return "", err
	}
	if at, twice := seen[id]; twice {
		return "", c.refuseCell(c.id, engine.DuplicateID, "%.40q is also on %s %d; give each point its own ID, or number the rows with %s", id, c.unit, at, c.numbering())
	}
	seen[id] = c.at
	return id, nil
}

// numbering is the flags that do without the column of IDs.
func (c *columns) numbering() string {
	if c.idIsPlain {
		return "--id-column none"
	}
	return "--id-column none " + c.ignoring(c.id)
}

func (c *columns) checkID(column int, id string) error {
	if over(len(id), c.limits.IDBytes) {
		return c.refuseCell(column, engine.LimitExceeded, "an ID of %d bytes is over the limit of %d; raise --max-id-bytes", len(id), c.limits.IDBytes)
	}
	return nil
}

func (c *columns) readWeight(column int) (*float64, error) {
	weight, err := c.finite(column)
	if err == nil && weight < 0 {
		err = c.refuseCell(column, engine.NegativeWeight, "%v is negative; a weight is zero or more", weight)
	}
	return &weight, err
}

// readPenalty returns nil for a point that has none of its own, and takes the problem's.
func (c *columns) readPenalty() (*float64, error) {
	if c.penalty < 0 || isMissing(c.text(c.penalty)) {
		return nil, nil
	}
	penalty, err := c.finite(c.penalty)
	if err == nil && penalty < 0 {
		err = c.refuseCell(c.penalty, engine.InvalidNumber, "%v is negative; a penalty is zero or more", penalty)
	}
	return &penalty, err
}

// checkSummary returns the refusal that the row earns if it is the last: a
// spreadsheet's row of totals would pass for a point.
func (c *columns) checkSummary() error {
	if _, ok := c.rows.(*textRows); !ok {
		return nil
	}
	for _, column := range []int{max(c.id, 0), 0} {
		if isSummary(c.text(column)) {
			return c.refuseCell(column, engine.InvalidRequest, "%.40q looks like a summary of the rows above; remove the row, or rename it if it is a point", c.text(column))
		}
	}
	return nil
}

func isSummary(label string) bool {
	switch strings.TrimRight(strings.ToLower(label), ":") {
	case "total", "totals", "grand total", "subtotal", "sum", "average", "mean":
		return true
	}
	return false
}

// numbered reports whether the points' IDs say no more than their order.
func numbered(points []engine.Point) bool {
	for row, p := range points {
		if p.ID != "" && p.ID != strconv.Itoa(row) {
			return false
		}
	}
	return true
}
